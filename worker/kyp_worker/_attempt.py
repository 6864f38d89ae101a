"""One run of one job, through the solver's process."""

import logging
import math
import signal
import time
from collections.abc import Callable
from io import BytesIO
from typing import Any

from ._connection import StoreError
from ._record import Claim, Ending, Outcome, Record
from ._sandbox import CallError, CrashError, Sandbox
from ._store import JobStore

RETRY_SECONDS = 0.5
# Past its cap on time, a solve is given this long to return its best iterate, or this part of the
# cap if that is more. Then it is killed.
GRACE_SECONDS, GRACE_PART = 5.0, 0.1
OUT_OF_MEMORY = "the solver ran out of memory; set memory_limit, or use method=iterative"

log = logging.getLogger("kyp.worker")


class Interrupted(Exception):
    """The attempt ends without a result: the worker is stopping, or the claim has lapsed."""


class Lost(Exception):
    """The solver's process died. The text says how."""


class _Overtime(Exception):
    """The solve has ignored its cap on time."""


class Attempt:
    """Sees a job through the solver's process, and rides out any absence of the store.

    `meanwhile` is called a few times a second, and may raise `Interrupted`.
    """

    def __init__(
        self, store: JobStore, record: Record, claim: Claim, meanwhile: Callable[[], object]
    ) -> None:
        self._store, self._record, self._claim, self._meanwhile = store, record, claim, meanwhile
        self._began = time.monotonic()
        self._deadline = math.inf
        self._unreported: list[dict[str, Any]] = []
        self._next_report = 0.0
        self._cancelled = False

    def run(self, solver: Sandbox, task: BytesIO, cap: float | None, **share: Any) -> Ending:
        """Raises `Interrupted` or `Lost`. `share` gives the part of the machine to use."""
        cap = min(filter(None, (cap, self._record.max_seconds)), default=None)
        if cap:
            self._deadline = self._began + cap + max(GRACE_SECONDS, GRACE_PART * cap)
        arguments = {**share, "cap": cap, "in_sweep": bool(self._record.tag)}
        # In memory and not on disk, which may be full: the solve takes far more than its files.
        result = BytesIO()
        outcome: Outcome | str
        try:
            outcome, rows = solver.call(
                "solve_stored", task, result, arguments, tick=self._check_in, answer=self._on_steps
            )
            self._keep(rows)
        except CrashError as crash:
            cause = f"the solver's process was ended by {crash}"
            if crash.returncode == -signal.SIGKILL:
                cause += ", most likely because the machine ran out of memory"
            raise Lost(cause) from None
        except _Overtime:
            outcome = f"the solve did not stop at the limit of {cap:g} s (KYP_MAX_JOB_SECONDS)"
        except MemoryError:
            outcome = OUT_OF_MEMORY
        except CallError as error:
            note(logging.ERROR, self._record, f"the solver raised\n{error}")
            outcome = f"an internal error ({error.name}); the worker's log has the details"
            if error.name == "MemoryError":
                outcome = OUT_OF_MEMORY
        seconds = time.monotonic() - self._began
        return Ending(self._claim, outcome, result, self._unreported, seconds)

    def _keep(self, rows: list[dict[str, Any]]) -> None:
        self._unreported += [{**row, "attempt": self._record.attempts} for row in rows]

    def _on_steps(self, rows: list[dict[str, Any]]) -> bool:
        self._keep(rows)
        self._check_in()
        return self._cancelled

    def _check_in(self) -> None:
        self._meanwhile()
        if time.monotonic() > self._deadline:
            raise _Overtime
        if time.monotonic() < self._next_report:
            return
        try:
            order = self._store.report(self._claim, self._unreported)
        except StoreError:
            self._next_report = time.monotonic() + RETRY_SECONDS
            return
        self._unreported = []
        self._cancelled = order == "cancel"
        if order == "abandon":
            raise Interrupted


def note(level: int, record: Record, event: str) -> None:
    """Log what becomes of an attempt. In a sweep, what is ordinary is only for debugging."""
    level = logging.DEBUG if record.tag and level == logging.INFO else level
    log.log(level, "job %s, attempt %d: %s", record.id, record.attempts, event)
