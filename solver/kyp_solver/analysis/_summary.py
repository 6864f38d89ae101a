"""An answer in the engineer's words. Each figure is a proved one, rounded outwards."""

import numpy as np

from .._check.figures import at_least, at_most
from .._check.status import BOUND_FACTOR
from .._types.result import RULES
from ._box import corners
from ._polytope import Polytope
from ._questions import QUESTIONS, Question
from ._result import AnalysisResult
from ._types import Analysis

# Longer lists of vertices are cut short.
MOST_NAMED = 6
# A pole that is nearer to the boundary than this says nothing of the time base.
CLEAR = 1e-6
# Bounds that differ by a larger share are worth another question.
FAR_APART = 0.05

TRY_CONSTANT = (
    "If the system does not vary in time, ask again with constant (--constant): a P that depends "
    "on the parameters may show more."
)
ADVICE = {
    "cancelled": "The analysis was cancelled.",
    "time_limit": "The time limit was reached. Raise time_limit, or loosen tol.",
    "max_iterations": "A solve reached its limit of steps. Raise max_iterations.",
}


def summary(analysis: Analysis, polytope: Polytope, result: AnalysisResult) -> str:
    """With a `worst_point`, the polytope is that member alone."""
    words = _findings(analysis, polytope, result)
    if len(analysis.vertices) == 1 or analysis.constant or analysis.design:
        return words
    is_refuted = result.holds is False and result.worst_vertex is None
    is_loose = spread(result) > FAR_APART and result.worst_vertex is not None and result.holds
    is_open = result.holds is None and result.status == "numerical_error" and polytope.seems_stable
    return f"{words} {TRY_CONSTANT}" if is_refuted or is_loose or is_open else words


def spread(result: AnalysisResult) -> float:
    """How far apart `value` and the other bound are, as a share of the larger; 1 without both."""
    ends = [
        end for end in (result.lower_bound, result.value, result.upper_bound) if end is not None
    ]
    return 1 - ends[0] / ends[1] if len(ends) == 2 and ends[1] else 1.0


def bounds_meet(result: AnalysisResult) -> bool:
    return spread(result) <= BOUND_FACTOR * result.tol


def _findings(analysis: Analysis, polytope: Polytope, result: AnalysisResult) -> str:
    question, many = QUESTIONS[analysis.analysis], len(analysis.vertices) > 1
    goal = question.goal
    if result.holds is None:
        other = "a member of the set without it"
        other = other if many and result.constant else "a certificate that there is none"
        return f"Undecided: no P was found that shows {goal}, nor {other}."
    if result.holds:
        return " ".join(_shown(analysis, question, result))
    if (vertex := 0 if result.worst_point else result.worst_vertex) is not None:
        name = _worst(analysis, result) if many else "the system"
        return f"No P shows {goal}: {name} {question.defect(polytope, result, vertex)}."
    if not many:
        return f"No P shows {goal}, as the certificate Z demonstrates."
    return (
        f"No common quadratic P shows {goal}: the certificate Z rules it out, from "
        f"{_listed(result.binding_vertices)}. Such a P is sufficient, not necessary, so each "
        "system in the polytope may still have the property."
    )


def doubts_about_time(polytope: Polytope) -> list[str]:
    """A warning if the systems are unstable as read, but stable in the other time base."""
    if polytope.seems_stable:
        return []
    poles = np.concatenate([item.values for item in polytope.poles])
    if polytope.time == "discrete":
        other, fits = "continuous", np.exp(poles).real.max() < 0 < poles.real.max() - CLEAR
    else:
        other, fits = "discrete", np.abs(poles).max() <= 1 + CLEAR and poles.real.max() > CLEAR
    where = "in the unit circle" if other == "discrete" else "in the left half-plane"
    return [
        f"This was read as a {polytope.time}-time system, but all its poles are {where}. If it is "
        f"in {other} time, say so, as with --time {other}."
    ] * bool(fits)


