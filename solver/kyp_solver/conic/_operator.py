"""The linear map from a matrix variable into one block, as the flat problem gives it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import scipy.sparse as sp

from .._linalg.arrays import Array
from ._blocks import Block
from ._structure import Placement, pattern
from ._triangle import Indices, multiplicity, pack, places, upper

# Sinkhorn's equilibration ends once no logarithm of a scale moves by more than this.
SETTLED, MOST_SWEEPS = 0.15, 30


@dataclass(frozen=True, eq=False)
class FlatOperator:
    """F, as a sparse `matrix` from the free entries of X to the triangle of F(X), d x d."""

    matrix: sp.csr_array
    variable: Placement
    d: int

    @classmethod
    def of(cls, variable: Placement, block: Block) -> Self:
        """The part of `block` that depends on `variable`."""
        matrix = block.G[:, variable.variables]
        matrix.data /= variable.scale[variable.free][matrix.indices]
        return cls(matrix, variable, block.d)

    @property
    def n(self) -> int:
        """The rows of X."""
        return self.variable.n

    def __call__(self, X: Array) -> Array:
        return (self.matrix @ X[self.variable.free])[places(self.d)]

    def adjoint(self, Z: Array) -> Array:
        index, shares = pattern(*self.variable.index.shape, self.variable.sign)
        return (self._transposed @ pack(Z * multiplicity(self.d)))[index] * shares

    def gradients(self, u: Array) -> Array:
        """The gradient in X of each entry of F(X)u."""
        index, shares = pattern(*self.variable.index.shape, self.variable.sign)
        entries = np.tile(u, self.d), places(self.d).ravel(), np.arange(self.d + 1) * self.d
        return (sp.csr_array(entries) @ self.matrix).toarray()[:, index] * shares

    @cached_property
    def _transposed(self) -> sp.csc_array:
        return self.matrix.T

    @cached_property
    def magnitudes(self) -> Self:
        """With every coefficient made positive."""
        return type(self)(abs(self.matrix), self.variable, self.d)

    @cached_property
    def diagonal(self) -> tuple[Indices, Indices, Indices, Array]:
        """For a symmetric X, the nonzeros of each F(e_i e_i'): i, row, column and value."""
        entries = self.matrix[:, places(self.n).diagonal()].tocoo()
        a, b = (side[entries.row] for side in upper(self.d))
        return entries.col, a, b, entries.data

    @cached_property
    def units(self) -> tuple[Array, Array, Array]:
        """Diagonals L, R and T for which X -> T F(LXR) T has entries of even size."""
        L, R, T = map(np.ones, (*self.variable.index.shape, self.d))
        for _ in range(MOST_SWEEPS):
            G = np.abs(self.magnitudes.adjoint(np.outer(T, T)))
            L = L / (rows := _excess(L * (G @ R)))
            R = L if self.variable.sign else R / _excess(R * (L @ G))
            T = T / (columns := _excess(T * (self.magnitudes(np.outer(L, R)) @ T)))
            if max(np.abs(np.log(rows)).max(), np.abs(np.log(columns)).max()) < SETTLED:
                break
        size = np.sqrt((self.magnitudes(np.outer(L, R)) * np.outer(T, T)).max())
        return L, R, T / size


def _excess(sums: Array) -> Array:
    """The root of each over their geometric mean; 1 for those that are zero."""
    logs = np.log(sums, where=sums > 0, out=np.zeros(len(sums)))
    return np.exp((logs - logs.sum() / np.count_nonzero(sums)) * (sums > 0) / 2)
