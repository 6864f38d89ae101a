"""The L2 gain, which for one vertex is the H-infinity norm."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ...._check.enclosure import Enclosure, product
from ...._check.statement import Statement
from ...._linalg.arrays import Array
from ...._types.problem import Constraint
from ..._models.inequalities import NUDGE, on_inputs
from ..._models.polytope import Polytope
from ..proofs.response import enclosed_response
from ..result import AnalysisResult
from .norm import Norm, Reached


class L2Gain(Norm):
    name, title, goal, noun = "l2_gain", "L2 gain", "a finite L2 gain", "L2 gain"
    has_inputs, extras = True, ("lower_bound", "peak_frequency")
    denial = "not stable"
    brief, picture = "gain", "gain"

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

    def reached(self, polytope: Polytope, i: int, frequency: float | None) -> Reached | None:
        found = None if frequency is None else worst_input(polytope, i, frequency)
        return found[0] if found else None


def worst_input(polytope: Polytope, i: int, frequency: float) -> tuple[Reached, Any] | None:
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
