"""A problem of several matrices, rotated so that the ill-conditioning of an answer is diagonal.

Such a problem has no one A whose Gramian would give better states. But an answer shows which
directions are large and which are tiny. In those, and formed in twice the precision, the data keep
the small differences that decide the problem, and the natural units can see them.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from .._check.certificate import Certifier
from .._check.enclosure import Operand, product, rounded
from .._check.rays import terms_of
from .._linalg.arrays import Array, largest, sym
from .._types.matrices import Term
from .._types.problem import Constraint, Problem
from .states import MOST_ENTRIES


def rotated(certifier: Certifier, P: Array, x: Array, Z: Sequence[Array]) -> Problem | None:
    """The same problem but for rounding; None if its M_k are too many to be rotated."""
    problem, space, units = certifier.problem, certifier.statement.space, certifier.units
    if problem.n_x * sum(item.M0.size for item in problem.constraints) > MOST_ENTRIES:
        return None
    op, y, z = certifier.program.op, certifier.natural_y(P, x), certifier.natural_z(Z)
    weights = z if z.any() else op(y) + certifier.program.M0
    rows = [R[:, :, None] * _axes(W) for R, W in zip(units.R, op.blocks(weights), strict=True)]
    seen = defaultdict(list)
    for group, W in zip(op.groups, op.blocks(z), strict=True):
        for K, E, v in group.pencils:
            slot = space.slots[v]
            seen[slot.right.start, slot.right.stop].append((E @ W @ E.mT).sum(axis=0))
            seen[slot.left.start, slot.left.stop].append(
                (K @ W @ K.mT).sum(axis=0) * (not slot.sign)
            )
    sides = {}
    for name, slot in zip(space.index, space.slots, strict=True):
        X, own = slot.of(y), []
        for side, square in ((slot.left, X @ X.T), (slot.right, X.T @ X)):
            shape = X if slot.sign > 0 else square
            own.append(
                _axes(sum(seen[side.start, side.stop], 0 * square) if z.any() else shape).T
                * units.T[side]
            )
        sides[name] = own[0], own[0 if slot.sign else 1]

    def moved(name: str, Q: Array) -> Array:
        slot, (left, right) = space.slot(name), sides[name]
        return slot.doubled(_product(left, Q, right.T)) / 2

    def constraint(item: Constraint, R: Array) -> Constraint:
        terms = [
            Term(t.variable, Q=moved(t.variable, t.Q) * R.item() ** 2)
            if t.K is None
            else Term(
                t.variable,
                *(_product(T, X, R) for T, X in zip(sides[t.variable], (t.K, t.E), strict=True)),
            )
            for t in terms_of(item)
        ]
        stack = item.M.toarray() if sp.issparse(item.M) else item.M
        M0, *M = (sym(_product(R.T, X, R)) if X.any() else X for X in (item.M0, *stack))
        return Constraint(terms=terms, M0=M0, M=M, sense=item.sense)

    matrices = [v if v.C is None else replace(v, C=moved(v.name, v.C)) for v in problem.matrices]
    constraints = map(constraint, problem.constraints, certifier.layout.unstacked(rows))
    return Problem(constraints, moved("P", problem.C), problem.c, matrices)


def _axes(W: Array) -> Array:
    """Orthonormal eigenvectors, as columns."""
    return np.linalg.eigh(W / (largest(W) or 1.0))[1]


def _product(left: Array, X: Operand, right: Array) -> Array:
    return rounded(product(product(left, X, True), right, True))
