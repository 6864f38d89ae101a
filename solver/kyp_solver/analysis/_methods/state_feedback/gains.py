"""The gains that a search finds, and the rule by which one of moderate size is chosen."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from ...._linalg.arrays import Array
from ...._types.result import Status
from ..._models.inequalities import LARGEST_EXPONENT

# The share of the best value that is given up for a smaller gain; and the most that counts as near.
BACK_OFF, NEAR = 5e-4, 1e-3
# A gain may be this many times the plain stabilising one, if the values level off above 0, or it
# comes within `WORTH` of the best. Where they keep falling, it may be only `MODEST` times.
LARGE, WORTH, MODEST = 1e4, 0.1, 1e2
# Gains that are this many times harsher still stand in for the best, if none is found.
FAR = 10.0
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
    is_endless
        Whether there is no least cost.
    floor
        A cost that is 0, but for rounding.
    stop
        Why the search was cut short, if it was.
    """

    plain: Gain
    is_priced: bool = False
    counts_rate: bool = False
    gains: list[Gain] = field(default_factory=list)
    best: float | None = None
    is_endless: bool = False
    floor: float = 0.0
    stop: Status | None = None

    def harshness(self, gain: Gain) -> float:
        """How many times larger than the plain gain it is, or how many times slower its loop."""
        shrinks = math.exp(min(gain.rate, LARGEST_EXPONENT)) if self.counts_rate else 1.0
        return max(gain.size / max(self.plain.size, 1.0), self.plain.rate / gain.rate, shrinks)

    def has_run_off(self, gain: Gain) -> bool:
        """Whether the gain is so harsh that a search need not go beyond it."""
        return not self.is_priced and self.harshness(gain) > FAR**2 * LARGE

    def has_vanished(self, gain: Gain) -> bool:
        """Whether its cost is 0 but for rounding, and is not merely pressed down by a fast loop."""
        pressure = max(gain.size / max(self.plain.size, 1.0), gain.rate / self.plain.rate, 1.0)
        return gain.cost * pressure <= self.floor

    def is_near(self, cost: float, share: float) -> bool:
        return self.best is not None and cost <= (1 + share) * (self.best or self.floor)

    def choice(self) -> Gain:
        pool = self.up_to(math.inf if self.is_priced else LARGE)
        beyond = (gain.cost for gain in self.gains if self.harshness(gain) > FAR * LARGE)
        aim = min(beyond, default=0.0) if self.best is None else self.floor
        if not self.best and min(gain.cost for gain in pool) > (1 + WORTH) * aim:
            pool = self.up_to(MODEST, pool)
        least = min(gain.cost for gain in pool)
        near = [gain for gain in pool if self.is_near(gain.cost, BACK_OFF)]
        near = near or [gain for gain in pool if gain.cost <= (1 + SETTLED) * least]
        alike = self.up_to(ALIKE * min(map(self.harshness, near)), near)
        return min(alike, key=lambda gain: gain.cost)

    def holds_back(self, chosen: Gain) -> bool:
        """Whether a better gain is known, but is too harsh."""
        better = (gain for gain in self.gains if gain.cost < chosen.cost)
        return self.is_endless or any(self.harshness(gain) > MODEST for gain in better)

    def up_to(self, most: float, gains: Sequence[Gain] = ()) -> list[Gain]:
        """Those that are no harsher; or else the mildest."""
        gains = gains or self.gains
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
    return last - rest if change < WORTH / 10 * last else None
