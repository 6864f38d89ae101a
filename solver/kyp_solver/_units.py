"""Natural units for a problem: the diagonal scaling that brings its entries near 1.

An entry's logarithm is shifted by the logarithms u of up to three scales: those of its row, its
column and its variable. We choose u to minimise

    sum over the nonzero entries a of   push * a^2 / 2 - pull * log |a|

With push = pull, the entries that each scale touches get a mean square of 1. The sum is convex.
Unlike least squares on the logarithms it is not led far by tiny entries, and unlike Ruiz's scaling
it has one minimiser. Newton's method, started from the least-squares fit, takes the same steps
whatever units the problem came in, so nothing that is built on the result depends on them.

Models often hold rounding noise where they should hold zeros, and enough of it could still pull a
mode's two states far apart. So the entries of A push hard, and the matching pull is put on the
diagonal, where it only sets the time scale. On A alone that is Osborne's balancing.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
import scipy.sparse.linalg as sla

from ._arrays import Array, largest
from ._errors import ProblemError
from ._operator import Group
from ._program import Change, Program

# The weight of a constraint's dynamics, beside that of all its other entries.
DYNAMICS = 10.0
NEWTON_STEPS = 60
# Scales are rounded to powers of two, so a step shorter than this no longer matters.
SMALL_STEP = 0.3
# Keeps Newton's step finite where every entry that a scale touches is tiny.
LEAST_CURVATURE = 0.02
# Settles the scales that no entry determines.
RIDGE = 1e-9
# More scales than this are fitted by CG.
DENSE_FIT = 3000
# Factors up to 2 to this power leave a little room in float64.
LARGEST_EXPONENT = 1000
TOO_WIDE = "the data span more orders of magnitude than float64 can work with; change their units"


def in_natural_units(program: Program) -> tuple[Change, Program]:
    """The diagonal change of coordinates, in powers of two, and the program that it gives."""
    change = _natural_units(program)
    scaled = change.apply(program)
    arrays = [scaled.M0, scaled.cost, *(X for g in scaled.op.groups for X in (g.M, g.K, g.E, g.Q))]
    if not all(np.isfinite(X.sum()) for X in arrays if X is not None):
        raise ProblemError("", TOO_WIDE)
    return change, scaled


def _natural_units(program: Program) -> Change:
    op, fit = program.op, _Fit()
    t, xi = fit.scales(op.n), fit.scales(op.n_x)
    (primal, dual, unused) = fit.scales(3)
    C, c = op.split(program.cost)
    a, b = np.nonzero(np.triu(C))
    fit.add(C[a, b], t[a], t[b], dual)
    fit.add(c[c != 0], xi[c != 0], dual, unused, third=0.0)
    rows = [
        _add_group(fit, group, M0, t, xi, primal)
        for group, M0 in zip(op.groups, op.blocks(program.M0), strict=True)
    ]
    u = fit.solve()
    R = [_power_of_two(u[r]) / _power_of_two(np.log(size)[:, None] / 2) for r, size in rows]
    scalars = _power_of_two(u[[primal, dual, *xi]], squared=False)
    return Change(_power_of_two(u[t]), R, scalars[2:], float(scalars[0]), float(scalars[1]))


def _power_of_two(logarithm: Array, squared: bool = True) -> Array:
    exponent = np.rint(logarithm / np.log(2))
    if not largest(exponent) * (2 if squared else 1) <= LARGEST_EXPONENT:
        raise ProblemError("", TOO_WIDE)
    return np.exp2(exponent)


def _add_group(
    fit: "_Fit", group: Group, M0: Array, t: Any, xi: Any, primal: int
) -> tuple[Any, Array]:
    """Enter a group's entries. Returns its rows' scales, and each member's size beside the rest."""
    size = np.ones(group.count)
    if tied := group.K is not None and group.d > 1:
        # The vertices of a polytope share their units, up to one factor each.
        r = np.tile(fit.scales(group.d), (group.count, 1))
    else:
        r = fit.scales(group.count * group.d).reshape(group.count, group.d)
    pencil = [np.abs(X) for X in (group.K, group.E) if X is not None]
    for side, X in enumerate(pencil if tied else []):
        peak = X.max(axis=(1, 2))
        peak[peak == 0] = peak.max() or 1.0
        peak /= peak[0]
        pencil[side], size = (X / peak[:, None, None]).max(axis=0)[None], size * peak
    entries = 0
    for M, variable in ((M0.reshape(1, -1), np.array([primal])), (group.M, xi)):
        values, k, i, a, b = _upper_entries(M, group, size if tied else None)
        fit.add(values, r[i, a], r[i, b], variable[k])
        entries += len(values)
    if group.Q is not None:
        i, a, b = np.nonzero(np.triu(group.Q))
        fit.add(group.Q[i, a, b], t[a], t[b], r[i, 0], third=2.0)
    if pencil:
        _add_pencil(fit, pencil, t, r, entries)
    return r, size


