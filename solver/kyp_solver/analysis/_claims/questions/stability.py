"""Quadratic stability."""

import math
from typing import Any

import numpy as np

from ...._check.statement import Statement
from ...._linalg.arrays import Array, largest
from ...._linalg.precise import rationals
from ..._models.inequalities import LARGEST_EXPONENT, falls, positivity, shifted, shows
from ..._models.polytope import Polytope
from .base import Question

# A deadbeat system has no greatest rate. At this one a step shrinks x'Px by the rounding unit.
DEADBEAT_RATE = 18.0


class Stability(Question):
    name, title, headline = "stability", "Stability", "Stable"
    goal, claim = "stability", "asymptotically stable"
    denial = "not stable"
    brief, picture, needs_stability = "stable", "poles", True

    def statement(self, polytope: Polytope) -> Statement:
        return lyapunov_statement(polytope, 0.0)

    def inequalities(self, polytope: Polytope, value: float | None) -> Statement:
        time = polytope.time
        return Statement(falls(shifted(v.A, value or 0.0, time), time) for v in polytope.vertices)


def lyapunov_statement(polytope: Polytope, rate: float) -> Statement:
    """Find P >= 0 with A'P + PA + 2 rate P + Q <= 0, where a diagonal Q > 0 rules out P = 0."""
    Q, time = np.diag(polytope.scales**-2.0), polytope.time
    if time == "continuous":
        Q *= np.exp2(np.frexp(max(largest(vertex.A) for vertex in polytope.balanced))[1])
    constraints = [falls(shifted(vertex.A, rate, time), time, Q) for vertex in polytope.vertices]
    # With several vertices it gives the solver's ray the interior that a refutation needs.
    if (
        len(constraints) > 1
        or not polytope.seems_stable
        or (rate and rate >= polytope.poles[0].rate)
    ):
        constraints.append(positivity(polytope.n))
    return polytope.statement(constraints)


def shows_rate(polytope: Polytope, P: Array, rate: float) -> bool:
    return shows(Stability().inequalities(polytope, rate), P)


def contracting(polytope: Polytope, share: float) -> Polytope | None:
    """In states where x'x shows, for the mean vertex, this share of the slowest vertex's rate."""
    if not polytope.may_change_states:
        return None
    rate = polytope.poles[polytope.slowest].rate
    rate, identity = share * (rate if rate < math.inf else DEADBEAT_RATE), np.eye(polytope.n)

    def shift(A: Any) -> Any:
        if polytope.time == "discrete":
            return A + A * rationals(math.expm1(min(rate, LARGEST_EXPONENT)) * identity)
        return A + rationals(rate * identity)

    return polytope.by_gramian(shift, with_channels=False)
