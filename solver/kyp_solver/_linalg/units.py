"""Natural units for a problem: the diagonal scaling that brings its entries near 1.

An entry's logarithm is shifted by the logarithms u of up to three scales: those of its row, its
column and its variable. We choose u to minimise

    sum over the nonzero entries a of   weight * (a^2 / 2 - log |a|)

which gives the entries that each scale touches a mean square of 1. The sum is convex. Unlike least
squares on the logarithms it is not led far by a few tiny entries, and unlike Ruiz's scaling it has
one minimiser, which is the same whatever units the problem came in.
"""

import math
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp

from .._types.errors import TooWideError
from .arrays import Array, is_plain, largest
from .operator import Group
from .program import Change, Program
from .scale_fit import ScaleFit

# The total weights of K and of E, beside that of a constraint's other entries. E is mostly rows of
# the identity: if a dense C'C could outvote it, A would be scaled by more than a similarity.
SAY = 1.0, 10.0
# The share of it that all the multipliers beside P's one constraint get. Each of their many terms
# could outvote A and B, and would hide a channel whose gain is far from its entries.
MULTIPLIERS_SAY = 0.01
# The weight of an entry in a side constraint on them, which must not outvote those terms in turn.
SIDE_SAY = 1e-4
# The weight of an entry of the cost, which must not bend the constraints' units.
COST_SAY = 0.01
# Entries of M0 below this share of its largest are mostly the margins with which people make an
# inequality strict. They can outnumber the data, and must not set the units.
MARGIN = 1e-5
# Factors up to 2 to this power stay a little inside the range of float64.
LARGEST_EXPONENT = 1000

# The scales of a matrix variable's rows and of its columns, and its sign.
Sides: TypeAlias = tuple[Array, Array, int]


def in_natural_units(program: Program, alike: bool = False) -> tuple[Change, Program]:
    """The diagonal change of coordinates, in powers of two, and the program that it gives.

    With `alike`, multipliers have as much say as any other matrix.
    """
    op = program.op
    change = _natural_units(
        program, op.sole_constraint if op.has_multipliers and not alike else None
    )
    scaled = change.apply(program)
    arrays = [scaled.M0, scaled.cost, *(X for g in scaled.op.groups for X in (g.M, *g.arrays))]
    if not all(math.isfinite(X.sum()) for X in arrays):
        raise TooWideError
    return change, scaled


def _natural_units(program: Program, lead: int | None) -> Change:
    op, fit = program.op, ScaleFit()
    t, xi = fit.scales(op.space.sides), fit.scales(op.n_x)
    sides = [(t[slot.left], t[slot.right], slot.sign) for slot in op.space.slots]
    primal, dual = fit.scales(2)
    for slot, (left, right, sign) in zip(op.space.slots, sides, strict=True):
        if (C := slot.of(program.cost)).any():
            a, b = _in_upper_triangle(C) if sign else C.nonzero()
            fit.add(C[a, b], left[a], right[b], dual, weight=COST_SAY)
    c = program.cost[op.space.x]
    fit.add(c[c != 0], xi[c != 0], dual, dual, third=0.0, weight=COST_SAY)
    margin, constants = MARGIN * largest(program.M0), op.blocks(program.M0)
    rows = [
        _add_group(fit, group, M0, sides, xi, primal, margin, None if lead is None else i == lead)
        for i, (group, M0) in enumerate(zip(op.groups, constants, strict=True))
    ]
    u = fit.solve()
    R = [_power_of_two(u[r]) / _power_of_two(np.log(size)[:, None] / 2) for r, size in rows]
    scalars = _power_of_two(u[[primal, dual, *xi]], squared=False)
    return Change(
        op.space, _power_of_two(u[t]), R, scalars[2:], float(scalars[0]), float(scalars[1])
    )


def _power_of_two(logarithm: Array, squared: bool = True) -> Array:
    exponent = np.rint(logarithm / math.log(2))
    if not largest(exponent) * (2 if squared else 1) <= LARGEST_EXPONENT:
        raise TooWideError
    return np.exp2(exponent)


