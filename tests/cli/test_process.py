"""What only a real process shows: its imports, a terminal, and Ctrl-C."""

import contextlib
import json
import os
import pty
import re
import signal
import subprocess
import sys
from pathlib import Path

import pytest

KYP = [sys.executable, "-m", "kyp_cli"]


def imports(*arguments):
    command = [sys.executable, "-X", "importtime", *KYP[1:], *arguments]
    log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    return set(re.findall(r"^import time:.*\| +(\w+)", log, re.M))


def test_a_command_imports_only_what_it_needs():
    assert "numpy" not in imports("--help")
    loaded = imports("solve", "gain.json", "--out", "result.npz")
    assert "numpy" in loaded
    assert not loaded & {"fastapi", "celery", "redis", "httpx", "rich", "cvxpy"}


def test_a_terminal_gets_a_clock_below_the_rows():
    ours, theirs = pty.openpty()
    environment = os.environ | {"TERM": "xterm"}
    with subprocess.Popen([*KYP, "solve", "gain.json"], stderr=theirs, env=environment) as process:
        os.close(theirs)
        screen = b""
        with open(ours, "rb", buffering=0) as terminal, contextlib.suppress(OSError):
            while chunk := terminal.read(4096):
                screen += chunk
    assert process.returncode == 0
    assert b"0:00:0" in screen
    assert re.search(rb"iter +objective.* 1 +-?\d\.\d{7}e", screen, re.S)


@pytest.mark.parametrize("remote", [False, True])
def test_ctrl_c_keeps_the_best_iterate(kyp, request, remote):
    kyp("generate -n 70 --out slow.npz")
    url = ["--url", request.getfixturevalue("service_url")] if remote else []
    command = [*KYP, "solve", "slow.npz", "--method", "direct", "--out", "best.json", *url]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        next(line for line in process.stderr if line.startswith("   1 "))
        process.send_signal(signal.SIGINT)
        process.communicate()
    result = json.loads(Path("best.json").read_text())
    assert (process.returncode, result["status"], len(result["P"])) == (1, "cancelled", 70)
    kyp("verify slow.npz best.json")
