"""Checks each claim of a conic result against the problem and the result's own arrays."""

import math
from collections.abc import Iterator

import numpy as np

from .._check.edition_1 import is_edition_1
from .._check.verify import (
    ROUNDING,
    errors_in_report,
    false_claims,
    false_warning,
    is_margin,
    is_unmeasured,
    tolerance,
    unwarned,
)
from .._linalg.arrays import Array
from .._types.result import Certificate, Result, Verdict
from ._certificate import ConicCertifier, constraints, row_multipliers
from ._plan import Planner
from ._triangle import pack
from ._types import ConicProblem, ConicResult


def verify_conic(conic: ConicProblem, result: Result, tol: float | None = None) -> Verdict:
    """Check a conic problem's result; see `kyp_solver.verify`."""
    if not isinstance(result, ConicResult):
        return Verdict(certificate=None, faults=("the result has no flat variables",))
    if errors := (*errors_in_report(result), *_errors_in_arrays(conic, result)):
        return Verdict(certificate=None, faults=errors)
    if is_unmeasured(result) and not (result.variables.any() or result.multipliers.any()):
        return Verdict(certificate=result.certificate, faults=())
    cone = row_multipliers(np.zeros(0), result.Z)
    with np.errstate(all="ignore"):
        planner = Planner(conic, math.inf)
        certifier = ConicCertifier(planner)
        fresh, (inner, restated) = certifier.certificate(result), certifier.restated(result)
        faults = [*false_claims(inner, restated, fresh, tolerance(result, tol))]
        faults += [*_false_margins(conic, result, fresh), *false_warning(inner, restated)]
        remarks = () if faults else tuple(unwarned(inner, restated, fresh))
    lowering = certifier.plan_for(result.status).lowering
    if not np.array_equal(lowering.dual(restated.Z)[: len(cone)], cone):
        faults.append("Z is not zero where the constraints are empty")
    if not _are_parts(planner, result):
        faults.append("P, x and the matrices are not the parts of the variables")
    return Verdict(certificate=fresh, faults=tuple(faults), remarks=remarks)


def _are_parts(planner: Planner, result: ConicResult) -> bool:
    y, parts = result.variables, planner.structured.parts(result.variables)
    if result.matrices and not (
        result.matrices.keys() == parts["matrices"].keys()
        and all(_same(X, parts["matrices"][name]) for name, X in result.matrices.items())
    ):
        return False
    if not result.P.size:
        return _same(result.x, y)
    if _same(result.P, parts["P"]) and _same(result.x, parts["x"]):
        return True
    # In edition 1 fewer matrices were found, and so perhaps another was P.
    entries = np.sort(np.append(pack(result.P), result.x))
    return is_edition_1(result) and _same(entries, np.sort(y))


def _errors_in_arrays(conic: ConicProblem, result: ConicResult) -> Iterator[str]:
    arrays = [result.variables, result.multipliers, *result.Z]
    shapes = [conic.c.shape, (conic.equalities,), *(rows.shape for rows in constraints(conic))]
    if [array.shape for array in arrays] != shapes:
        yield "the variables, the multipliers or Z do not have the problem's sizes"
    elif not all(np.isfinite(array).all() and np.array_equal(array, array.T) for array in arrays):
        yield "the variables and multipliers must be finite, and each Z finite and symmetric"
    if result.basis is not None:
        yield "a conic problem's result has no basis"


def _false_margins(conic: ConicProblem, result: ConicResult, fresh: Certificate) -> Iterator[str]:
    terms = abs(conic.G) @ np.abs(result.variables) + np.abs(conic.h)
    if len(result.certificate.margins) != len(fresh.margins):
        yield f"there should be {len(fresh.margins)} margins"
        return
    pairs = zip(result.certificate.margins, fresh.margins, constraints(conic), strict=False)
    for i, (claimed, found, rows) in enumerate(pairs):
        if not is_margin(result, claimed, found, terms[rows].sum(axis=1).max()):
            yield f"the margin of constraint {i} is reported as {claimed}, but is {found}"


def _same(reported: Array, found: Array) -> bool:
    return reported.shape == found.shape and np.allclose(reported, found, rtol=ROUNDING, atol=0)
