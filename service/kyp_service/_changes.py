"""Wakes the requests that wait on a job, from one subscription to the store."""

import asyncio
import contextlib
import math
import threading
import time
from collections import Counter
from collections.abc import AsyncGenerator, Iterable, Iterator

from redis.exceptions import NoPermissionError

from kyp_worker import JobStore, StoreError

from ._connections import too_busy

# A notice can be missed while Redis restarts, so a waiting request also looks this often.
LOOK_SECONDS = 1.0
# Bounds the rate at which one request looks, however fast its job changes.
CALM_SECONDS = 0.002
IDLE_SECONDS = 0.2
# After which a subscription that was not permitted is tried again.
REFUSED_SECONDS = 60.0
# The part of the connections that may wait, and how many times what it leaves of those a key may.
WAITING_PART, GREED = 0.9, 4


class Changes:
    """Notices of changed jobs, for the event loop in which it is made.

    Requests that wait may hold most of the API's `connections`, but neither all nor one key all.
    """

    def __init__(self, store: JobStore, connections: int) -> None:
        self._store = store
        self._seats = max(1, round(WAITING_PART * connections))
        self._seated: Counter[str] = Counter()
        self._loop = asyncio.get_running_loop()
        self._waiting: dict[str, set[asyncio.Event]] = {}
        self._look_seconds = LOOK_SECONDS
        self._closing = threading.Event()
        self._listener = threading.Thread(target=self._listen, name="changes", daemon=True)
        self._listener.start()

    def require_seat(self, owner: str) -> None:
        """Refuse an owner who has its share of the requests that wait."""
        if self._seated[owner] >= GREED * (self._seats - self._seated.total()):
            raise too_busy("this key has its share of the connections that wait for a job")

    async def of(
        self, owner: str, ids: Iterable[str], seconds: float = math.inf, *, steps: bool = True
    ) -> AsyncGenerator[None]:
        """Yield now, and whenever a job may have changed, until time is up or the API stops.

        Without `steps`, only a change of state counts. For an endless wait, whose answer has begun
        by now, call `require_seat` first.
        """
        deadline = time.monotonic() + seconds
        changed = asyncio.Event()
        topics = {job_id + part for job_id in ids for part in (("", "/steps") if steps else ("",))}
        for topic in topics:
            self._waiting.setdefault(topic, set()).add(changed)
        try:
            yield
            if 0 < seconds < math.inf:
                self.require_seat(owner)
            with self._seat(owner):
                while (remaining := deadline - time.monotonic()) > 0 and not self._closing.is_set():
                    await asyncio.sleep(CALM_SECONDS)
                    with contextlib.suppress(TimeoutError):
                        async with asyncio.timeout(min(remaining, self._look_seconds)):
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

    @contextlib.contextmanager
    def _seat(self, owner: str) -> Iterator[None]:
        self._seated[owner] += 1
        try:
            yield
        finally:
            self._seated[owner] -= 1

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
            except NoPermissionError:
                self._look_seconds = IDLE_SECONDS
                self._closing.wait(REFUSED_SECONDS)
            except StoreError:
                self._closing.wait(IDLE_SECONDS)
