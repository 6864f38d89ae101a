"""Strict homogeneous inequalities L < 0, as the greatest slack x with L + xR <= 0.

Zero satisfies them but for their strictness, so the unknowns are held at about the size of R. This
problem always has an interior, however near the answer is to changing. The sign of x is the answer.
"""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._linalg.arrays import Array
from ..._types.problem import Constraint

# The cost of x, which is the only plain unknown.
MAXIMISE = (-1.0,)


def with_slack(
    strict: Iterable[tuple[Constraint, Array]], others: Iterable[Constraint] = (), **size: Any
) -> list[Constraint]:
    """Each L with its R, then the others, and then 1 <= size <= 2, for a size's `Q` or `terms`."""
    one = np.ones((1, 1))
    bounds = Constraint(**size, M0=-one), Constraint(**size, M0=-2 * one, sense="<=")
    return [*(replace(L, M=R[None]) for L, R in strict), *others, *bounds]


def newton_step(x: float, Z: Sequence[Array], R: Sequence[Array], slopes: Sequence[Array]) -> float:
    """The change of a parameter that uses up the slack x, if each L grows with it by its slope.

    By the envelope theorem the slack falls by <Z, slope> / <Z, R>. Both may be leading blocks.
    """
    by_R, by_slope = (
        np.sum([np.vdot(Z_i[: len(X), : len(X)], X) for Z_i, X in zip(Z, each, strict=False)])
        for each in (R, slopes)
    )
    return float(x * by_R / by_slope)
