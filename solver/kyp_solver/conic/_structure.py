"""Where matrices lie among the flat variables, and how they enter the blocks.

The detection proposes a `Structure`. The checks rely on one only if it `holds`.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from .._linalg.arrays import Array
from .._linalg.space import free_entries
from .._types.problem import Constraint
from ._blocks import Block
from ._flatten import factors
from ._triangle import Indices, places

# A mismatch or an entry this small is floating-point noise.
EXACT = 1e-12
# A fit that was exact on the detection's random points is within this on any others.
CONFIRMED = 100 * EXACT
# An entry that is zero in the data is matched to this share of its row's and column's size.
FLOOR = 1e-6


@dataclass(frozen=True, eq=False)
class Placement:
    """The matrix ``X = scale * y[index]``. X' is `sign` times X, unless that is 0."""

    index: Indices
    scale: Array
    sign: int = 1

    @property
    def n(self) -> int:
        """The rows of X."""
        return len(self.index)

    @cached_property
    def free(self) -> Any:
        """The entries that stand for all, row by row."""
        return free_entries(self.index.shape, self.sign)

    @cached_property
    def variables(self) -> Indices:
        """The flat variable of each of those."""
        return self.index[self.free]

    def value(self, y: Array) -> Array:
        return self.scale * y[self.index]

    def at_random(self, rng: np.random.Generator) -> Array:
        """A matrix of the shape and kind of X."""
        X = rng.uniform(-1, 1, self.index.shape)
        return X + self.sign * X.T if self.sign else X

    def gradient(self, flat: Array) -> Array:
        """The Q for which trace(Q'X) is the part of ``flat'y`` that depends on X."""
        _, shares = pattern(*self.index.shape, self.sign)
        return flat[self.index] * np.abs(shares) / np.where(shares, self.scale, 1.0)


@lru_cache(maxsize=64)
def pattern(rows: int, columns: int, sign: int) -> tuple[Indices, Array]:
    """For each entry: which of the free ones it is, and its signed share of that one's gradient."""
    if not sign:
        return np.arange(rows * columns).reshape(rows, columns), np.ones((rows, columns))
    if sign > 0:
        return places(rows), (1 + np.eye(rows)) / 2
    index, upper = np.zeros((rows, rows), np.intp), np.triu_indices(rows, 1)
    index[upper] = np.arange(len(upper[0]))
    return index + index.T, (np.triu(np.ones((rows, rows))) - np.tri(rows)) / 2


@dataclass(frozen=True, eq=False)
class Fit:
    """A constraint with only its terms in P, on the rows and columns of the block in `order`."""

    terms: Constraint
    order: Indices

    @classmethod
    def absent(cls, block: Block) -> Self:
        return cls(Constraint(), np.arange(block.d))

    @cached_property
    def pencils(self) -> list[tuple[Array, Array]]:
        """Each K and E, on the block as it stands."""
        back, own = np.argsort(self.order), factors(self.terms)
        pairs = [(term.K, term.E) for term in self.terms.terms] if own[0] is None else [own]
        return [(self.terms.sign * K[:, back], E[:, back]) for K, E in pairs]

    def mismatch(self, X: Array, data: Array, magnitudes: Array) -> float:
        """How far the terms at X are from the `data`, beside the sizes of what is summed."""
        half, size = np.zeros((2, *data.shape))
        for K, E in self.pencils:
            half += K.T @ X @ E
            if self.terms.time == "discrete":  # A'PA - P cancels in the data as well
                K = E = np.abs(K) + np.abs(E)
            size += np.abs(K).T @ np.abs(X) @ np.abs(E)
        size = size + size.T + magnitudes
        root = np.sqrt(size.max(axis=0))
        size += FLOOR * np.outer(root, root) + np.finfo(float).tiny
        return float((np.abs(data - half - half.T) / size).max())


@dataclass(frozen=True, eq=False)
class Found:
    """A matrix variable and how it enters each block.

    Attributes
    ----------
    mismatch
        The largest relative difference seen between the fits and the data.
    """

    variable: Placement
    fits: list[Fit]
    mismatch: float


@dataclass(frozen=True, eq=False)
class Structure:
    """The largest symmetric matrix variable, which may be empty, and the others."""

    P: Found
    others: tuple[Found, ...] = ()

    @property
    def matrices(self) -> tuple[Found, ...]:
        return self.P, *self.others

    @property
    def mismatch(self) -> float:
        return max(found.mismatch for found in self.matrices)

    @property
    def is_empty(self) -> bool:
        return not (self.P.variable.n or self.others)

    def keeping(self, others: Iterable[Found]) -> "Structure":
        return replace(self, others=tuple(others))


def no_structure(blocks: list[Block]) -> Structure:
    """The structure of a plain semidefinite program: n = 0."""
    nothing = Placement(np.zeros((0, 0), np.intp), np.zeros((0, 0)))
    return Structure(Found(nothing, list(map(Fit.absent, blocks)), 0.0))


def holds(structure: Structure, G: sp.csr_array, blocks: list[Block]) -> bool:
    """Whether the matrices share no variable, and their terms give the blocks at a random point."""
    taken = np.concatenate([found.variable.variables for found in structure.matrices])
    if len(np.unique(taken)) < len(taken) or structure.P.variable.sign != 1:
        return False
    rng, magnitudes = np.random.default_rng(1), abs(G)
    for found in structure.matrices:
        variable, y = found.variable, np.zeros(G.shape[1])
        X = variable.at_random(rng)
        y[variable.variables] = X[variable.free] / variable.scale[variable.free]
        if not np.allclose(variable.value(y), X, rtol=EXACT, atol=0):
            return False
        data, sizes = G @ y, magnitudes @ np.abs(y)
        for block, fit in zip(blocks, found.fits, strict=True):
            if not np.array_equal(np.sort(fit.order), np.arange(block.d)):
                return False
            is_present = fit.pencils or sizes[block.rows].any()
            if is_present and not fit.mismatch(X, data[block.rows], sizes[block.rows]) <= CONFIRMED:
                return False
    return True
