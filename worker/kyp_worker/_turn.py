"""A worker's turn: one job, or several quick ones of a sweep, claimed and stored together."""

import contextlib
import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from io import BytesIO
from typing import Any, TypeVar

from ._attempt import OUT_OF_MEMORY, RETRY_SECONDS, Attempt, Interrupted, Lost, log, note
from ._connection import StoreError, explain
from ._record import Claim, Ending, Record
from ._sandbox import Sandbox
from ._sizes import TURN_SECONDS
from ._store import JobStore, MissingError, Parcel

# A turn that lasts this long has met a slow job, which must not hold up the others.
LONGEST_SECONDS = 2 * TURN_SECONDS

T = TypeVar("T")


class Turn:
    """Runs the jobs that were taken under `token`.

    Attributes
    ----------
    trouble
        Why the turn is held up, for as long as it is.
    """

    def __init__(self, store: JobStore, token: str, stopping: threading.Event) -> None:
        self.token = token
        self.trouble: str | None = None
        self._store, self._stopping = store, stopping
        self._waiting: deque[Parcel] = deque()
        self._ended: list[tuple[Record, Ending]] = []
        self._next_settling = 0.0

    def run(self, jobs: Sequence[Parcel], solver: Sandbox, **arguments: Any) -> None:
        """`arguments` are those of `Attempt.run`."""
        self._waiting.extend(jobs)
        self._next_settling = time.monotonic() + LONGEST_SECONDS
        while self._waiting and not self._stopping.is_set():
            self._attempt(*self._waiting.popleft(), solver, arguments)
        try:
            self.persist(self._settle)
        except Interrupted:
            log.warning("Redis is away; the jobs in hand will be queued when their lease ends")

    def persist(self, operation: Callable[..., T], *arguments: object) -> T:
        """Repeat an operation on the store until it goes through, or the worker must stop."""
        try:
            while True:
                try:
                    return operation(*arguments)
                except StoreError as error:
                    self.trouble = explain(error)
                    if self._stopping.wait(RETRY_SECONDS):
                        raise Interrupted from None
        finally:
            self.trouble = None

    def _attempt(
        self, record: Record, data: bytes | None, solver: Sandbox, arguments: dict[str, Any]
    ) -> None:
        claim, task = Claim(record.id, self.token), BytesIO(data or b"")
        note(logging.INFO, record, "started")
        try:
            if data is None:
                self.persist(self._store.copy, record.id, "task", task)
            ending = Attempt(self._store, record, claim, solver, self._meanwhile).run(
                task, **arguments
            )
        except MissingError:
            ending = Ending(claim, "the job's task is no longer in the store")
        except MemoryError:
            ending = Ending(claim, OUT_OF_MEMORY)
        except Lost as loss:
            note(logging.ERROR, record, str(loss))
            return self._release(claim, str(loss))
        except Interrupted:
            note(logging.INFO, record, "handed back" if self._stopping.is_set() else "dropped")
            return self._release(claim, None)
        self._ended.append((record, ending))

    def _release(self, claim: Claim, cause: str | None) -> None:
        with contextlib.suppress(Interrupted):  # The job is then queued when its lease ends.
            self.persist(self._store.release, claim, cause)

    def _meanwhile(self) -> None:
        if self._stopping.is_set():
            raise Interrupted
        if time.monotonic() > self._next_settling:
            with contextlib.suppress(StoreError):
                self._settle()
            self._next_settling = time.monotonic() + RETRY_SECONDS

    def _settle(self) -> None:
        """Give back the jobs that were not begun, and store what became of the ended ones."""
        if self._waiting:
            self._store.put_back(self.token, [record.id for record, _ in self._waiting])
            self._waiting.clear()
        if not self._ended:
            return
        stored = self._store.end([ending for _, ending in self._ended])
        for (record, ending), is_stored in zip(self._ended, stored, strict=True):
            if not is_stored:
                note(logging.WARNING, record, "no longer this worker's; its result is dropped")
            elif isinstance(ending.outcome, str):
                note(logging.WARNING, record, f"failed: {ending.outcome}")
            else:
                note(logging.INFO, record, f"ended with the status {ending.outcome.status}")
        self._ended.clear()
