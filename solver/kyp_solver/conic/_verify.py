"""Checks each claim of a conic result against the problem and the result's own arrays."""

from collections.abc import Iterator

import numpy as np

from .._check.verify import (
    Checked,
    errors_in_report,
    excluded_by_ray,
    false_claims,
    is_margin,
    is_unmeasured,
    tolerance,
)
from .._types.result import Certificate, Result, Verdict
from ._certificate import ConicCertifier, constraints, row_multipliers
from ._structure import Structure
from ._types import ConicProblem, ConicResult


def check_conic(
    conic: ConicProblem, result: Result, structure: Structure | None, tol: float | None = None
) -> Checked:
    """Check all but the naming of the variables' parts. The `structure` need not be true."""
    if not isinstance(result, ConicResult):
        return Checked(Verdict(certificate=None, faults=("the result has no flat variables",)))
    if errors := (*errors_in_report(result), *_errors_in_arrays(conic, result)):
        return Checked(Verdict(certificate=None, faults=errors))
    if is_unmeasured(result) and not (result.variables.any() or result.multipliers.any()):
        return Checked(Verdict(certificate=result.certificate, faults=()))
    with np.errstate(all="ignore"):
        certifier = ConicCertifier(conic, structure)
        fresh, (inner, restated) = certifier.certificate(result), certifier.restated(result)
        faults = [*false_claims(inner, restated, fresh, tolerance(result, tol))]
        faults += _false_margins(conic, result, fresh)
        excluded = excluded_by_ray(inner, restated)
    cone = row_multipliers(np.zeros(0), result.Z)
    lowered = certifier.lowering_for(result.status).dual(restated.Z)
    if not np.array_equal(lowered[: len(cone)], cone):
        faults.append("Z is not zero where the constraints are empty")
    return Checked(Verdict(certificate=fresh, faults=tuple(faults)), excluded)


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
