"""Checks each field of an analysis's result against the systems and the result's own arrays."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

import numpy as np

from ..._check.basis import are_nearest, misfits_of_basis
from ..._check.certificate import Certifier
from ..._check.edition_1 import is_edition_1, leeway
from ..._check.status import RAYS, STOPS
from ..._check.verify import false_figures, is_margin, misfits_of_report, tolerance
from ..._types.errors import ProblemError
from ..._types.result import Certificate, Verdict
from ..._wording import Text
from .._models.polytope import Polytope
from .._reading.time import TIME_UNITS
from .._report.polytopes import summary_text
from .._task import Analysis
from .proofs.motions import is_lasting_motion
from .questions import QUESTIONS, Question
from .result import AnalysisResult, refuted, undecided

# A vertex binds if its share of the multipliers is at least this part of the largest share. At the
# end of a solve the shares of the others are of the order of `tol`.
BINDING = 1e-3
# The optional fields, and the values of `holds` that each may go with.
EXTRAS = {
    "lower_bound": (True, None),
    "upper_bound": (True,),
    "peak_frequency": (True, None),
    "active_frequency": (False,),
    "active_growth": (False,),
    "allowed_shortage": (True,),
    "allowed_damping": (True,),
}
# The fields that only a design has, or a P that varies.
NOT_COMMON = ("matrices", "constant", "degree", "worst_point", "design", "K", "fixed_mode")
# Those that only a polytope has, and those that only uncertainty in feedback has.
OF_POLYTOPES = (
    *NOT_COMMON[2:],
    *("worst_vertex", "binding_vertices", "unstable_vertices"),
    *(name for name in EXTRAS if name.startswith(("active", "allowed"))),
)
OF_BLOCKS = (
    "worst_case",
    "filter_poles",
    "least_factor",
    "block_names",
    "sensitivities",
    "worst_block",
)

SINGULAR = Verdict(certificate=None, faults=("basis.T is singular, or nearly so",))


def verify_common(
    analysis: Analysis,
    polytope: Polytope,
    result: AnalysisResult,
    tol: float | None,
    framed: Callable[[Text], Text] = lambda text: text,
) -> Verdict:
    """Check an answer by one P for all the vertices. A design's summary is `framed` by its own."""
    question = QUESTIONS[analysis.analysis]
    if extra := next(unwanted(result, NOT_COMMON), ""):
        return Verdict(certificate=None, faults=(extra,))
    if misfits := (*misfits_of_report(result), *misfits_of_answer(analysis, question, result)):
        return Verdict(certificate=None, faults=misfits)
    with np.errstate(all="ignore"):
        if (found := in_its_states(polytope, result)) is None:
            return SINGULAR
        polytope, result, faults = found
        fresh, more = false_answer(question, polytope, result, tolerance(result, tol))
        faults += more or false_summary(framed(summary_text(analysis, polytope, result)), result)
    return Verdict(certificate=fresh, faults=tuple(faults))


def unwanted(result: AnalysisResult, names: Iterable[str]) -> Iterator[str]:
    """A fault for each of these fields that is filled."""
    blank = undecided(result.P)
    for name in names:
        if repr(getattr(result, name)) != repr(getattr(blank, name)):
            yield f"this answer has no {name}"


def in_its_states(
    polytope: Polytope, result: AnalysisResult
) -> tuple[Polytope, AnalysisResult, list[str]] | None:
    """The two in the states of the result's basis, and its faults; None if it is singular."""
    if (basis := result.basis) is None:
        return polytope, result, []
    if (moved := polytope.in_basis(basis.T)) is None:
        return None
    agrees = are_nearest((result.P, *result.Z), moved.in_own_states(basis.P, basis.Z))
    faults = ["P and Z are not those of the basis, in the caller's states"] * (not agrees)
    return moved, replace(result, P=basis.P, Z=basis.Z), faults


def false_answer(
    question: Question, polytope: Polytope, result: AnalysisResult, tol: float
) -> tuple[Certificate, list[str]]:
    """A fresh certificate, and the faults of a result whose arrays are in the polytope's states."""
    if result.holds:
        fresh, faults = check_proof(question, polytope, result, tol)
    else:
        fresh, faults = check_denial(question, polytope, result)
    faults += false_extras(question, polytope, result)
    faults += false_unstable_vertices(polytope, result)
    if not faults:
        faults += false_binding_vertices(question, polytope, result)
    return fresh, faults


