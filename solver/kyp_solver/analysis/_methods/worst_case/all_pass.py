"""A small stable system that is a given matrix of rank one at one frequency."""

import cmath
import math
from functools import reduce
from typing import Any

import numpy as np

from ...._types.problem import Time
from ..._models.blocks.base import static
from ..._models.system import System

# An all-pass system is this much below its bound, which outweighs the rounding of its entries.
SHORT = 1e-12
# A smaller phase, or share of a vector, is not worth a state.
NEGLIGIBLE = 1e-7
# One section turns by an angle this far from 0 and pi; its pole would else be far from the rest.
LEAST_TURN = 2e-3


def all_pass(a: Any, b: Any, gain: float, frequency: float, time: Time) -> System:
    """A stable real system of order at most 4, which at that frequency is `gain` times a b*.

    The vectors have length 1. The system's gain is the same at all frequencies.
    """
    if not gain:
        return static(np.zeros((len(a), len(b))))
    (left, first), (right, second) = (_column(v, frequency, time) for v in (a, b.conj()))
    turn = _turning(first + second, frequency, time)
    whole = _series(_series(System(right.A.T, right.C.T, right.B.T, right.D.T), turn), left)
    if whole.D.size == 1 and not len(whole.A):
        return static(np.sign(whole.D) * gain)
    gain *= 1 - SHORT
    return System(whole.A, whole.B, whole.C * gain, whole.D * gain)


def _column(v: Any, frequency: float, time: Time) -> tuple[System, float]:
    """A system with one input and the gain 1, and the angle by which v is ahead of its response."""
    angle = cmath.phase(v @ v) / 2
    # The real and imaginary parts are now at right angles.
    v = (v * cmath.exp(-1j * angle))[:, None]
    if np.linalg.norm(v.imag) < NEGLIGIBLE:
        return static(v.real / np.linalg.norm(v.real)), angle
    lag = _section(math.pi / 2, frequency, time)
    return System(lag.A, lag.B, -v.imag * lag.C, v.real - v.imag * lag.D), angle


def _turning(angle: float, frequency: float, time: Time) -> System:
    """An all-pass filter with that phase at that frequency."""
    if abs(math.sin(angle)) < NEGLIGIBLE:
        return static([[math.copysign(1.0, math.cos(angle))]])
    lag = -angle % math.pi
    lag += math.pi * (lag < LEAST_TURN)
    lags = [lag] if lag < math.pi - LEAST_TURN else [lag / 2] * 2
    sign = static([[math.copysign(1.0, math.cos(angle + lag))]])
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
