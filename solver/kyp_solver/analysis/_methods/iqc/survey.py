"""Where in frequency the blocks matter, and how their channels must be scaled there.

This chooses the filters' poles and what counts as a multiplier of size 1. No claim rests on it.
"""

import math

import numpy as np

from ...._linalg.arrays import Array
from ...._linalg.checkpoints import checkpoint
from ...._linalg.resources import afford, memory_budget
from ...._linalg.stacks import eigenvalues
from ..._claims.proofs.response import Response
from ..._models.loop import Loop
from ..._models.network import denominator, rates_of
from ..._models.polytope import Polytope
from ..._search.frequencies import grid, poles_in_s
from .sizes import orders_at

# The grid has this many points in a decade, and reaches this factor beyond the poles.
DENSITY, BEYOND = 10, 10.0
# At most this many decades are covered.
MOST_DECADES = 24
# A scale moves only as far as it takes to bring squared cross gains down to this.
HARMLESS = 0.03
# Of Osborne's balancing.
SWEEPS = 12
# Neighbouring poles differ by this factor at least, and two blocks' by the next. Equal poles would
# cost the solver its eigenbasis.
APART, OTHER_BLOCK = 1.25, 1.07
# The fastest lag of a slope's filter lies this far above the band. It stands in for Popov's s.
POPOV = 100.0
# No discrete pole is nearer to 1.
SLOWEST = 2.0**-40
# A survey holds about this many complex arrays of the size of its responses.
COPIES = 5


class Survey:
    """The nominal loop's response, with each block scaled to a size of 1.

    Parameters
    ----------
    gain
        What the gain is expected to be, if that is the question.

    Attributes
    ----------
    channel_scales
        The factors on the outputs and on the inputs that balance the loop gain where it is largest.
    """

    def __init__(self, loop: Loop, frequencies: Array, G: Array, gain: float | None) -> None:
        self._loop, self._w = loop, frequencies
        rows, columns, self._nodes = _nodes(loop, gain is not None)
        sizes = np.ones((len(frequencies), rows.shape[0]))
        for k, own in enumerate(self._nodes):
            radius, is_delay = max(map(abs, loop.reaches[k])), loop.blocks[k].members == "lag"
            sizes[:, own] = np.minimum(frequencies * radius, 2.0)[:, None] if is_delay else radius
        if gain is not None:
            sizes[:, -1] = 1 / (gain or 1.0)
        N = np.nan_to_num(sizes[:, :, None] ** 2 * (rows @ np.abs(G) ** 2 @ columns.T), posinf=0.0)
        radii = np.abs(eigenvalues(np.sqrt(N))).max(axis=1)
        peak = min(float(radii.max()), 1.0)  # a weaker loop is treated as if its gain reached 1
        # A gain that falls faster than 1 / s needs Popov's lead up to its largest product with s.
        # Its power is below -1.5 if the product with s^1.5 still falls at the end of the grid.
        tail = radii[-2:] * (frequencies[-2:] / frequencies[-1]) ** 1.5
        self._lead = (frequencies * radii).max() * (tail[-1] < tail[0])
        N /= peak**2 or 1.0
        usual = _balanced(N[[radii.argmax()]], np.ones(len(rows)), HARMLESS**2)[0]
        squares = _balanced(N, usual, HARMLESS)
        self._squares = squares / squares[:, -1:] if gain is not None else squares
        d, size = np.sqrt(usual), sizes[radii.argmax()] / (peak or 1.0)
        self.channel_scales = (d * size) @ rows, (1 / d) @ columns
        self._matters = np.minimum(radii / (peak or 1.0), 1.0) ** 2 + 1e-6
        d = np.sqrt(squares)
        scaled = np.nan_to_num(((d * sizes) @ rows)[:, :, None] * G * ((1 / d) @ columns)[:, None])
        self._change = self._changes(scaled, np.log(d))

    def poles(self, level: int) -> tuple[tuple[float, ...], ...]:
        """Those of each block's filter, at that level of the search."""
        return tuple(self._poles(*pair) for pair in enumerate(orders_at(self._loop, level)))

    def _poles(self, k: int, order: int) -> tuple[float, ...]:
        """For block k, where the response changes most while it matters. An expert's are kept."""
        block, is_discrete = self._loop.blocks[k], self._loop.time == "discrete"
        rates, top = self._spread(order), 1.0 if is_discrete else math.inf
        if not block.has_bands and order:
            low, _, high = self._spread(3)
            # A longer chain of faster lags is more like a delay, of about the band's periods.
            rates = np.geomspace(high / 2, low / 3, order - 1) * order
            rates = np.append(max(POPOV * high, BEYOND * self._lead), rates)
        rates = rates * OTHER_BLOCK ** (k % 5 - 2 * (len(self._nodes) > 3))
        if block.own_poles:  # about where the chord gives way to the disc, if the plant is there
            corner = np.clip(2 / np.float64(self._loop.reaches[k][1]), self._w[0], self._w[-1])
            rates = np.append(
                rates, [corner * APART ** (2 * j + 1) for j in range(block.own_poles)]
            )
        if is_discrete and block.has_bands:
            rates = rates / (1 + rates)
        poles = tuple((is_discrete - np.clip(rates, SLOWEST * is_discrete, top)).tolist())
        return poles if block.poles is None else block.poles + poles[order:]

    def weights(self, k: int, poles: tuple[float, ...]) -> Array:
        """What a typical multiplier of block k has for the square of each row of its `bands`."""
        block, time = self._loop.blocks[k], self._loop.time
        own = np.resize(self._nodes[k], block.shape[0])
        rates = rates_of(poles, time) if block.has_bands else []
        if block.scale is not None:
            return np.full(len(own) * (len(rates) + 1), block.scale**2)
        s = np.expm1(1j * self._w) if time == "discrete" else 1j * self._w
        powers = np.cumprod([np.ones(len(s)), *(s / rate for rate in rates)], axis=0)
        bands = np.abs(powers / (denominator(rates) @ powers)) ** 2
        shares = bands / bands.sum(axis=0) * (np.sqrt(self._matters) if rates else self._matters)
        wanted = np.log(self._squares[:, own] / bands.sum(axis=0)[:, None])
        return np.exp(shares @ wanted / shares.sum(axis=1, keepdims=True)).ravel()

    def _changes(self, scaled: Array, logs: Array) -> Array:
        """How much the scaled response and the scales have changed up to each frequency."""
        sizes = np.linalg.norm(scaled, axis=(1, 2))
        steps = np.linalg.norm(np.diff(scaled, axis=0), axis=(1, 2))
        steps /= np.maximum(sizes[1:] + sizes[:-1], np.finfo(float).tiny) / 2
        steps = steps * np.maximum(self._matters[1:], self._matters[:-1])
        steps += np.ptp(np.diff(logs, axis=0), axis=1)
        return np.append(0.0, np.cumsum(np.nan_to_num(steps) + 1e-9))

    def _spread(self, count: int) -> Array:
        levels = (np.arange(count) + 0.5) / max(count, 1) * self._change[-1]
        logs, least = np.interp(levels, self._change, np.log(self._w)), np.arange(count)
        least = (least - (count - 1) / 2) * math.log(APART)
        return np.exp(np.maximum.accumulate(logs - least) + least)


