"""Multipliers for a constant delay from 0 to T, after Megretski and Rantzer (1997).

At each frequency, w / z lies on an arc of the unit circle from 1 to exp(-j omega T). One form keeps
it in the disc: |z|^2 - |z + v|^2 >= 0. Another keeps it beyond the arc's chord. With
r = j omega T / 2,

    Re [conj(z) (1 + r + BEND r^2) v] + SLACK |r^2 z|^2 >= 0.

Each is weighed by a filter of its own, with which a constant delay commutes. In discrete time r is
j T tan(omega / 2), which is larger, and so stands for a longer arc.
"""

from ...._types.problem import Time
from ..network import Signal, stacked
from ..uncertainty import Uncertainty
from .base import Channels, Family, Multiplier, Unknown
from .steps import add_steps, is_short, states_of_steps

# With these the second form holds at every frequency, as a test proves in interval arithmetic. Up
# to a phase lag of 180 degrees it lengthens the arc by under 1%.
BEND, SLACK = 0.3, 0.088


class Delay(Family):
    own_poles = 2

    def multiplier(self, channels: Channels) -> Multiplier:
        c = channels
        z, v = (c.network.powers(signal, c.rates) for signal in (c.z, c.v))
        found, Fz, Fv = Multiplier(stacked(v), c.index), stacked(z), stacked(v)
        if not c.high:  # the disc shrinks to v = 0, which no chord does at the Nyquist frequency
            found.add_definite(f"D{c.index}", range(Fv.shape[0]), (-Fv, Fv))
            return found
        found.add_definite(f"D{c.index}", range(Fv.shape[0]), (-Fv, Fz + Fz + Fv))
        (z0, _, z2), (v0, v1, v2) = _powers_of_r(c, z), _powers_of_r(c, v)
        chord = (z0, v0 + v1 + v2 * BEND), (z2, z2 * SLACK)
        found.add_definite(f"H{c.index}", range(z0.shape[0]), *chord)
        if c.is_joined:
            add_steps(found, c, len(c.rates) - self.own_poles)
        return found

    def unknowns(self, block: Uncertainty, poles: int, time: Time) -> list[Unknown]:
        disc, chord = block.size * (poles + 1), block.size * (poles - 1)
        has_chord = block.bound >= 1 if time == "discrete" else block.bound > 0
        return [Unknown(disc, disc, 1), *[Unknown(chord, chord, 1, 2)] * bool(has_chord)]

    def states(self, block: Uncertainty, poles: int, is_joined: bool) -> int:
        more = states_of_steps(block, poles - self.own_poles) if is_joined else 0
        return super().states(block, poles, is_joined) + more

    def may_join(self, block: Uncertainty, time: Time) -> bool:
        return time == "discrete" and is_short(block)


def _powers_of_r(channels: Channels, bands: list[Signal]) -> tuple[Signal, Signal, Signal]:
    """1, r and r^2 times one filter of the signal, whose bands are all but the last two."""
    rates, half = channels.rates, channels.high / 2
    once = [band * rate for band, rate in zip(bands[1:], rates, strict=True)]
    twice = [band * rate for band, rate in zip(once[1:], rates, strict=False)]
    x, sx, ssx = stacked(bands[:-2]), stacked(once[:-1]), stacked(twice)
    if channels.network.time == "discrete":  # r is half s / (1 + s / 2), and the filter its square
        x, sx = x + sx + ssx * 0.25, sx + ssx * 0.5
    return x, sx * half, ssx * half * half
