"""How far a true figure of edition 1 may lie from today's. No status and no proof rests on this.

That edition measured each residual beside the terms that cancel in it, and summed the objectives in
plain floats. A result chooses its own edition, so the leeway comes from the arrays and is capped.
"""

from dataclasses import dataclass, field

import numpy as np

from .._linalg.arrays import Array, largest, scale_both_sides
from .._linalg.operator import Operator, flat
from .._types.result import Result
from .certificate import CANCELLED_OBJECTIVE, EPSILON, HUGE, Certifier, finite

# Terms below this, in natural units, count as this.
FLOOR = 1e-3
# The share of their terms that a ray's equations may be measured against.
RAY_TERMS = 1e-5
# Natural units were fitted otherwise, which moves a figure that depends on them by this factor.
OTHER_UNITS = 10.0
# However much cancels in them, an objective is off by at most this share; and by at most the
# second if it would claim a better point than there is.
MOST_ROUNDING, MOST_FLATTERING = 1e-3, 1e-7
# A bound from the other side was computed in floats, and may be this share too tight.
COMPUTED = 1e-8


@dataclass(frozen=True)
class Leeway:
    """The least that each error may be, by name; and how far each objective may be off."""

    errors: dict[str, float] = field(default_factory=dict)
    objectives: tuple[float, ...] = (0.0, 0.0)


def is_edition_1(result: Result) -> bool:
    return result.certificate.rules == 1


def leeway(certifier: Certifier | None, result: Result) -> Leeway | None:
    """None for a later edition, which has none. `certifier` is that of the raw problem, if any."""
    if not is_edition_1(result):
        return None
    if certifier is None or result.matrices:
        return Leeway()
    problem = certifier.problem
    pairs = zip(problem.constraints, result.Z, strict=True)
    terms = (
        np.vdot(np.abs(problem.C), np.abs(result.P)) + np.abs(problem.c) @ np.abs(result.x),
        sum(np.vdot(np.abs(item.M0), np.abs(Z)) for item, Z in pairs),
    )
    found = certifier.objectives(result.P, result.x, result.Z)
    is_flattering = result.objective is not None and result.objective < found[0]
    shares = MOST_FLATTERING if is_flattering else MOST_ROUNDING, MOST_ROUNDING
    count = sum(Z.size for Z in result.Z) + result.P.size + result.x.size
    rounding = (
        min(count * EPSILON * float(term), share * abs(size))
        for term, share, size in zip(terms, shares, found, strict=True)
    )
    return Leeway(_least_errors(certifier, result), tuple(rounding))


def _least_errors(certifier: Certifier, result: Result) -> dict[str, float]:
    op, cost, M0 = certifier.program.op, certifier.program.cost, certifier.program.M0
    y, z = certifier.natural_y(result.P, result.x), certifier.natural_z(result.Z)
    if result.status == "unbounded":
        return {"primal_infeasibility": _ray_error(op, op(y), y, cost) / OTHER_UNITS}
    terms = op.magnitudes.adjoint(np.abs(z))
    if result.status == "infeasible":
        error, gain = _ray_error(op, z, z, M0), -float(M0 @ z)
        if gain > 0:
            (R, r), (R_terms, r_terms) = op.split(op.adjoint(z)), op.split(terms)
            error = max(error, largest(R) / max(gain, RAY_TERMS * largest(R_terms)))
            error = max(error, largest(r / np.maximum(gain, RAY_TERMS * r_terms)))
        return {"dual_infeasibility": finite(error) / OTHER_UNITS}
    primal = _violation(op, op(y) + M0, op.magnitudes(np.abs(y)) + np.abs(M0))
    parts = zip(op.split(op.adjoint(z) - cost), op.split(terms + np.abs(cost)), strict=True)
    dual = max(largest(residual) / (largest(sizes) + FLOOR) for residual, sizes in parts)
    p, d = float(cost @ y), -float(M0 @ z)
    size = max(abs(p), abs(d))
    scale = max(size, CANCELLED_OBJECTIVE * float(np.abs(cost) @ np.abs(y)), 1 / HUGE)
    return {
        "primal_infeasibility": finite(primal) / OTHER_UNITS,
        "dual_infeasibility": finite(max(dual, _violation(op, z, np.abs(z)))) / OTHER_UNITS,
        "gap": finite(min(abs(p - d) / scale, size / FLOOR / OTHER_UNITS)),
    }


def _ray_error(op: Operator, image: Array, ray: Array, slope: Array) -> float:
    gain, rounding = -float(slope @ ray), EPSILON * float(np.abs(slope) @ np.abs(ray))
    return finite((_negative_part(op, image) + rounding) / gain) if gain > 0 else HUGE


def _violation(op: Operator, s: Array, terms: Array) -> float:
    def scaled(S: Array, T: Array) -> Array:
        r = 1 / np.sqrt(np.einsum("...jj->...j", T) + FLOOR)
        return scale_both_sides(r / np.sqrt(scale_both_sides(r, T).max(axis=-1, initial=1.0)), S)

    return _negative_part(op, flat(map(scaled, op.blocks(s), op.blocks(terms))))


def _negative_part(op: Operator, s: Array) -> float:
    if not np.isfinite(s).all():
        return HUGE
    return max(0.0, *(-float(np.linalg.eigvalsh(S)[:, 0].min()) for S in op.blocks(s)))
