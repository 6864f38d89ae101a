"""Raises the filters' order until the bounds meet, or stop improving."""

from ..._types.errors import TooLargeError
from .goals import Found, Goal
from .prover import DEAR, RUNGS, Prover, orders_at

# Bounds that differ by this share have met; and one that gains less than the next has not improved.
MEET, IMPROVES = 1e-5, 1e-3
# Where the next rung would be dear, they meet at this share.
DEAR_MEET = 1e-2
# No rung has more unknowns than this, or than that many times those of the first.
MOST_UNKNOWNS, MOST_GROWTH = 4000, 1.5
# While the bounds differ by more than this share, a cheap search outlasts one idle rung.
WIDE = 0.02


class Ladder:
    """The search. If it is broken off, what it has proved so far stays.

    Attributes
    ----------
    best
        The best that is proved about the plant itself.
    last
        The latest rung, proved or not, and perhaps of a smaller plant.
    """

    def __init__(self, goal: Goal, prover: Prover) -> None:
        self._goal, self._prover = goal, prover
        self.best: Found | None = None
        self.last: Found | None = None

    def climb(self) -> None:
        goal, prover = self._goal, self._prover
        if (planner := prover.planner(goal.typical)) is not prover:
            if (planned := self._climb(planner)) is None or prover.stages.stop:
                return
            self.last = goal.again(prover, planned)
            self.best = self.last if self.last.value is not None else None
        if self.best is None and not prover.stages.stop:
            self._climb(prover)

    def first_rung(self) -> None:
        """Only to learn which block matters."""
        self.last = self._goal.at(self._prover.planner(self._goal.typical), 0, None)

    def _climb(self, prover: Prover) -> Found | None:
        """The last rung that improved."""
        goal, best, useful, idle = self._goal, None, None, 0
        most = max(MOST_UNKNOWNS, MOST_GROWTH * self._prover.unknowns(0))
        for rung in range(RUNGS):
            if rung and orders_at(goal.loop, rung) == orders_at(goal.loop, 0):
                break
            if self._prover.unknowns(rung) > most or prover.stages.stop:
                break
            try:
                self.last = found = goal.at(prover, rung, best)
            except TooLargeError:
                if not rung:
                    raise
                break
            gained = _progress(goal, found, best)
            best, useful = found if gained > 0 else best, found if gained > IMPROVES else useful
            self.best = best if prover.is_own else None
            if best is None or best.value is None:
                continue
            if found.value is None and not found.is_clean:  # rounding only grows with the order
                break
            idle, gap = 0 if useful is found else idle + 1, goal.gap(best.value)
            is_dear = prover.unknowns(min(rung + 1, RUNGS - 1)) > DEAR
            if gap <= (DEAR_MEET if is_dear else MEET) or idle > (gap > WIDE and not is_dear):
                break
        return useful


def _progress(goal: Goal, found: Found, best: Found | None) -> float:
    if found.value is None or best is None or best.value is None:
        return float(found.value is not None)
    return goal.progress(found.value, best.value)
