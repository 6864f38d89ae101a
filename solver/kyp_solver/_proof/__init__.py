"""Proofs that matrix inequalities hold strictly, in exact arithmetic on floating-point data.

A matrix is formed together with a bound on the error of each entry (`_enclosure`), and every
symmetric matrix within those bounds is shown to be positive definite (`_definite`). Both steps
are tried in plain arithmetic first, and in about twice the precision where that does not decide.
"""

from ._constraints import constraint_matrix, margins, proves
from ._definite import Matrix, is_positive, margin
from ._enclosure import Enclosure, product

__all__ = [
    "Enclosure",
    "Matrix",
    "constraint_matrix",
    "is_positive",
    "margin",
    "margins",
    "product",
    "proves",
]
