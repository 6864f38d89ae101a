"""The search for the best decay rate, of which a controllable plant has none."""

import math
from collections.abc import Callable

import numpy as np

from ..._models.polytope import Polytope
from .common import Common
from .gains import BACK_OFF, LARGE, MODEST, SETTLED, WORTH, Gain, Search
from .riccati import Riccati

# More trials than a float has bits gain nothing.
MOST_TRIALS = 60
# A rate at which the gain stops being modest, or the search fails, is first found to this share.
ROUGH = 0.05


def maximise_rate(own: Polytope, method: Riccati | Common, search: Search) -> None:
    """Raise the rate until that fails or the gain runs off. Then bisect for where it did."""

    def trial(rate: float) -> Gain | None:
        if (gain := method.decaying(rate)) is not None:
            search.gains.append(gain)
        return gain

    def fastest(most: float) -> float:
        return max(1 / gain.cost for gain in search.up_to(most))

    def is_modest(gain: Gain | None) -> bool:
        return gain is not None and search.harshness(gain) <= MODEST

    search.gains.append(gain := search.plain)
    search.counts_rate, high = own.time == "discrete", math.inf
    for _ in range(MOST_TRIALS):
        rate = (8 if search.harshness(gain) < 2 else 2) / gain.cost
        rate = min(rate, 1 / gain.cost + 2) if search.counts_rate else rate
        if (found := trial(rate)) is None:
            high = _bisected(trial, bool, fastest(math.inf), rate, ROUGH)
        if found is None or search.has_run_off(gain := found):
            break
    # A failure where the gains have long been huge may well be that of float64.
    if high <= (1 + 2 * WORTH) * fastest(LARGE):
        high = _bisected(trial, bool, fastest(math.inf), high, 2 * SETTLED)
        if len(own.vertices) == 1:  # only a pole that cannot be moved sets a limit
            is_limit = (np.abs(own.poles[0].values.real + high) <= BACK_OFF * high).any()
        else:
            is_limit = isinstance(method, Common) and method.refused <= high * (1 + BACK_OFF)
        search.best = 1 / high if is_limit else None
    search.is_endless = search.best is None and len(own.vertices) == 1
    if not search.is_near((chosen := search.choice()).cost, BACK_OFF) and is_modest(chosen):
        harsher = [1 / gain.cost for gain in search.gains if gain.cost < chosen.cost]
        _bisected(trial, is_modest, 1 / chosen.cost, min(harsher, default=0.0), ROUGH)


def _bisected(
    trial: Callable[[float], Gain | None],
    passes: Callable[[Gain | None], bool],
    low: float,
    high: float,
    share: float,
) -> float:
    """The least rate that did not pass."""
    while high > low * (1 + share):
        gain = trial(rate := math.sqrt(low) * math.sqrt(high))
        low, high = (max(rate, 1 / gain.cost), high) if gain and passes(gain) else (low, rate)
    return max(low, high)
