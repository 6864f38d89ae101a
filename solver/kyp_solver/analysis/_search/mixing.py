"""An optimal point lies on the boundary, where no proof succeeds. One a little inside may do."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._types.result import Result
from .run import Run

# Solves to these tolerances end further inside, where there is more slack for a proof.
LOOSER_TOLS = (1e-4, 1e-2)
# Shares of such an inner point that are mixed into the optimal one, until the mixture is proved.
SHARES = np.logspace(-7, 0, 15)


def further_inside(
    end: Result, solve: Callable[[float], Result], is_proved: Callable[[Result], bool], run: Run
) -> Result | None:
    """`end` with the nearest point that is proved, on the way to that of a looser solve."""
    for tol in LOOSER_TOLS:
        if run.stop or tol <= run.options.tol:
            continue
        if (inner := solve(tol)).objective is not None and is_proved(inner):
            return next(filter(is_proved, (_mixed(end, inner, share) for share in SHARES)), None)
    return None


def _mixed(end: Result, inner: Result, share: float) -> Result:
    P, x = ((1 - share) * X + share * Y for X, Y in ((end.P, inner.P), (end.x, inner.x)))
    matrices = {k: (1 - share) * X + share * inner.matrices[k] for k, X in end.matrices.items()}
    return replace(end, P=P, x=x, matrices=matrices)
