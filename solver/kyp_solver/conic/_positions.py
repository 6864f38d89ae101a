"""Guesses at symmetric matrices that no test of rank finds. None is trusted unconfirmed."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from .._linalg.arrays import Array
from .._linalg.checkpoints import checkpoint
from ._blocks import Block
from ._structure import Placement
from ._triangle import Indices, places, upper

# A 2 x 2 matrix gains no speed, so it is only sought where it would be most of the problem.
MOST_TRIPLES, SMALL_BLOCK = 6, 30
# A vertex that this many of a variable's entries touch must be one of its two rows.
HUB_DEGREE = 3


def triples(blocks: list[Block]) -> Iterator[Placement]:
    """Three consecutive variables of one block as a 2 x 2 matrix, which has no rank to test."""
    if max(block.d for block in blocks) > SMALL_BLOCK or not len(blocks[0].counts):
        return
    starts = (np.convolve(block.counts > 0, np.ones(3))[2:] == 3 for block in blocks)
    for start in np.flatnonzero(sum(starts))[:MOST_TRIPLES]:
        yield Placement(start + places(2), np.ones((2, 2)))


def by_position(block: Block, weights: Indices, free: Array) -> Placement | None:
    """The matrix whose entries, in any order and scaling, are told by where they enter `block`.

    Entry (i, j) of a plain P is alone at (i, j), and in A'P + PA it fills rows i and j. Of several
    variables that claim one place, a `free` one has it, or else the one with the greatest weight.
    A matrix with no free variable is known already, and is not returned.
    """
    # An entry has two rows, and fewer than `HUB_DEGREE` places in any other.
    if not (free & (block.counts > 0) & (block.counts <= (HUB_DEGREE + 1) * block.d)).any():
        return None
    weights = weights + (weights.max() + 1) * free
    entries = block.G.tocoo()
    a, b = (side[entries.row] for side in upper(block.d))
    k, value = entries.col, entries.data
    alone = block.counts[k] == 1
    if (index := _complete(block.d, k[alone], a[alone], b[alone], weights)) is not None:
        scale = np.bincount(k[alone], value[alone], len(weights))[index]
        return Placement(index, scale / scale[0, 0]) if free[index].any() else None

    off = a != b
    k, a, b = np.r_[k, k[off]], np.r_[a, b[off]], np.r_[b, a[off]]
    degree = sp.csr_array((np.ones(len(k)), (k, a)), shape=(len(weights), block.d))
    hubs = degree >= HUB_DEGREE
    claims = np.flatnonzero(np.isin(np.diff(hubs.indptr), (1, 2)))
    first, last = hubs.indices[hubs.indptr[claims]], hubs.indices[hubs.indptr[claims + 1] - 1]
    index = _complete(block.d, claims, first, last, weights)
    if index is None or not free[index].any():
        return None
    position = hubs.indices[hubs.indptr[index.diagonal()]]
    return _scaled(index, position, block)


def _complete(d: int, k: Indices, a: Indices, b: Indices, weights: Indices) -> Indices | None:
    """A large principal submatrix that the claims of variables k to places (a, b) fill."""
    order = np.argsort(weights[k], kind="stable")
    index = np.full((d, d), -1)
    index[a[order], b[order]] = k[order]
    index = np.maximum(index, index.T)
    kept = index.diagonal() >= 0
    missing = (index[:, kept] < 0).sum(axis=1)
    while (missing * kept).any():
        checkpoint()
        worst = (missing * kept).argmax()
        kept[worst] = False
        missing -= index[worst] < 0
    return index[np.ix_(kept, kept)] if kept.sum() > 1 else None


def _scaled(index: Indices, position: Indices, block: Block) -> Placement | None:
    """The scales at which each variable (i, j) repeats, in row i, what (j, j) has in row j."""
    n, G, place = len(index), block.G, places(block.d)
    own = np.array([G[place[position[j]]][:, [index[j, j]]].toarray()[:, 0] for j in range(n)])
    own[np.arange(n), position] = 0
    ratio = np.ones((n, n))
    with np.errstate(divide="ignore", invalid="ignore"):
        for i in range(n):
            checkpoint()
            row = G[place[position[i]]][:, index[i]].toarray().T
            clean = own * (np.arange(block.d) != position[i])
            ratio[i] = (row * clean).sum(axis=1) / (clean * clean).sum(axis=1)
        scale = ratio * (ratio[:, 0] / ratio[0])
    if not (np.isfinite(scale).all() and scale.all()):
        return None
    return Placement(index, np.triu(scale) + np.triu(scale, 1).T)
