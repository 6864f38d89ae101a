"""Lyapunov equations in the real Schur form, and the standard form of a constraint."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg as la

from .arrays import Array, sym
from .checkpoints import EIGENVALUES, checkpoint

# LAPACK's triangular solver runs at the speed of memory; above this size we recurse to reach gemm.
LEAF = 48
# Columns of E that are worse conditioned than this do not serve as the state.
STATE_CONDITION = 1e12
# Floats of workspace for each row, which let the Schur form use its blocked algorithms.
SCHUR_WORK = 128
# The Schur form with its vectors, and that of a pencil, as `EIGENVALUES` counts.
SCHUR, QZ = 1.5 * EIGENVALUES, 8 * EIGENVALUES


class Lyapunov:
    """Solves AX + XA' = Q and A'X + XA = Q for symmetric Q (Bartels and Stewart, 1972)."""

    def __init__(self, T: Array, U: Array, U_inverse: Array) -> None:
        """A = U T U^-1, with T quasi-triangular."""
        self.T, self.U, self.U_inverse = T, U, U_inverse

    @cached_property
    def _of_transpose(self) -> tuple[Array, ...]:
        factors = self.T.T[::-1, ::-1], self.U_inverse.T[:, ::-1], self.U.T[::-1]
        return tuple(map(np.ascontiguousarray, factors))

    @classmethod
    def of(cls, A: Array) -> "Lyapunov":
        t = osborne_scales(A)
        T, U = real_schur(A * t / t[:, None])
        return cls(T, t[:, None] * U, U.T / t)

    def with_factor(self, T: Array) -> "Lyapunov":
        """The solver of the matrix that has the same Schur vectors, and T."""
        return Lyapunov(T, self.U, self.U_inverse)

    def seen_through(self, R: Array) -> "Lyapunov":
        """The solver that gives RXR' for X and, when transposed, takes Q for R'QR."""
        return type(self)(self.T, R @ self.U, self.U_inverse)

    def taking(self, R: Array) -> "Lyapunov":
        """The solver that takes Q for RQR' and, when transposed, gives R'XR for X."""
        return type(self)(self.T, self.U, self.U_inverse @ R)

    @property
    def eigenvalues(self) -> Array:
        # LAPACK's 2 x 2 blocks have equal diagonal entries.
        imaginary = np.sqrt(np.abs(self.T.diagonal(1))) * np.sqrt(np.abs(self.T.diagonal(-1)))
        values = self.T.diagonal().astype(complex)
        values.imag[:-1] += imaginary
        values.imag[1:] -= imaginary
        return values

    @property
    def separation(self) -> float:
        """The smallest sum of two eigenvalues, over the largest entry; 0 if there is no inverse."""
        values = self.eigenvalues
        return float(np.abs(values[:, None] + values).min() / (np.abs(self.T).max() or 1.0))

    def solve(self, Q: Array, transposed: bool = False) -> Array:
        T, U, U_inverse = self._of_transpose if transposed else (self.T, self.U, self.U_inverse)
        checkpoint()
        X = U_inverse @ Q @ U_inverse.T
        return sym(U @ self._in_basis(T, X, transposed) @ U.T)

    def _in_basis(self, T: Array, X: Array, transposed: bool) -> Array:
        _lyapunov(T, X)
        return X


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


def real_schur(A: Array) -> tuple[Array, Array]:
    """T and U with A = UTU'. On a small matrix, scipy's own wrapper costs more than LAPACK does."""
    if not len(A):
        return A, A
    if not np.isfinite(A).all():
        raise np.linalg.LinAlgError("the matrix has overflowed")
    checkpoint(SCHUR * len(A) ** 3)
    T, *_, U, _, failed = la.lapack.dgees(lambda *_: None, A, lwork=SCHUR_WORK * len(A))
    if failed:
        raise np.linalg.LinAlgError("the Schur form was not found")
    return T, U


def osborne_scales(A: Array) -> Array:
    """Powers of two t for which A * t / t[:, None] has rows and columns of like norms.

    Without them a lightly damped mode can look singular to the triangular solver.
    """
    if not np.isfinite(A).all():  # LAPACK would print a complaint
        raise np.linalg.LinAlgError("the matrix has overflowed")
    return la.lapack.dgebal(A, scale=True, permute=False)[3] if len(A) else np.ones(0)


def _middle(T: Array) -> int:
    k = len(T) // 2
    return k + 1 if T[k, k - 1] else k


def _lyapunov(T: Array, X: Array) -> None:
    """Overwrite X with the solution of TY + YT' = X (Jonsson and Kagstrom's recursion, 2002)."""
    if len(T) <= LEAF:
        sylvester(T, T, X)
        X[:] = sym(X)
        return
    k = _middle(T)
    _lyapunov(T[k:, k:], X[k:, k:])
    X[:k, k:] -= T[:k, k:] @ X[k:, k:]
    sylvester(T[:k, :k], T[k:, k:], X[:k, k:])
    X[k:, :k] = X[:k, k:].T
    coupling = T[:k, k:] @ X[k:, :k]
    X[:k, :k] -= coupling + coupling.T
    _lyapunov(T[:k, :k], X[:k, :k])


def sylvester(S: Array, T: Array, X: Array) -> None:
    """Overwrite X with the solution of SY + YT' = X."""
    if max(X.shape) <= LEAF:
        Y, scale, _ = la.lapack.dtrsyl(S, T, X, tranb="T")
        X[:] = Y / scale
    elif len(S) < len(T):
        sylvester(T, S, X.T)
    else:
        k = _middle(S)
        sylvester(S[k:, k:], T, X[k:])
        X[:k] -= S[:k, k:] @ X[k:]
        sylvester(S[:k, :k], T, X[:k])


@dataclass(frozen=True, eq=False)
class StandardForm:
    """A congruence R that turns each K'PE + E'PK of a stack into [A'P + PA, PB; B'P, 0]."""

    A: Array
    B: Array
    R: Array


def standard_form(K: Array, E: Array) -> StandardForm | None:
    """The standard form that keeps the inputs as they are; None if no n columns are a state.

    For a discrete-time constraint this is the bilinear transformation.
    """
    count, n, d = K.shape
    if d < n:
        return None
    in_K, in_E = K.any(axis=(0, 1)), E.any(axis=(0, 1))
    options = [(K, E, in_E), (E, K, in_K)]
    if np.count_nonzero(in_K) == n < np.count_nonzero(in_E):
        options.reverse()
    for pivoted in (False, True):
        for dynamics, selector, used in options:
            order = (
                la.qr(selector[0], mode="r", pivoting=True)[1]
                if pivoted
                else (~used).argsort(kind="stable")
            )
            selector = selector.take(order, axis=2)
            if (inverse := _inverse(selector[:, :, :n])) is not None:
                R = np.zeros((count, d, d))
                R[:, order[:n]] = np.concatenate([inverse, -inverse @ selector[:, :, n:]], axis=2)
                R[:, order[n:], np.arange(n, d)] = 1.0
                AB = dynamics @ R
                return StandardForm(AB[:, :, :n], AB[:, :, n:], R)
    return None


def _inverse(X: Array) -> Array | None:
    try:
        inverse = np.linalg.inv(X)
    except np.linalg.LinAlgError:
        return None
    # Skeel's condition number, which scaling the columns leaves alone.
    condition = (np.abs(X) @ np.abs(inverse).sum(axis=2, keepdims=True)).max()
    return inverse if condition < STATE_CONDITION else None
