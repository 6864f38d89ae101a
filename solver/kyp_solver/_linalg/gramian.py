"""Lyapunov equations in either time base."""

import numpy as np
import scipy.linalg as la

from .._types.problem import Time
from .arrays import Array, sym
from .checkpoints import checkpoint
from .lyapunov import SCHUR, Lyapunov

# A discrete pole smaller than this counts as 0, so that its reciprocal is not needed.
NEGLIGIBLE_POLE = 1e-100


def gramian(A: Array, Q: Array, time: Time) -> Array:
    """W such that AW + WA' + Q = 0, or AWA' - W + Q = 0. Not finite if we find none."""
    try:
        return _stein(A, Q) if time == "discrete" else Lyapunov.of(A).solve(-Q)
    except (np.linalg.LinAlgError, ValueError):
        return np.full(Q.shape, np.inf)


def _stein(A: Array, Q: Array) -> Array:
    """Column by column in the Schur form. scipy's bilinear map fails near a pole at -1."""
    checkpoint(SCHUR * len(A) ** 3)
    T, U = la.rsf2csf(*la.schur(A))
    X, shifted = np.asfortranarray(U.conj().T @ Q @ U), np.asfortranarray(-T)
    for j in reversed(range(len(A))):
        checkpoint()
        X[:, j] += T @ (X[:, j + 1 :] @ T[j, j + 1 :].conj())
        if abs(pole := T[j, j].conj()) > NEGLIGIBLE_POLE:
            np.fill_diagonal(shifted, 1 / pole - T.diagonal())
            X[:, j] = la.solve_triangular(shifted, X[:, j] / pole, check_finite=False)
    return sym((U @ X @ U.conj().T).real)
