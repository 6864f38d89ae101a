"""Quadratic stability."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ...._check.enclosure import rounded
from ...._check.statement import Statement
from ...._linalg.arrays import Array, largest, scale_both_sides, sym
from ...._linalg.gramian import gramian
from ...._linalg.precise import rationals
from ...._types.errors import TooWideError
from ...._types.options import Options
from ...._types.problem import Constraint
from ...._types.result import Result
from ..._models.inequalities import LARGEST_EXPONENT, falls, positivity, shifted, shows
from ..._models.polytope import Polytope
from ..proofs.motions import is_lasting_motion, refute_rate, slowest_motion
from ..result import AnalysisResult, refuted, shown, undecided
from .base import Question, Stages

# The sign of a small optimum is wanted, so a margin problem is solved more finely than `tol`.
MARGIN_TOL_FACTOR = 0.1
# A deadbeat system has no greatest rate. At this one a step shrinks x'Px by the rounding unit.
DEADBEAT_RATE = 18.0

NEARLY_REFUTED = (
    "The solver's multipliers suggest that no common P exists, but they do not survive their "
    "rounding errors. That is usual where some states never reach the others."
)


class Stability(Question):
    takes_blocks = True
    name, title, headline = "stability", "Stability", "Stable"
    goal, claim = "stability", "asymptotically stable"
    brief, picture = "stable", "poles"

    def statement(self, polytope: Polytope) -> Statement:
        return lyapunov_statement(polytope, 0.0)

    def find(self, polytope: Polytope, stages: Stages) -> Iterator[AnalysisResult]:
        yield stability(polytope, stages)

    def better_states(self, polytope: Polytope, tol: float) -> Iterator[Polytope | None]:
        yield contracting(polytope, 0.5)

    def inequalities(self, polytope: Polytope, value: float | None) -> Statement:
        time = polytope.time
        return Statement(falls(shifted(v.A, value or 0.0, time), time) for v in polytope.vertices)


def lyapunov_statement(polytope: Polytope, rate: float) -> Statement:
    """Find P >= 0 with A'P + PA + 2 rate P + Q <= 0, where a diagonal Q > 0 rules out P = 0."""
    Q, time = np.diag(polytope.scales**-2.0), polytope.time
    if time == "continuous":
        Q *= np.exp2(np.frexp(max(largest(vertex.A) for vertex in polytope.balanced))[1])
    constraints = [falls(shifted(vertex.A, rate, time), time, Q) for vertex in polytope.vertices]
    # With several vertices it gives the solver's ray room, which a refutation needs.
    if (
        len(constraints) > 1
        or not polytope.seems_stable
        or (rate and rate >= polytope.poles[0].rate)
    ):
        constraints.append(positivity(polytope.n))
    return polytope.statement(constraints)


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


def stability(polytope: Polytope, stages: Stages) -> AnalysisResult:
    if not polytope.seems_stable and polytope.unstable:
        return unstable_vertex(polytope)
    is_normal = polytope.states is not None or not polytope.n
    if is_normal and shows_rate(polytope, np.eye(polytope.n), 0.0):
        return shown(np.eye(polytope.n))
    if takes_equation(polytope, stages):
        found = by_equation(polytope, stages, 0.0, "stability")
        if found.holds or stages.stop:
            return found
    found = judged(polytope, stages.solve(lyapunov_statement(polytope, 0.0), "stability"))
    if found.holds or stages.stop:
        return found
    if polytope.unstable:
        return unstable_vertex(polytope)
    # On the edge of having a common P, the last P is huge, but has nearly the right shape.
    if found.holds is None and (
        result := by_margin(polytope, stages, 0.0, found.P, "margin of stability")
    ):
        return replace(judged(polytope, result), warnings=found.warnings)
    return found


def unstable_vertex(polytope: Polytope) -> AnalysisResult:
    """The refutation by a vertex that is not stable."""
    Z = slowest_motion(polytope, worst := polytope.slowest)
    return refuted(polytope.n, Z * is_lasting_motion(polytope, worst, Z), worst_vertex=worst)


def shows_rate(polytope: Polytope, P: Array, rate: float) -> bool:
    return shows(Stability().inequalities(polytope, rate), P)


def takes_equation(polytope: Polytope, stages: Stages) -> bool:
    """Whether a Lyapunov equation may stand in for the inequalities."""
    return polytope.has_one_A and stages.options.method == "auto"


def by_equation(polytope: Polytope, stages: Stages, rate: float, stage: str) -> AnalysisResult:
    """Try to show `rate` by the first vertex's Lyapunov equation."""
    A = rounded(shifted(polytope.balanced[0].A, rate, polytope.time))
    P = scale_both_sides(1 / polytope.scales, gramian(A.T, np.eye(len(A)), polytope.time))
    proved = shows_rate(polytope, P, rate)
    stages.count_equation(stage, 0.0 if proved else 1.0)
    return shown(P) if proved else undecided(P)


def by_margin(
    polytope: Polytope, stages: Stages, rate: float, reference: Array, stage: str
) -> Result | None:
    """Maximise x with A'P + PA + 2 rate P + 2 x reference <= 0, over P >= 0 of about that size.

    Unlike `lyapunov_statement` this is well posed however near `rate` is to the best one, which is
    where the optimum changes its sign. None if `reference` cannot serve as one.
    """
    time, r = polytope.time, 1 / np.sqrt(reference.diagonal())
    constraints = [
        replace(falls(shifted(vertex.A, rate, time), time), M=2 * reference[None])
        for vertex in polytope.vertices
    ]
    try:
        np.linalg.cholesky(reference)
        size = scale_both_sides(r, sym(np.linalg.inv(scale_both_sides(r, reference)))) / polytope.n
        one = np.ones((1, 1))
        constraints += [Constraint(Q=size, M0=-one), Constraint(Q=size, M0=-2 * one, sense="<=")]
        statement = polytope.statement([*constraints, positivity(polytope.n)], c=[-1.0])
        _ = statement.problem
    except (np.linalg.LinAlgError, TooWideError):
        return None
    return stages.solve(statement, stage, MARGIN_TOL_FACTOR * min(stages.options.tol, Options.tol))


def judged(polytope: Polytope, result: Result, rate: float = 0.0) -> AnalysisResult:
    """What a solve's arrays prove about a decay faster than `rate`, whatever its status."""
    if shows_rate(polytope, result.P, rate):
        return shown(result.P)
    if refute_rate(polytope, Z := result.Z[: len(polytope.vertices)], rate):
        return refuted(polytope.n, Z)
    suggests = result.status == "infeasible" and not polytope.has_one_A
    return undecided(result.P, *[NEARLY_REFUTED] * suggests)
