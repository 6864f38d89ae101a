"""The L2 gain, which for one vertex is the H-infinity norm."""

import math
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from ...._check.enclosure import FAR_FROM_UNDERFLOW, Enclosure, product
from ...._check.statement import Statement
from ...._linalg.arrays import Array, scale_both_sides, sym
from ...._types.problem import Constraint
from ..._methods.hamiltonian.level import gain_of
from ..._methods.hamiltonian.peak import Peak, peaks
from ..._methods.hamiltonian.plant import Plant
from ..._models.inequalities import NUDGE, on_inputs
from ..._models.polytope import Polytope
from ..proofs.response import SampledResponse, enclosed_response, in_continuous_time
from ..result import AnalysisResult
from .base import Stages
from .norm import Norm, Reached

# Each level lies this far above the best gain so far, which is then that accurate.
LEVEL_STEP = 1e-9
# One plant's squared gain is given this share of `tol` above its peak. The rest is for rounding.
EXCESS = 0.9


class L2Gain(Norm):
    name, title, goal, noun = "l2_gain", "L2 gain", "a finite L2 gain", "L2 gain"
    has_inputs, extras = True, ("lower_bound", "peak_frequency")
    brief, picture, takes_blocks = "gain", "gain", True

    def new_supply(self, polytope: Polytope) -> Statement:
        """The storage x'Px grows by no more than x_0 |u|^2 - |y|^2."""
        n, m = polytope.vertices[0].B.shape
        M, time = on_inputs(n, [-1.0] * m)[None], polytope.time
        constraints = (
            Constraint(A=v.A, B=v.B, M0=polytope.gram(i, "CD"), M=M, time=time, sense="<=")
            for i, v in enumerate(polytope.vertices)
        )
        return polytope.statement(constraints, c=[1.0])

    def inequalities(self, polytope: Polytope, value: float | None) -> Statement:
        constraints = self.supply(polytope).constraints
        allowance = Enclosure.of(constraints[0].M[0]) * value * value
        return Statement(replace(item, M0=allowance + item.M0, M=None) for item in constraints)

    def square(self, polytope: Polytope, P: Array, x: Array) -> float:
        return float(x[0])

    def shares(self, polytope: Polytope, result: AnalysisResult) -> Array:
        if not result.holds:
            return super().shares(polytope, result)
        Z = result.Z[: len(polytope.vertices)]
        return np.array([Z_i.diagonal()[polytope.n :].sum() for Z_i in Z])

    def search(self, polytope: Polytope, i: int, known: float) -> tuple[float, float | None]:
        if not polytope.n:
            return float(gain_of(polytope.nearest[i].D)), 0.0
        sampled = partial(SampledResponse, polytope, i) if polytope.time == "discrete" else None
        try:
            found = peaks(in_continuous_time(polytope, i), LEVEL_STEP, known, sampled=sampled)
            peak = max((peak for peak, _ in found), default=Peak(0.0, 0.0))
        except (np.linalg.LinAlgError, ValueError):
            return math.nan, None
        return peak.gain, _frequency(polytope, peak)

    def by_equation(self, polytope: Polytope, stages: Stages) -> AnalysisResult | None:
        for scaled in polytope.scalings() if polytope.n else ():
            if (draft := self._by_levels(scaled, stages)) is not None or stages.stop:
                return draft
        return None

    def _by_levels(self, polytope: Polytope, stages: Stages) -> AnalysisResult | None:
        try:
            plant = Plant(in_continuous_time(polytope, 0), EXCESS * stages.options.tol)
            for peak, height in islice(plant.levels(), stages.options.max_iterations):
                stages.count_level(self.name, max(height, peak.gain), peak.gain)
                if stages.stop:
                    return None
            P, square = plant.storage()
        except (np.linalg.LinAlgError, ValueError):
            return None
        # The bilinear map's states are sqrt(2) times those that would keep P as it is.
        P = scale_both_sides(1 / polytope.scales, P) * (2 if polytope.time == "discrete" else 1)
        draft = self._proved(polytope, P, np.array([square]))
        frequency = _frequency(polytope, peak)
        if not draft.holds or not (worst := _worst_input(polytope, 0, frequency)):
            return None
        reached, motion = worst
        if not reached.is_tight(peak.gain):
            return None
        # A square that underflows beside a product that does not would make Z indefinite.
        motion[np.abs(motion) ** 2 < FAR_FROM_UNDERFLOW] = 0
        Z = (sym(np.outer(motion, motion.conj()).real),)
        return replace(
            draft, Z=Z, lower_bound=reached.reported, worst_vertex=0, peak_frequency=frequency
        )

    def reached(self, polytope: Polytope, i: int, frequency: float | None) -> Reached | None:
        found = None if frequency is None else _worst_input(polytope, i, frequency)
        return found[0] if found else None


def _frequency(polytope: Polytope, peak: Peak) -> float:
    return 2 * math.atan(peak.frequency) if polytope.time == "discrete" else peak.frequency


def _worst_input(polytope: Polytope, i: int, frequency: float) -> tuple[Reached, Any] | None:
    """The gain at that frequency, and the phasors of the states and the unit input that have it."""
    if not (found := enclosed_response(polytope, i, 1j * frequency)):
        return None
    G, states = found
    _, values, directions = np.linalg.svd(G.high, full_matrices=False)
    u, exponent = directions[:1].T, int(np.frexp(values[0])[1])
    y = product(G.scaled(-exponent), u, True)
    # These sums are rounded once, so the root is off by less than half of NUDGE.
    least = np.maximum(np.abs(y.high) - y.error, 0.0)
    square = math.fsum(least.ravel() ** 2) / math.fsum(u.ravel() ** 2)
    lower = math.ldexp(math.sqrt(square) * (1 - NUDGE), exponent)
    phasor = np.array([1, 1j]) @ u.reshape(2, -1)
    motion = np.append(polytope.scales * (states @ phasor), phasor)
    return Reached(lower, max(float(values[0]) - lower, 0.0)), motion
