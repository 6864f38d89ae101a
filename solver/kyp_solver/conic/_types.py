"""A conic problem over one flat vector, as modelling tools state it, and its answer."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from numbers import Integral
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from .._types.arrays import Array, entry, real_array, shape_of
from .._types.errors import ProblemError
from .._types.problem import Problem
from .._types.result import Result
from ._flatten import flatten
from ._triangle import length


class ConicProblem:
    """Minimise ``c'y`` subject to equalities, linear inequalities and LMIs on ``Gy + h``.

    The solver looks among the entries of y for matrices, and uses the structure that they have.

    Parameters
    ----------
    c, G, h
        A vector, a dense or sparse matrix, and a vector.
    blocks
        What the rows of ``Gy + h`` after the equalities must satisfy, in order. A size d > 0 takes
        d(d + 1)/2 rows: the upper triangle, row by row and unscaled, of a positive semidefinite
        matrix. A size -d takes d rows, each of which is non-negative.
    equalities
        How many of the first rows are zero.

    Examples
    --------
    The least y for which [y, 1; 1, y] is positive semidefinite:

    >>> ConicProblem(c=[1], G=[[1], [0], [1]], h=[0, 1, 0], blocks=[2])
    ConicProblem(variables=1, blocks=1, equalities=0)
    """

    c: Array
    G: sp.csr_array
    h: Array
    blocks: tuple[int, ...]
    equalities: int

    def __init__(
        self, c: Any, G: Any, h: Any, blocks: Iterable[int] = (), equalities: int = 0
    ) -> None:
        sizes = tuple(blocks)
        for i, size in enumerate(sizes):
            if not isinstance(size, Integral) or size == 0:
                raise ProblemError(f"blocks[{i}]", "must be a whole number other than 0")
        if not isinstance(equalities, Integral) or equalities < 0:
            raise ProblemError("equalities", "must be a whole number, 0 or more")
        self.blocks, self.equalities = tuple(map(int, sizes)), int(equalities)
        self.c, self.h = _flat(c, "c"), _flat(h, "h")
        rows = self.equalities + sum(map(row_count, self.blocks))
        if len(self.h) != rows:
            cause = f"has {len(self.h)} entries, but the equalities and blocks take {rows}"
            raise ProblemError("h", cause)
        self.G = _sparse(G, (rows, len(self.c)))

    @classmethod
    def from_problem(cls, problem: Problem) -> Self:
        """`problem` over the upper triangle of P, row by row, followed by x and its other matrices.

        Those go row by row too, with only the upper triangle of a symmetric or skew one.
        """
        return cls(*flatten(problem))

    def spans(self) -> Iterator[tuple[int, slice]]:
        """Each entry of `blocks`, with the rows of G and h that it takes."""
        start = self.equalities
        for size in self.blocks:
            yield size, slice(start, start + row_count(size))
            start += row_count(size)

    def __repr__(self) -> str:
        counts = f"variables={len(self.c)}, blocks={len(self.blocks)}"
        return f"ConicProblem({counts}, equalities={self.equalities})"


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ConicResult(Result):
    """The answer to a `ConicProblem`.

    `P` is the largest symmetric matrix variable that was found, or 0 x 0, and `x` holds the other
    variables in their order. `matrices` has those among them that form matrices, as X1, X2, ...
    `Z` and the margins follow the blocks, with a 1 x 1 matrix for each linear inequality.

    Attributes
    ----------
    variables
        All of y, in the problem's own order; the ray if ``unbounded``.
    multipliers
        One for each equality. The Lagrangian subtracts their terms, as it does those of `Z`.
    """

    variables: Array
    multipliers: Array


def row_count(size: int) -> int:
    """How many rows an entry of `ConicProblem.blocks` takes."""
    return length(size) if size > 0 else -size


def _flat(value: Any, place: str) -> Array:
    array = real_array(value, place)
    if array.ndim > 1 and array.size not in (0, max(array.shape)):
        raise ProblemError(place, f"is {shape_of(array)}, but must be a vector")
    return array.ravel()


def _sparse(value: Any, shape: tuple[int, int]) -> sp.csr_array:
    given = value if sp.issparse(value) else real_array(value, "G")
    if given.shape != shape:
        cause = f"is {shape_of(given)}, but h and c make it {shape[0]} x {shape[1]}"
        raise ProblemError("G", cause)
    G = sp.csr_array(given, copy=True)
    G.sum_duplicates()
    for at in np.flatnonzero(~np.isfinite(G.data) | (G.data.imag != 0))[:1]:
        row = np.searchsorted(G.indptr, at, side="right") - 1
        real_array(G.data[at], entry("G", (row, G.indices[at])))
    G.eliminate_zeros()
    return G.real.astype(np.float64, copy=False)
