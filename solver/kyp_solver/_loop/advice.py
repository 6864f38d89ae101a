"""What to try next, in an engineer's words, for each way that a solve can end."""

from dataclasses import replace

from .._check.edition_1 import is_edition_1
from .._check.figures import at_least
from .._check.verify import Checked
from .._types.options import Options
from .._types.result import Result, Verdict
from .._wording import Text, say

IN_A_BASIS = (
    "The answer needed better conditioned states, and is certified in those of `basis`. "
    "P and Z are its nearest floats in your own states, where they may not pass a check."
)
NO_POINT = "The solve was stopped before it had a checked iterate, so its arrays are zero."


def advice(answer: Result, error: float, options: Options) -> tuple[str, ...]:
    """The warnings for a result whose worst relative error is `error`."""
    reached = f"The best iterate has a relative error of {error:.1e}"
    match answer.status:
        case "optimal" if answer.certificate.proved:
            return ()
        case "optimal":
            return (
                "The constraints hold to the tolerance, but not provably: no point so near the "
                "optimum was found strictly inside them. That is to be expected with an equality, "
                "a lossless or uncontrollable mode, or D = 0 in a passivity test.",
            )
        case "infeasible":
            return (
                "No P and x satisfy all the constraints; those with a large Z are in conflict. "
                "Check their signs and senses, and that each vertex is stable. If they are, one "
                "common P may be too much to ask: shrink the uncertainty or add multipliers.",
            )
        case "unbounded":
            return (
                "From any feasible point the cost falls without limit along the returned P and x. "
                "Check the sign of the cost, and look for a missing constraint such as P >= 0 or "
                "the sign of a multiplier.",
            )
        case "max_iterations":
            return (f"{reached} after {options.max_iterations} steps. Raise max_iterations.",)
        case "time_limit":
            return (f"{reached} at the time limit. Raise time_limit, or loosen tol.",)
        case "cancelled":
            return (f"The solve was cancelled. {reached}.",)
    remedy = (
        "The problem may be on the edge of feasibility or have no attained optimum. Remove poles "
        "on the imaginary axis and uncontrollable modes, or bound P and x."
    )
    if options.method != "auto":
        remedy = f"Try the method 'auto' in place of '{options.method}'. {remedy}"
    if answer.certificate.proved:
        remedy = f"P and x are proved feasible, so the objective is a safe upper bound. {remedy}"
    return (f"{reached}, and no step would bring it down to {options.tol:g}. {remedy}",)


def ray_warning(result: Result, excluded: float) -> Text:
    """What a ray that is not proved does rule out."""
    size = at_least(excluded, digits=1)
    where = size if result.basis is None else say("in the basis", size=size)
    return say(f"{result.status} ray", size=where)


def with_warning_checked(result: Result, checked: Checked) -> Verdict:
    """The verdict on that warning too. Edition 1 lacks it, and gets it as a remark."""
    verdict, excluded = checked
    if excluded is None:
        return verdict
    warning = ray_warning(result, excluded)
    if is_edition_1(result):
        is_proved = verdict.certificate is not None and verdict.certificate.ray_proved
        return verdict if is_proved else replace(verdict, remarks=(str(warning), *verdict.remarks))
    if any(map(warning.reads_as, result.warnings)):
        return verdict
    return replace(verdict, faults=(*verdict.faults, f"this warning is missing: {warning}"))