def _add_group(
    fit: ScaleFit,
    group: Group,
    M0: Array,
    sides: list[Sides],
    xi: Array,
    primal: int,
    margin: float,
    is_lead: bool | None,
) -> tuple[Array, Array]:
    """Enter a group's entries. Returns its rows' scales, and each member's relative size.

    `is_lead` is None but in a problem with multipliers beside P's one constraint.
    """
    weight = SIDE_SAY if is_lead is False else 1.0
    pencils = [[np.abs(K), np.abs(E)] for K, E, _ in group.pencils]
    size = np.ones(group.count)
    if tied := bool(pencils) and group.d > 1:
        # The vertices of a polytope share their units, up to one factor each.
        r = fit.scales(group.d)[None].repeat(group.count, axis=0)
        sizes = np.ones((len(pencils), group.count))
        for pencil, own in zip(pencils, sizes, strict=True):
            for side, X in enumerate(pencil):
                peak = X.max(axis=(1, 2))
                peak[peak == 0] = peak.max() or 1.0
                peak /= peak[0]
                pencil[side] = (X / peak[:, None, None]).max(axis=0)[None]
                own *= peak
        size = sizes.max(axis=0)
    else:
        r = fit.scales(group.count * group.d).reshape(group.count, group.d)
    entries = 0
    parts = (M0.reshape(1, -1), np.array([primal]), margin), (group.M, xi, 0.0)
    for M, variable, faint in parts:
        values, k, i, a, b = _upper_entries(M, group, size if tied else None)
        fit.add(values, r[i, a], r[i, b], variable[k], weight=weight, faint=faint)
        entries = max(entries, len(values))
    for Q, v in group.traces:
        left, right, is_square = sides[v]
        i, a, b = _in_upper_triangle(Q) if is_square else Q.nonzero()
        fit.add(Q[i, a, b], left[a], right[b], r[i, 0], third=2.0, weight=weight)
    for pencil, (K, E, v) in zip(pencils, group.pencils, strict=True):
        split = fit.scales(len(pencil[0]))  # K and E may trade a factor
        # Either side of another variable's term may be the one that only picks rows.
        is_reversed = v > 0 and np.count_nonzero(pencil[0]) < np.count_nonzero(pencil[1])
        says = SAY[::-1] if is_reversed else SAY
        share = MULTIPLIERS_SAY / len(pencils) if is_lead and v > 0 else weight
        if v > 0 and is_plain(K, E):  # both halves then add to the same entries
            pencil[0] = 2 * pencil[0]
        for X, t, sign, say in zip(pencil, sides[v][:2], (1.0, -1.0), says, strict=True):
            i, a, j = np.nonzero(X)
            entries = max(entries, len(i))
            fit.add(
                X[i, a, j], t[a], r[i, j], split[i], sign, share * say * entries / max(len(i), 1)
            )
    return r, size


def _in_upper_triangle(X: Array) -> tuple[Array, ...]:
    """The indices of the nonzero entries there."""
    order = np.arange(X.shape[-1])
    return np.logical_and(X, order[:, None] <= order).nonzero()


def _upper_entries(M: Any, group: Group, size: Array | None) -> tuple[Array, ...]:
    """Values, and indices k, member, row and column. Given `size`, the members are merged."""
    if not sp.issparse(M):
        M = np.abs(M.reshape(-1, *group.shape))
        if size is not None:
            M = (M / size[:, None, None]).max(axis=1, keepdims=True)
        index = _in_upper_triangle(M)
        return M[index], *index
    entries = M.tocoo()
    i, a, b = np.unravel_index(entries.col, group.shape)
    kept = (a <= b) & (entries.data != 0)
    values = entries.data if size is None else entries.data / size[i]
    return tuple(part[kept] for part in (values, entries.row, i, a, b))
