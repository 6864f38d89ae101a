"""A plant with fewer states that has the same outputs, to rounding, from every initial state.

The outputs are expanded in orthonormal rational functions, whose poles are chosen among the
plant's. This is the low-rank ADI iteration for the observability Gramian ZZ'. The coefficients
z = Z'x obey z' = Sz + Z'Bu and y = cz + Du, but for the part of C that is still left over.
"""

import math
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np
import scipy.linalg as la

from ...._linalg.arrays import Array, largest
from ...._linalg.checkpoints import checkpoint
from ...._linalg.lyapunov import Lyapunov
from ..._models.system import System

# The share of C that may be left over.
LEFT_OVER = 1e-15
# Below this order the Hamiltonian matrix takes a few milliseconds as it is.
FEW_STATES = 50
# A plant that needs a larger share of its states is left alone.
WORTHWHILE = 0.6


def reduced(system: System, schur: Lyapunov) -> tuple[System, Array] | None:
    """The smaller plant and Z, for a stable A; None if that saves little."""
    outputs, n = system.C.shape
    most = int(WORTHWHILE * n / 2 / outputs) if n > FEW_STATES else 0
    shifts = list(islice(_shifts(schur.eigenvalues), most))
    if not shifts or shifts[-1][1] > LEFT_OVER:
        return None
    T, rest, identity = np.asfortranarray(schur.T), system.C @ schur.U, np.eye(outputs)
    enough, parts = LEFT_OVER * largest(rest), []
    for pole, _ in shifts:
        checkpoint()
        S = np.kron(identity, [[2 * pole.real, abs(pole)], [-abs(pole), 0.0]])
        c = np.kron(identity, [[math.sqrt(-4 * pole.real), 0.0]])
        R, V = la.schur(S)
        Z, scale, _ = la.lapack.dtrsyl(T, R, -rest.T @ c @ V, trana="T")
        Z = Z @ V.T / scale
        rest = rest - c @ Z.T
        parts.append((S, c, Z))
        if largest(rest) <= enough:
            break
    else:
        return None
    blocks, rows, columns = zip(*parts, strict=True)
    c, Z = np.hstack(rows), schur.U_inverse.T @ np.hstack(columns)
    S = la.block_diag(*blocks) - np.triu(c.T @ c, 1)
    return System(S, Z.T @ system.B, c, system.D), Z


def _shifts(poles: Any) -> Iterator[tuple[complex, float]]:
    """Each time the pole whose mode is least covered so far, and the share that is left of it."""
    left = np.ones(len(poles))
    while True:
        pole = poles[k := left.argmax()]
        yield pole, left[k]
        for shift in pole, pole.conj():
            left *= np.abs((poles - shift) / (poles + shift.conj()))
