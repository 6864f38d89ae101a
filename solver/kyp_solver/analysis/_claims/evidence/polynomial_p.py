"""A P that is a polynomial in constant parameters, or in the weights of the vertices."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...._check.basis import are_nearest
from ...._check.certificate import Certifier
from ...._check.constraints import margins
from ...._check.definite import margin
from ...._check.enclosure import Enclosure
from ...._check.status import bears_out, bounded_status, solution_status
from ...._linalg.arrays import Array
from ...._types.errors import ProblemError
from ...._types.result import Status
from ..._models.inequalities import NUDGE
from ..._models.polytope import Polytope
from ..proofs.pieces import Pieces
from ..proofs.polynomial import NO_P, Polynomial, fits
from ..questions import Question
from ..questions.norm import Norm
from ..result import AnalysisResult, shown
from .base import Evidence, Finding, Refused, false_margins, not_shown

# Beside the coefficients there may be a change of states x = Tz, and the point of a cut, as a row.
STATES, CUT = "T", "cut"
# The name of a coefficient can spell up to this degree.
HIGHEST_DEGREE = 8
# No P is sought, or checked, that has more products of a coefficient and a vertex.
MOST_TERMS = 5_000


class PolynomialP(Evidence):
    def is_present(self) -> bool:
        query, result = self.query, self.result
        return query.constant and not query.in_feedback and bool(result.holds and result.degree)

    def fields(self) -> tuple[str, ...]:
        return "P", "x", "Z", "value", "matrices"

    def malformed(self) -> Iterator[str]:
        result = self.result
        if result.degree not in range(HIGHEST_DEGREE + 1):
            yield f"degree must be from 0 to {HIGHEST_DEGREE}"
        matrices = (X for name, X in result.matrices.items() if name != CUT)
        if not all(X.shape == result.P.shape and np.isfinite(X).all() for X in matrices):
            yield "the matrices must be finite, with a row and a column for each state"

    def check(self, tol: float) -> Finding:
        result, polynomial = self.result, self._polynomial()
        if result.x.shape != (int(polynomial.has_cost),) or not np.isfinite(result.x).all():
            raise Refused("x must be the squared norm, or empty where there is none")
        try:
            if isinstance(self.question, Norm):  # it refuses a D that makes the H2 norm infinite
                self.question.supply(self.query.region.polytope)
            fresh = measured(polynomial, result)
        except ProblemError as error:
            raise Refused(f"the arrays do not fit the question: {error}") from None
        if not fresh.certificate.proved:
            raise Refused(not_shown(result), certificate=fresh.certificate)
        faults = false_margins(result, fresh.certificate.margins)
        if not are_nearest([result.P], [first_P(polynomial, result)]):
            faults.append("P is not the value of the polynomial at vertex 0")
        return Finding(faults or list(_false_status(polynomial, fresh, tol)), proof=fresh)

    def _polynomial(self) -> Polynomial:
        region, matrices = self.query.region, dict(self.result.matrices)
        is_cut, cut = CUT in matrices, tuple(np.ravel(matrices.pop(CUT, ())).tolist())
        pieces = Pieces(region, cut) if is_cut and region.holds(cut) else Pieces(region)
        if is_cut and not any(pieces.around):
            raise Refused(f"the matrix {CUT} is not a point of the set between its vertices")
        if (polytope := in_states(region.polytope, matrices.pop(STATES, None))) is None:
            raise Refused(f"the matrix {STATES} is singular, or nearly so")
        found, degree = (
            Polynomial(self.question, pieces, polytope, pieces.degrees_of(matrices)),
            self.result.degree,
        )
        is_small = max(found.degrees) == degree and found.terms <= MOST_TERMS
        if not is_small or matrices.keys() != set(found.names.values()):
            raise Refused(f"the matrices are not the coefficients of a P of degree {degree}")
        return found


def in_states(own: Polytope, T: Array | None) -> Polytope | None:
    """None if T is singular."""
    return own if T is None else own.in_basis(T[None])


def first_P(polynomial: Polynomial, result: AnalysisResult) -> Array:
    """P at vertex 0, in the caller's states."""
    P, states = polynomial.at_first(result.matrices), polynomial.polytope.states
    return P if states is None else states.old_P(P)


def measured(polynomial: Polynomial, result: AnalysisResult) -> AnalysisResult:
    """With the margins, errors and objectives that its arrays have."""
    level = result.x[0] if polynomial.has_cost else result.value or 0.0
    statement, *point = polynomial.claim(result.matrices, level)
    lowest, proved = known = margins(statement, *point)
    least, is_definite = margin(lambda _: Enclosure.of(polynomial.at_first(result.matrices)))
    certificate = shown(NO_P).certificate
    objectives: tuple[float, float | None] = 0.0, 0.0
    if polynomial.has_cost:
        if not fits(statement, result.Z):
            raise ProblemError("", "Z must have a matrix for each inequality, and of its order")
        certifier, arrays = Certifier(statement), (NO_P, point[1], result.Z)
        certificate, objectives = certifier.solution(*arrays, known), certifier.objectives(*arrays)
    elif result.value is not None:
        objectives = _, upper = result.value, result.dual_objective
        certificate = replace(certificate, gap=max(1 - result.value / upper, 0.0) if upper else 1.0)
    certificate = replace(certificate, margins=(min(lowest), least), proved=proved and is_definite)
    primal, dual = objectives
    return replace(result, certificate=certificate, objective=primal, dual_objective=dual)


def norm_of(x: Array) -> float:
    """The gain or norm that a point stands for, rounded up."""
    return math.sqrt(max(x[0], 0.0)) * (1 + NUDGE)


def earned(question: Question, result: AnalysisResult, tol: float) -> Status:
    """By how near the value is to the other bound, or to the best that its degree gives."""
    if (value := result.value) is None:
        return "optimal"
    if question.bound == "upper_bound":
        limits = (result.dual_objective or math.inf, result.upper_bound or math.inf)
        return bounded_status(min(limits), value, tol)
    gap = abs((result.objective or 0.0) - (result.dual_objective or 0.0)) / value / value / 2
    by_Z = solution_status(result.certificate, tol, True, gap)
    by_bound = bounded_status(value, result.lower_bound or 0.0, tol)
    return by_Z if bears_out(by_Z, by_bound) else by_bound


def _false_status(polynomial: Polynomial, fresh: AnalysisResult, tol: float) -> Iterator[str]:
    value, upper, question = fresh.value, fresh.dual_objective, polynomial.question
    if polynomial.has_cost:
        if value != norm_of(fresh.x):
            yield f"the value is reported as {value}, but x gives {norm_of(fresh.x)}"
            return
    elif value is not None and upper is not None and upper < (fresh.upper_bound or math.inf):
        if not (upper > 0 and polynomial.refutes(fresh.Z, upper)):
            yield f"Z does not show that this degree gives a decay rate of at most {upper}"
    elif fresh.Z:
        yield "there is a Z, but this answer has none"
    is_possible = question.bound or fresh.status == "optimal"
    if not (is_possible and bears_out(earned(question, fresh, tol), fresh.status)):
        yield f"the arrays and the bounds do not show the status '{fresh.status}'"
