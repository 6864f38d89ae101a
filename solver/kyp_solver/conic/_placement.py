"""Where a matrix variable lies among the flat variables."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from .._linalg.arrays import Array
from .._linalg.space import free_entries
from ._triangle import Indices, places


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
