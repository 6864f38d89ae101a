"""Matrices in more digits than float64 has, on FLINT's rationals and balls."""

import math
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeAlias

import numpy as np
from flint import arb, arb_mat, ctx, fmpq, fmpq_mat, fmpq_poly

from .arrays import Array
from .checkpoints import WORK_OF_A_SECOND, checkpoint, tick

# FLINT's matrices. Its type stubs are incomplete.
Balls: TypeAlias = Any
Rationals: TypeAlias = Any

# Up to this many states, exact poles take under a second, and a basis some seconds.
MOST_STATES = 100
# Work is reported, and can be stopped, after this many multiplications: about half a second.
WORK_OF_A_STEP = 1e8
# Newton's iteration for the sign takes a step for each halving of the least damping.
MOST_SIGN_STEPS = 160
FLOAT_BITS = 53
# Up to this order exact work takes no time worth estimating.
FEW_ROWS = 16
# A determinant takes about this share of the time of a characteristic polynomial.
DETERMINANT = 0.2

# FLINT has one precision for the whole process.
_LOCK = threading.RLock()


@contextmanager
def precision(bits: int) -> Iterator[None]:
    with _LOCK, ctx.workprec(bits):
        yield


def rationals(X: Array) -> Rationals:
    rows, columns = X.shape
    checkpoint()
    return fmpq_mat(
        rows, columns, [fmpq(*value.as_integer_ratio()) for value in X.ravel().tolist()]
    )


def balls(X: Array | Rationals | Balls) -> Balls:
    """Floats exactly, and rationals at the present precision."""
    return (
        arb_mat(len(X), X.shape[1], X.ravel().tolist()) if isinstance(X, np.ndarray) else arb_mat(X)
    )


def entries(X: Balls | Rationals) -> Array:
    """The entries as an array of objects, for numpy to rearrange."""
    array = np.empty(X.nrows() * X.ncols(), object)
    array[:] = X.entries()
    return array.reshape(X.nrows(), X.ncols())


def from_entries(array: Array) -> Rationals:
    return fmpq_mat(len(array), array.shape[1], array.ravel().tolist())


def assembled(blocks: Sequence[Sequence[Balls]]) -> Balls:
    return balls(np.block([[entries(X) for X in row] for row in blocks]))


def floats(X: Balls) -> Array:
    """The nearest floats; 0 where the ball holds 0."""
    values = [0.0 if value.contains(0) else float(value) for value in X.entries()]
    return np.array(values).reshape(X.nrows(), X.ncols())


def identity(n: int) -> Balls:
    return balls(np.eye(n))


def inverse(X: Balls) -> Balls:
    """An approximate inverse. Raises `ZeroDivisionError` if there is none."""
    return X.mid().solve(identity(X.nrows()), algorithm="approx")


def size(X: Balls) -> Any:
    """The sum of the entries' magnitudes."""
    return sum((abs(value) for value in X.mid().entries()), arb(0)).mid()


def log2(value: Any) -> float:
    return float(value.log_base(2)) if value > 0 else -math.inf


def cholesky(W: Balls) -> Balls | None:
    """An approximate lower triangular factor; None if W is not positive definite."""
    rest, n = entries(W.mid()), W.nrows()
    L = np.zeros((n, n), object)
    for j in range(n):
        checkpoint()
        column = balls(rest[j:, j : j + 1]) - balls(L[j:, :j]) * balls(L[j : j + 1, :j].T)
        if not (pivot := column[0, 0].mid()) > 0:
            return None
        L[j:, j] = (column / pivot.sqrt()).mid().entries()
    return balls(L)


def layers(X: Balls, count: int) -> Array:
    """A stack of float matrices whose sum is X, to `count` times their precision."""
    stack = []
    for _ in range(count):
        stack.append(floats(X.mid()))
        X = X.mid() - balls(stack[-1])
    return np.array([layer for k, layer in enumerate(stack) if layer.any() or not k])


def charpoly(A: Rationals) -> Any:
    """FLINT's, which cannot be broken off."""
    checkpoint(_modular_work(A))
    return A.charpoly()


def determinant(A: Rationals) -> Any:
    """The same for a determinant."""
    checkpoint(DETERMINANT * _modular_work(A))
    return A.det()


def solution(A: Rationals, B: Rationals) -> Rationals:
    """A^-1 B, a few columns at a time if that takes long. Raises `ZeroDivisionError`."""
    work = DETERMINANT * _modular_work(A)  # and about as much for each column
    width = max(int(WORK_OF_A_SECOND / 10 / (work or 1.0)), 1)
    if width >= B.ncols():
        return A.solve(B)
    columns, parts = entries(B), []
    for start in range(0, B.ncols(), width):
        checkpoint(work)
        parts.append(entries(A.solve(from_entries(columns[:, start : start + width]))))
    return from_entries(np.hstack(parts))


def _modular_work(A: Rationals) -> float:
    """An elimination for each word of the answer, which has about n times the entries' bits."""
    if A.nrows() <= FEW_ROWS:
        return 0.0
    integers = A.numer_denom()[0].entries()
    return A.nrows() ** 2 * float(sum(entry.bit_length() for entry in integers))


def characteristic_polynomial(A: Rationals, discrete: bool) -> tuple[Any, bool]:
    """The polynomial, and whether it has a root on the boundary of stability or a mirrored pair."""
    p = charpoly(A)
    mirrored = fmpq_poly(p.coeffs()[::-1]) if discrete else p(fmpq_poly([0, -1]))
    return p, p.gcd(mirrored).degree() > 0


def matrix_sign(A: Balls, drives: Sequence[Balls], bits: int) -> tuple[Balls, list[Balls]] | None:
    """sign(A), and A's Gramian for each drive Q; None if A has a pole on the imaginary axis.

    This is Newton's iteration on [A Q; 0 -A'] (Roberts, 1980). Its Gramian is the integral of
    (jw - A)^-1 Q (jw - A)^-* over all frequencies, so A need not be stable.
    """
    n, gramians, last = A.nrows(), list(drives), math.inf
    for _ in range(MOST_SIGN_STEPS):
        with precision(bits):
            try:
                reciprocal = inverse(A)
            except ZeroDivisionError:
                return None
            scale = abs(A.mid().det().mid()) if last > -1 else arb(1)
            scale = scale.root(n).mid() if scale > 0 else arb(1)
            A, reciprocal = (A / scale).mid(), (reciprocal * scale).mid()
            gramians = [
                ((Q + (reciprocal * Q).mid() * reciprocal.transpose()) / (2 * scale)).mid()
                for Q in gramians
            ]
            step = (reciprocal - A) / 2
            # The trace of the step's square does not depend on the coordinates, as its norm does.
            last = log2(abs(((step * step).trace()).mid())) / 2
            change = log2(size(step)) - log2(size(A))
            A = (A + step).mid()
        tick((3 + 2 * len(drives)) * n**3 * bits / FLOAT_BITS)
        if change < -bits / 3:
            return A, gramians
    return None
