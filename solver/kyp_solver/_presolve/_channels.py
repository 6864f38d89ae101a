"""The scales of a constraint's inputs, and of the multipliers that weigh its outputs.

With P eliminated, a KYP constraint is an inequality among frequency responses. The units of the
data say little about those: one channel may peak a million times higher than another. So we measure
each row of each K and E by its response to each input, and fit scales that bring those near 1. For
a loop of channels, that is Osborne's balancing of the matrix of their gains.
"""

from typing import NamedTuple

import numpy as np

from .._linalg.arrays import Array, congruence, largest, modulus
from .._linalg.lyapunov import Lyapunov, StandardForm
from .._linalg.operator import Group
from .._linalg.program import Program
from .._linalg.scale_fit import ScaleFit
from .._linalg.space import Space

# Responses below this share of a matrix's largest are the roots of rounding errors, and count as 0.
SILENT = 1e-7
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
    # The Gramian of a Gramian: near a resonance, it is the square of the peak.
    peaks = [lyapunov.solve(lyapunov.solve(np.outer(b, b))) for b in form.B[0].T]
    s, t = fit.scales(len(peaks)), fit.scales(op.space.sides)
    sides = []
    for K, E, v in group.without_P.pencils:
        trade = fit.scales(1)
        for X, rows, sign in ((K[0] @ R, slots[v].left, 1), (E[0] @ R, slots[v].right, -1)):
            C, sizes = X[:, :n], X[:, n:] ** 2
            for size, Y in zip(sizes.T, peaks, strict=True):
                size += np.abs(np.vecdot(C @ Y, C))
            a, i = np.nonzero(sizes > SILENT**2 * largest(sizes))
            fit.add(np.sqrt(sizes[a, i]), t[rows][a], s[i], trade, sign, 1 / len(X))
            sides.append((C, rows, trade, sign))
    constant = congruence(R, op.blocks(program.M0)[lead][0])
    for rows, M in group.M_chunks():
        for M_k, cost in zip(congruence(R, M[:, 0]), program.cost[op.space.x][rows], strict=True):
            _add_form(fit, M_k, peaks, s, COST_SAY * len(sides) if cost else 1.0)
    level = _add_form(fit, constant, peaks, s, 1.0)
    scales = np.exp(fit.solve())
    inputs, beside = scales[s], constant[:n, n:] * scales[s] * scales[level] ** 2
    own = constant[:n, :n]
    observed = modulus(own) * scales[level] ** 2 if own.any() else beside @ beside.T
    for C, rows, trade, sign in sides:
        seen = scales[t[rows], None] * C * scales[trade] ** sign
        observed += seen.T @ seen / len(C)
    return Channels(inputs, scales[t], observed)


def _add_form(fit: ScaleFit, M: Array, peaks: list[Array], s: Array, weight: float) -> Array:
    """Enter the response of a quadratic form. Returns the root of its own scale."""
    n, own = len(M) - len(peaks), fit.scales(1)
    sizes = np.abs(M.diagonal()[n:])
    for i, Y in enumerate(peaks):
        beside = M[:n, n + i]
        sizes[i] += abs(np.vdot(M[:n, :n], Y)) + np.sqrt(abs(beside @ Y @ beside))
    heard = np.flatnonzero(sizes > SILENT**2 * largest(sizes))
    fit.add(np.sqrt(sizes[heard]), own, s[heard], own, 0.0, weight)
    return own


def row_scales(group: Group, space: Space, sides: Array) -> Array:
    """What keeps a constraint on the multipliers alone, such as D >= 0, near 1 in their scales."""
    sizes = np.zeros(group.shape[:2])
    for K, E, v in group.pencils:
        slot = space.slots[v]
        left, right = sides[slot.left, None] * K, sides[slot.right, None] * E
        sizes += np.linalg.norm(left, axis=1) * np.linalg.norm(right, axis=1)
    return 1 / np.sqrt(np.where(sizes.all(axis=1, keepdims=True), sizes, 1.0))
