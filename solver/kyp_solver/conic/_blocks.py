"""The inequalities of a conic problem, cut into the smallest independent parts."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from .._linalg.arrays import Array
from .._linalg.checkpoints import checkpoint
from ._triangle import Indices, pack, places, upper
from ._types import ConicProblem


@dataclass(frozen=True, eq=False)
class Block:
    """One matrix inequality.

    Attributes
    ----------
    rows
        For each entry of the matrix, its row of the problem's G and h.
    G
        The rows of the problem's G that make up the matrix's triangle.
    """

    rows: Indices
    G: sp.csr_array

    @property
    def d(self) -> int:
        """The order of the matrix."""
        return len(self.rows)

    @cached_property
    def counts(self) -> Indices:
        """How many entries of the triangle each variable enters."""
        return np.bincount(self.G.indices, minlength=self.G.shape[1])


def split(problem: ConicProblem) -> tuple[list[Block], Indices]:
    """The matrix inequalities of order 2 or more, and the rows that are scalar inequalities.

    A block-diagonal matrix is taken apart: its parts may each be of the form K'PE + E'PK where the
    whole is not, and a diagonal one is a list of linear inequalities.
    """
    varies = np.diff(problem.G.indptr) > 0
    used = varies | (problem.h != 0)
    blocks, scalars, parts = [], [np.zeros(0, np.intp)], _parts(problem, used)
    for size, span in problem.spans():
        checkpoint()
        if size <= 1:
            scalars.append(np.arange(span.start, span.stop))
            continue
        rows = span.start + places(size)
        for part in parts.get(span.start, [np.arange(size)]):
            inner = rows[np.ix_(part, part)]
            if len(part) == 1:
                scalars.append(inner[0])
            else:
                blocks.append(Block(inner, problem.G[span if len(part) == size else pack(inner)]))
    rows = np.concatenate(scalars)
    # A true statement about constants, such as 0 >= 0, would only rob the problem of its interior.
    return blocks, rows[varies[rows] | (problem.h[rows] < 0)]


def _parts(problem: ConicProblem, used: Array) -> dict[int, list[Indices]]:
    """The connected parts of each block whose first row has gaps, by where the block starts.

    They come from one graph, since making a graph costs far more than searching a small one.
    """
    nodes, edges = list[tuple[int, int]](), [np.zeros((2, 0), np.intp)]
    for size, span in problem.spans():
        if size > 1 and not used[span][1:size].all():
            edges.append(len(nodes) + np.array(upper(size))[:, used[span]])
            nodes += [(span.start, len(nodes))] * size
    ends, found = np.hstack(edges), defaultdict(list)
    if nodes:
        graph = sp.coo_array((np.ones(ends.shape[1]), tuple(ends)), shape=(len(nodes),) * 2)
        for part in components(graph):
            start, first_node = nodes[part[0]]
            found[start].append(part - first_node)
    return found


def components(graph: sp.sparray) -> list[Indices]:
    """The nodes of each connected part of a graph, in increasing order."""
    _, labels = connected_components(graph, directed=False)
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])
