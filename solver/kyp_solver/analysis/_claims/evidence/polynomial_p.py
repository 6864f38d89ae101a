"""Checks each field of an answer for constant parameters. At degree 0 its P is a common one."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...._check.basis import are_nearest
from ...._check.certificate import Certifier
from ...._check.constraints import margins
from ...._check.definite import margin
from ...._check.enclosure import Enclosure
from ...._check.status import RAYS, bears_out, bounded_status, solution_status
from ...._check.verify import false_figures, misfits_of_report, tolerance
from ...._linalg.arrays import Array
from ...._types.errors import ProblemError
from ...._types.result import Certificate, Status, Verdict
from ..._models.inequalities import NUDGE
from ..._models.polytope import Polytope
from ..._models.region import Region
from ..._report.polytopes import summary_text
from ..._task import Analysis, polytope_of
from .. import check as common
from ..proofs.pieces import Pieces
from ..proofs.polynomial import NO_P, Polynomial, fits
from ..questions import QUESTIONS, Question
from ..questions.norm import Norm
from ..result import AnalysisResult, shown

# Beside the coefficients there may be a change of states x = Tz, and the point of a cut, as a row.
STATES, CUT = "T", "cut"
# The name of a coefficient has room for this degree.
HIGHEST_DEGREE = 8
# No P is sought, or checked, that has more products of a coefficient and a vertex.
MOST_TERMS = 5_000


def verify_constant(analysis: Analysis, result: AnalysisResult, tol: float | None) -> Verdict:
    """Check an answer for constant parameters; see `kyp_solver.verify`."""
    question, region = QUESTIONS[analysis.analysis], Region(analysis)
    misfits = (*misfits_of_report(result), *common.misfits_of_answer(analysis, question, result))
    if misfits := misfits or tuple(_misfits(region, result)):
        return Verdict(certificate=None, faults=misfits)
    own, tol = polytope_of(analysis), tolerance(result, tol)
    with np.errstate(all="ignore"):
        if (found := common.in_its_states(own, result)) is None:
            return common.SINGULAR
        polytope, moved, faults = found
        witness, named = region.witness(own, moved) if result.worst_point else (polytope, moved)
        fresh: Certificate | None
        if result.degree:
            fresh, more = _check_polynomial(question, region, own, result, tol)
        elif result.holds:
            fresh, more = common.check_proof(question, polytope, moved, tol)
        else:
            fresh, more = common.check_denial(question, witness, named)
        faults += (*more, *common.false_extras(question, witness, named))
        faults += common.false_unstable_vertices(polytope, moved)
        if not (faults or result.degree):
            faults += common.false_binding_vertices(question, polytope, moved)
        faults = faults or common.false_summary(summary_text(analysis, witness, moved), moved)
    return Verdict(certificate=fresh, faults=tuple(faults))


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


def _misfits(region: Region, result: AnalysisResult) -> Iterator[str]:
    degree, point = result.degree, result.worst_point
    if not result.constant or degree not in range(HIGHEST_DEGREE + 1 if result.holds else 1):
        yield f"constant must be true, and degree from 0 to {HIGHEST_DEGREE}; 0 unless it holds"
    absent = ("basis", "binding_vertices", "allowed_shortage", "allowed_damping")
    yield from common.unwanted(result, ("design", "K", "fixed_mode", *common.OF_BLOCKS))
    yield from common.unwanted(result, absent if degree else ["matrices"])
    if point:
        yield from common.unwanted(result, ["worst_vertex", *["Z"] * (not result.holds)])
        if not region.holds(point):
            yield "worst_point is not in the set"
    elif result.holds is False and result.worst_vertex is None and result.vertices != 1:
        yield "holds is false, but no member of the set is named"


def _check_polynomial(
    question: Question, region: Region, own: Polytope, result: AnalysisResult, tol: float
) -> tuple[Certificate | None, list[str]]:
    matrices = dict(result.matrices)
    cut = tuple(np.ravel(matrices.pop(CUT, ())).tolist())
    pieces = Pieces(region, cut) if CUT in result.matrices and region.holds(cut) else Pieces(region)
    if CUT in result.matrices and not any(pieces.around):
        return None, [f"the matrix {CUT} is not a point of the set between its vertices"]
    if not all(X.shape == result.P.shape and np.isfinite(X).all() for X in matrices.values()):
        return None, ["the matrices must be finite, with a row and a column for each state"]
    if (polytope := in_states(own, matrices.pop(STATES, None))) is None:
        return None, [f"the matrix {STATES} is singular, or nearly so"]
    polynomial = Polynomial(question, pieces, polytope, pieces.degrees_of(matrices))
    is_small = max(polynomial.degrees) == result.degree and polynomial.terms <= MOST_TERMS
    if not is_small or matrices.keys() != set(polynomial.names.values()):
        return None, [f"the matrices are not the coefficients of a P of degree {result.degree}"]
    if result.x.shape != (int(polynomial.has_cost),) or not np.isfinite(result.x).all():
        return None, ["x must be the squared norm, or empty where there is none"]
    try:
        if isinstance(question, Norm):
            question.supply(own)  # it refuses a D that makes the H2 norm infinite
        fresh = measured(polynomial, result)
    except ProblemError as error:
        return None, [f"the arrays do not fit the question: {error}"]
    certificate, reported = fresh.certificate, result.certificate
    if not certificate.proved:
        figure = "" if result.value is None else f" with the value {result.value}"
        return certificate, [f"holds is true, but P does not show '{question.name}'{figure}"]
    faults = [*false_figures(result, certificate, common.objectives(fresh))]
    faults += common.false_margins(result, certificate.margins)
    if not reported.proved:
        faults.append("proved is reported as false, but P is provably inside every inequality")
    if not are_nearest([result.P], [first_P(polynomial, result)]):
        faults.append("P is not the value of the polynomial at vertex 0")
    return certificate, faults or list(_false_status(polynomial, fresh, tol))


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
    is_possible = fresh.status not in RAYS if question.bound else fresh.status == "optimal"
    if not (is_possible and bears_out(earned(question, fresh, tol), fresh.status)):
        yield f"the arrays and the bounds do not show the status '{fresh.status}'"
