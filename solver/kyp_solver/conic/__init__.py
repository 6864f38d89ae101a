"""Flat conic problems, from CVXPY or an SDPA file, with the KYP structure found for them."""

from ._types import ConicProblem, ConicResult

__all__ = ["ConicProblem", "ConicResult"]
