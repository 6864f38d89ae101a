"""What to try next, in an engineer's words, for each way that a solve can end."""

from .._types.options import Options
from .._types.result import Result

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
