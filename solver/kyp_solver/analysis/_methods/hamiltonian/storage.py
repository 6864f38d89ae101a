"""States in which x'x is a storage of one plant, from its Riccati equation in high precision."""

import math
from contextlib import suppress

import numpy as np

from ...._linalg import bases, precise
from ...._linalg.arrays import largest
from ...._linalg.checkpoints import tick
from ...._linalg.precise import rationals
from ..._models.polytope import Polytope

# Of the share by which the gain is above the peak: what is left to the inputs as slack, and what
# the poles are slowed by, which leaves slack to the states.
FOR_THE_INPUTS, FOR_THE_STATES = 0.5, 0.01
# Every state is seen by this share of the outputs, so that the storage is definite.
FAINT = 1e-30


def storage_states(polytope: Polytope, gain: float | None, excess: float) -> Polytope | None:
    """For a `gain` that is a relative `excess` above the norm; None if it is not.

    The supply gain^2 |u|^2 - |y|^2 is the least, over v, of that of a passive system with the
    inputs u and v. With no `gain` there is no u, and the storage is the observability Gramian.
    """
    tick(precise.WORK_OF_A_STEP)
    v, (n, m), p = polytope.exact(0), polytope.nearest[0].B.shape, len(polytope.nearest[0].C)
    level, is_discrete = (gain or 1.0) * (1 - FOR_THE_INPUTS * excess), polytope.time == "discrete"
    rate = FOR_THE_STATES * excess * min(polytope.poles[0].rate, 1.0 if is_discrete else math.inf)
    seen = np.diag(FAINT * (largest(polytope.balanced[0].C) or 1.0) / polytope.scales)
    if not (rate > 0 and np.isfinite(seen).all() and level * level < math.inf):
        return None
    u = rationals(np.eye(m, m + p) * (gain is not None))
    slower, y = rationals(rate * np.eye(n)), rationals(np.eye(m + p)[:, m:])
    prices = rationals(np.diag([level * level / 2] * m + [0.5] * p))
    A = v.A + v.A * slower if is_discrete else v.A + slower
    passive = A, v.B * u, -y * v.C, prices - y * v.D * u
    with suppress(ZeroDivisionError):
        loss = rationals(seen) * rationals(seen)
        return polytope.in_basis(bases.by_storage(passive, loss, is_discrete))
    return None
