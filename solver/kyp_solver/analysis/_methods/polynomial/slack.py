"""The largest x with L + 2 x R <= 0, for a P of the size of R. Its sign says if L < 0 can be met.

Unlike that question itself, this problem is well posed however near the answer is to changing.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...._check.enclosure import padded, rounded
from ...._check.statement import Statement
from ...._linalg.arrays import Array
from ...._types.matrices import Term
from ...._types.problem import Constraint
from ...._types.result import Result
from ..._claims.proofs.pieces import multiplicity
from ..._claims.proofs.polynomial import Matrices, Polynomial

# Only the sign of a margin is needed, and a few digits for the next step.
MARGIN_TOL = 1e-4


class Margin:
    """For stability or a decay rate. R is the identity in the balanced states."""

    def __init__(self, polynomial: Polynomial) -> None:
        self._polynomial, R = polynomial, np.diag(polynomial.polytope.scales**-2.0)
        self._R = {name: multiplicity(k) * R for k, name in polynomial.names.items()}

    def statement(self, rate: float, semidefinite: bool) -> Statement:
        """`semidefinite` asks that of each coefficient, which gives a refutation room."""
        polynomial, n, one = self._polynomial, self._polynomial.polytope.n, np.ones((1, 1))
        pairs = zip(polynomial.inequalities(rate), self._raised(self._R), strict=True)
        constraints = [
            replace(item, M=rounded(padded(2 * R, item.M0.shape[0]))[None]) for item, R in pairs
        ]
        size = [Term(k, Q=np.diag(1 / R.diagonal()) / n / len(self._R)) for k, R in self._R.items()]
        constraints += [
            Constraint(terms=size, M0=-one),
            Constraint(terms=size, M0=-2 * one, sense="<="),
        ]
        for name in self._R if semidefinite else ():
            constraints.append(Constraint(terms=[Term(name, np.eye(n) / 2, np.eye(n))]))
        return polynomial.stated(constraints, [-1.0])

    def step(self, result: Result) -> float:
        """Newton's: the margin falls with the rate by <Z, P> / <Z, R>, and is 0 at the best one."""
        n = self._polynomial.polytope.n
        by_R, by_P = (
            np.sum([np.vdot(Z[:n, :n], X) for Z, X in zip(result.Z, self._raised(P), strict=False)])
            for P in (self._R, result.matrices)
        )
        return float(result.x[0] * by_R / by_P)

    def _raised(self, matrices: Matrices) -> Iterator[Array]:
        """The coefficients of the same polynomial in the monomials of L."""
        names = self._polynomial.names
        for parts in self._polynomial.sums.values():
            yield np.sum([matrices[names[k]] for _, k in parts], axis=0)
