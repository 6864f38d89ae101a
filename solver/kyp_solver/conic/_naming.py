"""Verifies a conic result with the detection, which alone knows the names of its parts."""

import math
from dataclasses import replace

import numpy as np

from .._check.edition_1 import is_edition_1
from .._check.verify import ROUNDING, is_unmeasured
from .._linalg.arrays import Array
from .._loop.advice import with_warning_checked
from .._types.result import Result, Verdict
from ._plan import Planner
from ._triangle import pack
from ._types import ConicProblem, ConicResult
from ._verify import check_conic


def verify_conic(conic: ConicProblem, result: Result, tol: float | None = None) -> Verdict:
    """Check a conic problem's result; see `kyp_solver.verify`."""
    with np.errstate(all="ignore"):
        planner = Planner(conic, math.inf)
    verdict = with_warning_checked(result, check_conic(conic, result, planner.exact_structure, tol))
    if not isinstance(result, ConicResult) or verdict.certificate is None:
        return verdict
    if (is_unmeasured(result) and not result.variables.any()) or _are_parts(planner, result):
        return verdict
    fault = "P, x and the matrices are not the parts of the variables"
    return replace(verdict, faults=(*verdict.faults, fault))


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


def _same(reported: Array, found: Array) -> bool:
    return reported.shape == found.shape and np.allclose(reported, found, rtol=ROUNDING, atol=0)
