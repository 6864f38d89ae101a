"""The small systems that stand for a dynamic block or a delay, and the proof of a block's gain."""

import cmath
import math
from functools import reduce
from typing import Any

import numpy as np
import scipy.linalg as la
from flint import fmpq_poly

from ..._linalg import precise
from ..._linalg.arrays import Array
from ..._linalg.checkpoints import checkpoint
from ..._types.problem import Time
from .system import System, mapped

# An all-pass system is this much below its bound, which outweighs the rounding of its entries.
SHORT = 1e-12
# A smaller phase, or share of a vector, is not worth a state.
NEGLIGIBLE = 1e-7
# One section turns by an angle this far from 0 and pi; its pole would else be far from the rest.
LEAST_TURN = 2e-3
# Roots are enclosed to this many bits, and each real one is known to be real.
BITS = 128


def constant(D: Any) -> System:
    rows, columns = np.shape(D)
    return System(np.zeros((0, 0)), np.zeros((0, columns)), np.zeros((rows, 0)), np.asarray(D))


def all_pass(a: Any, b: Any, gain: float, frequency: float, time: Time) -> System:
    """A stable real system of order at most 4, which at that frequency is `gain` times a b*.

    The vectors have length 1. The system's gain is the same at all frequencies.
    """
    if not gain:
        return constant(np.zeros((len(a), len(b))))
    (left, first), (right, second) = (_column(v, frequency, time) for v in (a, b.conj()))
    turn = _turning(first + second, frequency, time)
    whole = _series(_series(System(right.A.T, right.C.T, right.B.T, right.D.T), turn), left)
    if whole.D.size == 1 and not len(whole.A):
        return constant(np.sign(whole.D) * gain)
    gain *= 1 - SHORT
    return System(whole.A, whole.B, whole.C * gain, whole.D * gain)


def _column(v: Any, frequency: float, time: Time) -> tuple[System, float]:
    """A system with one input and the gain 1, and the angle by which v is ahead of its response."""
    angle = cmath.phase(v @ v) / 2
    # The real and imaginary parts are now at right angles.
    v = (v * cmath.exp(-1j * angle))[:, None]
    if np.linalg.norm(v.imag) < NEGLIGIBLE:
        return constant(v.real / np.linalg.norm(v.real)), angle
    lag = _section(math.pi / 2, frequency, time)
    return System(lag.A, lag.B, -v.imag * lag.C, v.real - v.imag * lag.D), angle


def _turning(angle: float, frequency: float, time: Time) -> System:
    """An all-pass filter with that phase at that frequency."""
    if abs(math.sin(angle)) < NEGLIGIBLE:
        return constant([[math.copysign(1.0, math.cos(angle))]])
    lag = -angle % math.pi
    lag += math.pi * (lag < LEAST_TURN)
    lags = [lag] if lag < math.pi - LEAST_TURN else [lag / 2] * 2
    sign = constant([[math.copysign(1.0, math.cos(angle + lag))]])
    return reduce(_series, (_section(part, frequency, time) for part in lags), sign)


def _section(lag: float, frequency: float, time: Time) -> System:
    """(p - s) / (p + s), or its bilinear image, with that lag at that frequency."""
    p = (math.tan(frequency / 2) if time == "discrete" else frequency) / math.tan(lag / 2)
    if time == "discrete":
        pole = (1 - p) / (1 + p)
        link, direct = math.sqrt((1 - pole) * (1 + pole)), -pole
    else:
        pole, link, direct = -p, math.sqrt(2 * p), -1.0
    return System(*(np.array([[entry]]) for entry in (pole, link, link, direct)))


def _series(first: System, second: System) -> System:
    corner = np.zeros((len(first.A), len(second.A)))
    A = np.block([[first.A, corner], [second.B @ first.C, second.A]])
    B, C = np.vstack([first.B, second.B @ first.D]), np.hstack([second.D @ first.C, second.C])
    return System(A, B, C, second.D @ first.D)


def register(steps: int) -> System:
    """A delay of at least one step."""
    return System(
        np.eye(steps, k=-1), np.eye(steps, 1), np.eye(1, steps, steps - 1), np.zeros((1, 1))
    )


def pade(delay: float, order: int, time: Time) -> System:
    """Pade's strictly proper approximant of a delay, in Legendre's basis; sampled if need be."""
    i, j = np.indices((order, order))
    C = np.sqrt(2.0 * j[:1] + 1)
    A, B = -C.T * np.where(i < j, 1, (-1.0) ** (i - j)) * C, C.T * (-1.0) ** i[:, :1]
    if time == "continuous":
        return System(A / delay, B / delay, C, np.zeros((1, 1)))
    # Holding the input adds half a step.
    step = la.expm(A / (delay - 0.5))
    return System(step, np.linalg.solve(A, (step - np.eye(order)) @ B), C, np.zeros((1, 1)))


def is_within(system: System, bound: float, time: Time) -> bool:
    """Whether it is proved stable, with a gain below `bound`; or at most that, with no states.

    The gain is below it at infinity, and the exact Hamiltonian matrix has no imaginary eigenvalue.
    """
    v, (n, m) = mapped(precise.rationals, system), system.B.shape
    A, B, C, D, identity = v.A, v.B, v.C, v.D, precise.rationals(np.eye(n))
    if n and time == "discrete":
        if not (A + identity).det():
            return False
        inverse = (A + identity).inv()
        A, B, C, D = inverse * (A - identity), 2 * inverse * B, C * inverse, D - C * inverse * B
    level = precise.rationals(bound * np.eye(m))
    checkpoint()
    R = level * level - D.transpose() * D
    # The roots are real, so none is positive if no coefficient is negative.
    coefficients = precise.charpoly(-R).coeffs()
    if min(coefficients) < 0 or not n:
        return bool(min(coefficients) >= 0)
    if not coefficients[0] or not _is_hurwitz(A.charpoly().coeffs()):
        return False
    coupling = D.transpose() * C
    feedback = R.solve(coupling)
    F, Q = A + B * feedback, C.transpose() * C + coupling.transpose() * feedback
    rows = (F, B * R.solve(B.transpose())), (-Q, -F.transpose())
    H = precise.from_entries(np.block([[precise.entries(X) for X in row] for row in rows]))
    return all(root > 0 for root in real_roots(fmpq_poly(precise.charpoly(H).coeffs()[::2])))


def real_roots(polynomial: Any) -> list[Any]:
    """A ball around each, for a polynomial with rational coefficients."""
    with precise.precision(BITS):
        return [root.real for root, _ in polynomial.complex_roots() if root.imag.is_zero()]


def _is_hurwitz(coefficients: list[Any]) -> bool:
    """Routh's test of a monic polynomial, whose constant term comes first."""
    row: Array = np.array([*coefficients[::-1], 0], object)
    while len(row) > 2:
        if not row[1] > 0:
            return False
        row[:-1:2] -= row[1::2] * (row[0] / row[1])
        row = row[1:]
    return True
