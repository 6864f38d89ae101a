"""The scales of a constraint's inputs, and of the multipliers that weigh its outputs.

With P eliminated, a KYP constraint is an inequality among frequency responses. The units of the
data say little about those: one channel may peak a million times higher than another. So we measure
each row of each K and E by its response to each input, and fit scales that bring those near 1. For
a loop of channels, that is Osborne's balancing of the matrix of their gains.
"""

from typing import NamedTuple

import numpy as np

from .._linalg.arrays import Array, congruence, largest, modulus
from .._linalg.lyapunov import Lyapunov
from .._linalg.operator import Group
from .._linalg.program import Program
from .._linalg.scale_fit import ScaleFit
from .._linalg.space import Space
from .._linalg.standard_form import StandardForm

# A squared response below this share of its terms is rounding, and counts as 0.
SILENT = 1e-14
# The weight of a price that is in the cost, as gamma^2 I is, beside all the terms' together. Inputs
# that share it must keep their proportions, or the objective would not be near 1.
COST_SAY = 10.0


class Channels(NamedTuple):
    """Scales of the `inputs` and of the matrices' `sides`, and what stands for C'C in them."""

    inputs: Array
    sides: Array
    observed: Array


def channels_of(program: Program, lead: int, form: StandardForm, lyapunov: Lyapunov) -> Channels:
    """For the one constraint on P, which has that form. `lyapunov` solves for its stable A."""
    op, n, R, fit = program.op, program.op.n, form.R[0], ScaleFit()
    group, slots = op.groups[lead], op.space.slots
    responses, t, sides = _Responses(fit, form.B[0], lyapunov), fit.scales(op.space.sides), []
    for K, E, v in group.without_P.pencils:
        trade = fit.scales(1)
        for X, rows, sign in ((K[0] @ R, t[slots[v].left], 1), (E[0] @ R, t[slots[v].right], -1)):
            responses.add(responses.squares(X), rows, trade, sign, 1 / len(X))
            sides.append((X[:, :n], rows, trade, sign))
    for k, M in group.M_chunks():
        for M_k, cost in zip(congruence(R, M[:, 0]), program.cost[op.space.x][k], strict=True):
            responses.add_form(M_k, COST_SAY * len(sides) if cost else 1.0)
    level = responses.add_form(M0 := congruence(R, op.blocks(program.M0)[lead][0]), 1.0)
    scales = np.exp(fit.solve())
    inputs, M0 = scales[responses.inputs], M0 * scales[level] ** 2
    own, beside = M0[:n, :n], M0[:n, n:] * inputs
    observed = modulus(own) if own.any() else beside @ beside.T
    for C, signals, trade, sign in sides:
        seen = scales[signals, None] * C * scales[trade] ** sign
        observed += seen.T @ seen / len(C)
    return Channels(inputs, scales[t], observed)


class _Responses:
    """Measures responses to each input, and enters them in the `fit`."""

    def __init__(self, fit: ScaleFit, B: Array, lyapunov: Lyapunov) -> None:
        self._fit, self._n, self.inputs = fit, len(B), fit.scales(B.shape[1])
        # The Gramian of a Gramian: at a resonance, it is the square of the peak.
        self._peaks = [lyapunov.solve(lyapunov.solve(np.outer(b, b))) for b in B.T]
        self._units = np.vecdot(lyapunov.U, lyapunov.U)
        self._noise = SILENT * np.array([largest(Y.diagonal() / self._units) for Y in self._peaks])

    def squares(self, X: Array) -> Array:
        """For each row of X, which has a column for each state and input, and for each input."""
        C, D = X[:, : self._n], X[:, self._n :]
        found = np.array([np.vecdot(C @ Y, C) for Y in self._peaks]).reshape(D.T.shape).T
        return D**2 + found * (found > np.outer(C**2 @ self._units, self._noise))

    def add(self, squares: Array, rows: Array, last: Array, sign: float, weight: float) -> None:
        for column, own in zip(squares.T, self.inputs, strict=True):
            if (heard := column > 0).any():
                self._fit.add(np.sqrt(column[heard]), rows[heard], own, last, sign, weight)

    def add_form(self, M: Array, weight: float) -> Array:
        """For a quadratic form. Returns the root of its own scale."""
        n, own = self._n, self._fit.scales(1)
        inside = np.array([abs(np.vdot(M[:n, :n], Y)) for Y in self._peaks])
        inside *= inside > np.abs(M.diagonal()[:n]) @ self._units * self._noise
        self.add((inside + np.sqrt(self.squares(M[n:]).diagonal()))[None], own, own, 0.0, weight)
        return own


def row_scales(group: Group, space: Space, sides: Array) -> Array:
    """What keeps a constraint on the multipliers alone, such as D >= 0, near 1 in their scales."""
    sizes = np.zeros(group.shape[:2])
    for K, E, v in group.pencils:
        slot = space.slots[v]
        left, right = sides[slot.left, None] * K, sides[slot.right, None] * E
        sizes += np.linalg.norm(left, axis=1) * np.linalg.norm(right, axis=1)
    return 1 / np.sqrt(np.where(sizes.all(axis=1, keepdims=True), sizes, 1.0))
