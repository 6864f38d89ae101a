"""Flat conic problems, from CVXPY or an SDPA file, with the KYP structure found for them."""

from ._naming import verify_conic
from ._solve import estimate_conic, solve_conic
from ._types import ConicProblem, ConicResult

__all__ = ["ConicProblem", "ConicResult", "estimate_conic", "solve_conic", "verify_conic"]
