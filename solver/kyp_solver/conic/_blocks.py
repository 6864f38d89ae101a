"""The inequalities of a conic problem, cut into the smallest independent parts."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from .._linalg.checkpoints import checkpoint
from ._triangle import Indices, places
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
    blocks, scalars = [], [np.zeros(0, np.intp)]
    for size, span in problem.spans():
        checkpoint()
        if size <= 1:
            scalars.append(np.arange(span.start, span.stop))
            continue
        rows = span.start + places(size)
        whole = used[rows[0, 1:]].all()
        for part in [np.arange(size)] if whole else components(sp.csr_array(used[rows])):
            inner = rows[np.ix_(part, part)]
            if len(part) == 1:
                scalars.append(inner[0])
            else:
                blocks.append(Block(inner, problem.G[inner[np.triu_indices(len(part))]]))
    rows = np.concatenate(scalars)
    # A true statement about constants, such as 0 >= 0, would only rob the problem of its interior.
    return blocks, rows[varies[rows] | (problem.h[rows] < 0)]


def components(graph: sp.sparray) -> list[Indices]:
    """The nodes of each connected part of a graph, in increasing order."""
    _, labels = connected_components(graph, directed=False)
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])
