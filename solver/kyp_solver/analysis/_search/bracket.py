"""The greatest value at which a property holds: Newton's method, safeguarded by bisection."""

import math
from collections.abc import Iterator

# More halvings than a float has bits gain nothing.
MOST_TRIALS = 60
# A trial at the limit itself decides nothing. So one is aimed this share of the width below it; and
# one that is to close the bracket, this share above what is proved.
BELOW, ABOVE = 0.4, 0.9
# A Newton step is taken if it is at most this share of the last move but one.
SHRINK = 0.7
# A root is taken for multiple if a step of less than the first share keeps more than the second.
SHORT, SLOW = 0.2, 1 / 3
# The trials grow by at most this factor, since one that is far too high tells little.
GROWTH = 100.0


class Bracket:
    """The search for the limit of a property that holds from 0 up to it, to a relative `width`.

    Attributes
    ----------
    low
        The greatest value that is proved; or 0.
    high
        The least value that failed, refuted or not; or else `top`, which the limit cannot pass.
    refuted
        The least value that is refuted, if any is.
    """

    def __init__(self, low: float, top: float, width: float) -> None:
        self.low, self.high, self.top, self._width = low, top, top, width
        self.refuted: float | None = None
        self._last, self._step, self._estimate, self._has_failed = low, math.nan, math.nan, False

    def note(
        self, trial: float, holds: bool | None, step: float = math.nan, reach: float = 0.0
    ) -> None:
        """The trial was proved, refuted, or neither, and Newton's method puts the limit `step` on.

        `reach` is any greater value that its proof covers too.
        """
        if holds:
            self.low = max(self.low, trial, reach)
        else:
            self.high, self._has_failed = min(self.high, trial), True
        if holds is False:
            self.refuted = min(self.refuted or math.inf, trial)
        # At a multiple root the steps shrink slowly, and their own secant finds it.
        before = self._step
        is_slow = 0 < abs(before) < SHORT * trial and SLOW < step / before < 1
        move = step * max((trial - self._last) / (before - step), 1.0) if is_slow else step
        self._estimate = min(trial + move, GROWTH * trial)
        self._last, self._step = trial, step

    def trials(self, guess: float | None = None) -> Iterator[float]:
        """Each is to be noted before the next is asked for."""
        self._estimate, moves = guess or self._estimate, (math.inf, math.inf)
        for _ in range(MOST_TRIALS):
            if self.high <= self.low * (1 + self._width):
                return
            trial = self._by_newton()
            if not (move := abs(trial - self._last)) <= SHRINK * moves[0]:
                trial, move = self._by_bisection(), math.inf
            moves = moves[1], move
            yield trial

    def refutations(self) -> Iterator[float]:
        """Trials ever further above an undecided end of the search, until one is refuted."""
        share = ABOVE * self._width
        while share < 1 and self.low * (1 + max(share, self._width)) < (self.refuted or self.top):
            if (trial := self.low * (1 + share)) > self.high:
                yield trial
            share *= 10

    def _by_newton(self) -> float:
        """NaN if there is no estimate, or a failure has ruled it out."""
        if not self._estimate > 0:
            return math.nan
        aim = max(self._estimate * (1 - BELOW * self._width), self.low * (1 + ABOVE * self._width))
        return math.nan if self._has_failed and aim >= self.high else min(aim, self.top)

    def _by_bisection(self) -> float:
        low, high, top = self.low, self.high, self.top
        if not low:
            return high / math.sqrt(GROWTH)
        if self._has_failed and self.refuted is None and high > top / 2:
            # Rounding may be all that keeps us from the top, by a distance of any magnitude.
            return top - math.sqrt(top - low) * math.sqrt(
                max(top - high, BELOW * self._width * low)
            )
        return min(math.sqrt(low) * math.sqrt(high), GROWTH * low)
