"""One run of one job, through the solver's process."""

import logging
import os
import signal
import time
from collections.abc import Callable
from dataclasses import replace
from io import BytesIO
from typing import Any

from ._bounds import Bounds, Overrun
from ._connection import StoreError
from ._record import Claim, Ending, Outcome, Record
from ._sandbox import CallError, CrashError, Sandbox
from ._store import JobStore

RETRY_SECONDS = 0.5
OUT_OF_MEMORY = "the solver ran out of memory; set memory_limit, or use method=iterative"

log = logging.getLogger("kyp.worker")


class Interrupted(Exception):
    """The attempt ends without a result: the worker is stopping, or the claim has lapsed."""


class Lost(Exception):
    """The solver's process died. The text says how."""


class Attempt:
    """Sees a job through the solver's process, and rides out any absence of the store.

    `meanwhile` is called a few times a second, and may raise `Interrupted`.
    """

    _bounds: Bounds

    def __init__(
        self,
        store: JobStore,
        record: Record,
        claim: Claim,
        solver: Sandbox,
        meanwhile: Callable[[], object],
    ) -> None:
        self._store, self._record, self._claim = store, record, claim
        self._solver, self._meanwhile = solver, meanwhile
        self._began = time.monotonic()
        self._unreported: list[dict[str, Any]] = []
        self._next_report = 0.0
        self._cancelled = False

    def run(self, task: BytesIO, cap: float | None, grace: float, **share: Any) -> Ending:
        """Raises `Interrupted` or `Lost`. `share` gives the part of the machine to use."""
        cap = min(filter(None, (cap, self._record.max_seconds)), default=None)
        arguments = {**share, "cap": cap, "in_sweep": bool(self._record.tag)}
        # In memory and not on disk, which may be full: the solve takes far more than its files.
        result = BytesIO()
        outcome: Outcome | str
        try:
            # The start of a new process, after the last job's was killed, is not this job's time.
            self._solver.wait_until_ready(self._meanwhile)
            resident = self._solver.resident_bytes()
            self._bounds = Bounds(self._record, cap, grace, task.seek(0, os.SEEK_END), resident)
            outcome, rows, is_picture_due = self._solver.call(
                "solve_stored", task, result, arguments, tick=self._check_in, answer=self._on_steps
            )
            self._keep(rows)
            if is_picture_due and isinstance(outcome, Outcome):
                outcome = replace(
                    outcome, picture=self._draw(result, {**share, "task": task.getvalue()})
                )
        except CrashError as crash:
            cause = f"the solver's process was ended by {crash}"
            if crash.returncode == -signal.SIGKILL:
                cause += ", most likely because the machine ran out of memory"
            raise Lost(cause) from None
        except Overrun as overrun:
            outcome = str(overrun)
        except MemoryError:
            outcome = OUT_OF_MEMORY
        except CallError as error:
            note(logging.ERROR, self._record, f"the solver raised\n{error}")
            outcome = f"an internal error ({error.name}); the worker's log has the details"
            if error.name == "MemoryError":
                outcome = OUT_OF_MEMORY
        seconds = time.monotonic() - self._began
        return Ending(self._claim, outcome, result, self._unreported, seconds)

    def _draw(self, result: BytesIO, arguments: dict[str, Any]) -> str | None:
        """In a call of its own, so that the result is safe if the process must be killed."""
        drawn = BytesIO()
        try:
            self._solver.call("draw", result, drawn, arguments, tick=self._check_in)
        except (Overrun, CrashError, CallError) as error:
            note(logging.WARNING, self._record, f"its picture was given up: {error}")
            return None
        return drawn.getvalue().decode() or None

    def _keep(self, rows: list[dict[str, Any]]) -> None:
        self._unreported += [{**row, "attempt": self._record.attempts} for row in rows]

    def _on_steps(self, rows: list[dict[str, Any]]) -> bool:
        self._keep(rows)
        self._check_in()
        return self._cancelled

    def _check_in(self) -> None:
        self._meanwhile()
        self._bounds.check(self._solver.resident_bytes())
        if time.monotonic() < self._next_report:
            return
        try:
            order = self._store.report(self._claim, self._unreported)
        except StoreError:
            self._next_report = time.monotonic() + RETRY_SECONDS
            return
        self._unreported = []
        self._cancelled = order == "cancel"
        if self._cancelled:
            self._bounds.cancel()
        if order == "abandon":
            raise Interrupted


def note(level: int, record: Record, event: str) -> None:
    """Log what becomes of an attempt. In a sweep, what is ordinary is only for debugging."""
    level = logging.DEBUG if record.tag and level == logging.INFO else level
    log.log(level, "job %s, attempt %d: %s", record.id, record.attempts, event)
