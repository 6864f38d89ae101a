"""Answers for each fixed system of a set, from where a common P left off."""

import math
from dataclasses import replace

import numpy as np

from ...._loop.advice import IN_A_BASIS
from ...._types.errors import ProblemError
from ...._types.problem import Problem
from ...._types.result import Estimate
from ..._claims.evidence.polynomial_p import HIGHEST_DEGREE, MOST_TERMS
from ..._claims.query import Query
from ..._claims.questions import QUESTIONS
from ..._claims.result import AnalysisResult, undecided
from ..._models.polytope import Polytope
from ..._search.method import Answer, Method
from ..._search.run import Run
from ..common.method import CommonMethod
from .degrees import BY_QUESTION, MOST_UNKNOWNS, DegreeSearch, is_settled

INEXACT = (
    "The {} is proved, but rounding kept it from the best that this degree gives. Loosen tol, or "
    "try better conditioned states."
)


class PolynomialMethod(Method):
    questions = tuple(type(QUESTIONS[name]) for name in BY_QUESTION)

    def __init__(self, query: Query, run: Run, known: Answer | None) -> None:
        super().__init__(query, run, known)
        assert known is not None
        self._known = known
        self._start = replace(known.result, degree=0)
        self._is_needed = query.region.count > 1 and known.result.holds is not False
        if self._is_needed and not known.result.holds:
            kept = ("worst_vertex", "lower_bound", "peak_frequency", "tol")
            blank = undecided(np.zeros(known.result.P.shape))
            self._start = replace(blank, **{name: getattr(known.result, name) for name in kept})
        self._degrees: DegreeSearch | None = None

    # Degree 0 is all that must fit: a lack of memory only ends the raising.
    estimate = staticmethod(CommonMethod.estimate)

    @staticmethod
    def arrays(query: Query, size: Estimate) -> list[tuple[int, int]]:
        """Those of a P at the limit on its size. Two products of one with a vertex share a Z."""
        n, vertices = query.region.n, query.region.count
        count = 1 + min(
            MOST_UNKNOWNS // math.comb(n + 1, 2),
            MOST_TERMS // vertices,
            math.comb(vertices + HIGHEST_DEGREE - 1, HIGHEST_DEGREE),
        )
        return [(count, n**2), (count * vertices // 2, max(size.sizes) ** 2)]

    @staticmethod
    def problem(query: Query, rate: float) -> Problem:
        cause = "takes a problem for each degree of P; without it, this is that of a common P"
        raise ProblemError("constant", cause)

    def search(self) -> None:
        if self._is_needed and not (is_settled(self._start) or self.run.stop):
            self._degrees = DegreeSearch(self.question, self.query.region, self.run, self._start)
            self._degrees.search()

    def best(self) -> AnalysisResult:
        return self._degrees.answer if self._degrees else self._start

    def is_settled(self, result: AnalysisResult) -> bool:
        return not self._is_needed or is_settled(result)

    def finished(self, result: AnalysisResult) -> Answer:
        if not self._is_needed:
            return replace(self._known, result=result)
        common, region, defect = self._known.result, self.query.region, None
        warnings = [self._degrees.reason] if self._degrees and self._degrees.reason else []
        if result.holds and not result.degree:
            is_mended = result.status == "optimal" != common.status
            warnings += [text for text in common.warnings if not is_mended or text == IN_A_BASIS]
        elif result.holds and result.status in ("almost_optimal", "numerical_error"):
            warnings.append(INEXACT.format(self.question.noun))
        if result.holds is False:
            point, own = result.worst_point, region.polytope
            member = region.member(own, point) if point else own
            defect = self.question.defect(member, result, result.worst_vertex or 0)
        unstable = () if result.degree else common.unstable_vertices
        result = replace(result, degree=result.degree or 0, unstable_vertices=unstable)
        return Answer(replace(result, warnings=tuple(warnings)), defect)

    def nominal(self) -> Polytope | None:
        return self.query.region.polytope
