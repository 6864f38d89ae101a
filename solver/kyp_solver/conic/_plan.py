"""Decide how a conic problem is handed to the solver."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._linalg.arrays import Array
from .._linalg.resources import afford
from .._types.result import Result
from ._blocks import split
from ._detect import Found, Structure, detect, no_structure
from ._equalities import Reduction, elimination_memory, reduce
from ._factorise import EXACT
from ._lowering import Lowering
from ._triangle import Indices, length
from ._types import ConicProblem

# Equalities on more than this share of P's entries leave too little of P to be worth keeping.
MOSTLY_FIXED = 0.5
# A matrix but P is left in x if it has more linear inequalities than this, for each of its rows.
MOST_BOUNDS = 4
# About how many arrays of a block's size, or of a scalar constraint's Q, a solve holds.
BLOCK_COPIES, Q_COPIES = 40, 8


@dataclass(frozen=True, eq=False)
class Plan:
    """A conic problem as a `Problem`: without its equalities, and in its structure."""

    reduction: Reduction
    lowering: Lowering

    @property
    def exact(self) -> bool:
        """Whether the structure holds to working precision."""
        return self.lowering.structure.mismatch <= EXACT

    def flat(self, result: Result) -> tuple[Array, Array]:
        """The variables y of the original, and the multiplier z of each of its rows."""
        y, z = self.lowering.primal(result), self.lowering.dual(result.Z)
        if result.status != "infeasible":
            y = self.reduction.primal(y, ray=result.status == "unbounded")
        else:
            y = np.zeros(len(self.reduction.origin))
        if result.status != "unbounded":
            return y, self.reduction.dual(z, ray=result.status == "infeasible")
        return y, np.zeros(len(self.reduction.original.h))

    def parts(self, y: Array) -> dict[str, Any]:
        """The original's variables as a conic result has them: x is all that is not P."""
        free = self.reduction.free
        others = np.delete(y, free[self.lowering.structure.P.variable.variables])
        return self.lowering.parts(y[free]) | {"x": others}


class Planner:
    """The plans for one problem, each made when it is first needed, within `memory` bytes."""

    def __init__(self, conic: ConicProblem, memory: float) -> None:
        self.conic, self._memory = conic, memory
        self.afford(8 * BLOCK_COPIES * sum(d * d if d > 0 else -d for d in conic.blocks))
        self._blocks, self._scalars = split(conic)
        self._structure = _worth_keeping(detect(self._blocks), conic, self._scalars)
        self._on_P = _rows_on(conic.G[: conic.equalities], self._structure.P)
        if len(self._on_P) > MOSTLY_FIXED * length(self._structure.P.variable.n):
            self._structure, self._on_P = no_structure(self._blocks), self._on_P[:0]

    @cached_property
    def structured(self) -> Plan:
        """The fastest plan. Equalities on P are kept, as eliminating them would break P up."""
        if not self.conic.equalities:
            return self._plan(Lowering(self.conic, self._blocks, self._scalars, self._structure))
        self.afford(elimination_memory(self.conic))
        return self._reduced(self._on_P, plain=False)

    @cached_property
    def plain(self) -> Plan:
        """The plan that takes the data as they are, and eliminates every equality."""
        return self._reduced(self._on_P[:0], plain=True)

    @cached_property
    def literal(self) -> Plan:
        """The plan that solutions are judged by: nothing is eliminated, and the fit is exact."""
        if self._structure.mismatch > EXACT:
            return self.flat
        return self._unreduced(self._structure) if self.conic.equalities else self.structured

    @cached_property
    def flat(self) -> Plan:
        """The plan that rays are judged by: the caller's own numbers, with no structure at all."""
        if self._structure.is_empty and not self.conic.equalities:
            return self.structured
        return self._unreduced(None)

    @property
    def has_second_plan(self) -> bool:
        """Whether `plain` may reach an accuracy that `structured` cannot."""
        return len(self._on_P) > 0 or not self.structured.exact

    def _unreduced(self, structure: Structure | None) -> Plan:
        reduction = reduce(self.conic, np.arange(self.conic.equalities))
        blocks, scalars = split(reduction.problem)
        lowering = Lowering(reduction.problem, blocks, scalars, structure or no_structure(blocks))
        return self._plan(lowering, reduction)

    def _reduced(self, paired: Indices, *, plain: bool) -> Plan:
        reduction = reduce(self.conic, paired)
        blocks, scalars = split(reduction.problem)
        structure = (
            no_structure(blocks)
            if plain
            else _worth_keeping(detect(blocks), reduction.problem, scalars)
        )
        return self._plan(Lowering(reduction.problem, blocks, scalars, structure), reduction)

    def _plan(self, lowering: Lowering, reduction: Reduction | None = None) -> Plan:
        scalars = lowering.conic.G[lowering.scalars]
        sizes = (
            len(_rows_on(scalars, X)) * X.variable.index.size for X in lowering.structure.matrices
        )
        self.afford(8 * Q_COPIES * sum(sizes))
        return Plan(reduction or reduce(self.conic, self._on_P), lowering)

    def afford(self, needed: int) -> None:
        """Raise `TooLargeError` if `needed` bytes are too many."""
        afford(needed, self._memory, "", "the solve")


def _rows_on(G: sp.csr_array, found: Found) -> Indices:
    """The rows of G that depend on a matrix."""
    return np.flatnonzero(np.diff(G[:, found.variable.variables].indptr))


def _worth_keeping(structure: Structure, conic: ConicProblem, scalars: Indices) -> Structure:
    """Each linear constraint on a matrix is a dense term, and an equality on x is eliminated."""
    equalities, bounds = conic.G[: conic.equalities], conic.G[scalars]
    return structure.keeping(
        found
        for found in structure.others
        if not len(_rows_on(equalities, found))
        and len(_rows_on(bounds, found)) <= MOST_BOUNDS * max(found.variable.index.shape)
    )
