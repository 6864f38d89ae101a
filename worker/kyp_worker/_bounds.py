"""When a solver's process that does not keep to a job's limits is killed."""

import math
import time

from ._record import Record

GRACE_SECONDS = 5.0
# The last check of a long solve is long too, so the grace is at least this part of its time.
GRACE_PART = 0.1
# A time limit counts from when the task is read. That goes several times faster than this.
READ_BYTES_PER_SECOND = 10 * 2**20
# The solver plans by estimates, and `memory_limit` covers neither the libraries that are loaded on
# first use nor the task's own copies: as it is stored, as arrays, and as they were checked.
MEMORY_FACTOR, SPARE_BYTES, TASK_COPIES = 2, 256 * 2**20, 4


class Overrun(Exception):
    """The process has passed a bound, and must be killed. The text tells the job's owner."""


class Bounds:
    """The bounds of one attempt, from now on. The process holds `resident` bytes before it."""

    def __init__(
        self, record: Record, cap: float | None, grace: float, task_bytes: int, resident: int
    ) -> None:
        self._began, self._grace = time.monotonic(), grace
        self._deadline, self._late = math.inf, ""
        self._memory_limit = record.memory_limit
        self._outside_limit = resident + SPARE_BYTES + TASK_COPIES * task_bytes
        for limit, name in ((cap, "KYP_MAX_JOB_SECONDS"), (record.time_limit, "time_limit")):
            if limit:
                due = limit + task_bytes / READ_BYTES_PER_SECOND
                self._expect_end(due, f"at the limit of {limit:g} s ({name})")

    def cancel(self) -> None:
        """Note that the job is cancelled. The first such note counts."""
        self._expect_end(time.monotonic() - self._began, "when it was cancelled")

    def check(self, resident: int) -> None:
        """Raise `Overrun` if the time is up, or a process of this size is too large."""
        if time.monotonic() > self._deadline:
            raise Overrun(self._late)
        limit = self._memory_limit
        if limit and resident - self._outside_limit > MEMORY_FACTOR * limit:
            taken = f"over {MEMORY_FACTOR} times the limit of {limit:,} bytes (memory_limit)"
            raise Overrun(f"the solve took {taken}, and was killed")

    def _expect_end(self, seconds: float, occasion: str) -> None:
        grace = max(self._grace, GRACE_PART * seconds)
        if (deadline := self._began + seconds + grace) < self._deadline:
            self._deadline = deadline
            self._late = f"the solve did not stop {occasion}, and was killed {grace:.3g} s later"
