"""The Newton solver for tiny problems, where the number of calls costs more than the arithmetic.

The operator is held as one dense matrix, so a step takes a few products and no change of basis.
"""

import numpy as np
import scipy.linalg as la

from .._linalg.arrays import Array, norm
from .._linalg.operator import Operator, flat
from . import costs
from .schur import coordinates_of, operator_rows
from .solver import Basis, Solver
from .system import Accuracy, Direction


class Explicit(Solver):
    name, path, limit, is_exact = "explicit", "direct", 3, True

    def __init__(self, op: Operator) -> None:
        super().__init__(op, costs.explicit(op))
        self._images: list[Array] = []

    def _build(self) -> None:
        op = self.op
        self._coordinates = coordinates_of(op.space)
        rows = (operator_rows(group, self._coordinates) for group in op.groups)
        self._images = [np.ascontiguousarray(X.transpose(0, 2, 3, 1)) for X in rows]
        self._transposed = flat(block.mT for block in op.blocks(np.arange(op.size)))
        # Kept from step to step: fresh pages of this size cost more than the products do.
        self._halves = [np.empty_like(X) for X in self._images]
        self._A = np.empty((op.size, op.unknowns))

    def prepare(self, R: list[Array], previous: Basis | None) -> Basis:
        if not self._images:
            self._build()
        start = 0
        for images, half, r in zip(self._images, self._halves, R, strict=True):
            left, wide = np.ascontiguousarray(r.mT), (*r.shape[:2], -1)
            np.matmul(left, images.reshape(wide), out=half.reshape(wide))
            np.matmul(left[:, None], half, out=self._A[start : start + r.size].reshape(half.shape))
            start += r.size
        schur = self._A.T.dot(self._A)
        self._factor, failed = la.lapack.dpotrf(schur.T, overwrite_a=True, clean=False)
        if failed:
            raise np.linalg.LinAlgError("the Schur matrix is not positive definite")
        return self._coordinates

    def improve(
        self, start: Direction, D: Array, r: Array, accuracy: Accuracy, limit: int
    ) -> tuple[Direction, int, bool]:
        dy, dZ, done = start.dy, D - start.image, False
        for count in range(limit + 1):
            residual = dZ.dot(self._A) - r
            step = la.lapack.dpotrs(self._factor, residual)[0]
            close = count > 0 and residual.dot(step) <= accuracy.energy**2
            if (done := bool(close and norm(residual) <= accuracy.residual)) or count == limit:
                break
            dy, dZ = dy + step, dZ - self._A.dot(step)
        dZ = (dZ + dZ[self._transposed]) / 2
        return Direction(dy, D - dZ, dZ), count, done