def false_extras(question: Question, polytope: Polytope, result: AnalysisResult) -> Iterator[str]:
    """Faults in the bound that `worst_vertex` gives, and in the other optional fields."""
    if question.bound and (bound := getattr(result, question.bound)) is not None:
        if (vertex := result.worst_vertex) is None or not question.gives(
            polytope, result, vertex, bound
        ):
            source = "worst_point" if result.worst_point else "worst_vertex"
            yield f"{question.bound} is {bound}, but {source} is not proved to give it"
    elif result.holds is not False and result.worst_vertex is not None:
        # Edition 1 named the slowest vertex even if it was deadbeat.
        is_slowest = question.bound == "upper_bound" and result.worst_vertex == polytope.slowest
        if not (is_slowest and is_edition_1(result)):
            yield "there is a worst_vertex, but no bound that it gives"
    yield from _needless_fields(question, result)


def binding_vertices(
    question: Question, polytope: Polytope, result: AnalysisResult, share: float = BINDING
) -> tuple[int, ...]:
    if result.holds is False and result.worst_vertex is not None:
        return (result.worst_vertex,)
    if not result.Z:
        return ()
    shares = question.shares(polytope, result)
    return tuple(np.flatnonzero(shares > share * shares.max()).tolist())


def false_facts(analysis: Analysis, result: AnalysisResult) -> Iterator[str]:
    """Faults in what the result says was read. An earlier release may have left it out."""
    is_first = is_edition_1(result)
    if is_first and (analysis.constant or analysis.design or analysis.in_feedback):
        yield "the certificate's rules are older than this question"
    # The same systems may have come from another file, and that may have named their unit.
    units = (analysis.time_unit,) if analysis.time_unit else TIME_UNITS
    if result.time_unit not in (None, *units):
        yield f"time_unit is {result.time_unit!r} in the result, but {analysis.time_unit!r} here"
    for name, found in analysis.facts().items():
        given = getattr(result, name)
        if name == "read":
            given, found = (
                text.rpartition(": ")[2].removeprefix("Read ") for text in (given, found)
            )
        if given != found and name != "time_unit" and not (is_first and given in (None, "")):
            yield f"{name} is {given!r} in the result, but {found!r} in the task"


def misfits_of_answer(
    analysis: Analysis, question: Question, result: AnalysisResult
) -> Iterator[str]:
    n, holds = analysis.n, result.holds
    yield from false_facts(analysis, result)
    yield from unwanted(result, OF_BLOCKS)
    if result.P.shape != (n, n):
        yield f"P has the shape {result.P.shape}, but there are {n} states"
    for name, X in [("P", result.P), *((f"Z[{i}]", Z) for i, Z in enumerate(result.Z))]:
        if not (X.ndim == 2 and np.isfinite(X).all() and np.array_equal(X, X.T)):
            yield f"{name} is not a finite symmetric matrix"
    if result.Z and [len(Z) >= n for Z in result.Z[: len(analysis.vertices)]] != [True] * len(
        analysis.vertices
    ):
        yield "Z must have a matrix for each vertex, with a row for each state"
    if result.basis is not None:
        yield from misfits_of_basis(result, n)
    named = (*result.binding_vertices, *result.unstable_vertices, result.worst_vertex or 0)
    if not all(0 <= i < len(analysis.vertices) for i in named):
        yield "the result names a vertex that does not exist"
    has_value = bool(holds and question.bound)
    if has_value and not (result.value is not None and 0 <= result.value < math.inf):
        yield f"the value must be a finite number, 0 or more, but is {result.value}"
    if not has_value and result.value is not None:
        yield f"the value is {result.value}, but this answer has none"
    for name in EXTRAS:
        given = getattr(result, name)
        if given is not None and not all(0 <= figure < math.inf for figure in np.ravel(given)):
            yield f"{name} must be finite, and 0 or more, but is {given}"


def _needless_fields(question: Question, result: AnalysisResult) -> Iterator[str]:
    for name, answers in EXTRAS.items():
        is_due = name in question.extras and result.holds in answers
        if not is_due and (given := getattr(result, name)) not in (None, ()):
            yield f"{name} is {given}, but this answer has none"
    if result.worst_vertex is None and (result.active_frequency, result.active_growth) != (
        None,
        None,
    ):
        yield "there is an active_frequency or active_growth, but no worst_vertex"
    if result.peak_frequency is not None and result.lower_bound is None:
        yield "there is a peak_frequency, but no lower_bound"
    if result.certificate.proved and (
        result.allowed_shortage or result.allowed_damping is not None
    ):
        yield "the answer is reported as proved, but has an allowance"


