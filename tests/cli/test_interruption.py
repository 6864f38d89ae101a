"""Ctrl-C while the process is inside a library."""

import platform
import signal
import subprocess
import sys

import pytest

# The shell sends both signals while Python waits inside C, where it handles none.
SCRIPT = """
import ctypes, os
from kyp_cli._progress import interruption
libc = ctypes.PyDLL(None)
libc.popen.restype = ctypes.c_void_p
send = f"kill -INT {os.getpid()}"
delivered = f"while grep -q 'ShdPnd.*2$' /proc/{os.getpid()}/status; do sleep 0.01; done"
with interruption() as interrupted:
    pipe = libc.popen(("read go; " + f"; {delivered}; ".join([send] * %d)).encode(), b"w")
    libc.pclose(ctypes.c_void_p(pipe))
    print(interrupted.wait(60))
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="only glibc has the handler")
@pytest.mark.parametrize(("count", "code", "out"), [(1, 0, "True\n"), (2, -signal.SIGINT, "")])
def test_only_a_second_ctrl_c_ends_the_process(count, code, out):
    done = subprocess.run([sys.executable, "-c", SCRIPT % count], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (code, out)
