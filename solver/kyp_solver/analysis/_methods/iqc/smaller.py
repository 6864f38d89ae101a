"""A plant with fewer states, on which the filters' order is chosen. No claim rests on it."""

import numpy as np

from ...._linalg.arrays import Array
from ...._linalg.gramian import gramian
from ...._linalg.precise import rationals
from ..._models.polytope import Polytope
from ..._models.system import System, mapped

# The truncation may change a loop gain of about 1 by this much.
ERROR = 2e-4


def truncated(nominal: Polytope, on_outputs: Array, on_inputs: Array, most: int) -> Polytope | None:
    """The balanced truncation (Moore, 1981), with those weights; None if over `most` remain."""
    v, time = nominal.balanced[0], nominal.time
    B, C = v.B * on_inputs, v.C * on_outputs[:, None]
    gramians = gramian(v.A, B @ B.T, time), gramian(v.A.T, C.T @ C, time)
    if not all(np.isfinite(W).all() for W in gramians):
        return None
    reach, view = map(_root, gramians)
    U, hankel, Vt = np.linalg.svd(view.T @ reach, full_matrices=False)
    kept = int(np.count_nonzero(2 * np.cumsum(hankel[::-1]) > ERROR))
    if not 0 < kept <= most:
        return None
    root = np.sqrt(hankel[:kept])
    left, right = (view @ U[:, :kept] / root).T, reach @ Vt[:kept].T / root
    small = System(left @ v.A @ right, left @ v.B, v.C @ right, v.D)
    found = Polytope([small], time, lambda _: mapped(rationals, small))
    return found if found.seems_stable else None


def _root(W: Array) -> Array:
    values, U = np.linalg.eigh(W)
    kept = values > np.finfo(float).eps * values[-1]
    return U[:, kept] * np.sqrt(values[kept])
