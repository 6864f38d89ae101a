"""Preconditioners I and II for the augmented equations (18) to (20).

    W_i dZ_i W_i + F_i(dP) + G_i(dx) = D_1i,     sum F_i*(dZ_i) = D_2,     sum G_i*(dZ_i) = D_3

Each reduces them to one constraint, which is solved in O(n^3). Constraints in x alone, which the
paper does not have, are kept exactly. Throughout, r is (D_2, D_3) and dy is (dP, dx).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from .._linalg.arrays import Array
from .._linalg.operator import Group, Operator, Pencil, congruences, flat
from .._newton import one_constraint
from .._newton.realisation import Realisation

# (D_1, r) -> (dZ, dy)
Preconditioner = Callable[[Array, Array], tuple[Array, Array]]
# Picks Preconditioner II's constraint s, given the R of each, where W^-1 = RR'.
Choice = Callable[[Array], int]
Factor = Callable[[Operator], one_constraint.Solve]


def heaviest(R: Array) -> int:
    """The constraint whose W^-1 has the largest trace: the others are what (25) drops."""
    return int((R**2).sum(axis=(1, 2)).argmax())


@dataclass(frozen=True, eq=False)
class Second:
    """Preconditioner II, equations (29) to (32), in the scaled space, where every W_i is I.

    Attributes
    ----------
    is_kept
        Marks the entries of dZ that belong to the constraint s, or to one in x alone.
    kept, dropped
        The operators of those constraints, and of the others, if there are any.
    solve_kept
        The exact solve of the kept constraints.
    factor
        Makes such a solve, for them or for them followed by more constraints in x.
    """

    is_kept: NDArray[np.bool_]
    kept: Operator
    dropped: Operator | None
    solve_kept: one_constraint.Solve
    factor: Factor

    def __call__(self, D: Array, r: Array) -> tuple[Array, Array]:
        dZ = D.copy()
        dy, dZ[self.is_kept] = self.solve_kept(D[self.is_kept], r)
        return dZ, dy

    def keeping_x(self) -> Preconditioner:
        """The same, but the dropped constraints lose only P.

        Equations (30) to (32) are singular where the constraint s alone does not determine x, as
        when each vertex has a multiplier of its own. This is not.
        """
        if self.dropped is None:
            return self
        in_x = (group.in_x for group in self.dropped.groups)
        solve = self.factor(Operator(self.kept.n, [*self.kept.groups, *in_x]))
        order = np.argsort(~self.is_kept, kind="stable")

        def precondition(D: Array, r: Array) -> tuple[Array, Array]:
            dZ = np.empty_like(D)
            dy, dZ[order] = solve(D[order], r)
            return dZ, dy

        return precondition


class Preconditioners:
    """Builds both, and keeps the eigenvectors that they need from step to step."""

    def __init__(self, op: Operator, choose: Choice = heaviest) -> None:
        self._op, self._choose = op, choose
        dynamic = [i for i, group in enumerate(op.groups) if group.K is not None and group.K.any()]
        self._lead = max(dynamic, key=lambda i: op.groups[i].count)
        in_x = [i for i, group in enumerate(op.groups) if group.K is None and group.Q is None]
        self._kept = sorted([self._lead, *in_x])
        self._mean = _mean(op.groups[self._lead])
        self._realisations: dict[int | None, Realisation] = {}

    def first(self, R: list[Array]) -> Preconditioner:
        """Preconditioner I, unscaled: as if W_i = w_i I and every constraint were the mean one."""
        op, lead, d = self._op, self._lead, self._mean.d
        weights = ((R[lead] ** 2).sum(axis=(1, 2), keepdims=True) / d) ** 2  # 1 / w_i^2
        total = weights.sum()  # 1 / w^2
        scaling = [total**0.25 * np.eye(d)[None] if i == lead else R[i] for i in self._kept]
        kept, factor = self._reduced(None, self._mean, scaling)
        solve = factor(kept)
        back = [X.mT for X in scaling]

        def precondition(D: Array, r: Array) -> tuple[Array, Array]:
            dZ = np.empty_like(D)
            given, found = op.blocks(D), op.blocks(dZ)
            mean = (weights * given[lead]).sum(axis=0) / total
            D_kept = flat(mean if i == lead else given[i] for i in self._kept)
            dy, scaled = solve(congruences(scaling, D_kept), r)
            solved = dict(zip(self._kept, kept.blocks(congruences(back, scaled)), strict=True))
            for i, block in enumerate(found):
                if i == lead:  # F(dP) + G(dx) is the mean D_1 less w^2 times the sum of the dZ_i
                    block[:] = weights * (given[i] - mean + solved[i] / total)
                else:
                    block[:] = solved[i] if i in solved else _unscaled_inverse(R[i], given[i])
            return dZ, dy

        return precondition

    def second(self, R: list[Array]) -> Second:
        """As if only the constraint s involved P and x."""
        op, lead = self._op, self._lead
        s, group = self._choose(R[lead]), op.groups[lead]
        scaling = [R[i][[s]] if i == lead else R[i] for i in self._kept]
        kept, factor = self._reduced(s, group.members([s]), scaling)
        others = np.delete(np.arange(group.count), s)
        is_kept, dropped = np.zeros(op.size, np.bool_), []
        for i, marks in enumerate(op.blocks(is_kept)):
            if i == lead:
                marks[s] = True
                if len(others):
                    dropped.append(group.members(others).scaled(R[i][others]))
            elif i in self._kept:
                marks[:] = True
            else:
                dropped.append(op.groups[i].scaled(R[i]))
        rest = Operator(op.n, dropped) if dropped else None
        return Second(is_kept, kept, rest, factor(kept), factor)

    def _reduced(self, key: int | None, single: Group, R: list[Array]) -> tuple[Operator, Factor]:
        """The kept constraints, with `single` for those in P, scaled by R; and how to factor."""
        groups = (single if i == self._lead else self._op.groups[i] for i in self._kept)
        kept, place = Operator(self._op.n, groups), self._kept.index(self._lead)
        if key not in self._realisations:
            self._realisations[key] = Realisation(*(X[0] for X in kept.pencils[0]))
        realisation = self._realisations[key]
        return kept.scaled(R), lambda op: one_constraint.factor(op, place, realisation, R[place][0])


def _unscaled_inverse(R: Array, D: Array) -> Array:
    """W^-1 D W^-1."""
    V = R @ R.mT
    return V @ D @ V


def _mean(group: Group) -> Group:
    assert group.K is not None
    assert group.E is not None
    size = np.linalg.norm(group.E, axis=(1, 2), keepdims=True)  # so that all share one E
    K, E = ((group.K * size).mean(axis=0), (group.E / size).mean(axis=0))
    M = np.zeros((group.M.shape[0], group.d**2))
    for rows, chunk in group.M_chunks():
        M[rows] = chunk.mean(axis=1).reshape(len(chunk), -1)
    return Group(1, group.d, M, (Pencil(K[None], E[None]),))