def _add_pencil(fit: "_Fit", pencil: list[Array], t: Any, r: Any, other_entries: int) -> None:
    """Enter K and E, which may trade a factor with each other."""
    split = fit.scales(len(pencil[0]))
    states = _state_columns(*(X[0] for X in pencil)) if len(split) == 1 else None
    say = DYNAMICS * max(other_entries, *(int(np.count_nonzero(X)) for X in pencil))
    for X, sign in zip(pencil, (1.0, -1.0), strict=True):
        i, a, j = np.nonzero(X)
        push = np.ones(len(i))
        if states is not None and (inside := np.isin(j, states)).any():
            push[inside] += say / np.count_nonzero(inside)
            fit.add(np.ones(len(t)), t, r[0, states], split, sign, push=0.0, pull=say / len(t))
        fit.add(X[i, a, j], t[a], r[i, j], split[i], sign, push=push)


def _state_columns(K: Array, E: Array) -> Any:
    """For each state, the constraint's column that stands for it; None if that is not plain."""
    for X in (E, K):
        rows, columns = np.nonzero(X)
        if np.array_equal(rows, np.arange(len(X))) and len(set(columns)) == len(X):
            return columns
    square = len(E) <= E.shape[1] and (K.diagonal() + E.diagonal()).all()
    return np.arange(len(E)) if square else None


def _upper_entries(M: Any, group: Group, weight: Array | None) -> tuple[Any, ...]:
    """Values, and indices k, member, row and column; with `weight`, the members' largest."""
    if not sp.issparse(M):
        M = np.abs(M.reshape(-1, *group.shape))
        if weight is not None:
            M = (M / weight[:, None, None]).max(axis=1, keepdims=True)
        index = np.nonzero(np.triu(M))
        return M[index], *index
    entries = M.tocoo()
    i, a, b = np.unravel_index(entries.col, group.shape)
    kept = (a <= b) & (entries.data != 0)
    values = entries.data if weight is None else entries.data / weight[i]
    return tuple(part[kept] for part in (values, entries.row, i, a, b))


class _Fit:
    """Entries ``value * exp(u[first] + u[second] + third * u[last])``, and the best u."""

    def __init__(self) -> None:
        self.count = 0
        self._parts: list[Array] = []

    def scales(self, count: int) -> Any:
        """The indices of `count` new scales."""
        self.count += count
        return np.arange(self.count - count, self.count)

    def add(
        self,
        values: Array,
        first: Any,
        second: Any,
        last: Any,
        third: float = 1.0,
        push: Any = 1.0,
        pull: float = 1.0,
    ) -> None:
        part = np.empty((7, len(values)))
        items: Any = first, second, last, third, push, pull, values
        for row, item in zip(part, items, strict=True):
            row[:] = item
        self._parts.append(part)

    def solve(self) -> Array:
        table = np.concatenate(self._parts, axis=1)
        index, (third, push, pull, values) = table[:3].astype(np.intp), table[3:]
        if not len(values):
            return np.zeros(self.count)
        factors = np.ones(index.shape)
        factors[2] = third
        J = sp.csr_array(
            (factors.T.ravel(), index.T.ravel(), np.arange(0, index.size + 1, 3)),
            shape=(len(values), self.count),
        )
        J_transposed = J.T
        newton = _dense_solver(index, factors, self.count) if self.count <= DENSE_FIT else _cg(J)
        logs = np.log(np.abs(values))
        u = -newton(push, J_transposed @ (push * logs))
        logs += J @ u
        for _ in range(NEWTON_STEPS):
            pressure = push * _square(logs)
            curvature = 2 * pressure + LEAST_CURVATURE * pull
            step = -newton(curvature, J_transposed @ (pressure - pull))
            shift = J @ step
            length = _line_search(logs, shift, push, pull)
            u += length * step
            logs += length * shift
            if max(length, 1.0) * np.abs(shift).max() < SMALL_STEP:
                break
        return u


def _square(logs: Array) -> Array:
    return np.exp(np.minimum(2 * logs, 600.0))


def _line_search(logs: Array, shift: Array, push: Array, pull: Array) -> float:
    """The best power of two. Far above 1, Newton's step on an exponential is much too short."""
    slope = pull @ shift

    def value(length: float) -> float:
        return float(push @ _square(logs + length * shift) / 2 - length * slope)

    length, best = 1.0, value(1.0)
    for factor in (2.0, 0.5):
        while 1e-6 < length < 1e4 and (trial := value(length * factor)) <= best:
            length, best = length * factor, trial
        if length != 1:
            break
    return length


def _dense_solver(index: Any, factors: Array, count: int) -> Callable[[Array, Array], Array]:
    pairs = [(0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2)]
    places = np.concatenate([index[i] * count + index[j] for i, j in pairs])
    products = np.array([factors[i] * factors[j] / (1 + (i == j)) for i, j in pairs])

    def solve(weight: Array, gradient: Array) -> Array:
        half = np.bincount(places, (products * weight).ravel(), count**2).reshape(count, count)
        H: Array = half + half.T
        H.flat[:: count + 1] += RIDGE * (1 + H.diagonal())
        return la.lapack.dposv(H, gradient)[1]

    return solve


def _cg(J: sp.csr_array) -> Callable[[Array, Array], Array]:
    def solve(weight: Array, gradient: Array) -> Array:
        H = J.T @ (sp.diags_array(weight) @ J)
        H += sp.diags_array(RIDGE * (1 + H.diagonal()))
        return sla.cg(H, gradient, rtol=1e-8, maxiter=500, M=sp.diags_array(1 / H.diagonal()))[0]

    return solve
