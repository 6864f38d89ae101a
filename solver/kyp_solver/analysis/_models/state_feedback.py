"""The closed loop A + B2 K, C + D12 K, with no rounding of the products."""

from dataclasses import replace

import numpy as np

from ..._check.enclosure import Enclosure, Operand, may_be_nonzero, product
from ..._linalg.arrays import Array
from ..._linalg.checkpoints import checkpoint
from ..._linalg.precise import rationals
from .polytope import Polytope
from .system import System


def closed_loop(plants: Polytope, K: Array) -> Polytope:
    """The vertices under u = Kx. Raises `OverflowError` if floats cannot hold them."""
    units = np.frexp(np.abs(K).max(axis=1))[1]
    # Vertices that share a matrix must share the closed loop's, which is how that is recognised.
    sums: dict[tuple[object, ...], Operand] = {}

    def closed(X: Operand, U: Operand) -> Operand:
        checkpoint()
        key = X.shape, *(id(Y) if isinstance(Y, Enclosure) else Y.tobytes() for Y in (X, U))
        if key not in sums:
            is_moved = may_be_nonzero(U) @ (K != 0)  # the other entries stay exact
            if not is_moved.any():
                return X
            with np.errstate(all="ignore"):
                total = product(U, K, True, units).map(lambda part: part * is_moved) + X
                if not np.isfinite(total.magnitude).all():
                    raise OverflowError
            sums[key] = total
        return sums[key]

    def exact(i: int) -> System:
        v, gain = plants.exact(i), rationals(K)
        return replace(v, A=v.A + v.B2 * gain, C=v.C + v.D12 * gain, B2=None, D12=None)

    vertices = [System(closed(v.A, v.B2), v.B, closed(v.C, v.D12), v.D) for v in plants.vertices]
    return Polytope(vertices, plants.time, exact)
