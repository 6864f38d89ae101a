"""A figure of the frequency response, on a grid that resolves each resonance and notch."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ...._linalg.arrays import Array
from ..._claims.proofs.response import Response
from ..._models.system import System
from ..._search.frequencies import grid, poles_in_s

# The points of a grid that meets no resonance.
EVEN_POINTS = 160
# A pole with a smaller damping ratio makes a peak whose very top is drawn.
RESONANT = 0.2
# A pole whose real part is a smaller share of its modulus is on the axis, as far as floats tell.
LOSSLESS = 1e-13
# There the response has no top, and is sampled from this relative distance outwards.
BESIDE_LOSSLESS = 1e-4
# An interval is halved, at most this often, while the curve bends by this share of its height.
HALVINGS, BEND = 12, 2e-3
# Responses are held this many at a time, since one of many channels is large.
BATCH = 32

# Takes a stack of responses, and the factor by which a lossless pole magnifies each one's rounding.
Measure = Callable[[Any, Array], Array]


class Sweep:
    """One vertex's `measure` against frequency.

    Attributes
    ----------
    poles
        In the plane of continuous time.
    """

    def __init__(self, system: System, is_discrete: bool, measure: Measure) -> None:
        self._response, self._is_discrete, self._measure = Response(system), is_discrete, measure
        poles = poles_in_s(self._response, is_discrete)
        self.poles = poles[np.isfinite(poles)]

    @property
    def _is_lossless(self) -> Any:
        size = 1.0 if self._is_discrete else np.abs(self.poles)
        return np.abs(self.poles.real) <= LOSSLESS * size

    def responses(self, frequencies: Array) -> Any:
        s = 1j * frequencies
        return self._response.at(np.exp(s) if self._is_discrete else s)

    def at(self, frequencies: Array) -> Array:
        """NaN at a pole, and where floats overflow."""
        values = np.full(len(frequencies), np.nan)
        lossless = np.abs(self.poles[self._is_lossless].imag)
        for start in range(0, len(frequencies), BATCH):
            w = frequencies[start : start + BATCH]
            G = self.responses(w)
            finite = np.flatnonzero(np.isfinite(G).all(axis=(1, 2)))
            size = np.ones(len(w)) if self._is_discrete else w
            nearness = (size[:, None] / np.abs(w[:, None] - lossless)).max(axis=1, initial=1.0)
            values[start + finite] = self._measure(G[finite], nearness[finite])
        return values

    def curve(
        self, low: float, high: float, through: float, budget: int, height: Callable[[Array], Array]
    ) -> tuple[Array, Array]:
        """About `budget` points, and always the top of each resonance and the frequency `through`.

        `height` says where values would stand in the picture.
        """
        poles, is_lossless = self.poles, self._is_lossless
        beside = BESIDE_LOSSLESS * np.abs(poles.imag)
        density = min(EVEN_POINTS, budget) / (math.log10(high) - math.log10(low))
        w = grid(np.where(is_lossless, 1j * poles.imag - beside, poles), low, high, density)
        w = w[(np.abs(w[:, None] - np.abs(poles.imag[is_lossless])) > beside[is_lossless]).all(1)]
        # Half of the budget is left for where the curve bends.
        w = w[:: math.ceil(len(w) / max(budget / 2, min(EVEN_POINTS, budget)))]
        is_top = (np.abs(poles.real) < RESONANT * np.abs(poles)) & ~is_lossless
        w = np.unique([*w, high, through, *poles.imag[is_top]])
        w = w[(low <= w) & (w <= high)]
        values = self.at(w)
        for _ in range(HALVINGS):
            if not len(more := _where_it_bends(w, height(values), (budget - len(w)) // 2)):
                break
            w, first = np.unique(np.append(w, more), return_index=True)
            values = np.append(values, self.at(more))[first]
        return w, values


def _where_it_bends(w: Array, y: Array, most: int) -> Array:
    """The middles of the intervals beside the points that are furthest from a straight line."""
    x, finite = np.log(w), y[np.isfinite(y)]
    if most <= 0 or not finite.size:
        return np.zeros(0)
    share = (x[1:-1] - x[:-2]) / (x[2:] - x[:-2])
    bend = np.nan_to_num(np.abs(y[1:-1] - y[:-2] - share * (y[2:] - y[:-2])), posinf=0.0)
    worst = np.argsort(-bend)[: math.ceil(most / 2)]
    worst = worst[bend[worst] > BEND * np.ptp(finite)]
    left = np.unique([*worst, *(worst + 1)]).astype(int)
    return np.sqrt(w[left]) * np.sqrt(w[left + 1])
