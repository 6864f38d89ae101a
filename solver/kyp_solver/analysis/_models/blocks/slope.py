"""A function of bounded slope on each channel, and Zames and Falb's multipliers (1968).

The two `sides` p and q have one sign, and rise together. So they pair up best when neither is
shifted in time: the integral of q(p - Lp) is not negative, for any average L over shifts; nor is
that of p(q - Lq). If the function is odd, the same holds with + for -. The averages here are
chains of lags.
"""

from typing import Any, ClassVar

import numpy as np

from ..network import Signal, part, stacked
from .base import Block, Entry, has_shape
from .multiplier import Channels, Multiplier, Unknown


class Slope(Block):
    kind = "slope"
    keys: ClassVar[tuple[str, ...]] = ("range", "odd", "order", "poles", "scale")
    members, is_linear = "gains", False
    most_order, orders, has_bands = 64, (0, 1, 3, 6, 12, 20), False

    def multiplier(self, channels: Channels) -> Multiplier:
        c, size = channels, channels.v.shape[0]
        z, v = (stacked(c.network.lags(signal, c.rates[::-1])) for signal in (c.z, c.v))
        found = Multiplier(c.v, c.index)
        for k in range(size):
            p, q = c.sides(part(z, np.s_[k::size]), part(v, np.s_[k::size]))
            name = f"{c.index}_{k}" if size > 1 else f"{c.index}"
            now = [part(side, np.s_[:1]) for side in (p, q)]
            causal = stacked([now[0], *_differences(p, self.odd)])
            found.add_positive(f"H{name}", k, causal, now[1])
            if c.rates:
                found.add_positive(f"K{name}", k, stacked(_differences(q, self.odd)), now[0])
        return found

    def unknowns(self, poles: int) -> list[Unknown]:
        lags = poles * (1 + self.odd)
        return [Unknown(1 + lags, 1, 0), *[Unknown(lags, 1, 0)] * bool(poles)] * self.size

    def entry(self, member: Any) -> dict[str, Any]:
        return super().entry(0.0) | {"value": (np.zeros(self.size) + member).tolist()}

    def fault(self, entry: Entry) -> str:
        if not has_shape(entry.get("value"), (self.size,)):
            return f"must have a list of {self.size} finite slopes as its value"
        return max(Block.fault(self, {"value": slope}) for slope in entry["value"])


def _differences(chain: Signal, is_odd: bool) -> list[Signal]:
    """The signal less each of its averages; and plus each, for an odd function."""
    now, averages = part(chain, np.zeros(chain.shape[0] - 1, int)), part(chain, np.s_[1:])
    return [now - averages, *[now + averages] * is_odd]
