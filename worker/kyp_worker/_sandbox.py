"""Runs functions in a child process, where they can neither stall nor crash their caller.

A solve or a parse may hold the interpreter's lock for minutes, or be killed for its memory. The
child is kept between calls, since starting it costs far more than a small task does.
"""

import contextlib
import gc
import importlib
import os
import signal
import socket
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import IO, Any

from ._pipe import Pipe
from ._sizes import CHUNK_BYTES

# The time that a child which has hung up is given to exit, so that its own exit code is known.
EXIT_SECONDS = 2.0
# The exit code of a child that had no memory left even to say so.
NO_MEMORY = 12


class CrashError(Exception):
    """The child process died. `returncode` is minus the signal's number, if one ended it."""

    def __init__(self, returncode: int) -> None:
        how = signal.Signals(-returncode).name if returncode < 0 else f"exit code {returncode}"
        super().__init__(how)
        self.returncode = returncode


class CallError(Exception):
    """The function raised an exception of the class `name`. The text is its traceback."""

    def __init__(self, name: str, trace: str) -> None:
        super().__init__(trace)
        self.name = name


def scratch_file() -> IO[bytes]:
    """A nameless file, which stays in memory while it is small."""
    return SpooledTemporaryFile(max_size=CHUNK_BYTES)


class Sandbox:
    """A child process that runs the functions of `module`, for one thread at a time.

    Each function takes bytes and keyword arguments, and returns a value and bytes.
    """

    _process: subprocess.Popen[bytes]
    _ready: bool

    def __init__(self, module: str, environment: Mapping[str, str] | None = None) -> None:
        self._module = module
        self._environment = {**os.environ, **(environment or {})}
        self._start()

    def call(
        self,
        function: str,
        source: IO[bytes],
        target: IO[bytes],
        arguments: Mapping[str, Any],
        *,
        tick: Callable[[], object],
        answer: Callable[[Any], object] | None = None,
    ) -> Any:
        """Return the value of `function` on the bytes of `source`, and write its bytes to `target`.

        `tick` is called a few times a second while the child is silent. With `answer`, the function
        gets an argument `ask` that calls it. If either raises, the child is killed and replaced.
        """
        self.wait_until_ready(tick)
        with self._talk(tick) as pipe:
            pipe.send((function, arguments, answer is not None))
            source.seek(0)
            pipe.send_chunks(iter(lambda: source.read(CHUNK_BYTES), b""))
            while True:
                kind, value = pipe.receive()
                if kind != "ask":
                    break
                pipe.send(answer and answer(value))
            for chunk in pipe.receive_chunks():
                target.write(chunk)
        if kind == "raised":
            raise CallError(*value)
        return value

    def wait_until_ready(self, tick: Callable[[], object] = lambda: None) -> None:
        """Return once the child has imported its module. `tick` is as in `call`."""
        if self._process.poll() is not None:
            self._replace()
        if not self._ready:
            with self._talk(tick) as pipe:
                self._ready = pipe.receive()

    def is_ready(self) -> bool:
        """Whether a call would begin at once."""
        return self._process.poll() is None and (self._ready or self._pipe.has_message())

    def resident_bytes(self) -> int:
        """The memory that the child holds; 0 on a system that has no /proc to tell it."""
        try:
            pages = Path(f"/proc/{self._process.pid}/statm").read_text().split()[1]
        except OSError:
            return 0
        return int(pages) * os.sysconf("SC_PAGE_SIZE")

    def close(self) -> int:
        """Kill the child with any processes of its own, and return its exit code."""
        with self._process, contextlib.suppress(ProcessLookupError, PermissionError):
            if self._process.returncode is None:  # or else its number may be another's by now
                os.killpg(self._process.pid, signal.SIGKILL)
        self._pipe.close()
        return self._process.returncode

    @contextlib.contextmanager
    def _talk(self, tick: Callable[[], object]) -> Iterator[Pipe]:
        """After an exchange that breaks off, the child is of no use."""
        self._pipe.tick = tick
        try:
            yield self._pipe
        except (EOFError, ConnectionError):
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._process.wait(EXIT_SECONDS)
            if (returncode := self._replace()) == NO_MEMORY:
                raise CallError("MemoryError", "the data do not fit in memory") from None
            raise CrashError(returncode) from None
        except BaseException:
            self._replace()
            raise
        finally:
            self._pipe.tick = None

    def _start(self) -> None:
        self._ready = False
        ours, theirs = socket.socketpair()
        with theirs:
            program = f"from {__name__} import serve; serve({self._module!r}, {theirs.fileno()})"
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-c", program],
                stdin=subprocess.PIPE,
                pass_fds=[theirs.fileno()],
                env=self._environment,
                start_new_session=True,
            )
        self._pipe = Pipe(ours, tick=lambda: None)

    def _replace(self) -> int:
        returncode = self.close()
        self._start()
        return returncode


def when_orphaned(action: Callable[[], object]) -> None:
    """Call `action` when the parent, which holds this process's standard input open, is gone."""

    def watch() -> None:
        while os.read(sys.stdin.fileno(), 1):
            pass
        action()

    threading.Thread(target=watch, name="lifeline", daemon=True).start()


def serve(module_name: str, descriptor: int) -> None:
    """The child's side."""
    # An init system signals every process at once; the parent decides what becomes of the call.
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    when_orphaned(lambda: os._exit(0))
    # When memory runs out, Linux should take this process before the store or the parent.
    with contextlib.suppress(OSError), open("/proc/self/oom_score_adj", "w") as score:
        score.write("500")
    # What is imported lives for ever, and searching it for garbage would slow the start.
    gc.disable()
    module = importlib.import_module(module_name)
    gc.freeze()
    gc.enable()
    with contextlib.suppress(EOFError, ConnectionError), socket.socket(fileno=descriptor) as end:
        pipe = Pipe(end)
        try:
            pipe.send(True)  # that it is ready
            while True:
                _serve_call(module, pipe)
        except MemoryError:  # in the middle of a message, after which the pipe is of no use
            os._exit(NO_MEMORY)


def _serve_call(module: object, pipe: Pipe) -> None:
    def ask(question: object) -> Any:
        pipe.send(("ask", question))
        return pipe.receive()

    function, arguments, may_ask = pipe.receive()
    data = b"".join(pipe.receive_chunks())
    if may_ask:
        arguments = {**arguments, "ask": ask}
    try:
        value, data = getattr(module, function)(data, **arguments)
        pipe.send(("returned", value))
    except Exception as error:
        name = "MemoryError" if isinstance(error, MemoryError) else type(error).__name__
        data = b""
        pipe.send(("raised", (name, traceback.format_exc())))
    pipe.send_chunks(data[at : at + CHUNK_BYTES] for at in range(0, len(data), CHUNK_BYTES))