def sampled(loop: Loop, nominal: Polytope) -> tuple[Array, Array]:
    """Frequencies that cover the nominal loop's poles, and its response at each."""
    response, is_discrete = Response(nominal.balanced[0]), loop.time == "discrete"
    poles = poles_in_s(response, is_discrete)
    speeds = np.abs(poles[poles != 0])
    high = math.pi if is_discrete else BEYOND * speeds.max(initial=0.0) or 1.0
    low = max(speeds.min(initial=high) / BEYOND, high / 10**MOST_DECADES)
    w = np.append(grid(poles, low, high, DENSITY), high)
    needed = 16 * COPIES * len(w) * math.prod(nominal.vertices[0].D.shape)
    afford(needed, memory_budget(), "uncertainty", "the frequency response of the loop")
    return w, response.at(np.exp(1j * w) if is_discrete else 1j * w)


def _nodes(loop: Loop, has_gain: bool) -> tuple[Array, Array, list[Array]]:
    """A node has one scale. These are the outputs and inputs of each, and each block's nodes."""
    outputs, inputs = np.full(loop.y.stop, -1), np.full(loop.u.stop, -1)
    count, nodes = 0, []
    for block, z, w in zip(loop.blocks, loop.z, loop.w, strict=True):
        nodes.append(count + np.arange(1 if block.members == "system" else block.size))
        outputs[z] = inputs[w] = nodes[-1]
        count += len(nodes[-1])
    if has_gain:
        outputs[loop.y] = inputs[loop.u] = count
    each = np.arange(count + has_gain)[:, None]
    return 1.0 * (outputs == each), 1.0 * (inputs == each), nodes


def _balanced(N: Array, usual: Array, harmless: float) -> Array:
    """For each N of a stack, the x near `usual` that makes the entries x_a N_ab / x_b small."""
    x, N = np.tile(usual, (len(N), 1)), N * (1 - np.eye(len(usual)))
    for _ in range(SWEEPS):
        checkpoint()
        for a in range(len(usual)):
            out, into = np.vecdot(N[:, a], 1 / x), np.vecdot(N[:, :, a], x)
            root = harmless + np.sqrt(harmless**2 + 4 * out * into)
            found = np.clip(usual[a], 2 * into / root, root / (2 * out))
            x[:, a] = np.where(np.isfinite(found) & (found > 0), found, x[:, a])
    return x