def check_proof(
    question: Question, polytope: Polytope, result: AnalysisResult, tol: float
) -> tuple[Certificate, list[str]]:
    reported = result.certificate
    lowest, proved = question.margins(polytope, result.P, result.value)
    certificate = replace(reported, margins=lowest, proved=proved, ray_proved=False)
    if not (proved or question.shows_unproved(polytope, result)):
        figure = "" if result.value is None else f" with the value {result.value}"
        return certificate, [f"holds is true, but P does not show '{question.name}'{figure}"]
    try:
        fresh = question.remeasured(polytope, result)
    except (ProblemError, ValueError) as error:
        return certificate, [f"the arrays do not fit the question: {error}"]
    certificate = replace(fresh.certificate, margins=lowest, proved=proved, ray_proved=False)
    earlier = leeway(question.certifier(polytope, result), result) if is_edition_1(result) else None
    faults = [*false_figures(result, certificate, objectives(fresh), earlier)]
    terms = 0.0
    if not proved:
        inequalities = Certifier(question.inequalities(polytope, result.value))
        terms = max(map(float, inequalities.term_sizes(result.P, np.zeros(0))))
    faults += false_margins(result, lowest, terms)
    if proved > reported.proved:
        faults.append("proved is reported as false, but P is provably inside every inequality")
    if result.status in RAYS:
        return certificate, [*faults, f"holds is true, but the status is '{result.status}'"]
    return certificate, [*faults, *question.false_status(polytope, fresh, tol)]


def false_margins(
    result: AnalysisResult, lowest: tuple[float, ...], terms: float = 0.0
) -> list[str]:
    """`terms` is the size of those that cancel in the inequalities, if they are not proved."""
    reported = result.certificate.margins
    if len(reported) != len(lowest):
        return [f"{len(reported)} margins are reported, but there are {len(lowest)}"]
    # Edition 1 stated the inequality of a decay rate at a smaller scale.
    is_scaled = is_edition_1(result) and result.analysis == "decay_rate"
    are_true = all(
        is_margin(result, claimed, found, terms) or (is_scaled and 0 < claimed <= found)
        for claimed, found in zip(reported, lowest, strict=True)
    )
    return ["the reported margins are not those of P"] * (not are_true)


def objectives(result: AnalysisResult) -> tuple[float | None, float | None]:
    return result.objective, result.dual_objective


def check_denial(
    question: Question, polytope: Polytope, result: AnalysisResult
) -> tuple[Certificate, list[str]]:
    """The checks for a `holds` that is false or null."""
    faults, vertex, Z = [], result.worst_vertex, result.Z
    is_refuted = result.holds is False
    if result.status not in (("infeasible",) if is_refuted else (*STOPS, "numerical_error")):
        faults.append(
            f"holds is {'false' if is_refuted else 'null'}, but the status is '{result.status}'"
        )
    if is_refuted and vertex is None:
        if not (is_refuted := question.refutes(polytope, Z)):
            faults.append("holds is false, but Z does not show it")
    elif is_refuted and vertex is not None:
        if not (is_refuted := bool(question.defect(polytope, result, vertex))):
            source = "worst_point" if result.worst_point else f"vertex {vertex}"
            faults.append(f"holds is false, but {source} does not show it")
        elif Z and not is_lasting_motion(polytope, vertex, Z):
            faults.append(f"vertex {vertex} lacks the property, but Z does not show it")
    fresh = refuted(0, ()) if is_refuted else undecided(result.P)
    if (
        result.x.size
        or result.certificate.margins
        or (result.P.any() if result.holds is False else Z)
    ):
        faults.append("the result has arrays or margins that such an answer does not have")
    if not faults:
        faults += false_figures(result, fresh.certificate, objectives(fresh), leeway(None, result))
    return fresh.certificate, faults


def false_unstable_vertices(polytope: Polytope, result: AnalysisResult) -> Iterator[str]:
    claimed = result.unstable_vertices
    # The list may be short after a stop, which an answer that holds does not show in its status.
    if result.status in STOPS or is_edition_1(result) or result.allowed_damping is not None:
        found = tuple(i for i in claimed if polytope.poles[i].defect)
    else:
        found = () if result.holds and result.certificate.proved else polytope.unstable
    if claimed != found:
        yield f"the unstable vertices are {list(found)}, not those reported"


def false_binding_vertices(
    question: Question, polytope: Polytope, result: AnalysisResult
) -> Iterator[str]:
    # Another machine may put a share that is near the threshold on its other side.
    least, most = (binding_vertices(question, polytope, result, BINDING * k) for k in (2, 0.5))
    claimed = result.binding_vertices
    if not set(least) <= set(claimed) <= set(most) or list(claimed) != sorted(set(claimed)):
        yield f"the binding vertices are {list(least)}, not those reported"


def false_summary(text: Text, result: AnalysisResult) -> list[str]:
    return [] if text.reads_as(result.summary) else [f"the summary should read: {text}"]
