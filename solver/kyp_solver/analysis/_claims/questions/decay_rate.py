"""The best decay rate that a common P shows, and what shows that none is better."""

import math
from collections.abc import Iterator
from dataclasses import replace

from ...._check.edition_1 import COMPUTED, is_edition_1
from ...._check.statement import Statement
from ...._check.status import bears_out, graded
from ...._types.errors import ProblemError
from ..._models.polytope import Polytope
from ..._models.system import System
from ..proofs.motions import refute_rate
from ..result import AnalysisResult
from .base import Question
from .stability import Stability, lyapunov_statement


class DecayRate(Question):
    name, title, goal = "decay_rate", "Decay rate", "a positive decay rate"
    noun, bound, extras = "decay rate", "upper_bound", ("upper_bound",)
    denial = "not stable"
    brief, picture, depends_on_time = "decay rate", "poles", True
    needs_stability = True

    def check(self, system: System, place: str) -> None:
        if not len(system.A):
            raise ProblemError(place, "has no states, and so nothing that could decay at a rate")

    def statement(self, polytope: Polytope) -> Statement:
        return lyapunov_statement(polytope, 0.0)

    def statement_at(self, polytope: Polytope, rate: float) -> Statement:
        return lyapunov_statement(polytope, rate)

    def inequalities(self, polytope: Polytope, value: float | None) -> Statement:
        return Stability().inequalities(polytope, value)

    def remeasured(self, polytope: Polytope, result: AnalysisResult) -> AnalysisResult:
        certificate = super().remeasured(polytope, result).certificate
        gap = gap_between(result.value or 0.0, result.dual_objective)
        return replace(result, objective=result.value, certificate=replace(certificate, gap=gap))

    def false_status(self, polytope: Polytope, fresh: AnalysisResult, tol: float) -> Iterator[str]:
        upper, gap = fresh.dual_objective, fresh.certificate.gap or 0.0
        by_poles = upper is None or upper >= (fresh.upper_bound or math.inf) * (1 - 1e-15)
        if (
            upper is not None
            and not by_poles
            and not (upper > 0 and refute_rate(polytope, fresh.Z, upper))
        ):
            yield f"Z does not show that the decay rate is at most {upper}"
        elif not bears_out(graded(gap, tol), fresh.status):
            yield f"the status '{fresh.status}' needs a gap of less than {gap:.1e}"
        if (
            by_poles
            and upper
            and not fresh.constant
            and set(fresh.binding_vertices) - {fresh.worst_vertex}
        ):
            yield "the limit is that of worst_vertex's poles, so no other vertex binds"
        if fresh.x.size:
            yield "there is an x, but this answer has none"

    def gives(self, polytope: Polytope, result: AnalysisResult, vertex: int, bound: float) -> bool:
        return polytope.poles[vertex].is_no_faster(bound * (1 + COMPUTED * is_edition_1(result)))


def gap_between(lower: float, upper: float | None) -> float:
    return 1.0 if upper is None else max(1 - lower / upper, 0.0)
