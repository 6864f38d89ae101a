"""Preconditioners that factor the whole Schur matrix."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg as la

from .._linalg.arrays import Array, largest
from .._linalg.checkpoints import checkpoint
from .._linalg.cholesky import PANEL, Envelope, factor_upper
from .._linalg.operator import Operator
from .._linalg.resources import factor_threads
from .cg import Preconditioner
from .schur import Coordinates, coordinates_of, envelope, operator_rows, schur_matrix

# Relative shifts of the diagonal, in units of the precision, tried in turn when rounding has made
# the matrix indefinite. CG on the true operator takes the shift out again.
SHIFTS = {np.float32: (8.0,), np.float64: (4.0, 1e3, 1e6)}
# The same for the square-root factor, relative to each column's length.
ROOT_SHIFT = 1e-14


def cholesky(op: Operator, dtype: Any) -> Preconditioner:
    """The Cholesky factor of the Schur matrix."""
    U = factor_in_place(lambda H: schur_matrix(op, dtype, out=H), op.unknowns, dtype, envelope(op))
    return _over(coordinates_of(op.space), triangular_solves(U))


def factor_in_place(
    fill: Callable[[Array], object],
    order: int,
    dtype: Any,
    zeros: Envelope = (),
    shifts: tuple[float, ...] = (),
) -> Array:
    """U with U'U = H, where `fill` writes the lower triangle of H. No copy of H is made."""
    H = np.empty((order, order), dtype)
    if not order:
        return H
    # With huge pages, writing one column claims all the memory, which can take seconds.
    for start in range(PANEL, order, PANEL):
        checkpoint()
        H[start - PANEL : start, 0] = 0
    for shift in shifts or SHIFTS[dtype]:
        fill(H)
        diagonal = np.einsum("ii->i", H)
        diagonal *= 1 + shift * np.finfo(dtype).eps
        diagonal[diagonal == 0] = 1.0
        with factor_threads(order):
            if factor_upper(H.T, zeros) and np.isfinite(diagonal).all():
                return H.T
    raise np.linalg.LinAlgError("the matrix is not positive definite")


def square_root(op: Operator) -> Preconditioner:
    """The same factor from a QR decomposition of the operator itself.

    Forming the Schur matrix squares the condition number, which a mode with damping 1e-7 takes
    past 1e14. This does not, at several times the cost.
    """
    coordinates = coordinates_of(op.space)
    U = np.zeros((op.unknowns, op.unknowns), order="F")
    if not op.unknowns:
        return cholesky(op, np.float64)
    for group in op.groups:
        i, j = np.triu_indices(group.d)
        weights = np.where(i == j, 1.0, np.sqrt(2))
        members = [[k] for k in range(group.count)] if group.d > 1 else [range(group.count)]
        for member in map(group.members, members):
            rows = operator_rows(member, coordinates)[..., i, j] * weights
            U = _updated(U, rows.swapaxes(1, 2).reshape(-1, op.unknowns))
    lengths = np.linalg.norm(U, axis=0)
    U = _updated(U, np.diag(np.where(lengths > 0, ROOT_SHIFT * lengths, 1.0)), triangular=True)
    return _over(coordinates, triangular_solves(U))


def _updated(U: Array, rows: Array, triangular: bool = False) -> Array:
    """The triangular factor of U stacked on `rows`."""
    checkpoint()
    with factor_threads(len(U)):
        trapezoid = len(rows) if triangular else 0
        return la.lapack.dtpqrt(trapezoid, min(32, len(U)), U, rows, overwrite_a=True)[0]


def triangular_solves(U: Array) -> Preconditioner:
    """v -> (U'U)^-1 v, in float64 whatever U is in."""
    trsv = la.get_blas_funcs("trsv", (U,))

    def solve(v: Array) -> Array:
        size = np.float64(largest(v))  # dividing by it keeps float32 clear of underflow
        if not size:
            return np.zeros(len(v))
        v = trsv(U, (v / size).astype(U.dtype), trans=1, overwrite_x=True)
        return size * trsv(U, v, overwrite_x=True)

    return solve


def _over(coordinates: Coordinates, solve: Preconditioner) -> Preconditioner:
    return lambda r: coordinates.step_out_of_basis(solve(coordinates.residual_in_basis(r)))
