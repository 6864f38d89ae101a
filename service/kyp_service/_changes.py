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

    async def of(
        self, job_id: str, seconds: float = math.inf, *, steps: bool = True
    ) -> AsyncGenerator[None]:
        """Yield now, and whenever the job may have changed, until time is up or the API stops.

        Without `steps`, only a change of state counts.
        """
        deadline = time.monotonic() + seconds
        changed = asyncio.Event()
        topics = [job_id, f"{job_id}/steps"] if steps else [job_id]
        for topic in topics:
            self._waiting.setdefault(topic, set()).add(changed)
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
            for topic in topics:
                self._waiting[topic].remove(changed)
                if not self._waiting[topic]:
                    del self._waiting[topic]

    def close(self) -> None:
        """Let every waiting request answer with what it has."""
        self._closing.set()
        for topic in self._waiting:
            self._wake(topic)
        self._listener.join(2 * IDLE_SECONDS)

    def _wake(self, topic: str) -> None:
        for changed in self._waiting.get(topic, ()):
            changed.set()

    def _listen(self) -> None:
        while not self._closing.is_set():
            try:
                for topic in self._store.changes(IDLE_SECONDS):
                    if self._closing.is_set():
                        return
                    if topic is not None and topic in self._waiting:
                        self._loop.call_soon_threadsafe(self._wake, topic)
            except StoreError:
                self._closing.wait(IDLE_SECONDS)
