"""The gains that a search finds, and the rule by which one of moderate size is chosen."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from ..._linalg.arrays import Array
from .._proofs.inequalities import LARGEST_EXPONENT

# The share of the best value that is given up for a smaller gain; and the most that counts as near.
BACK_OFF, NEAR = 5e-4, 1e-3
# A gain may be this many times the plain stabilising one, if that brings it within `WORTH` of the
# best value. If not, there is no best gain of moderate size, and it may be only `MODEST` times.
LARGE, WORTH, MODEST = 1e4, 0.1, 1e2
# A gain counts as no harsher than another within this factor.
ALIKE = 2.0
# Values whose changes shrink more slowly than this are not extrapolated.
SLOWEST = 0.7
# A sequence of values has settled when it changes by a smaller share.
SETTLED = BACK_OFF / 10


@dataclass(frozen=True, eq=False)
class Gain:
    """A stabilising K in the caller's units, with what floats say of it.

    Attributes
    ----------
    size
        Its norm in the units of `Plants`.
    rate
        That of the slowest pole of any vertex.
    cost
        The closed loop's norm, or the reciprocal of its decay rate, with a common P.
    """

    K: Array
    size: float
    rate: float
    cost: float


@dataclass(eq=False)
class Search:
    """What a search has found so far.

    Attributes
    ----------
    plain
        The regulator with unit weights, against which the other gains are measured.
    is_priced
        Whether the norm itself holds the gain down.
    counts_rate
        Whether a step that shrinks the state by a factor is as harsh as a gain that much larger.
    best
        The least cost of any gain, as measured; None if the costs were not seen to level off.
    floor
        A cost that is 0, but for rounding.
    """

    plain: Gain
    is_priced: bool = False
    counts_rate: bool = False
    gains: list[Gain] = field(default_factory=list)
    best: float | None = None
    floor: float = 0.0

    def harshness(self, gain: Gain) -> float:
        """How many times larger than the plain gain it is, or how many times slower its loop."""
        shrinks = math.exp(min(gain.rate, LARGEST_EXPONENT)) if self.counts_rate else 1.0
        return max(gain.size / max(self.plain.size, 1.0), self.plain.rate / gain.rate, shrinks)

    def has_run_off(self, gain: Gain) -> bool:
        """Whether the gain is so harsh that a search need not go beyond it."""
        return not self.is_priced and self.harshness(gain) > MODEST * LARGE

    def is_near(self, cost: float, share: float) -> bool:
        return self.best is not None and cost <= (1 + share) * max(self.best, self.floor)

    def choice(self) -> Gain:
        pool = self._up_to(math.inf if self.is_priced else LARGE, self.gains)
        if not any(self.is_near(gain.cost, WORTH) for gain in pool):
            pool = self._up_to(MODEST, pool)
        least = min(gain.cost for gain in pool)
        near = [gain for gain in pool if self.is_near(gain.cost, BACK_OFF)]
        near = near or [gain for gain in pool if gain.cost <= (1 + SETTLED) * least]
        alike = self._up_to(ALIKE * min(map(self.harshness, near)), near)
        return min(alike, key=lambda gain: gain.cost)

    def holds_back(self, chosen: Gain) -> bool:
        """Whether a better gain is known, but is too harsh."""
        return any(g.cost < chosen.cost and self.harshness(g) > MODEST for g in self.gains)

    def _up_to(self, most: float, gains: list[Gain]) -> list[Gain]:
        most = max(most, min(map(self.harshness, gains)))
        return [gain for gain in gains if self.harshness(gain) <= most]


def limit(costs: Sequence[float]) -> float | None:
    """Where falling costs level off, by Aitken's extrapolation; None if they do not seem to."""
    if len(costs) < 2:
        return None
    last = min(costs)
    if (change := costs[-2] - costs[-1]) <= SETTLED * last:
        return last
    if len(costs) < 3 or change > SLOWEST * (before := costs[-3] - costs[-2]):
        return None
    rest = change * change / (before - change)
    return last - rest if rest < WORTH * last else None
