"""The inequalities of an analysis, stated with no rounding of C'C, D + D' or A + aI."""

import math
from collections.abc import Iterable, Mapping
from typing import TypeAlias

import numpy as np

from ..._check import constraints
from ..._check.definite import is_positive, margin
from ..._check.enclosure import Enclosure, Operand
from ..._check.statement import Statement
from ..._linalg.arrays import Array
from ..._types.problem import Constraint, Time

# A relative step that outweighs the rounding of a square root, an exponential or a short sum.
NUDGE = 8 * float(np.finfo(float).eps)
# The exponential of a larger rate is no float.
LARGEST_EXPONENT = 700.0

# The margins of inequalities that are already proved, by their places.
Known: TypeAlias = Mapping[int, float] | None


def shows(inequalities: Statement, P: Array) -> bool:
    """Whether P > 0 and every strict inequality are proved."""
    if not P.size:
        return margins(inequalities, P)[1]
    return constraints.proves(inequalities, P, np.zeros(0)) and is_positive(
        lambda _: Enclosure.of(P)
    )


def margins(
    inequalities: Statement | None, P: Array, known: Known = None
) -> tuple[tuple[float, ...], bool]:
    """The smallest eigenvalue of each inequality and then of P; and `shows`.

    The inequalities need not be stated if all are `known`. With no states, P and any inequality in
    the states alone are empty: they hold, and have no eigenvalue.
    """
    found, proved = dict(known or {}), True
    stated = enumerate(inequalities.constraints if inequalities else ())
    if rest := {i: item for i, item in stated if i not in found and item.M0.shape[0]}:
        fresh, proved = constraints.margins(Statement(rest.values()), P, np.zeros(0))
        found.update(zip(rest, fresh, strict=True))
    lowest = tuple(found[i] for i in sorted(found))
    if not P.size:
        return lowest, proved
    least, definite = margin(lambda _: Enclosure.of(P))
    return (*lowest, least), proved and definite


def shifted(A: Operand, rate: float, time: Time, side: int = 1) -> Operand:
    """A matrix that is stable only if A decays faster than `rate`.

    With `side` -1, one that is stable if A does so.
    """
    if not rate:
        return A
    if time == "continuous":
        return (Enclosure.of(A) + rate * np.eye(A.shape[0])).simplified()
    if side * rate > LARGEST_EXPONENT:
        return np.full(A.shape, np.inf) if side > 0 else np.zeros(A.shape)
    excess = math.expm1(min(rate, LARGEST_EXPONENT))
    return Enclosure.of(A) * (excess + side * NUDGE * abs(excess)) + A


def root(square: float) -> float:
    """An early iterate is not feasible, and its objective may be negative."""
    return math.sqrt(max(square, 0.0))


def falls(A: Operand, time: Time, M0: Operand | None = None) -> Constraint:
    """x'Px falls along the motions of A, by at least x'M0x."""
    return Constraint(A=A, M0=M0, time=time, sense="<=")


def positivity(n: int) -> Constraint:
    return Constraint(A=np.eye(n) / 2)


def on_inputs(n: int, values: Iterable[float]) -> Array:
    """The diagonal matrix with 0 for each state, and `values` for the inputs."""
    return np.diag([0.0] * n + list(values))
