"""The circle criterion for a sector, and Zames and Falb's multipliers (1968) for a slope.

In a sector the two `sides` p and q have one sign at each instant. Where the slope is bounded too,
they rise together, and so pair up best when neither is shifted in time: the integral of q(p - Lp)
is not negative, for any average L over shifts; nor is that of p(q - Lq). If the function is odd,
the same holds with + for -. The averages here are chains of lags.
"""

import numpy as np

from ...._types.problem import Time
from ..network import Signal, part, stacked
from ..uncertainty import Uncertainty
from .base import Channels, Family, Multiplier, Unknown


class Slope(Family):
    orders, has_bands = (0, 1, 3, 6, 12, 20), False

    def multiplier(self, channels: Channels) -> Multiplier:
        c, size = channels, channels.v.shape[0]
        z, v = (stacked(c.network.lags(signal, c.rates[::-1])) for signal in (c.z, c.v))
        found = Multiplier(c.v, c.index)
        for k in range(size):
            p, q = c.sides(part(z, np.s_[k::size]), part(v, np.s_[k::size]))
            name = f"{c.index}_{k}" if size > 1 else f"{c.index}"
            now = [part(side, np.s_[:1]) for side in (p, q)]
            causal = stacked([now[0], *_differences(p, c.block.odd)])
            found.add_positive(f"H{name}", k, causal, now[1])
            if c.rates:
                found.add_positive(f"K{name}", k, stacked(_differences(q, c.block.odd)), now[0])
        return found

    def unknowns(self, block: Uncertainty, poles: int, time: Time) -> list[Unknown]:
        lags = poles * (1 + block.odd)
        return [Unknown(1 + lags, 1, 0), *[Unknown(lags, 1, 0)] * bool(poles)] * int(block.size)


def _differences(chain: Signal, is_odd: bool) -> list[Signal]:
    """The signal less each of its averages; and plus each, for an odd function."""
    now, averages = part(chain, np.zeros(chain.shape[0] - 1, int)), part(chain, np.s_[1:])
    return [now - averages, *[now + averages] * is_odd]
