"""States in which float64 is enough, found in high precision.

In a companion form, or a plant that is sampled fast, the Gramians have condition numbers far beyond
1e16, and so has every P. With x = Tz for the Cholesky factor T of the controllability Gramian,
that Gramian is the identity, A + A' is negative semidefinite, and P is of the size of the gain.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from flint import arb

from . import precise
from .arrays import Array, largest
from .checkpoints import checkpoint, tick
from .precise import FLOAT_BITS, Balls, Rationals, balls, identity, precision, rationals

# The work starts with this many bits, and is repeated with more if the Gramian asks for them.
FIRST_BITS, MOST_BITS = 320, 2600
# T is kept to this many bits beyond those that its condition number takes away.
SPARE_BITS = 100
# Every state is driven a little, so that none is out of reach: by default, by this share of the
# output's energy. A smaller share makes P larger on the states that the inputs barely reach.
STIR = 1e-10
# The least that every state is driven, as a share of the states' energy.
LEAST_STIR = 1e-100
# Newton's iteration for the sign takes a step for each halving of the least damping.
MOST_SIGN_STEPS = 160

# Gives a positive definite matrix at the precision that it is told, or None if it finds none.
Ellipsoid: TypeAlias = Callable[[int], Balls | None]


def by_gramian(
    A: Rationals,
    drive: Rationals,
    weight: Rationals,
    discrete: bool,
    scales: Array,
    stir: float = STIR,
) -> Array | None:
    """The layers of a T for which TT' is the controllability Gramian; None if we find none.

    Parameters
    ----------
    drive, weight
        What stand for BB' and C'C. The stirring is small beside the drive as the weight sees it.
    scales
        The units of the states.
    """
    n = A.nrows()
    if precise.characteristic_polynomial(A, discrete)[1]:
        # No Gramian exists with poles on the boundary, so that of a faster plant stands in.
        with precision(FLOAT_BITS):
            speed = largest(precise.floats(balls(A)) / scales[:, None] * scales) or 1.0
        if discrete:
            A = A * rationals(np.eye(n) * (1 - 0.5 / n))
        else:
            A = A - rationals(np.eye(n) * speed / n)

    def ellipsoid(bits: int) -> Balls | None:
        with precision(bits):
            F, Q, seen = balls(A), balls(drive), balls(weight)
            if discrete:
                F, reciprocal = _bilinear(F)
                Q = (reciprocal * Q * reciprocal.transpose()).mid()
        return _gramian(F, Q, seen, scales, bits, stir)

    return _basis_of(ellipsoid, exists=True)


def by_storage(matrices: Sequence[Rationals], loss: Rationals, discrete: bool) -> Array | None:
    """The layers of a T in whose states the identity is a storage; None if we find none.

    That storage is the least solution of the Riccati equation of the strictly passive system
    A, B, C, D, with the further dissipation x' `loss` x.
    """

    def ellipsoid(bits: int) -> Balls | None:
        with precision(bits):
            A, B, C, D = map(balls, matrices)
            if discrete:
                A, reciprocal = _bilinear(A)
                root = arb(2).sqrt()
                B, C, D = reciprocal * B * root, C * reciprocal * root, D - C * reciprocal * B
            R = precise.inverse(D + D.transpose())
            F, Q = A - B * R * C, C.transpose() * R * C + balls(loss)
            H = _assembled([[F, B * R * B.transpose()], [-Q, -F.transpose()]]).mid()
        if (found := _matrix_sign(H, [], bits)) is None:
            return None
        with precision(bits):
            # The stable subspace, spanned by [W; I] with W = P^-1, is the range of I - sign(H).
            top, bottom = map(balls, np.vsplit(precise.entries(identity(H.nrows()) - found[0]), 2))
            W = top * bottom.transpose() * precise.inverse(bottom * bottom.transpose())
            return ((W + W.transpose()) / 2).mid()

    return _basis_of(ellipsoid, exists=False)


def _basis_of(ellipsoid: Ellipsoid, exists: bool) -> Array | None:
    """The layers of a T for which TT' is the matrix; None if no precision is enough.

    Unless the matrix `exists` for certain, a failure to find it is final.
    """
    bits = FIRST_BITS
    while bits <= MOST_BITS:
        if (W := ellipsoid(bits)) is None and not exists:
            return None
        with precision(bits):
            T = None if W is None else _cholesky(W)
            lost = math.inf if T is None else _condition_bits(T)
            if 3 * lost + 2 * SPARE_BITS <= bits:
                stack = _layers(T, math.ceil((lost + SPARE_BITS) / FLOAT_BITS))
                return stack if np.isfinite(stack).all() and stack[0].diagonal().all() else None
        bits *= 2
    return None


def _gramian(
    A: Balls, drive: Balls, weight: Balls, scales: Array, bits: int, stir: float
) -> Balls | None:
    """In continuous time, with every state stirred a little."""
    with precision(bits):
        drives = [balls(np.diag(scales)) * balls(np.diag(scales)), drive]
        has_inputs = _size(drive) > 0
    if (found := _matrix_sign(A, drives[: 1 + has_inputs], bits)) is None:
        return None
    if not has_inputs:
        return found[1][0]
    everywhere, reached = found[1]
    with precision(bits):
        units = balls(np.diag(1 / scales)) * balls(np.diag(1 / scales))
        share = _ratio(reached * units, everywhere * units)
        if _size(weight) > 0:
            seen = _ratio(reached * weight, everywhere * weight)
            share = seen.max(share * LEAST_STIR / stir).mid()
        return reached + everywhere * (share * stir)


def _bilinear(A: Balls) -> tuple[Balls, Balls]:
    """The continuous-time A that has the same Lyapunov functions, and the inverse of A + I."""
    reciprocal = precise.inverse(A + identity(A.nrows()))
    return (reciprocal * (A - identity(A.nrows()))).mid(), reciprocal


def _ratio(X: Balls, Y: Balls) -> Any:
    """Of the root sums of the squared eigenvalues, which do not depend on the states."""
    top, bottom = (abs((M * M).trace().mid()) for M in (X, Y))
    return (top / bottom).sqrt().mid() if top > 0 and bottom > 0 else arb(0)


def _condition_bits(T: Balls) -> float:
    """Skeel's condition number, which the units of the states leave alone."""
    with np.errstate(all="ignore"):
        forth, back = (np.abs(precise.floats(X.mid())) for X in (T, precise.inverse(T)))
        condition = largest(back @ forth)
    return math.log2(max(condition, 1.0)) if condition < math.inf else math.inf


