"""Child processes that parse uploads and convert results, so that the API stays responsive."""

import math
import os
import signal
import time
from collections import deque
from dataclasses import replace
from functools import partial
from typing import IO, Any

import anyio

from kyp_schema import Contents
from kyp_worker import CHUNK_BYTES, CallError, CrashError, Sandbox

from ._errors import ApiError
from ._reading import Refusal

# Small files have processes of their own, and never wait behind a large one. Large files go one
# at a time, which bounds the memory that parsing takes.
SMALL_AT_ONCE = 2
LARGE_AT_ONCE = 1
# A file that is small as it comes may unpack, or stand for, much more. It is read under these
# limits first, and counts as large if it passes one.
SMALL_LIMITS = {"unpacked_bytes": 8 * CHUNK_BYTES, "json_bytes": CHUNK_BYTES}
SMALL_SECONDS = 3.0
NO_MEMORY = "the file needs more memory to read than the service has"
ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class _TooSlow(Exception):
    """The reader's time is up."""


class _Killed(Exception):
    """The reader was killed, most likely for its memory."""


class Readers:
    """Runs the functions of `kyp_service._reading`, each for at most `patience` seconds."""

    def __init__(self, patience: float) -> None:
        self._patience = patience
        self._small = anyio.CapacityLimiter(SMALL_AT_ONCE)
        self._large = anyio.CapacityLimiter(LARGE_AT_ONCE)
        self._idle = deque([_new_reader()])
        self._idle[0].wait_until_ready()

    async def run(
        self, function: str, source: IO[bytes], target: IO[bytes], **arguments: Any
    ) -> Any:
        """The value of the function on the bytes of `source`; its bytes go to `target`."""
        try:
            if source.seek(0, os.SEEK_END) <= CHUNK_BYTES:
                try:
                    value = await self._run_small(function, source, target, arguments)
                    if not is_too_large(value):
                        return accepted(value)
                except (_TooSlow, _Killed) as error:
                    if isinstance(error, _TooSlow) and self._patience <= SMALL_SECONDS:
                        raise
            call = partial(self._run, function, source, target, arguments, self._patience)
            return accepted(await anyio.to_thread.run_sync(call, limiter=self._large))
        except _TooSlow:
            limit = f"the limit of {self._patience:g} s (KYP_MAX_READ_SECONDS)"
            raise ApiError(422, f"converting the file takes longer than {limit}") from None
        except _Killed:
            raise ApiError(413, f"its reader was killed; most likely {NO_MEMORY}", "body") from None

    async def try_small(
        self, function: str, source: IO[bytes], target: IO[bytes], **arguments: Any
    ) -> Any:
        """`run` under the limits for small files alone. None if the reader does not get through."""
        try:
            return await self._run_small(function, source, target, arguments)
        except (_TooSlow, _Killed, ApiError):
            return None

    def close(self) -> None:
        """End the processes."""
        while self._idle:
            self._idle.pop().close()

    async def _run_small(
        self, function: str, source: IO[bytes], target: IO[bytes], arguments: dict[str, Any]
    ) -> Any:
        if limits := arguments.get("limits"):
            lower = {name: min(most, getattr(limits, name)) for name, most in SMALL_LIMITS.items()}
            arguments = arguments | {"limits": replace(limits, **lower)}
        seconds = min(SMALL_SECONDS, self._patience)
        call = partial(self._run, function, source, target, arguments, seconds)
        return await anyio.to_thread.run_sync(call, limiter=self._small)

    def _run(
        self,
        function: str,
        source: IO[bytes],
        target: IO[bytes],
        arguments: dict[str, Any],
        seconds: float,
    ) -> Any:
        try:
            reader = self._idle.pop()
        except IndexError:
            reader = _new_reader()
        deadline = math.inf

        def check_time() -> None:
            if time.monotonic() > deadline:
                raise _TooSlow

        try:
            reader.wait_until_ready()
            deadline = time.monotonic() + seconds
            target.seek(0)
            target.truncate()
            return reader.call(function, source, target, arguments, tick=check_time)
        except CrashError as crash:
            if deadline == math.inf:  # before it had the file, which is then not to blame
                raise ApiError(503, f"the API's reader does not start: {crash}") from None
            if crash.returncode == -signal.SIGKILL:
                raise _Killed from None
            raise ApiError(422, f"is damaged: its reader ended with {crash}", "body") from None
        except CallError as error:
            if error.name == "MemoryError":
                raise ApiError(413, NO_MEMORY) from None
            if error.name in ("OSError", "FileNotFoundError", "PermissionError"):
                raise OSError(str(error)) from None  # as when its temporary disk is full
            raise
        finally:
            self._idle.append(reader)


def is_too_large(value: object) -> bool:
    """Whether a file, or a system in it, was refused for a limit that small files have lower."""
    causes = [value.cause] if isinstance(value, Refusal) else []
    causes += [each.description for each in value.systems] if isinstance(value, Contents) else []
    return any(limit in cause for cause in causes for limit in SMALL_LIMITS)


def accepted(value: Any) -> Any:
    """A function's value, unless that is a refusal."""
    if isinstance(value, Refusal):
        raise ApiError(value.status, value.cause, value.place)
    return value


def _new_reader() -> Sandbox:
    return Sandbox("kyp_service._reading", ONE_THREAD)
