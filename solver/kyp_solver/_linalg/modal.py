"""Lyapunov equations in a basis of eigenvectors."""

from functools import cached_property
from typing import Any

import numpy as np

from .arrays import Array
from .lyapunov import Lyapunov


class ModalLyapunov(Lyapunov):
    """The same in a real eigenbasis, where T is block diagonal and the solve is entry by entry.

    It is several times faster, but loses the square of the basis's condition number.
    """

    @classmethod
    def of_modes(cls, values: Any, V: Any) -> "ModalLyapunov":
        """From eigenvalues and vectors in LAPACK's order, where conjugates stand side by side."""
        U = np.where(values.imag < 0, -V.imag, V.real)
        above = np.maximum(values.imag, 0.0)[:-1]
        T = np.diag(values.real) + np.diag(above, 1) - np.diag(above, -1)
        return cls(T, U, np.linalg.inv(U))

    @cached_property
    def _weights(self) -> list[tuple[Array, ...]]:
        return [_pair_weights(T) for T in (self.T, self._of_transpose[0])]

    def _in_basis(self, T: Array, X: Array, transposed: bool) -> Array:
        partner, same, rows, both = self._weights[transposed]
        swapped = X[partner]
        return same * X + rows * swapped + both * swapped.take(partner, axis=1)


def _pair_weights(T: Array) -> tuple[Any, ...]:
    """Each state's partner, and the weights of X, X[partner] and that in both indices.

    The operator is s + b J + c K, where J and K swap partners in rows and columns and square to -1.
    The weights give a matrix whose symmetric part is the solution.
    """
    above, below = np.append(T.diagonal(1), 0.0), np.append(0.0, T.diagonal(-1))
    partner = np.arange(len(T)) + (above != 0) - (below != 0)
    s, b, c = T.diagonal()[:, None] + T.diagonal(), (above + below)[:, None], above + below
    inverse = 1 / (s**2 + (b + c) ** 2) / (s**2 + (b - c) ** 2)
    same, rows = s * (s**2 + b**2 + c**2), -2 * b * (s**2 + (b - c) * (b + c))
    return partner, same * inverse, rows * inverse, 2 * s * b * c * inverse
