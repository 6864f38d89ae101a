"""One count of steps, one clock and one way to stop, for all the work on a task."""

import math
import time
from collections.abc import Callable
from dataclasses import replace

from .._linalg.checkpoints import Stopped
from .._linalg.precise import WORK_OF_A_STEP
from .._types.options import Options
from .._types.result import Callback, Progress, Status, StopTest


class Steps:
    """Counts and reports steps.

    Attributes
    ----------
    stage, offset
        The name of the present solve, and what its objectives lack to be the caller's.
    reported
        Turns those objectives into the figures that the caller asked about.
    holds_all
        Whether a working set of vertices has taken many steps in vain, and is not tried again.
    """

    def __init__(
        self, options: Options, callback: Callback | None, should_stop: StopTest | None = None
    ) -> None:
        self._should_stop = should_stop
        self._limit, self._callback = options.time_limit or math.inf, callback
        self._started = time.perf_counter()
        self._cancelled, self._work = False, 0.0
        self.count, self.stage, self.offset = 0, "", 0.0
        self.reported: Callable[[float], float] = float
        self.holds_all = False

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._started

    @property
    def stop(self) -> Status | None:
        """Why no more work may be started, if that is so."""
        self._cancelled = self._cancelled or bool(self._should_stop and self._should_stop())
        if self._cancelled:
            return "cancelled"
        return "time_limit" if self.seconds >= self._limit else None

    def report(self, row: Progress) -> None:
        self.count += 1
        if self._callback is not None:
            row = replace(
                row,
                iteration=self.count,
                objective=self.reported(row.objective + self.offset),
                dual_objective=self.reported(row.dual_objective + self.offset),
                seconds=self.seconds,
                stage=self.stage,
            )
            self._cancelled |= bool(self._callback(row))

    def report_other(self, kind: str, error: float = 1.0) -> None:
        """Count something other than an interior-point step as one."""
        self.report(
            Progress(
                iteration=0,
                objective=0.0,
                dual_objective=0.0,
                gap=0.0,
                primal_infeasibility=error,
                dual_infeasibility=0.0,
                step=1.0,
                inner_iterations=0,
                preconditioner=kind,
                seconds=0.0,
            )
        )

    def tick(self, work: float) -> None:
        """Note that many multiplications in high precision. Raises `Stopped` to end the work."""
        self._work += work
        if self._work >= WORK_OF_A_STEP:
            self._work, self.stage = 0.0, "high precision"
            if not self.stop:
                self.report_other("exact")
            if self.stop:
                raise Stopped
