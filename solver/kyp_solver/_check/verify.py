"""Checks each claim of a result against the problem and the result's own arrays."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple, TypeAlias, get_args

import numpy as np

from .._linalg.arrays import Array
from .._types.errors import ProblemError
from .._types.options import LOOSEST_TOL, Method
from .._types.problem import Problem
from .._types.result import RULES, Certificate, Result, Status, Verdict
from .basis import NewStates, are_nearest, errors_in_basis
from .certificate import Certifier
from .edition_1 import Leeway, is_edition_1, leeway
from .statement import Statement
from .status import RAYS, STOPS, allowed_error, bears_out, ray_stands, solution_status, worst

# Reported figures may differ from fresh ones by this share: another machine rounds differently.
ROUNDING = 1e-10
# The same for errors and margins, which are differences and so have few correct digits.
AGREEMENT = 0.05
# A margin that is not proved may differ by this share of its terms besides.
MARGIN_ROUNDING = 1e-12
METHODS = (*get_args(Method), "structured")

Objectives: TypeAlias = tuple[float | None, float | None]

ALIKE = (
    "Its errors were measured in units that give the multipliers as much say as P, and hold only "
    "in those. Solve it again to have them in today's."
)


class Checked(NamedTuple):
    """A verdict on all but the words, and the figure that those about an unproved ray must give."""

    verdict: Verdict
    excluded: float | None = None


def check_problem(problem: Problem, result: Result, tol: float | None = None) -> Checked:
    """Check a raw problem's result; see `kyp_solver.verify`."""
    if errors := (*errors_in_report(result), *errors_in_arrays(problem, result)):
        return Checked(Verdict(certificate=None, faults=errors))
    if is_unmeasured(result):
        return Checked(Verdict(certificate=result.certificate, faults=()))
    checked = _checked(problem, result, tol, alike=False)
    if checked.verdict.faults and problem.matrices:
        # A stored result may have been measured in units that gave multipliers a full say.
        earlier, excluded = _checked(problem, result, tol, alike=True)
        if earlier.ok:
            return Checked(replace(earlier, remarks=(ALIKE,)), excluded)
    return checked


def _checked(problem: Problem, result: Result, tol: float | None, alike: bool) -> Checked:
    statement, faults = Statement.of(problem), []
    with np.errstate(all="ignore"):
        try:
            if (basis := result.basis) is not None:
                states = NewStates(basis.T)
                statement = states.statement(problem)
                found = states.old_arrays(basis.P, basis.Z, problem)
                if not are_nearest((result.P, *result.Z), found):
                    faults.append("P and Z are not those of the basis, in the caller's states")
                result = replace(result, P=basis.P, Z=basis.Z)
            certifier = Certifier(statement, alike)
        except (ZeroDivisionError, OverflowError, ProblemError):
            if result.basis is None:
                raise
            return Checked(Verdict(certificate=None, faults=("basis.T is singular, or nearly so",)))
        fresh = certificate_for(certifier, result)
        faults += false_claims(certifier, result, fresh, tolerance(result, tol))
        faults += false_margins(certifier, result, fresh)
        excluded = excluded_by_ray(certifier, result)
    return Checked(Verdict(certificate=fresh, faults=tuple(faults)), excluded)


def is_unmeasured(result: Result) -> bool:
    """Whether it is that of a solve which was stopped in its set-up: it has no figure or point."""
    c, arrays = result.certificate, (result.P, result.x, *result.Z, *result.matrices.values())
    figures = result.objective, result.dual_objective, c.primal_infeasibility, c.dual_infeasibility
    return (
        result.status in STOPS
        and all(figure is None for figure in (*figures, c.gap, result.basis))
        and not (c.margins or c.proved or c.ray_proved or any(X.any() for X in arrays))
    )


def tolerance(result: Result, tol: float | None) -> float:
    return min(result.tol if tol is None else tol, LOOSEST_TOL)


def point_of(certifier: Certifier, result: Result) -> tuple[Array, Array]:
    """P and the rest, as the checks take them."""
    return result.P, certifier.statement.space.rest(result.x, result.matrices)


def certificate_for(certifier: Certifier, result: Result) -> Certificate:
    """The certificate of the kind that the result's status calls for."""
    if result.status == "infeasible":
        return certifier.infeasibility(result.Z)
    if result.status == "unbounded":
        return certifier.unboundedness(*point_of(certifier, result))
    return certifier.solution(*point_of(certifier, result), result.Z)


def excluded_by_ray(certifier: Certifier, result: Result) -> float | None:
    """The size that a ray without a proof does rule out. `result` is in the certifier's states."""
    if result.status not in RAYS or result.certificate.ray_proved:
        return None
    if result.status == "infeasible":
        return certifier.excluded_size(result.Z)
    return certifier.excluded_trace(*point_of(certifier, result))


def errors_in_report(result: Result) -> Iterator[str]:
    """Faults in the fields that say how the solve went."""
    if result.status not in get_args(Status):
        yield "the status is not one of the solver's"
    if result.method not in METHODS:
        yield "the method is not one of the solver's"
    if not (result.iterations >= 0 and 0 <= result.seconds < math.inf):
        yield "iterations and seconds must be finite, and not negative"
    if not 0 < result.tol <= LOOSEST_TOL:
        yield f"tol must be above 0 and at most {LOOSEST_TOL}"
    if result.certificate.rules not in range(1, RULES + 1):
        yield f"the certificate's rules are not an edition from 1 to {RULES}; upgrade kypsolve"


