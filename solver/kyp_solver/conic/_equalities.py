"""Remove the equalities of a conic problem, which the interior-point loop does not take."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from .._linalg.checkpoints import checkpoint
from .._types.arrays import CANCELLATION, Array
from ._blocks import components
from ._triangle import Indices
from ._types import ConicProblem

# An equality is dependent, or consistent, if this share of it is all that the others leave.
DEPENDENT = 1e-11
# The multiplications that QR with pivoting is worth, over those of a product of its sizes.
PIVOTED_QR = 4.0


@dataclass(frozen=True, eq=False)
class Reduction:
    """A `problem` without equalities, in the w for which the original's y is ``origin + basis w``.

    Attributes
    ----------
    free
        The entries of y that w holds.
    combinations
        The rows of `problem` as combinations of the original's rows.
    inverse
        A right inverse of the equalities that were eliminated.
    """

    original: ConicProblem
    problem: ConicProblem
    free: Indices
    origin: Array
    basis: sp.csr_array
    combinations: sp.csr_array
    inverse: sp.csr_array

    def primal(self, w: Array, *, ray: bool) -> Array:
        """The original's variables."""
        return self.basis @ w + (0 if ray else self.origin)

    def dual(self, z: Array, *, ray: bool) -> Array:
        """The multiplier of each of the original's rows, from those of the reduced problem's."""
        z = z @ self.combinations
        residual = (0 if ray else self.original.c) - z @ self.original.G
        z[: self.original.equalities] += residual @ self.inverse
        return z


def reduce(problem: ConicProblem, paired: Indices) -> Reduction:
    """Solve the equalities for some variables, but state those in `paired` as two inequalities."""
    count, (rows, variables) = problem.equalities, problem.G.shape
    identity, pick = sp.eye_array(variables, format="csr"), sp.eye_array(rows, format="csr")
    if not count:
        origin, none = np.zeros(variables), sp.csr_array((variables, 0))
        return Reduction(problem, problem, np.arange(variables), origin, identity, pick, none)
    E, f = problem.G[:count], problem.h[:count]
    inverse, conflict = _right_inverse(E, f, np.setdiff1d(np.arange(count), paired))
    free = np.flatnonzero(np.diff(inverse.indptr) == 0)
    basis = identity[:, free] - _product(inverse, E[:, free])
    origin = -_product(inverse, _column(f)).toarray()[:, 0]
    extra = [pick[paired], -pick[paired]]
    if conflict.any():
        # The equalities imply that a negative number is at least 0, and the solver will say so.
        extra.append(sp.csr_array(conflict[None]) @ pick[:count])
    combinations = sp.vstack([pick[count:], *extra], format="csr")
    substitution = sp.block_array([[basis, _column(origin)], [None, sp.eye_array(1)]], format="csr")
    Gh = _product(combinations, sp.hstack([problem.G, _column(problem.h)]), substitution)
    c = _product(_column(problem.c).T, basis).toarray()
    added = Gh.shape[0] - (rows - count)
    blocks = (*problem.blocks, -added) if added else problem.blocks
    reduced = ConicProblem(c, Gh[:, :-1], Gh[:, [-1]].toarray(), blocks)
    return Reduction(problem, reduced, free, origin, basis, combinations, inverse)


def elimination_memory(problem: ConicProblem) -> int:
    """Bytes that `reduce` needs at most for its dense factorisations."""
    groups = _groups(problem.G[: problem.equalities])
    # The group, its two factors, the inverse and the new basis are each about this large.
    return 5 * 8 * max((len(rows) * len(columns) for rows, columns in groups), default=0)


def _groups(E: sp.csr_array) -> list[tuple[Indices, Indices]]:
    """The rows and columns of each set of equalities that shares no variable with the rest."""
    count = E.shape[0]
    if not count:
        return []
    used = np.unique(E.indices)
    graph = sp.block_array([[None, E[:, used]], [E[:, used].T, None]])
    return [(part[part < count], used[part[part >= count] - count]) for part in components(graph)]


def _right_inverse(E: sp.csr_array, f: Array, chosen: Indices) -> tuple[sp.csr_array, Array]:
    """A right inverse of the `chosen` rows of E, and multipliers that show any conflict."""
    values, variables, equalities = [np.zeros(0)], [chosen[:0]], [chosen[:0]]
    conflict = np.zeros(len(f))
    for local, columns in _groups(E[chosen]):
        rows = chosen[local]
        checkpoint(PIVOTED_QR * len(rows) * len(columns) * min(len(rows), len(columns)))
        group = E[rows][:, columns].toarray()
        size = np.abs(group).max(axis=1, initial=0)
        size[size == 0] = 1
        # Preferring variables that few equalities share picks S from S = F(P), and leaves P.
        weight = 1 / np.count_nonzero(group, axis=0)
        Q, R, order = la.qr(group / size[:, None] * weight, mode="economic", pivoting=True)
        pivots = np.abs(R.diagonal())
        rank = np.count_nonzero(pivots > DEPENDENT * pivots.max(initial=0))
        Q, basic, constant = Q[:, :rank], order[:rank], f[rows] / size
        left = constant - Q @ (constant @ Q)
        if np.abs(left).max() > DEPENDENT * np.abs(constant).max():
            left -= Q @ (left @ Q)
            conflict[rows] = -left / np.abs(left).max() / size
        inverse = la.solve_triangular(R[:rank, :rank], Q.T)
        largest = np.abs(inverse).max(axis=1, keepdims=True)
        i, j = np.nonzero(np.abs(inverse) > CANCELLATION * largest)
        values.append(inverse[i, j] * weight[basic[i]] / size[j])
        variables.append(columns[basic[i]])
        equalities.append(rows[j])
    entries = np.concatenate(values), (np.concatenate(variables), np.concatenate(equalities))
    return sp.csr_array(entries, shape=E.shape[::-1]), conflict


def _product(first: sp.sparray, *others: sp.sparray) -> sp.csr_array:
    """A product without the noise where its terms cancel, which scaling would take for data."""
    value, size = first, abs(first)
    for factor in others:
        value, size = value @ factor, size @ abs(factor)
    return sp.csr_array(value * (abs(value) > CANCELLATION * size))


def _column(vector: Array) -> sp.csr_array:
    return sp.csr_array(vector[:, None])
