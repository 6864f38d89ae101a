"""Wakes the requests that wait on a job, from one subscription to the store."""

import asyncio
import contextlib
import math
import threading
import time
from collections.abc import AsyncGenerator

from kyp_worker import JobStore, StoreError

# A notice can be missed while Redis restarts, so a waiting request also looks this often.
LOOK_SECONDS = 1.0
# Bounds the rate at which one request looks, however fast its job changes.
CALM_SECONDS = 0.002
IDLE_SECONDS = 0.2


class Changes:
    """Notices of changed jobs, for the event loop in which it is made."""

    def __init__(self, store: JobStore) -> None:
        self._store = store
        self._loop = asyncio.get_running_loop()
        self._waiting: dict[str, set[asyncio.Event]] = {}
        self._closing = threading.Event()
        self._listener = threading.Thread(target=self._listen, name="changes", daemon=True)
        self._listener.start()

    async def of(self, job_id: str, seconds: float = math.inf) -> AsyncGenerator[None]:
        """Yield now, and whenever the job may have changed, until time is up or the API stops."""
        deadline = time.monotonic() + seconds
        changed = asyncio.Event()
        self._waiting.setdefault(job_id, set()).add(changed)
        try:
            yield
            while (remaining := deadline - time.monotonic()) > 0 and not self._closing.is_set():
                await asyncio.sleep(CALM_SECONDS)
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(min(remaining, LOOK_SECONDS)):
                        await changed.wait()
                changed.clear()
                yield
        finally:
            self._waiting[job_id].remove(changed)
            if not self._waiting[job_id]:
                del self._waiting[job_id]

    def close(self) -> None:
        """Let every waiting request answer with what it has."""
        self._closing.set()
        for job_id in self._waiting:
            self._wake(job_id)
        self._listener.join(2 * IDLE_SECONDS)

    def _wake(self, job_id: str) -> None:
        for changed in self._waiting.get(job_id, ()):
            changed.set()

    def _listen(self) -> None:
        while not self._closing.is_set():
            try:
                for job_id in self._store.changes(IDLE_SECONDS):
                    if self._closing.is_set():
                        return
                    if job_id is not None and job_id in self._waiting:
                        self._loop.call_soon_threadsafe(self._wake, job_id)
            except StoreError:
                self._closing.wait(IDLE_SECONDS)
