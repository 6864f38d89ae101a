"""What each question does at one rung: one solve for stability or a gain, a search for a margin."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from fractions import Fraction

from .attempt import Attempt
from .inequality import reach
from .loop import Loop, rounded_up
from .prover import Prover

# A margin is found to this share; on a plant with many states, to the next.
WIDTH, COARSE = 1e-4, 2e-3
# The first trial lies this share below the worst case, and ends the search if it is proved.
NEAR = 1e-6
# A higher order is first asked for this share more than the last one gave.
MORE = 1e-3
MOST_TRIALS = 30
# A Newton step is taken if it is at most this share of the last but one.
SHRINK = 0.7
# Factors within this ratio share their filters and scales.
ALIKE = 2.0
# With no worst case in sight the factor grows by at most the first in a trial, up to the second.
GROWTH, LARGEST_FACTOR = 100.0, 1e9


@dataclass(frozen=True, eq=False)
class Found:
    """An attempt, its rung and, if it is proved, the gain or the margin; or 1, for stability."""

    attempt: Attempt
    rung: int
    value: float | None
    is_clean: bool


class Goal(ABC):
    """For a loop, and the bound that its worst case gives, if any."""

    def __init__(self, loop: Loop, bound: float | None) -> None:
        self.loop, self.bound = loop, bound

    @property
    def typical(self) -> Loop:
        """The loop with blocks of about the size that will be proved."""
        return self.loop

    @abstractmethod
    def at(self, prover: Prover, rung: int, best: Found | None) -> Found:
        """What that rung gives. `best` is what the lower ones gave."""

    def again(self, prover: Prover, planned: Found) -> Found:
        """On the plant itself, what a smaller one has given."""
        return self.at(prover, planned.rung, None)

    def gap(self, value: float) -> float:
        """The share by which `value` could at most be improved."""
        return 0.0

    def progress(self, value: float, last: float) -> float:
        """The share by which it improves on the last."""
        return 0.0


class Stable(Goal):
    def at(self, prover: Prover, rung: int, best: Found | None) -> Found:
        found = prover.attempt(self.loop, prover.survey(self.loop), rung, "stability")
        return Found(found, rung, 1.0 if found.is_proved else None, found.is_clean)


class Gain(Goal):
    def at(self, prover: Prover, rung: int, best: Found | None) -> Found:
        found = prover.attempt(self.loop, prover.survey(self.loop), rung, "l2_gain")
        return Found(found, rung, found.figure if found.is_proved else None, found.is_clean)

    def gap(self, value: float) -> float:
        return 1 - (self.bound or 0.0) / value

    def progress(self, value: float, last: float) -> float:
        return 1 - value / last


class Margin(Goal):
    """The factors run from `least`."""

    def __init__(self, loop: Loop, bound: float | None, least: float) -> None:
        super().__init__(loop, bound)
        self._least, self._top = least, (bound or LARGEST_FACTOR) * (1 - NEAR)

    @property
    def typical(self) -> Loop:
        return self.loop.spanning(self._least, self.bound or 1.0)

    def at(self, prover: Prover, rung: int, best: Found | None) -> Found:
        if best is None or best.value is None:
            return self._search(prover, rung, self._least, self._top if self.bound else 1.0, WIDTH)
        return self._search(prover, rung, best.value, best.value * (1 + MORE), WIDTH)

    def again(self, prover: Prover, planned: Found) -> Found:
        assert planned.value is not None
        first = planned.value if planned.value >= self._top else planned.value * (1 - COARSE / 2)
        return self._search(prover, planned.rung, self._least, max(first, self._least), COARSE)

    def gap(self, value: float) -> float:
        return 1 - value / (self.bound or LARGEST_FACTOR)

    def progress(self, value: float, last: float) -> float:
        return 1 - last / value

    def _search(self, prover: Prover, rung: int, low: float, factor: float, width: float) -> Found:
        """Newton's steps on the room that is left; bisection where they do not close in."""
        high, moves, best, is_clean = self._top, [math.inf] * 2, None, True
        factor, surveyed, tried = min(factor, high), math.inf, dict[object, Attempt]()
        for _ in range(MOST_TRIALS):
            loop = self.loop.spanning(self._least, factor)
            if not 1 / ALIKE < factor / surveyed < ALIKE:
                survey, surveyed = prover.survey(loop), factor
            if (key := _reaches(loop)) not in tried:  # whole steps of delay make many factors alike
                tried[key] = prover.attempt(loop, survey, rung, f"margin {factor:.4g}")
            last = tried[key]
            if last.is_proved:
                low, best = factor, last
            else:
                high, is_clean = factor, last.is_clean
            is_near = last.is_proved and last.is_clean and last.step <= width
            is_narrow = high <= low * (1 + (width if last.is_proved else MORE)) * (1 + NEAR)
            if prover.stages.stop or is_near or is_narrow or high < 1 / LARGEST_FACTOR:
                break
            aim = factor * min((1 + last.step) * (1 - width / 2), GROWTH)
            if low and aim <= low * (1 + width) and moves[-1]:
                aim, move = low * (1 + MORE), 0.0
            elif aim >= high == self._top > factor:
                aim, move = high, math.inf
            elif not (
                low < aim < high and (move := abs(aim - factor)) <= (moves[-2] or math.inf) * SHRINK
            ):
                aim = math.sqrt(low * high) if low else high / math.sqrt(GROWTH)
                aim, move = min(aim, GROWTH * low or aim), math.inf
            factor, moves = min(aim, high), [*moves, move]
        return Found(best or last, rung, self._in_whole_steps(low) if best else None, is_clean)

    def _in_whole_steps(self, factor: float) -> float:
        """Where all the blocks are discrete delays, the least factor that allows the same ones."""
        blocks = self.loop.blocks
        if self.loop.time == "continuous" or any(block.kind != "delay" for block in blocks):
            return factor
        steps = _reaches(self.loop.scaled(factor))
        shares = (
            Fraction(n) / Fraction(b.bound) for (_, n), b in zip(steps, blocks, strict=True) if n
        )
        return min(rounded_up(max(shares, default=Fraction(factor))), factor)


def _reaches(loop: Loop) -> tuple[tuple[float, float], ...]:
    return tuple(reach(loop, k) for k in range(len(loop.blocks)))
