"""Lyapunov equations in the real Schur form."""

from functools import cached_property

import numpy as np
import scipy.linalg as la

from .arrays import Array, sym
from .checkpoints import EIGENVALUES, checkpoint

# LAPACK's triangular solver runs at the speed of memory; above this size we recurse to reach gemm.
LEAF = 48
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
