"""D scalings for unmodelled dynamics (Doyle, 1982).

A time-invariant system commutes with a scalar filter F on each channel. So if its gain is at most
b, then b^2 (Fz)'D(Fz), summed over the channels, is no less than (Fv)'D(Fv). Without a filter that
is the gain's own definition, which any operator meets.
"""

import numpy as np

from ...._types.problem import Time
from ..network import part, stacked
from ..uncertainty import Uncertainty
from .base import Channels, Family, Multiplier, Unknown


class Dynamic(Family):
    def multiplier(self, channels: Channels) -> Multiplier:
        c, (inputs, outputs) = channels, channels.block.shape
        z, v = (stacked(c.network.powers(signal, c.rates)) for signal in (c.z, c.v))
        drives = [part(z, np.s_[k::outputs]) * c.high for k in range(outputs)]
        effects = [part(v, np.s_[k::inputs]) for k in range(inputs)]
        found, rows = Multiplier(v, c.index), range(0, v.shape[0], inputs)
        found.add_definite(
            f"D{c.index}", rows, *((X, X) for X in drives), *((-X, X) for X in effects)
        )
        return found

    def unknowns(self, block: Uncertainty, poles: int, time: Time) -> list[Unknown]:
        return [Unknown(poles + 1, poles + 1, 1, sum(block.shape))]
