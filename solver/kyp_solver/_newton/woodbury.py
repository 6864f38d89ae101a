"""A preconditioner for problems whose Z_i have ranks that sum to about n.

Near the optimum each W_i^-1 has a few large eigenvalues. Entry (p, q) of a scaled constraint is
huge if both p and q belong to them, and those entries alone make the Schur matrix ill-conditioned.
We keep them exactly, as the rows U of a low-rank term, and take the diagonal D of what is left:

    (D + U'U)^-1 = D^-1 - D^-1 U' (I + U D^-1 U')^-1 U D^-1

The middle matrix is formed without U, and its order is capped to fit the memory.
"""

from bisect import bisect_left
from typing import Any

import numpy as np

from .._linalg.arrays import Array, sym
from .._linalg.checkpoints import checkpoint
from .._linalg.operator import Group, Operator, flat
from .cg import Preconditioner
from .factors import cholesky, factor_in_place, triangular_solves
from .jacobi import reciprocal, squares_of_Q
from .system import System

# The middle matrix has at most this share of the Schur matrix's order. The ranks r_i of optimal Z_i
# mostly give a sum of r_i (r_i + 1) / 2 that is from a third to a half of it.
LARGEST_SHARE = 0.65
# An eigenvalue is large if it is this many times the lower quartile.
LARGE = 3.0


def woodbury(system: System, largest_order: int) -> Preconditioner:
    op, n = system.op, system.op.n
    spectra = {
        i: np.linalg.eigh(R.mT @ R) for i, R in enumerate(system.R) if op.groups[i].K is not None
    }
    cut = _cut([values for values, _ in spectra.values()], largest_order)
    diagonal, rest, large = np.zeros((n, n)), [], []
    for i, group in enumerate(op.groups):
        if i in spectra:
            values, V = spectra[i]
            share = cut / np.maximum(values, cut)
            group = group.scaled(V)
            diagonal += _diagonal(group, share)
            large += [_Rows(group.members([j]), w) for j, w in enumerate(share) if w[-1] < 1]
            group = group.scaled(share**0.25)
        rest.append(group.in_x)
    weights = reciprocal(diagonal + diagonal.T + squares_of_Q(op))
    solve_x = cholesky(Operator(0, rest), np.float64)
    starts = np.cumsum([0, *(len(rows.scales) for rows in large)])
    in_x = np.concatenate([np.zeros((0, op.n_x)), *(rows.in_x for rows in large)])
    solved_x = np.array([solve_x(row) for row in in_x]).reshape(in_x.shape)

    def fill(middle: Array) -> None:
        np.matmul(in_x, solved_x.T, out=middle)
        for i, first in enumerate(large):
            for j, second in enumerate(large[: i + 1]):
                checkpoint()
                block = middle[starts[i] : starts[i + 1], starts[j] : starts[j + 1]]
                first.add_products(second, weights, block)
        middle[np.diag_indices(len(middle))] += 1

    solve_middle = triangular_solves(factor_in_place(fill, len(in_x), np.float64))

    def solve(r: Array) -> Array:
        P, x = op.split(r)
        P, x = P * weights, solve_x(x)
        c = solve_middle(flat([in_x[:0, :0], *(rows.apply(P) for rows in large)]) + in_x @ x)
        parts = (
            rows.half_adjoint(c[a:b]) for rows, a, b in zip(large, starts, starts[1:], strict=False)
        )
        half = sum(parts, np.zeros((n, n)))
        return flat((P - weights * (half + half.T), x - c @ solved_x))

    return solve


def _cut(spectra: list[Array], largest_order: int) -> float:
    """The value above which eigenvalues are kept."""

    def fits(cut: float) -> bool:
        ranks = flat([np.count_nonzero(values > cut, axis=1) for values in spectra])
        return bool(ranks @ (ranks + 1) / 2 <= largest_order)

    ascending = np.sort(flat(spectra))
    lowest = ascending[bisect_left(ascending, True, key=fits)]
    return float(
        max(lowest, LARGE * ascending[len(ascending) // 4], np.finfo(float).eps * ascending[-1])
    )


def _diagonal(group: Group, share: Array) -> Array:
    """Half the diagonal, when entry (p, q) of each constraint counts (share_p + share_q) / 2."""
    pairs: Any = (group.K, group.K), (group.E, group.E), (group.K, group.E)
    x, y, g = (np.einsum("iaj,iaj->ia", *pair) for pair in pairs)
    x_, y_, g_ = (np.einsum("iaj,iaj,ij->ia", *pair, share) for pair in pairs)
    return (x.T @ y_ + x_.T @ y + g.T @ g_ + g_.T @ g) / 2


class _Rows:
    """One constraint's rows of U: the entries p <= q among its large eigenvalues."""

    def __init__(self, member: Group, share: Array) -> None:
        assert member.K is not None
        assert member.E is not None
        kept = share < 1
        self.K, self.E = member.K[0][:, kept], member.E[0][:, kept]
        self.p, self.q = p, q = np.triu_indices(int(kept.sum()))
        left_out = 1 - (share[kept][p] + share[kept][q]) / 2
        self.scales = np.sqrt(np.where(p == q, 1.0, 2.0) * left_out)
        self.in_x = np.zeros((len(p), member.M.shape[0]))
        index = np.flatnonzero(kept)
        for rows, M in member.M_chunks():
            self.in_x[:, rows] = (M[:, 0, index[p], index[q]] * self.scales).T

    def apply(self, P: Array) -> Array:
        return 2 * self.scales * sym(self.K.T @ P @ self.E)[self.p, self.q]

    def half_adjoint(self, c: Array) -> Array:
        Z = np.zeros((self.K.shape[1],) * 2)
        Z[self.p, self.q] = c * self.scales
        return self.K @ sym(Z) @ self.E.T

    def add_products(self, other: "_Rows", weights: Array, out: Array) -> None:
        """Add U D^-1 U' for these rows against `other`'s.

        A row is a sum of products k_p e_q', and <a b', weights * c d'> = (a * c)' weights (b * d).
        """
        r, s, n = self.K.shape[1], other.K.shape[1], len(weights)
        features = np.empty((r, s, 4, n))
        for j, (a, c) in enumerate((a, c) for a in (self.K, self.E) for c in (other.K, other.E)):
            np.multiply(a.T[:, None], c.T, out=features[:, :, j])
        partners = (features[:, :, ::-1].reshape(-1, n) @ weights).reshape(r * s, 4 * n)
        start = 0
        for p in range(r):
            rows = slice(start, start + r - p)
            block = (partners[p * s :] @ features[p].reshape(s, 4 * n).T).reshape(r - p, s, s)
            out[rows] += sym(block)[:, other.p, other.q] * np.outer(self.scales[rows], other.scales)
            start = rows.stop
