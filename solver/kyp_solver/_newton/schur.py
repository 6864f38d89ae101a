"""The Schur matrix of op*(op(.)), formed from Kronecker products in O(n_i n^4).

With X = KK', Y = EE' and G = KE' of a scaled constraint,

    F*(F(P)) = XPY + YPX + GPG + G'PG'
"""

from functools import lru_cache
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._linalg.arrays import Array
from .._linalg.checkpoints import checkpoint
from .._linalg.operator import Group, Operator

_upper_triangle = lru_cache(maxsize=32)(np.triu_indices)


class Coordinates:
    """The unknowns of the Schur matrix: the upper triangle U of P = U + U', row by row, then x."""

    def __init__(self, n: int, n_x: int) -> None:
        self.n = n
        self.rows, self.columns = _upper_triangle(n)
        self._entries = np.concatenate([self.rows * n + self.columns, n * n + np.arange(n_x)])
        self._weights = np.concatenate([np.full(len(self.rows), 2.0), np.ones(n_x)])

    def entry(self, unknown: int) -> int:
        """The place of an unknown in y."""
        return int(self._entries[unknown])

    def step_out_of_basis(self, v: Array) -> Array:
        """The y that has these unknowns."""
        y = np.zeros(self.n**2 + len(v) - len(self.rows))
        y[self._entries] = v
        U = y[: self.n**2].reshape(self.n, self.n)
        U += U.T.copy()
        return y

    def residual_in_basis(self, y: Array) -> Array:
        """The adjoint of `step_out_of_basis`."""
        return self._weights * y[self._entries]


def operator_rows(group: Group, coordinates: Coordinates) -> Array:
    """The image of each unknown in each of a group's constraints: count x unknowns x d x d."""
    a, b = coordinates.rows, coordinates.columns
    images = np.zeros((group.count, len(a) + group.M.shape[0], group.d, group.d))
    if group.K is not None and group.E is not None:
        K, E = group.K[..., None], group.E[:, :, None]
        half = K[:, a] * E[:, b] + K[:, b] * E[:, a]
        np.add(half, half.mT, out=images[:, : len(a)])
    elif group.Q is not None:
        images[:, : len(a), 0, 0] = 2 * group.Q[:, a, b]
    for k, M in group.M_chunks():
        images[:, len(a) :][:, k] = M.swapaxes(0, 1)
    return images


def schur_matrix(op: Operator, dtype: Any, out: Array | None = None) -> Array:
    """The lower triangle, in C order; the rest is left as it was."""
    N = op.unknowns - op.n_x
    H = np.zeros((op.unknowns, op.unknowns), dtype) if out is None else out
    rows, columns = _upper_triangle(op.n)
    if op.pencils:
        _kronecker_part(op, H, rows, columns)
    else:
        H[:N, :N] = 0
    H[N:, :N] = 0
    for group in op.groups:
        if group.Q is not None:
            Q = 2 * group.Q[:, rows, columns].astype(dtype)
            for start in range(0, N, op.n or 1):  # in strips, as Q'Q is as large as H
                stop = min(start + op.n, N)
                H[start:stop, :stop] += Q[:, start:stop].T @ Q[:, :stop]
        if group.K is not None or group.Q is not None:
            for k, M in group.M_chunks():
                half = group.F_half_adjoint(M)
                H[N + k.start : N + k.stop, :N] += 2 * (half + half.mT)[:, rows, columns]
    H[N:, N:] = gram_of_x(op)
    return H


def _kronecker_part(op: Operator, H: Array, rows: Any, columns: Any) -> None:
    """H[(a, b), (c, d)] = 2 sum_t (left_t[a, c] right_t[b, d] + the same with a and b swapped)."""
    n, N = op.n, len(rows)
    X, Y, G = (
        np.concatenate([pencil[i] @ pencil[j].mT for pencil in op.pencils], dtype=H.dtype)
        for i, j in ((0, 0), (1, 1), (0, 1))
    )
    left = np.ascontiguousarray(2 * np.concatenate([X, Y, G, G.mT]).T)  # [c, a, t]
    right = np.concatenate([Y, X, G.mT, G])
    products, gathered = np.empty(n**3, H.dtype), np.empty((2, N * n), H.dtype)
    start = 0
    for c in range(n):
        checkpoint()
        k = n - c
        block = products[: k**3].reshape(k, k * k)
        np.matmul(left[c, c:], right[:, c:, c:].reshape(-1, k * k), out=block)
        a, b = rows[start:] - c, columns[start:] - c
        first, second = (part[: len(a) * k].reshape(-1, k) for part in gathered)
        block.reshape(k * k, k).take(a * k + b, axis=0, out=first, mode="clip")
        block.reshape(k * k, k).take(b * k + a, axis=0, out=second, mode="clip")
        np.add(first, second, out=H[start:N, start : start + k])
        start += k


def gram_of_x(op: Operator) -> Array:
    """The inner products of the M_k."""
    gram = np.zeros((op.n_x, op.n_x))
    for group in op.groups:
        if group.R is not None:
            _add_sparse_gram(gram, group, group.R @ group.R.mT)
        else:
            product = group.M @ group.M.T
            gram += product.toarray() if sp.issparse(product) else product
    return gram


def _add_sparse_gram(gram: Array, group: Group, V: Array) -> None:
    """Add <M_l, V M_k V>, in which a sparse M_k picks a few columns of V."""
    M, d = group.M, group.d
    image = np.empty(group.shape)
    for k in np.flatnonzero(np.diff(M.indptr)):
        checkpoint()
        stored = slice(M.indptr[k], M.indptr[k + 1])
        i, a, b = np.unravel_index(M.indices[stored], group.shape)
        image[:] = 0
        if len(i) > d * group.count:
            image[i, a, b] = M.data[stored]
            image[:] = V @ image @ V
        else:
            for member in np.unique(i):
                own = i == member
                image[member] = (V[member, a[own]].T * M.data[stored][own]) @ V[member, b[own]]
        gram[k] += M @ image.ravel()
