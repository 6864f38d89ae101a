"""Flat conic problems, from CVXPY or an SDPA file, with the KYP structure found for them."""

from ._solve import estimate_conic, solve_conic
from ._types import ConicProblem, ConicResult
from ._verify import verify_conic

__all__ = ["ConicProblem", "ConicResult", "estimate_conic", "solve_conic", "verify_conic"]
