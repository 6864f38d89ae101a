"""Symmetric matrices stored as their upper triangle, row by row."""

import math
from functools import lru_cache
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._linalg.arrays import Array

Indices: TypeAlias = NDArray[np.intp]

upper = lru_cache(maxsize=32)(np.triu_indices)


def length(d: int) -> int:
    """How many entries the triangle of a d x d matrix has."""
    return d * (d + 1) // 2


def largest_order(entries: int) -> int:
    """The order of the largest triangle that so many entries can fill."""
    return (math.isqrt(8 * entries + 1) - 1) // 2


@lru_cache(maxsize=32)
def places(d: int) -> Indices:
    """Where each entry of a d x d matrix is in the triangle: ``triangle[places(d)]`` unpacks."""
    low, high = np.minimum.outer(*[np.arange(d)] * 2), np.maximum.outer(*[np.arange(d)] * 2)
    return low * (2 * d - low - 1) // 2 + high


def pack(X: Array) -> Array:
    """The triangle of a matrix."""
    return X[upper(len(X))]


def multiplicity(d: int) -> Array:
    """How often each entry of a d x d matrix counts in an inner product of triangles."""
    return 2 - np.eye(d)