def errors_in_arrays(problem: Problem, result: Result) -> Iterator[str]:
    if len(result.Z) != len(problem.constraints):
        yield f"there are {len(result.Z)} matrices Z for {len(problem.constraints)} constraints"
        return
    if set(result.matrices) != {item.name for item in problem.matrices}:
        yield "the result's matrices do not have the names of the problem's"
        return
    arrays = {"P": (result.P, problem.C.shape, 1), "x": (result.x, problem.c.shape, 0)}
    arrays |= {f"Z[{i}]": (result.Z[i], c.M0.shape, 1) for i, c in enumerate(problem.constraints)}
    for item in problem.matrices:
        arrays[f"the matrix {item.name}"] = result.matrices[item.name], item.shape, item.sign
    for name, (array, shape, sign) in arrays.items():
        if array.shape != shape:
            yield f"{name} has the shape {array.shape}, but the problem needs {shape}"
        elif not np.isfinite(array).all():
            yield f"{name} is not finite"
        elif sign and not np.array_equal(array, sign * array.T):
            yield f"{name} is not {'symmetric' if sign > 0 else 'skew'}"
    if not np.array_equal(result.matrices.get("P", result.P), result.P, equal_nan=True):
        yield "the P among the matrices is not the result's P"
    if result.basis is not None:
        yield from errors_in_basis(result, problem.n)


def false_claims(
    certifier: Certifier, result: Result, fresh: Certificate, tol: float
) -> Iterator[str]:
    """Faults in the status, the certificate's figures and the objectives."""
    status = result.status
    earned = solution_status(fresh, tol, certifier.has_cost)
    if not (ray_stands(fresh, tol) if status in RAYS else bears_out(earned, status)):
        allowed = allowed_error(status if certifier.has_cost or status in RAYS else "optimal", tol)
        claim = f"the status '{status}' needs errors of at most {allowed:.1e}"
        yield f"{claim}, but the arrays have {worst(fresh):.1e}"
    unused = {"infeasible": point_of(certifier, result), "unbounded": result.Z}.get(status, ())
    if any(X.any() for X in unused):
        yield f"the status is '{status}', but the arrays that are not the ray are not zero"
    objectives: Objectives = None, None
    if status not in RAYS:
        objectives = certifier.objectives(*point_of(certifier, result), result.Z)
    yield from false_figures(result, fresh, objectives, leeway(certifier, result))


def false_figures(
    result: Result, fresh: Certificate, objectives: Objectives, earlier: Leeway | None = None
) -> Iterator[str]:
    """Faults in the errors, in what is called proved, and in the objectives."""
    reported = result.certificate
    for name in ("primal_infeasibility", "dual_infeasibility", "gap"):
        claimed, found = getattr(reported, name), getattr(fresh, name)
        if earlier and claimed is not None and found is not None:
            least = min(found, earlier.errors.get(name, found))
            stands = (1 - AGREEMENT) * least - ROUNDING <= claimed < math.inf
        else:
            stands = agree(claimed, found, AGREEMENT * (found or 0.0) + ROUNDING)
        if not stands or (claimed or 0.0) < 0:
            yield f"{name} is reported as {claimed}, but is {found}"
    if reported.proved and not fresh.proved:
        yield "P and x are reported as proved, but are not provably inside every constraint"
    if reported.ray_proved and not fresh.ray_proved:
        yield "the ray is reported as proved, but is not"
    if fresh.ray_proved and not reported.ray_proved and not earlier:
        yield "the ray is reported as not proved, but is"
    # Each is held to its own size, since the other is whatever the result's arrays make it.
    names, rounding = ("objective", "dual_objective"), (earlier or Leeway()).objectives
    for name, found, slack in zip(names, objectives, rounding, strict=True):
        if not agree(claimed := getattr(result, name), found, ROUNDING * abs(found or 0) + slack):
            yield f"{name} is reported as {claimed}, but is {found}"


def false_margins(certifier: Certifier, result: Result, fresh: Certificate) -> Iterator[str]:
    reported = result.certificate.margins
    if len(reported) != len(fresh.margins):
        yield f"{len(reported)} margins are reported, but there are {len(fresh.margins)}"
    elif reported:
        sizes = certifier.term_sizes(*point_of(certifier, result))
        for i, (claimed, found) in enumerate(zip(reported, fresh.margins, strict=True)):
            if not is_margin(result, claimed, found, float(sizes[i])):
                yield f"the margin of constraint {i} is reported as {claimed}, but is {found}"
        if fresh.proved > result.certificate.proved and not is_edition_1(result):
            yield "P and x are reported as not proved, but are provably inside every constraint"


def is_margin(result: Result, claimed: float, found: float, terms: float) -> bool:
    """A proved margin is accurate to its own size, and any other to that of its `terms`."""
    noise = 0.0 if result.certificate.proved else MARGIN_ROUNDING * terms
    # Above 0 it claims a proof, but for a ray's in edition 1.
    is_unproved = claimed > 0 >= found and not (result.status in RAYS and is_edition_1(result))
    return agree(claimed, found, AGREEMENT * abs(found) + noise) and not is_unproved


def agree(claimed: float | None, found: float | None, slack: float) -> bool:
    if claimed is None or found is None:
        return claimed is found
    return claimed == found or bool(abs(claimed - found) <= slack)
