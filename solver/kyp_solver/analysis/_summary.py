"""A finding in the engineer's words."""

from decimal import ROUND_CEILING, ROUND_FLOOR, Context

from ._box import corners
from ._passivity import ALLOWANCE
from ._polytope import Polytope
from ._stages import Finding
from ._types import Analysis

# Significant digits in a sentence. Bounds are rounded outwards, so the sentence stays true.
DIGITS = 7
# Longer lists of vertices are cut short.
MOST_NAMED = 6

NOUNS = {"l2_gain": "L2 gain", "h2_norm": "H2 norm", "decay_rate": "decay rate"}
GOALS = {
    "stability": "stability",
    "decay_rate": "a positive decay rate",
    "l2_gain": "a finite L2 gain",
    "h2_norm": "a finite H2 norm",
    "passivity": "passivity",
}
ADVICE = {
    "cancelled": "The analysis was cancelled.",
    "time_limit": "The time limit was reached. Raise time_limit, or loosen tol.",
    "max_iterations": "A solve reached its limit of steps. Raise max_iterations.",
}


def summary(analysis: Analysis, finding: Finding, proved: bool, binding: tuple[int, ...]) -> str:
    goal = GOALS[analysis.analysis]
    if finding.holds is None:
        return f"Undecided: no P was found that shows {goal}, nor a certificate that there is none."
    if finding.holds:
        return _shown(analysis, finding, proved, binding)
    if finding.worst_vertex is not None:
        name = _vertex(analysis, finding.worst_vertex) if _is_many(analysis) else "the system"
        return f"No P shows {goal}: {name} {finding.reason}."
    if not _is_many(analysis):
        return f"No P shows {goal}, as the certificate Z demonstrates."
    return (
        f"No common quadratic P shows {goal}: the certificate Z rules it out, from "
        f"{_listed(binding)}. Such a P is sufficient, not necessary, so each system in the "
        "polytope may still have the property."
    )


def warnings(analysis: Analysis, polytope: Polytope, finding: Finding) -> tuple[str, ...]:
    found = []
    if finding.status in ADVICE:
        found.append(ADVICE[finding.status])
    elif finding.holds is None and (unclear := polytope.of_kind("unclear")):
        found.append(
            f"A pole of {_listed(unclear)} is within rounding of the boundary of stability. "
            "Remove integrators and undamped modes, or give them some damping."
        )
    elif finding.holds is None:
        found.append(
            "The system may be on the edge of having the property. Try a slightly smaller or "
            "larger uncertainty, or a minimal realisation."
        )
    if finding.holds and finding.status != "optimal":
        found.append(_inexact(analysis, finding))
    return tuple(found)


def _inexact(analysis: Analysis, finding: Finding) -> str:
    fact = f"The {NOUNS[analysis.analysis]} is proved, but"
    if analysis.analysis == "decay_rate" and finding.bound is None:
        return f"{fact} the poles set no limit to it: a deadbeat system has no greatest rate."
    fact += f" may be a relative {finding.shortfall:.1e} from the best that a common P gives."
    if finding.status in ADVICE:
        return fact
    if analysis.analysis == "decay_rate":
        return (
            f"{fact} Near a repeated or barely damped pole no P in float64 gets there: loosen tol."
        )
    return f"{fact} Try better conditioned states, such as those of a balanced or modal form."


def _shown(analysis: Analysis, finding: Finding, proved: bool, binding: tuple[int, ...]) -> str:
    many, question = _is_many(analysis), analysis.analysis
    subject = "every system in the polytope" if many else "the system"
    if finding.value is None:
        claim = f"{subject} is {'passive' if question == 'passivity' else 'asymptotically stable'}"
    else:
        claim = f"the {NOUNS[question]} of {subject} is {_bound(analysis, finding.value, True)}"
    if many:
        claim += ", even if it varies in time"
    sentences = [f"P {'proves' if proved else 'shows'} that {claim}."]
    if not proved:
        sentences.append(
            "The inequality is not strict, as is usual where D + D' is singular or a mode is "
            f"lossless, and is met to a relative {ALLOWANCE:g}."
        )
    if finding.bound is not None and finding.worst_vertex is not None:
        source = "Its poles show" if question == "decay_rate" else "Direct computation shows"
        if many:
            source = f"By itself, {_vertex(analysis, finding.worst_vertex)} shows"
        figure = "the worst case" if many else "it"
        sentences.append(f"{source} that {figure} is {_bound(analysis, finding.bound, False)}.")
    if many:
        if binding:
            sentences.append(f"What P can show is limited by {_listed(binding)}.")
        sentences.append("A common quadratic P is sufficient, not necessary.")
    return " ".join(sentences)


def _bound(analysis: Analysis, figure: float, is_guarantee: bool) -> str:
    is_upper = is_guarantee != (analysis.analysis == "decay_rate")
    context = Context(prec=DIGITS, rounding=ROUND_CEILING if is_upper else ROUND_FLOOR)
    rounded = float(context.create_decimal_from_float(figure))
    per_step = analysis.analysis == "decay_rate" and analysis.time == "discrete"
    return f"at {'most' if is_upper else 'least'} {rounded:.{DIGITS}g}{' a step' * per_step}"


def _is_many(analysis: Analysis) -> bool:
    return len(analysis.vertices) > 1


def _vertex(analysis: Analysis, i: int) -> str:
    values = (
        zip(analysis.parameters, corners(analysis.parameters)[i], strict=True)
        if analysis.parameters
        else ()
    )
    corner = ", ".join(f"{parameter.name} = {value:g}" for parameter, value in values)
    return f"vertex {i} ({corner})" if corner else f"vertex {i}"


def _listed(vertices: tuple[int, ...]) -> str:
    names = [str(i) for i in vertices[:MOST_NAMED]]
    if len(vertices) > MOST_NAMED:
        names.append(f"{len(vertices) - MOST_NAMED} more")
    if len(names) < 2:
        return f"vertex {names[0]}" if names else "the vertices"
    return f"vertices {', '.join(names[:-1])} and {names[-1]}"