def _size(X: Balls) -> Any:
    """The sum of the entries' magnitudes."""
    return sum((abs(value) for value in X.mid().entries()), arb(0)).mid()


def _log2(value: Any) -> float:
    return float(value.log_base(2)) if value > 0 else -math.inf


def _assembled(blocks: Sequence[Sequence[Balls]]) -> Balls:
    return balls(np.block([[precise.entries(X) for X in row] for row in blocks]))


def _cholesky(W: Balls) -> Balls | None:
    """An approximate lower triangular factor; None if W is not positive definite."""
    rest, n = precise.entries(W.mid()), W.nrows()
    L = np.zeros((n, n), object)
    for j in range(n):
        checkpoint()
        column = balls(rest[j:, j : j + 1]) - balls(L[j:, :j]) * balls(L[j : j + 1, :j].T)
        if not (pivot := column[0, 0].mid()) > 0:
            return None
        L[j:, j] = (column / pivot.sqrt()).mid().entries()
    return balls(L)


def _layers(X: Balls, count: int) -> Array:
    """A stack of float matrices whose sum is X, to `count` times their precision."""
    stack = []
    for _ in range(count):
        stack.append(precise.floats(X.mid()))
        X = X.mid() - balls(stack[-1])
    return np.array([layer for k, layer in enumerate(stack) if layer.any() or not k])


def _matrix_sign(A: Balls, drives: Sequence[Balls], bits: int) -> tuple[Balls, list[Balls]] | None:
    """sign(A), and A's Gramian for each drive Q; None if A has a pole on the imaginary axis.

    This is Newton's iteration on [A Q; 0 -A'] (Roberts, 1980). Its Gramian is the integral of
    (jw - A)^-1 Q (jw - A)^-* over all frequencies, so A need not be stable.
    """
    n, gramians, last = A.nrows(), list(drives), math.inf
    for _ in range(MOST_SIGN_STEPS):
        with precision(bits):
            try:
                reciprocal = precise.inverse(A)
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
            last = _log2(abs(((step * step).trace()).mid())) / 2
            change = _log2(_size(step)) - _log2(_size(A))
            A = (A + step).mid()
        tick((3 + 2 * len(drives)) * n**3 * bits / FLOAT_BITS)
        if change < -bits / 3:
            return A, gramians
    return None
