"""A problem in the solver's own form, and changes of its coordinates."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._types.problem import Constraint, Problem
from .arrays import Array, norm
from .operator import Group, Operator, congruences, flat, rebased

# Sparse products pay only beyond this many M_k, and below this share of stored entries.
FEW_MATRICES = 16
SPARSE_SHARE = 0.05


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise ``cost @ y`` subject to ``op(y) + M0 >= 0``."""

    op: Operator
    M0: Array
    cost: Array

    @cached_property
    def has_cost(self) -> bool:
        return bool(self.cost.any())

    @cached_property
    def M0_norm(self) -> float:
        return norm(self.M0)

    @cached_property
    def cost_norm(self) -> float:
        return norm(self.cost)

    def members(self, chosen: Sequence[Any]) -> "Program":
        """The program with only the `chosen` constraints of each group."""
        groups = (g.members(own) for g, own in zip(self.op.groups, chosen, strict=True))
        M0 = flat(M0[own] for M0, own in zip(self.op.blocks(self.M0), chosen, strict=True))
        return Program(Operator(self.op.n, groups), M0, self.cost)


@dataclass(frozen=True, eq=False)
class Change:
    """New coordinates, marked ^ in

        P = T' P^ T / primal,   x = xi x^ / primal,   Z = R Z^ R' / dual,   S^ = primal R' S R

    A vector T, and a count x d array in R, stand for diagonal matrices.
    """

    T: Array
    R: Sequence[Array]
    xi: Array
    primal: float = 1.0
    dual: float = 1.0

    def apply(self, program: Program) -> Program:
        n, pairs = len(self.T), zip(program.op.groups, self.R, strict=True)
        groups = (_evenly_split(g.scaled(R).in_basis(self.T), self.xi) for g, R in pairs)
        cost = rebased(self.T.T, program.cost)
        cost[n**2 :] *= self.xi
        M0 = congruences(self.R, program.M0)
        return Program(Operator(n, groups), self.primal * M0, self.dual * cost)

    def undo_y(self, y: Array) -> Array:
        y = rebased(self.T, y) / self.primal
        y[len(y) - len(self.xi) :] *= self.xi
        return y

    def undo_z(self, z: Array) -> Array:
        return congruences([R.mT if R.ndim == 3 else R for R in self.R], z) / self.dual


class Layout:
    """Which group each of the caller's constraints is in."""

    def __init__(self, problem: Problem) -> None:
        if any(constraint.terms for constraint in problem.constraints):
            raise NotImplementedError("the solver does not take terms yet")
        by_shape: dict[Hashable, list[int]] = {}
        for i, constraint in enumerate(problem.constraints):
            by_shape.setdefault(_shape(constraint), []).append(i)
        self.problem = problem
        self.members = list(by_shape.values())

    def program(self) -> Program:
        problem = self.problem
        groups = [_group([problem.constraints[i] for i in members]) for members in self.members]
        M0 = self.stacked([item.sign * item.M0 for item in problem.constraints])
        return Program(Operator(problem.n, groups), M0, flat((problem.C, problem.c)))

    def stacked(self, Z: Sequence[Array]) -> Array:
        """One matrix for each constraint, as a flat vector."""
        return flat(Z[i] for members in self.members for i in members)

    def unstacked(self, blocks: Sequence[Array]) -> tuple[Array, ...]:
        """The groups' stacks, as one item for each constraint in the caller's order."""
        places = (i for members in self.members for i in members)
        found = dict(zip(places, (Z for stack in blocks for Z in stack), strict=True))
        return tuple(found[i] for i in range(len(found)))


def is_plain(K: Array, E: Array) -> bool:
    """Whether K is a multiple of E, so that the constraint bounds P itself and has no dynamics."""
    at = np.abs(E).argmax()
    return not E.flat[at] or bool(np.abs(K - K.flat[at] * (E / E.flat[at])).max() <= _tiny(K))


def _tiny(K: Array) -> float:
    return 8 * np.finfo(float).eps * np.abs(K).max()


def _pencil(constraint: Constraint) -> tuple[Array, Array]:
    """K and E of F(P) = K'PE + E'PK, with the constraint's sense folded in."""
    if constraint.A is None:
        return constraint.sign * constraint.K, constraint.E
    AB = np.concatenate([constraint.A, constraint.B], axis=1)
    identity = np.eye(*AB.shape)
    if constraint.time == "discrete":
        return constraint.sign / 2 * (AB - identity), AB + identity
    return constraint.sign * AB, identity


def _shape(constraint: Constraint) -> Hashable:
    """Equal for constraints whose rows mean the same, as the vertices of one polytope."""
    d = len(constraint.M0)
    if constraint.A is None and constraint.K is None:
        return d, constraint.Q is not None
    K, E = _pencil(constraint)
    form = constraint.time if constraint.K is None else np.packbits(E != 0).tobytes()
    return d, form, is_plain(K, E)


def _group(constraints: list[Constraint]) -> Group:
    first = constraints[0]
    K = E = Q = None
    if first.Q is not None:
        Q = np.array([item.sign * item.Q for item in constraints])
    elif first.A is not None or first.K is not None:
        K, E = map(np.array, zip(*map(_pencil, constraints), strict=True))
    return Group(len(constraints), len(first.M0), _stacked_M(constraints), K, E, Q)


def _stacked_M(constraints: list[Constraint]) -> Any:
    n_x, d, _ = constraints[0].M.shape
    shape = n_x, len(constraints) * d * d
    stored = (c.M.nnz if sp.issparse(c.M) else np.count_nonzero(c.M) for c in constraints)
    if n_x <= FEW_MATRICES or sum(stored) > SPARSE_SHARE * shape[0] * shape[1]:
        M = np.zeros((n_x, len(constraints), d, d))
        for i, item in enumerate(constraints):
            if sp.issparse(item.M):
                M[:, i][item.M.coords] = item.sign * item.M.data
            else:
                M[:, i] = item.sign * item.M
        return M.reshape(shape)
    values, rows, columns = [], [], []
    for i, item in enumerate(constraints):
        entries = item.M if sp.issparse(item.M) else sp.coo_array(item.M)
        k, a, b = entries.coords
        values.append(item.sign * entries.data)
        rows.append(k)
        columns.append((i * d + a.astype(np.int64)) * d + b)
    return sp.csr_array((flat(values), (flat(rows), flat(columns))), shape=shape)


def _scaled_rows(scales: Array, M: Any) -> Any:
    return sp.csr_array(sp.diags_array(scales) @ M) if sp.issparse(M) else scales[:, None] * M


def _evenly_split(group: Group, xi: Array) -> Group:
    """The constraints on x / xi, with K and E brought to one size by a power of two."""
    M, K, E = _scaled_rows(xi, group.M), group.K, group.E
    if K is not None and E is not None:
        sizes = np.array([np.abs(X).sum(axis=(1, 2), keepdims=True) for X in (K, E)])
        k, e = np.log2(np.where(sizes > 0, sizes, 1.0))
        factor = np.exp2(np.rint((e - k) / 2))
        K, E = K * factor, E / factor
    return Group(group.count, group.d, M, K, E, group.Q, group.R)
