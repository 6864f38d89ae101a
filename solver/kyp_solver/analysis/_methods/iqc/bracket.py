"""Which factors to try for a margin: Newton's steps while they close in, or else bisection."""

import math

# A share that is worth asking for: of a higher order, or where Newton's method sees no more.
MORE = 1e-3
# Newton's method is believed in saying so from a failure that is at most this many times too high.
CLOSE = 1.2
# A Newton step is taken if it is at most this share of the last but one.
SHRINK = 0.7
# The factor changes by at most the first in a trial, and stays between the second and its inverse.
GROWTH, LARGEST_FACTOR = 100.0, 1e9
# Where Newton's method sees no end, the factor first grows by this, and then by its square.
FIRST_GROWTH = 3.0


class Bracket:
    """Between `low`, which is proved, and `top`. It ends within the relative `width`."""

    def __init__(self, low: float, top: float, width: float) -> None:
        self.low, self._high, self._top, self._width = low, top, top, width
        self._moves, self._last = [math.inf] * 2, (math.nan, math.nan)
        self._has_asked_more, self._growth = False, FIRST_GROWTH

    def after(self, factor: float, is_proved: bool, step: float, is_sure: bool) -> float | None:
        """The next factor, if any. `step` is Newton's, as a share of this one."""
        self.low, self._high = (factor, self._high) if is_proved else (self.low, factor)
        low, high, width = self.low, self._high, self._width
        if high <= low * (1 + 1.01 * (width if is_proved else MORE)) or high < 1 / LARGEST_FACTOR:
            return None
        move = self._hastened(factor, step * factor)
        if is_proved and is_sure and move <= width * factor:
            return None
        aim = (factor + move) * (1 - width / 2)
        if aim >= high == self._top > factor and high < LARGEST_FACTOR / 2:
            return high
        if aim > self._growth * factor:
            aim, self._growth = self._growth * factor, min(self._growth**2, GROWTH)
            if aim < high or high == self._top:
                return min(aim, high)
        if aim <= low * (1 + width) and high < CLOSE * low and not self._has_asked_more:
            self._has_asked_more = True
            return min(low * (1 + MORE), high)
        if low < aim < high and abs(aim - factor) <= SHRINK * self._moves[-2]:
            self._moves.append(abs(aim - factor))
            return aim
        self._moves.append(math.inf)
        return min(math.sqrt(low * high), GROWTH * low) if low else high / math.sqrt(GROWTH)

    def _hastened(self, factor: float, move: float) -> float:
        """At a multiple root the steps shrink slowly, and their own secant finds it."""
        (before, longer), self._last = self._last, (factor, move)
        is_slow = bool(longer) and 1 / 3 < move / longer < 1 and abs(longer) < (CLOSE - 1) * factor
        return move * max((factor - before) / (longer - move), 1.0) if is_slow else move
