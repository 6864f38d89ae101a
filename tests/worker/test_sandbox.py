"""The child process in which files are read and problems solved. It runs this module."""

import contextlib
import os
import signal
import time
from io import BytesIO

import pytest

from kyp_worker import CHUNK_BYTES, CallError, CrashError, Sandbox
from tests.processes import importing


def reverse(data, ask=lambda _: None):
    return (os.getpid(), ask(len(data))), data[::-1]


def die(data):
    os.kill(os.getpid(), signal.SIGKILL)


def exhaust_memory(data):
    return bytearray(2**60)


def hang(data):
    time.sleep(3600)


@pytest.fixture(scope="module")
def sandbox():
    with contextlib.closing(Sandbox(*importing(__file__))) as sandbox:
        yield sandbox


def call(sandbox, function, data=b"", tick=lambda: None, answer=None):
    target = BytesIO()
    value = sandbox.call(function, BytesIO(data), target, {}, tick=tick, answer=answer)
    return value, target.getvalue()


def test_bytes_questions_and_answers_cross_and_the_child_is_kept(sandbox):
    data = bytes(range(251)) * (CHUNK_BYTES // 100)
    (pid, answer), output = call(sandbox, "reverse", data, answer=lambda size: size + 1)
    assert (answer, output) == (len(data) + 1, data[::-1])
    assert call(sandbox, "reverse")[0][0] == pid != os.getpid()


def test_an_exception_is_named(sandbox):
    with pytest.raises(CallError) as caught:
        call(sandbox, "exhaust_memory")
    assert caught.value.name == "MemoryError"


def test_a_dead_child_is_reported_and_replaced(sandbox):
    with pytest.raises(CrashError, match="SIGKILL"):
        call(sandbox, "die")
    assert call(sandbox, "reverse", b"ab")[1] == b"ba"


def test_a_call_can_be_broken_off(sandbox):
    def give_up():
        raise TimeoutError

    with pytest.raises(TimeoutError):
        call(sandbox, "hang", tick=give_up)
    assert call(sandbox, "reverse", b"ab")[1] == b"ba"
