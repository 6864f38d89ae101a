"""Raises the filters' order until the bounds meet or stop improving; then turns to the corners."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from ...._types.errors import TooLargeError, TooWideError
from ..._models.blocks.joint import MOST_JOINED
from .goals import Found, Goal
from .prover import DEAR, LEVELS, Prover, Structure
from .sizes import orders_at

# Bounds that differ by this share have met; and one that gains less than the next has not improved.
MEET, IMPROVES = 1e-5, 1e-3
# They meet at the first of these on a reduced plant, and at the other before a dear order.
PLAN_MEET, DEAR_MEET = 3e-3, 1e-2
# A plan starts with filters if they add no more than this to the unknowns of the plant itself.
NEARLY_FREE = 1.2
# No structure has more unknowns than this, or than that many times those of the first.
MOST_UNKNOWNS, MOST_GROWTH = 4000, 1.5
# While the bounds differ by more than this share, a cheap search outlasts one idle structure, and
# blocks are joined: checked at their corners.
WIDE = 0.02
# Those have at most this many filtered channels: their matrix has twice that order.
MOST_BANDS = 20


class Ladder:
    """The search. If it is broken off, what it has proved so far stays."""

    def __init__(self, goal: Goal, prover: Prover) -> None:
        self._goal, self._prover = goal, prover
        self._climbs: list[_Climb] = []

    @property
    def best(self) -> Found | None:
        """The best that is proved about the plant itself."""
        return next((each.best for each in self._climbs if each.best and each.prover.is_own), None)

    @property
    def last(self) -> Found | None:
        """The latest structure, proved or not, and perhaps of a smaller plant."""
        return next((each.last for each in reversed(self._climbs) if each.last), None)

    def climb(self) -> None:
        goal, prover = self._goal, self._prover
        if (planner := prover.planner(goal.typical)) is not prover:
            (plan := self._start(planner)).run()
            if plan.useful is None or prover.run.stop:
                return
            with suppress(TooLargeError):  # a lower structure may still fit
                self._start(prover).note(goal.again(prover, plan.useful))
        if self.best is None and not prover.run.stop:
            self._start(prover).run()

    def first_rung(self) -> None:
        """Only to learn which block matters."""
        planner = self._prover.planner(self._goal.typical)
        with suppress(TooLargeError, TooWideError):
            self._start(planner).last = self._goal.at(planner, Structure(0), None)

    def _start(self, prover: Prover) -> "_Climb":
        sizes, loop = [self._prover.unknowns(k) for k in range(LEVELS)], self._goal.loop
        count = sum(size <= max(MOST_UNKNOWNS, MOST_GROWTH * sizes[0]) for size in sizes)
        count = count if orders_at(loop, 1) != orders_at(loop, 0) else 1
        skips = count > 1 and not prover.is_own and sizes[1] <= NEARLY_FREE * sizes[0]
        self._climbs.append(_Climb(self._goal, prover, range(skips, count)))
        return self._climbs[-1]


class _Climb:
    """On one plant. `useful` is the last structure that improved."""

    def __init__(self, goal: Goal, prover: Prover, levels: range) -> None:
        self._goal, self.prover, self._levels = goal, prover, levels
        self.best: Found | None = None
        self.useful: Found | None = None
        self.last: Found | None = None

    def run(self) -> None:
        for structures in self._orders(), self._joined():
            for structure in structures:
                if self.prover.run.stop:
                    return
                try:
                    self.note(self._goal.at(self.prover, structure, self.best))
                except (TooLargeError, TooWideError):
                    if self.last is None:
                        raise
                    return

    def note(self, found: Found) -> None:
        self.last, gained = found, float(found.value is not None)
        if found.value is not None and self.best is not None and self.best.value is not None:
            gained = self._goal.progress(found.value, self.best.value)
        self.best = found if gained > 0 else self.best
        self.useful = found if gained > IMPROVES else self.useful

    @property
    def _gap(self) -> float:
        value = self.best.value if self.best else None
        return 1.0 if value is None else self._goal.gap(value)

    def _orders(self) -> Iterator[Structure]:
        idle = 0
        for level in self._levels:
            yield Structure(level)
            if self.best is None or self.last is None:
                continue
            if self.last.value is None and not self.last.is_clean:  # rounding only grows from here
                return
            idle = 0 if self.useful is self.last else idle + 1
            is_dear = self.prover.unknowns(min(level + 1, LEVELS - 1)) > DEAR
            meet = DEAR_MEET if is_dear else MEET if self.prover.is_own else PLAN_MEET
            if self._gap <= meet or idle > (self._gap > WIDE and meet == MEET):
                return

    def _joined(self) -> Iterator[Structure]:
        """At the first level with filters, and at the one that was of use."""
        loop, found = self._goal.loop, self.useful or self.last
        assert found is not None
        ranked = np.argsort(-found.attempt.effects, kind="stable").tolist()
        real = [k for k in ranked if loop.blocks[k].shares_matrix]
        covered = self._goal.covered_by(self.best).blocks
        delays = [k for k, block in enumerate(covered) if block.may_join and k not in real]
        first = min(1, self._levels[-1])
        for level in sorted({first, min(max(found.structure.level, first), 2)}):
            orders, joined, bands = orders_at(loop, level), list[int](), 0
            for k in real:
                more = loop.blocks[k].size * (orders[k] + 1)
                if bands + more <= MOST_BANDS and len(joined) < MOST_JOINED:
                    joined, bands = [*joined, k], bands + more
            joined = joined * (len(joined) > 1) + delays
            if joined and self._gap > WIDE:
                yield Structure(level, tuple(sorted(joined)))
