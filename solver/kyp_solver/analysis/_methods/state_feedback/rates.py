"""The search for the best decay rate, of which a controllable plant has none."""

import math
from collections.abc import Callable

import numpy as np

from ..._models.polytope import Polytope
from ..._search.bracket import MOST_TRIALS, Bracket
from .common import Common
from .gains import BACK_OFF, LARGE, MODEST, SETTLED, WORTH, Gain, Search
from .riccati import Riccati

# A rate at which the gain stops being modest, or the search fails, is first found to this share.
ROUGH = 0.05


def maximise_rate(own: Polytope, method: Riccati | Common, search: Search) -> None:
    """Raise the rate until that fails or the gain runs off. Then bisect for where it did."""

    def trial(rate: float) -> Gain | None:
        if (gain := method.decaying(rate)) is not None:
            search.gains.append(gain)
        return gain

    def bisected(passes: Callable[[Gain], bool], low: float, high: float, width: float) -> float:
        """The least rate that did not pass."""
        bracket = Bracket(low, high, width)
        for rate in bracket.trials():
            gain = trial(rate)
            bracket.note(rate, bool(gain and passes(gain)), reach=1 / gain.cost if gain else 0.0)
        return max(bracket.low, bracket.high)

    def fastest(most: float) -> float:
        return max(1 / gain.cost for gain in search.up_to(most))

    def is_modest(gain: Gain) -> bool:
        return search.harshness(gain) <= MODEST

    search.gains.append(gain := search.plain)
    search.counts_rate, high = own.time == "discrete", math.inf
    for _ in range(MOST_TRIALS):
        rate = (8 if search.harshness(gain) < 2 else 2) / gain.cost
        rate = min(rate, 1 / gain.cost + 2) if search.counts_rate else rate
        if (found := trial(rate)) is None:
            high = bisected(bool, fastest(math.inf), rate, ROUGH)
        if found is None or search.has_run_off(gain := found):
            break
    # A failure where the gains have long been huge may well be that of float64.
    if high <= (1 + 2 * WORTH) * fastest(LARGE):
        high = bisected(bool, fastest(math.inf), high, 2 * SETTLED)
        if len(own.vertices) == 1:  # only a pole that cannot be moved sets a limit
            is_limit = (np.abs(own.poles[0].values.real + high) <= BACK_OFF * high).any()
        else:
            is_limit = isinstance(method, Common) and method.refused <= high * (1 + BACK_OFF)
        search.best = 1 / high if is_limit else None
    search.is_endless = search.best is None and len(own.vertices) == 1
    if not search.is_near((chosen := search.choice()).cost, BACK_OFF) and is_modest(chosen):
        harsher = [1 / gain.cost for gain in search.gains if gain.cost < chosen.cost]
        bisected(is_modest, 1 / chosen.cost, min(harsher, default=0.0), ROUGH)