def warnings(question: Question, polytope: Polytope, result: AnalysisResult) -> list[str]:
    """What to try next. The draft's own warnings say what was seen."""
    found = [ADVICE[result.status]] if result.status in ADVICE else []
    if result.holds and result.status != "optimal":
        found.append(question.shortfall(result))
    if result.holds is not None or found:
        return found
    found = list(result.warnings)
    poles = enumerate(polytope.poles)
    if unclear := tuple(i for i, p in poles if not (p.is_stable or p.defect)):
        return [
            *found,
            f"A pole of {_listed(unclear)} is within rounding of the boundary of stability. "
            "Remove integrators and undamped modes, or give them some damping.",
        ]
    return [
        *found,
        "The system may be on the edge of having the property. Try a slightly smaller or larger "
        "uncertainty, or a minimal realisation.",
    ]


def _shown(analysis: Analysis, question: Question, result: AnalysisResult) -> list[str]:
    many, is_rate = len(analysis.vertices) > 1, question.bound == "upper_bound"
    subject = f"every {'fixed ' * bool(result.degree)}system in the polytope"
    subject = subject if many else "the system"

    def bound(figure: float, is_upper: bool) -> str:
        words = f"at most {at_most(figure)}" if is_upper else f"at least {at_least(figure)}"
        return words + " a step" * (is_rate and analysis.time == "discrete")

    if result.value is None:
        claim = f"{subject} is {question.claim}"
    else:
        claim = f"the {question.noun} of {subject} is {bound(result.value, not is_rate)}"
    claim += ", even if it varies in time" * (many and not result.degree)
    unknowns = "parameters" if analysis.parameters else "vertices' weights"
    P = f"A P of degree {result.degree} in the {unknowns}" if result.degree else "P"
    sentences = [f"{P} {'proves' if result.certificate.proved else 'shows'} that {claim}."]
    sentences += question.remarks(result)
    if result.worst_vertex is not None or result.worst_point:
        source = "Its poles show" if is_rate else "Direct computation shows"
        if many:
            source = f"By itself, {_worst(analysis, result)} shows"
        other = bound(getattr(result, question.bound), is_rate)
        sentences.append(f"{source} that {'the worst case' if many else 'it'} is {other}.")
    if many and result.constant:
        sentences += ["The bounds meet."] * bounds_meet(result)
        sentences += ["This does not cover a system that varies in time."] * bool(result.degree)
    elif many:
        if result.binding_vertices:
            sentences.append(f"What P can show is limited by {_listed(result.binding_vertices)}.")
        sentences.append("A common quadratic P is sufficient, not necessary.")
    return sentences


def _worst(analysis: Analysis, result: AnalysisResult) -> str:
    if not result.worst_point:
        return vertex_name(analysis, result)
    figures = [repr(float(figure)).removesuffix(".0") for figure in result.worst_point]
    if analysis.parameters:
        pairs = zip(analysis.parameters, figures, strict=True)
        return "the member with " + ", ".join(f"{item.name} = {p}" for item, p in pairs)
    used = tuple(np.flatnonzero(result.worst_point).tolist())
    weights = " : ".join(figures[i] for i in used) if len(used) <= MOST_NAMED else "of worst_point"
    return f"the mixture of {_listed(used)} in the ratio {weights}"


def vertex_name(analysis: Analysis, result: AnalysisResult) -> str:
    i, digits = result.worst_vertex or 0, 15 if result.certificate.rules == RULES else 6
    values = zip(
        analysis.parameters,
        corners(analysis.parameters)[i if analysis.parameters else 0],
        strict=True,
    )
    corner = ", ".join(f"{parameter.name} = {value:.{digits}g}" for parameter, value in values)
    return f"vertex {i} ({corner})" if corner else f"vertex {i}"


def _listed(vertices: tuple[int, ...]) -> str:
    names = [str(i) for i in vertices[:MOST_NAMED]]
    if len(vertices) > MOST_NAMED:
        names.append(f"{len(vertices) - MOST_NAMED} more")
    if len(names) < 2:
        return f"vertex {names[0]}" if names else "the vertices"
    return f"vertices {', '.join(names[:-1])} and {names[-1]}"
