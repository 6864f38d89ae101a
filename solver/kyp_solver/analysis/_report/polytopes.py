"""An answer in the engineer's words. Each figure is a proved one, rounded outwards."""

from collections.abc import Iterator

import numpy as np

from ..._check.figures import at_least, at_most
from ..._check.status import BOUND_FACTOR
from ..._wording import Text, either, optional, paragraph, say
from .._claims.questions import QUESTIONS, Question
from .._claims.result import AnalysisResult
from .._compat.release_1 import worded_defects
from .._models.polytope import Polytope
from .._reading.box import corners
from .._task import Analysis

# Longer lists of vertices are cut short.
MOST_NAMED = 6
# A pole that is nearer to the boundary than this says nothing of the time base.
CLEAR = 1e-6
# Bounds that differ by a larger share are worth another question.
FAR_APART = 0.05
# However loose the tolerance, bounds that differ by a larger share are not said to meet.
WIDEST_MEETING = 0.01
# A corner's values are written to the first of these numbers of digits, and read to either.
CORNER_DIGITS = (15, 6)

ADVICE = {
    "cancelled": "The analysis was cancelled.",
    "time_limit": "The time limit was reached. Raise time_limit, or loosen tol.",
    "max_iterations": "A solve reached its limit of steps. Raise max_iterations.",
}


def summary(analysis: Analysis, polytope: Polytope, result: AnalysisResult) -> str:
    return str(summary_text(analysis, polytope, result))


def summary_text(analysis: Analysis, polytope: Polytope, result: AnalysisResult) -> Text:
    """With a `worst_point`, the polytope is that member alone."""
    claim, *rest = _findings(analysis, polytope, result)
    sentences = [claim, *time_unit(result), *rest]
    if len(analysis.vertices) > 1 and not (analysis.constant or analysis.design):
        is_refuted = result.holds is False and result.worst_vertex is None
        is_loose = spread(result) > FAR_APART and result.worst_vertex is not None and result.holds
        is_open = result.holds is None and result.status == "numerical_error"
        may_help = is_refuted or is_loose or (is_open and polytope.seems_stable)
        sentences.append(optional(say("try constant"), is_written=bool(may_help)))
    return paragraph(sentences)


def time_unit(result: AnalysisResult, has_delay: bool = False) -> Iterator[Text]:
    """The sentence that names it: if the task does, or if the answer's figure depends on it."""
    if result.time == "discrete":
        yield from [optional(say("delays in steps"))] * has_delay
    elif result.time_unit:
        yield optional(say("time unit", unit=result.time_unit))
    elif has_delay or (QUESTIONS[result.analysis].depends_on_time and result.holds):
        yield optional(say("own time unit"))


def spread(result: AnalysisResult) -> float:
    """How far apart `value` and the other bound are, as a share of the larger; 1 without both."""
    ends = [
        end for end in (result.lower_bound, result.value, result.upper_bound) if end is not None
    ]
    return 1 - ends[0] / ends[1] if len(ends) == 2 and ends[1] else 1.0


def bounds_meet(result: AnalysisResult) -> bool:
    return spread(result) <= BOUND_FACTOR * result.tol


def _findings(analysis: Analysis, polytope: Polytope, result: AnalysisResult) -> Iterator[Text]:
    question, many = QUESTIONS[analysis.analysis], len(analysis.vertices) > 1
    goal = question.goal
    if result.holds is None:
        yield say("undecided if constant" if many and result.constant else "undecided", goal=goal)
    elif result.holds:
        yield from _shown(analysis, question, result)
    elif (vertex := 0 if result.worst_point else result.worst_vertex) is not None:
        member = _worst(analysis, result) if many else say("the system")
        defect = question.defect(polytope, result, vertex)
        wordings = either(defect, *worded_defects(polytope, result, vertex))
        yield say("refuted by member", goal=goal, member=member, defect=wordings)
    elif many:
        yield say("no common P", goal=goal, vertices=_listed(result.binding_vertices))
    else:
        yield say("refuted by Z", goal=goal)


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
    if len(polytope.vertices) == 1:
        advice = "Try better conditioned states, such as those of a balanced or modal form."
        return found or [f"Rounding may have kept us from a proof. {advice}"]
    return [
        *found,
        "The system may be on the edge of having the property. Try a slightly smaller or larger "
        "uncertainty, or a minimal realisation.",
    ]


def _shown(analysis: Analysis, question: Question, result: AnalysisResult) -> Iterator[Text]:
    many, is_rate = len(analysis.vertices) > 1, question.bound == "upper_bound"
    every = "every fixed system" if result.degree else "every system"
    subject = say(every if many else "the system")

    def bound(figure: float, is_upper: bool) -> Text:
        rounded = at_most(figure) if is_upper else at_least(figure)
        words = say("at most" if is_upper else "at least", figure=rounded)
        return say("a step", bound=words) if is_rate and analysis.time == "discrete" else words

    if result.value is None:
        claim = say("has property", subject=subject, claim=question.claim)
    else:
        value = bound(result.value, not is_rate)
        claim = say("has bound", noun=question.noun, subject=subject, bound=value)
    if many and not result.degree:
        claim = say("even if varying", claim=claim)
    varying_P = "P of parameters" if analysis.parameters else "P of weights"
    P = say(varying_P if result.degree else "P", degree=result.degree)
    yield say("proves" if result.certificate.proved else "shows", P=P, claim=claim)
    yield from question.remarks(result)
    if question.bound and (figure := getattr(result, question.bound)) is not None:
        source = "by member" if many else "by poles" if is_rate else "by computation"
        yield say(source, member=_worst(analysis, result), bound=bound(figure, is_rate))
    if many and result.constant:
        yield from [say("bounds meet")] * (bounds_meet(result) and spread(result) <= WIDEST_MEETING)
        yield from [say("only fixed")] * bool(result.degree)
    elif many:
        if result.binding_vertices:
            yield say("limited by", vertices=_listed(result.binding_vertices))
        yield say("sufficient")


def _worst(analysis: Analysis, result: AnalysisResult) -> Text:
    if not result.worst_point:
        return vertex_name(analysis, result.worst_vertex or 0)
    figures = [repr(float(figure)).removesuffix(".0") for figure in result.worst_point]
    if analysis.parameters:
        pairs = zip(analysis.parameters, figures, strict=True)
        return say("member", values=", ".join(f"{item.name} = {p}" for item, p in pairs))
    used = tuple(np.flatnonzero(result.worst_point).tolist())
    ratio = " : ".join(figures[i] for i in used)
    weights = ratio if len(used) <= MOST_NAMED else say("long ratio")
    return say("mixture", vertices=_listed(used), weights=weights)


def vertex_name(analysis: Analysis, i: int) -> Text:
    if not analysis.parameters:
        return say("vertex", index=i)
    pairs = list(zip(analysis.parameters, corners(analysis.parameters)[i], strict=True))
    values = (", ".join(f"{item.name} = {p:.{k}g}" for item, p in pairs) for k in CORNER_DIGITS)
    return say("corner", index=i, values=either(*values))


def _listed(vertices: tuple[int, ...]) -> Text:
    if len(vertices) < 2:
        return say("vertex", index=vertices[0]) if vertices else say("all vertices")
    more = len(vertices[MOST_NAMED:])
    first = vertices[:MOST_NAMED] if more else vertices[:-1]
    last = say("more", count=more) if more else vertices[-1]
    return say("vertices", first=", ".join(map(str, first)), last=last)
