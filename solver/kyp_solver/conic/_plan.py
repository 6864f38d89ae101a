"""Decide how a conic problem is handed to the solver."""

import math
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._linalg.arrays import Array, sym
from .._linalg.resources import afford
from .._linalg.space import NamedSpace
from .._loop.estimate import ConstraintSize, Sizes
from .._types.matrices import MatrixVariable
from .._types.problem import Problem
from .._types.result import Result
from ._blocks import split
from ._certificate import ConicCertifier
from ._detect import detect
from ._equalities import Reduction, elimination_memory, reduce
from ._lowering import KINDS, Lowering, is_dense
from ._structure import EXACT, Found, Structure, no_structure
from ._triangle import Indices, length, multiplicity, pack, places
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
        y, z = primal(self.lowering, result), self.lowering.dual(result.Z)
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

    @property
    def exact_structure(self) -> Structure | None:
        """What the checks are offered. Rounded data have the structure only nearly."""
        return self._structure if self._structure.mismatch <= EXACT else None

    @cached_property
    def certifier(self) -> ConicCertifier:
        certifier = ConicCertifier(self.conic, self.exact_structure)
        self._afforded(certifier.literal)
        return certifier

    @cached_property
    def unreduced(self) -> Lowering:
        """The problem in its structure, with no equality eliminated."""
        if self.conic.equalities:
            return self._afforded(Lowering.of(self.conic, self.exact_structure))
        return self._afforded(Lowering(self.conic, self._blocks, self._scalars, self._structure))

    @cached_property
    def structured(self) -> Plan:
        """The fastest plan. Equalities on P are kept, as eliminating them would break P up."""
        if not self.conic.equalities:
            shared = self.certifier.literal  # which saves stating the problem twice
            lowering = shared if shared.structure is self._structure else self.unreduced
            return Plan(reduce(self.conic, self._on_P), lowering)
        self.afford(elimination_memory(self.conic))
        return self._reduced(self._on_P, plain=False)

    @cached_property
    def plain(self) -> Plan:
        """The plan that takes the data as they are, and eliminates every equality."""
        return self._reduced(self._on_P[:0], plain=True)

    @property
    def has_second_plan(self) -> bool:
        """Whether `plain` may reach an accuracy that `structured` cannot."""
        return len(self._on_P) > 0 or not self.structured.exact

    def _reduced(self, paired: Indices, *, plain: bool) -> Plan:
        reduction = reduce(self.conic, paired)
        blocks, scalars = split(reduction.problem)
        structure = (
            no_structure(blocks)
            if plain
            else _worth_keeping(detect(blocks), reduction.problem, scalars)
        )
        lowering = Lowering(reduction.problem, blocks, scalars, structure)
        return Plan(reduction, self._afforded(lowering))

    def _afforded(self, lowering: Lowering) -> Lowering:
        scalars = lowering.conic.G[lowering.scalars]
        sizes = (
            len(_rows_on(scalars, X)) * X.variable.index.size for X in lowering.structure.matrices
        )
        self.afford(8 * Q_COPIES * sum(sizes))
        return lowering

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


def sizes_of(lowering: Lowering) -> Sizes:
    """Those of its `problem`, which takes far longer to state if it has many constraints."""
    named = {name: found.variable for name, found in lowering.named.items()}
    matrices = [MatrixVariable(name, X.index.shape, KINDS[X.sign]) for name, X in named.items()]
    space = NamedSpace(lowering.structure.P.variable.n, len(lowering.others), matrices)
    in_x, items = np.isin(np.arange(len(lowering.conic.c)), lowering.others), []
    for i, block in enumerate(lowering.blocks):
        in_M = _floats(space.n_x * block.d**2, 2 * int(in_x[block.G.indices].sum()))
        items.append(ConstraintSize.of_terms(lowering.terms(i), space, block.d, in_M))
    rows = lowering.conic.G[lowering.scalars]
    parts = [found.variable.variables for found in lowering.structure.matrices]
    counts = np.array([np.diff(rows[:, part].indptr) for part in (lowering.others, *parts)])
    for (nonzeros, on_P, *on_others), members in Counter(map(tuple, counts.T.tolist())).items():
        slots = [slot for slot, count in enumerate(on_others, 1) if count]
        in_terms = sum(math.prod(space.slots[slot].shape) for slot in slots)
        in_M = _floats(space.n_x, nonzeros)
        items.append(ConstraintSize(1, members, bool(on_P), False, slots, (), in_M, in_terms))
    return Sizes(space, items or [ConstraintSize(1)])


def primal(lowering: Lowering, result: Result) -> Array:
    """The flat variables."""
    y = np.zeros(len(lowering.conic.c))
    for found, X in _values(lowering, result):
        variable = found.variable
        y[variable.variables] = X[variable.free] / variable.scale[variable.free]
    y[lowering.others] = result.x
    return y


def _values(lowering: Lowering, result: Result) -> list[tuple[Found, Array]]:
    others = ((found, result.matrices[name]) for name, found in lowering.named.items())
    return [(lowering.structure.P, result.P), *others]


def corrected(lowering: Lowering, result: Result) -> Problem:
    """The structured problem whose residuals at `result` are those of the flat problem.

    Rounded data have the structure only to their last digit. What the fits miss is moved into
    the cost and the constants, as it stands at `result`.
    """
    c, h, y = lowering.conic.c.copy(), lowering.conic.h.copy(), primal(lowering, result)
    y[lowering.others] = 0
    actual = lowering.dual(result.Z)
    for i, block in enumerate(lowering.blocks):
        Z = actual[block.rows] / multiplicity(block.d)
        h[block.rows] += (block.G @ y)[places(block.d)]
        gradient = pack(actual[block.rows]) @ block.G
        gradient[lowering.others] = 0
        c -= gradient
        for found, X in _values(lowering, result):
            variable = found.variable
            for K, E in found.fits[i].pencils:
                h[block.rows] -= 2 * sym(K.T @ X @ E)
                np.add.at(c, variable.index, 2 * K @ Z @ E.T * variable.scale)
    return lowering.stated(c, h)


def _floats(size: int, nonzeros: int) -> int:
    """How many an M holds, with its indices if it is sparse."""
    return size if is_dense(size, nonzeros) else 2 * nonzeros
