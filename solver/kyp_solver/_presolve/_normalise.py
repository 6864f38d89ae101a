"""The last scalars: each constraint, each variable, M0 and the cost get a norm near 1."""

import numpy as np
import scipy.sparse as sp

from .._linalg.arrays import Array, largest
from .._linalg.checkpoints import checkpoint
from .._linalg.operator import Group
from .._linalg.program import Change, Program

POWER_STEPS = 2
TINY = float(np.finfo(float).tiny)


def normalisation(program: Program, settled: list[bool] | None) -> Change:
    """The scalars. The `settled` groups keep their scale, and set that of x and M0 for the rest."""
    op = program.op
    slots = op.space.slots
    is_done = settled and all(settled) and len(slots) == 1
    in_X = [] if is_done else [_sizes(group, len(slots)) for group in op.groups]
    in_x = [_sizes_in_x(group) for group in op.groups]
    constant = [spectral_norms(M0) for M0 in op.blocks(program.M0)]
    is_balanced, settled = bool(settled), settled or [True] * len(op.groups)

    def reciprocal_peak(sizes: list[Array]) -> Array:
        peaks = np.array([size.max(axis=-1) for size in sizes])
        peak = peaks[settled].max(axis=0)
        peak = np.where(peak, peak, peaks.max(axis=0))
        return 1 / np.where(peak > 0, peak, 1.0)

    xi, primal = reciprocal_peak(in_x), float(reciprocal_peak(constant))
    scales = np.ones(1) if is_done else reciprocal_peak(in_X)
    if is_balanced:
        scales[0] = 1.0
    if is_balanced and len(slots) > 1:
        # A side constraint that 0 violates, such as trace(D) >= 1, may ask for more than M0 does.
        asked = [largest(constant[settled.index(True)])]
        for M0, X in zip(op.blocks(program.M0), in_X, strict=True):
            if not X[0].any() and (size := scales @ X).all():
                asked.append(largest(np.minimum(np.einsum("ijj->ji", M0), 0.0) / size))
        primal = 1 / max(asked) if any(asked) else primal
    R = []
    for i, group in enumerate(op.groups):
        size = np.ones(group.count)
        if not settled[i]:
            size = np.vstack([scales[:, None] * in_X[i], xi[:, None] * in_x[i]]).max(axis=0)
            size = np.maximum(size, primal * constant[i])
        R.append(np.repeat(1 / np.sqrt(np.where(size > 0, size, 1.0))[:, None], group.d, axis=1))
    T, cost = np.empty(op.space.sides), largest(xi * program.cost[op.space.x])
    for slot, scale in zip(slots, scales, strict=True):
        T[slot.left] = T[slot.right] = np.sqrt(scale)
        cost = max(cost, scale * largest(spectral_norms(slot.of(program.cost)[None])))
    return Change(op.space, T, R, xi, primal, 1 / (cost or 1.0))


def spectral_norms(X: Array) -> Array:
    """A close lower bound on the norm of each matrix in a stack, by the power method."""
    if not X.any():
        return np.zeros(X.shape[:-2])
    stack = X.reshape(-1, *X.shape[-2:])
    v = stack[np.arange(len(stack)), np.vecdot(stack, stack).argmax(axis=1), :, None]
    for _ in range(POWER_STEPS):
        v = stack.mT @ (stack @ (v / (np.sqrt(v.mT @ v) + TINY)))
    return (v.mT @ v).reshape(X.shape[:-2]) ** 0.25


def _sizes(group: Group, variables: int) -> Array:
    """The norm of each matrix variable's terms in each member."""
    checkpoint()
    sizes = np.zeros((variables, group.count))
    for K, E, v in group.pencils:
        sizes[v] += spectral_norms(K) * spectral_norms(E)
    for Q, v in group.traces:
        sizes[v] += spectral_norms(Q)
    return sizes


def _sizes_in_x(group: Group) -> Array:
    """The norm of each M_k in each member; for sparse ones, the largest entry."""
    checkpoint()
    sizes = np.zeros((group.M.shape[0], group.count))
    if sp.issparse(group.M) and group.R is None:
        entries = group.M.tocoo()
        np.maximum.at(sizes, (entries.row, entries.col // group.d**2), np.abs(entries.data))
    else:
        for rows, M in group.M_chunks():
            sizes[rows] = spectral_norms(M)
    return sizes
