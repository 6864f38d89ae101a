"""Child processes that parse uploads and convert results, so that the API stays responsive."""

import math
import os
import signal
import time
from collections import deque
from typing import IO, Any

import anyio

from kyp_worker import CHUNK_BYTES, CallError, CrashError, Sandbox

from ._errors import RETRY_SOON, ApiError

# Small files have processes of their own, and never wait behind a large one. Large files go one
# at a time, which bounds the memory that parsing takes.
SMALL_AT_ONCE = 2
LARGE_AT_ONCE = 1
ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")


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
        limiter = self._small if source.seek(0, os.SEEK_END) <= CHUNK_BYTES else self._large
        return await anyio.to_thread.run_sync(
            self._run, function, source, target, arguments, limiter=limiter
        )

    def close(self) -> None:
        """End the processes."""
        while self._idle:
            self._idle.pop().close()

    def _run(
        self, function: str, source: IO[bytes], target: IO[bytes], arguments: dict[str, Any]
    ) -> Any:
        try:
            reader = self._idle.pop()
        except IndexError:
            reader = _new_reader()
        deadline = math.inf

        def check_time() -> None:
            if time.monotonic() > deadline:
                limit = f"the limit of {self._patience:g} s (KYP_MAX_READ_SECONDS)"
                raise ApiError(422, f"converting the file takes longer than {limit}")

        try:
            reader.wait_until_ready()
            deadline = time.monotonic() + self._patience
            return reader.call(function, source, target, arguments, tick=check_time)
        except CrashError as crash:
            if crash.returncode == -signal.SIGKILL:
                cause = "the file's reader was killed, most likely for want of memory"
                raise ApiError(503, cause, headers=RETRY_SOON) from None
            raise ApiError(422, f"is damaged: its reader ended with {crash}", "body") from None
        except CallError as error:
            if error.name == "MemoryError":
                raise ApiError(413, "the file needs more memory than the service has") from None
            raise
        finally:
            self._idle.append(reader)


def _new_reader() -> Sandbox:
    return Sandbox("kyp_service._reading", ONE_THREAD)
