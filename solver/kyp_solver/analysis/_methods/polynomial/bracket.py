"""Which decay rates to try at one degree: by Newton's steps where they serve, or by bisection."""

import math
from collections.abc import Iterator

from ..common.decay_rate import ASIDE


class Bracket:
    """The search between a rate that is proved, and the `top` that the slowest member sets.

    Attributes
    ----------
    lower, upper
        The greatest rate that was proved, and the least that was refuted.
    """

    def __init__(self, lower: float, top: float, width: float) -> None:
        """The search ends once the two are within the relative `width`."""
        self.lower, self._top, self._width = lower, top, width
        self.upper: float | None = None
        # The least rate that failed, and whether that was for more than rounding.
        self._ceiling, self._is_sharp = top, False
        self._expected = math.nan

    def note(self, rate: float, holds: bool | None, step: float) -> None:
        """What a trial has shown, and how far from it Newton's method puts the best rate."""
        self._expected = rate + step
        self.upper = rate if holds is False else self.upper
        if holds:
            self.lower = rate
        elif rate < self._ceiling:
            is_at_root = self.upper is not None and abs(step) <= self._width * rate
            self._ceiling, self._is_sharp = rate, holds is False or is_at_root

    def trials(self) -> Iterator[float]:
        """Each is to be noted before the next is asked for."""
        top, width, moves = self._top, self._width, (math.inf, math.inf)
        if not self.lower:
            yield 0.0
        if not self._ceiling:
            return
        # Often the slowest member is all that limits the rate, and this trial ends the search.
        if (rate := top * (1 - ASIDE * width)) > self.lower:
            yield rate
        while (ceiling := self._ceiling) - (lower := self.lower) > width * lower:
            # Where rounding has set the ceiling, it is enough to come about as near as it allows.
            if not self._is_sharp and ceiling - lower <= (top - ceiling) / 4:
                return
            # The distance to the top may be of any order of magnitude.
            trial = top - math.sqrt((top - lower) * (top - ceiling))
            if (
                self._is_sharp
                and abs((expected := max(self._expected, lower)) - rate) <= moves[0] / 2
            ):
                aim = expected * (1 + math.copysign(ASIDE * width, lower + ceiling - 2 * expected))
                trial = aim if lower < aim < ceiling else trial
            rate, moves = trial, (moves[1], abs(trial - rate))
            yield rate
        # A trial too near the best rate decides nothing, but one a little above it refutes.
        if (above := lower * (1 + width)) < (self.upper or 0.0):
            yield above
