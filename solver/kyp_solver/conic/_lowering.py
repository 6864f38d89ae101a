"""A conic problem without equalities as the solver's own `Problem`, and the way back."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from .._linalg.arrays import Array
from .._linalg.checkpoints import checkpoint
from .._types.matrices import SIGNS, MatrixVariable, Term
from .._types.problem import Constraint, Problem
from ._blocks import Block, split
from ._structure import Found, Structure, no_structure
from ._triangle import Indices, multiplicity
from ._types import ConicProblem

# A dense M is faster to work with, and is used where it is this small or this full.
SMALL = 4096
FULL = 0.25

KINDS: dict[int, Any] = {sign: kind for kind, sign in SIGNS.items()}


@dataclass(frozen=True, eq=False)
class Lowering:
    """`conic`, whose inequalities are `blocks` and the rows `scalars`, in the given `structure`."""

    conic: ConicProblem
    blocks: list[Block]
    scalars: Indices
    structure: Structure

    @classmethod
    def of(cls, conic: ConicProblem, structure: Structure | None) -> Self:
        """Each equality becomes two inequalities, after all the others."""
        if count := conic.equalities:
            G = sp.vstack([conic.G[count:], conic.G[:count], -conic.G[:count]])
            h = np.concatenate([conic.h[count:], conic.h[:count], -conic.h[:count]])
            conic = ConicProblem(conic.c, G, h, (*conic.blocks, -2 * count))
        blocks, scalars = split(conic)
        return cls(conic, blocks, scalars, structure or no_structure(blocks))

    @cached_property
    def others(self) -> Indices:
        """The variables that make up x."""
        taken = np.concatenate([found.variable.variables for found in self.structure.matrices])
        return np.setdiff1d(np.arange(len(self.conic.c)), taken)

    @cached_property
    def named(self) -> dict[str, Found]:
        """The matrices but P."""
        return {f"X{k}": found for k, found in enumerate(self.structure.others, 1)}

    @cached_property
    def problem(self) -> Problem:
        """The structured problem."""
        return self.stated(self.conic.c, self.conic.h)

    def stated(self, c: Array, h: Array) -> Problem:
        """With that cost and those constants."""
        constraints = []
        for i, (block, fit) in enumerate(zip(self.blocks, self.structure.P.fits, strict=True)):
            checkpoint()
            sign, order = fit.terms.sign, fit.order
            M = stack(sign * block.G[:, self.others], np.argsort(order))
            M0 = sign * h[block.rows[np.ix_(order, order)]]
            constraints.append(replace(self.terms(i), M0=M0, M=M))
        for row in self.scalars:
            constraints.append(self._scalar(row, h[row]))
        if not constraints:  # a `Problem` needs one, so it gets 1 >= 0
            constraints.append(Constraint(M0=[[1.0]]))
        matrices = [
            MatrixVariable(name, X.index.shape, KINDS[X.sign], X.gradient(c))
            for name, X in ((name, found.variable) for name, found in self.named.items())
        ]
        return Problem(constraints, self.structure.P.variable.gradient(c), c[self.others], matrices)

    def terms(self, i: int) -> Constraint:
        """Those of block i in the matrices."""
        fit = self.structure.P.fits[i]
        terms = [
            Term(name, fit.terms.sign * K[:, fit.order], E[:, fit.order])
            for name, found in self.named.items()
            for K, E in found.fits[i].pencils
        ]
        return replace(fit.terms, terms=[*fit.terms.terms, *terms])

    def parts(self, y: Array) -> dict[str, Any]:
        """The flat variables as the fields of a result."""
        matrices = {name: found.variable.value(y) for name, found in self.named.items()}
        return {"P": self.structure.P.variable.value(y), "x": y[self.others], "matrices": matrices}

    def dual(self, matrices: tuple[Array, ...]) -> Array:
        """The multiplier z of each row, for which the dual equations read G'z = c."""
        z, count = np.zeros(len(self.conic.h)), len(self.blocks)
        for block, fit, Z in zip(self.blocks, self.structure.P.fits, matrices, strict=False):
            z[block.rows[np.ix_(fit.order, fit.order)]] = Z * multiplicity(block.d)
        z[self.scalars] = [Z[0, 0] for Z in matrices[count : count + len(self.scalars)]]
        return z

    def matrices(self, z: Array) -> tuple[Array, ...]:
        """The inverse of `dual`: the multiplier of each constraint of `problem`."""
        found = [
            z[block.rows[np.ix_(fit.order, fit.order)]] / multiplicity(block.d)
            for block, fit in zip(self.blocks, self.structure.P.fits, strict=True)
        ]
        return (*found, *z[self.scalars].reshape(-1, 1, 1)) or (np.zeros((1, 1)),)

    def _scalar(self, row: int, constant: float) -> Constraint:
        checkpoint()
        G = self.conic.G
        span, gradient = slice(G.indptr[row], G.indptr[row + 1]), np.zeros(G.shape[1])
        gradient[G.indices[span]] = G.data[span]
        Q, M = self.structure.P.variable.gradient(gradient), gradient[self.others].reshape(-1, 1, 1)
        if not is_dense(M.size, int(np.count_nonzero(M))):
            M = sp.coo_array(M)
        terms = [
            Term(name, Q=found.variable.gradient(gradient))
            for name, found in self.named.items()
            if gradient[found.variable.variables].any()
        ]
        return Constraint(Q=Q if Q.any() else None, M0=[[constant]], M=M, terms=terms)


def stack(triangles: sp.csr_array, position: Indices) -> Array | sp.coo_array:
    """The symmetric matrices whose triangles are the columns, with row a moved to position[a]."""
    d, entries = len(position), triangles.tocoo()
    a, b = (position[side][entries.row] for side in np.triu_indices(d))
    k, value, off = entries.col, entries.data, a != b
    index = np.r_[k, k[off]], np.r_[a, b[off]], np.r_[b, a[off]]
    M = sp.coo_array((np.r_[value, value[off]], index), shape=(triangles.shape[1], d, d))
    return M.toarray() if is_dense(M.shape[0] * d * d, M.nnz) else M


def is_dense(size: int, nonzeros: int) -> bool:
    return size <= SMALL or nonzeros >= FULL * size
