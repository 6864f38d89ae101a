"""Preconditioners I and II for the augmented equations (18) to (20).

    W_i dZ_i W_i + F_i(dP) + G_i(dx) = D_1i,     sum F_i*(dZ_i) = D_2,     sum G_i*(dZ_i) = D_3

Each reduces them to one constraint, which is solved in O(n^3). Constraints in x alone, which the
paper does not have, are kept exactly.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._arrays import Array
from .._newton import one_constraint
from .._newton.null_basis import Realisation
from .._operator import Group, Operator, congruences, flat

# (D_1, (D_2, D_3)) -> (dZ, (dP, dx))
Preconditioner = Callable[[Array, Array], tuple[Array, Array]]
# Picks Preconditioner II's constraint s, given the R of each.
Choice = Callable[[Array], int]


def heaviest(R: Array) -> int:
    """The constraint whose W^-1 weighs most: the others are what (25) drops."""
    return int((R**2).sum(axis=(1, 2)).argmax())


class Preconditioners:
    """Builds both, and keeps the eigenvectors that they need from step to step."""

    def __init__(self, op: Operator, choose: Choice = heaviest) -> None:
        self._op, self._choose = op, choose
        self._lead = next((i for i, g in enumerate(op.groups) if g.K is not None), None)
        self._in_x = [i for i, g in enumerate(op.groups) if g.K is None and g.Q is None]
        self._realisations: dict[int | None, Realisation] = {}

    def first(self, R: list[Array]) -> Preconditioner:
        """As if W_i = w_i I and every constraint were the mean one."""
        assert self._lead is not None
        group = self._op.groups[self._lead]
        mean = _mean(group)
        weights = ((R[self._lead] ** 2).sum(axis=(1, 2), keepdims=True) / group.d) ** 2  # 1 / w_i^2
        total = weights.sum()  # 1 / w^2
        solve = self._one_constraint(None, mean, total**0.25 * np.eye(group.d), R)
        image = Operator(self._op.n, [mean])

        def precondition(D: Array, r: Array) -> tuple[Array, Array]:
            D_lead = self._op.blocks(D)[self._lead]
            dZ, _, dy = solve(D, (weights * D_lead).sum(axis=0) / total, r)
            self._op.blocks(dZ)[self._lead][:] = weights * (D_lead - image.blocks(image(dy))[0])
            return dZ, dy

        return precondition

    def second(self, R: list[Array]) -> Preconditioner:
        """Equations (29) to (32): as if only the constraint s involved P and x."""
        assert self._lead is not None
        s = self._choose(R[self._lead])
        solve = self._one_constraint(s, self._op.groups[self._lead].members([s]), R[self._lead][s], R)

        def precondition(D: Array, r: Array) -> tuple[Array, Array]:
            dZ, dZ_s, dy = solve(D, self._op.blocks(D)[self._lead][s], r)
            self._op.blocks(dZ)[self._lead][s] = dZ_s
            return dZ, dy

        return precondition

    def _one_constraint(
        self, key: int | None, single: Group, R_single: Array, R: list[Array]
    ) -> Callable[[Array, Array, Array], tuple[Array, Array, Array]]:
        """(D_1, the single constraint's own D_1, r) -> (dZ of all the others, its own dZ, dy)."""
        op = self._op
        small = Operator(op.n, [single, *(op.groups[i] for i in self._in_x)])
        if key not in self._realisations:
            self._realisations[key] = Realisation(*(X[0] for X in small.pencils[0]))
        scaling = [R_single[None], *(R[i] for i in self._in_x)]
        solve = one_constraint.factor(small.scaled(scaling), 0, self._realisations[key], R_single)
        V = [r @ r.mT for r in R]

        def solve_unscaled(D: Array, D_single: Array, r: Array) -> tuple[Array, Array, Array]:
            blocks = op.blocks(D)
            dy, scaled = solve(congruences(scaling, flat([D_single, *(blocks[i] for i in self._in_x)])), r)
            own, *exact = small.blocks(congruences([r.mT for r in scaling], scaled))
            dZ = congruences(V, D)
            for i, block in zip(self._in_x, exact, strict=True):
                op.blocks(dZ)[i][:] = block
            return dZ, own[0], dy

        return solve_unscaled


def _mean(group: Group) -> Group:
    assert group.K is not None
    assert group.E is not None
    size = np.linalg.norm(group.E, axis=(1, 2), keepdims=True)  # so that all share one E
    K, E = ((group.K * size).mean(axis=0), (group.E / size).mean(axis=0))
    M = np.zeros((group.M.shape[0], group.d**2))
    for rows, chunk in group.M_chunks():
        M[rows] = chunk.mean(axis=1).reshape(len(chunk), -1)
    return replace(group, count=1, K=K[None], E=E[None], M=M, R=None)
