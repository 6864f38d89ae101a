"""The linear map (P, x) -> [F_i(P) + G_i(x)] and its adjoint.

Both spaces are flat vectors, so that Krylov methods need nothing but `@`:

    y = [P.ravel(), x]          z = [Z_1.ravel(), Z_2.ravel(), ...]

Constraints of one shape form a `Group`, whose matrices are stacked and handled by batched calls.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from .arrays import Array, congruence, scale_both_sides, sym
from .checkpoints import checkpoint

# Entries of the M_k that are held densely at one time when a sparse stack is walked through.
CHUNK = 1 << 20


@dataclass(frozen=True, eq=False)
class Group:
    """`count` constraints of order `d`: ``K'PE + E'PK + trace(QP) + R'(sum_k x_k M_k)R``.

    Attributes
    ----------
    M
        n_x rows, each the flattened stack of one M_k; dense or CSR.
    K, E
        count x n x d, or None where P does not enter through them.
    Q
        count x n x n, or None; only where d is 1.
    R
        A congruence that is still to be applied to a sparse `M`, which it would fill.
    """

    count: int
    d: int
    M: Any
    K: Array | None = None
    E: Array | None = None
    Q: Array | None = None
    R: Array | None = None

    @property
    def shape(self) -> tuple[int, int, int]:
        return self.count, self.d, self.d

    @property
    def size(self) -> int:
        return self.count * self.d**2

    def G(self, x: Array) -> Array:
        S = self.M.T.dot(x).reshape(self.shape)
        return S if self.R is None else congruence(self.R, S)

    def G_adjoint(self, Z: Array) -> Array:
        return self.M.dot((Z if self.R is None else self.R @ Z @ self.R.mT).ravel())

    def F_half_adjoint(self, Z: Array) -> Any:
        """H such that F*(Z) = H + H', for one stack Z or several."""
        if self.K is not None and self.E is not None:
            return np.add.reduce(self.K @ Z @ self.E.mT, axis=-3)
        return 0.0 if self.Q is None else np.tensordot(Z[..., 0, 0], self.Q, 1) / 2

    def M_chunks(self) -> Iterator[tuple[slice, Array]]:
        """The M_k as dense stacks, a few k at a time."""
        step = max(1, CHUNK // self.size)
        for start in range(0, self.M.shape[0], step):
            checkpoint()
            rows = slice(start, min(start + step, self.M.shape[0]))
            M = (self.M[rows].toarray() if sp.issparse(self.M) else self.M[rows]).reshape(
                -1, *self.shape
            )
            yield rows, M if self.R is None else congruence(self.R, M)

    def scaled(self, R: Array) -> "Group":
        """The constraints R'(...)R. A count x d array stands for diagonal matrices."""
        if self.d == 1:
            R = R.reshape(-1, 1)
        M, Q, pending = self.M, self.Q, self.R
        if R.ndim == 3:
            K, E = (None if X is None else X @ R for X in (self.K, self.E))
            if sp.issparse(M):
                pending = R if pending is None else pending @ R
            else:
                M = congruence(R, M.reshape(-1, *self.shape)).reshape(M.shape)
            return Group(self.count, self.d, M, K, E, Q, pending)
        columns = R[:, None, :]
        K, E = (None if X is None else X * columns for X in (self.K, self.E))
        Q = None if Q is None else Q * R[:, :, None] ** 2
        if pending is not None:
            return Group(self.count, self.d, M, K, E, self.Q, pending * columns)
        weights = (R[:, :, None] * columns).ravel()
        if sp.issparse(M):
            M = sp.csr_array((M.data * weights[M.indices], M.indices, M.indptr), shape=M.shape)
            return Group(self.count, self.d, M, K, E, Q)
        return Group(self.count, self.d, M * weights, K, E, Q)

    def in_basis(self, T: Array) -> "Group":
        """The same constraints on P^, where P = T' P^ T. A vector stands for a diagonal T."""
        if self.Q is not None:
            return replace(self, Q=transformed(T.T, self.Q, T.ndim == 1))
        if self.K is None or self.E is None:
            return self
        K, E = (T @ X if T.ndim == 2 else T[:, None] * X for X in (self.K, self.E))
        return Group(self.count, self.d, self.M, K, E, R=self.R)

    def members(self, chosen: Any) -> "Group":
        """The constraints with the indices `chosen`."""
        columns = np.arange(self.size).reshape(self.count, -1)[chosen].ravel()
        K, E, Q, R = (None if X is None else X[chosen] for X in (self.K, self.E, self.Q, self.R))
        return Group(len(chosen), self.d, self.M[:, columns], K, E, Q, R)

    def mapped(self, function: Any) -> "Group":
        """The group with `function` applied to each of its arrays."""
        arrays = (self.M, self.K, self.E, self.Q, self.R)
        return Group(self.count, self.d, *(None if X is None else function(X) for X in arrays))


class Operator:
    """The paper's operator A, over groups of constraints."""

    def __init__(self, n: int, groups: Iterable[Group]) -> None:
        self.n = n
        self.groups = tuple(groups)
        self.n_x: int = self.groups[0].M.shape[0]
        self.order = self.size = 0
        self._places: list[tuple[slice, tuple[int, int, int]]] = []
        for group in self.groups:
            self._places.append((slice(self.size, self.size + group.size), group.shape))
            self.order, self.size = self.order + group.count * group.d, self.size + group.size
        self.pencils = [(g.K, g.E) for g in self.groups if g.K is not None and g.E is not None]

    @property
    def unknowns(self) -> int:
        """The dimension of (P, x)."""
        return self.n * (self.n + 1) // 2 + self.n_x

    @cached_property
    def magnitudes(self) -> "Operator":
        """The operator with every entry made positive. It gives the terms that cancel."""
        return self.mapped(abs)

    def gram(self, left: int, right: int) -> Array:
        """The sum over the constraints of KK' (0, 0), EE' (1, 1) or KE' (0, 1)."""
        products = ((pencil[left] @ pencil[right].mT).sum(axis=0) for pencil in self.pencils)
        return sum(products, np.zeros((self.n, self.n)))

    def split(self, y: Array) -> tuple[Array, Array]:
        """Views of P and x."""
        n = self.n
        return y[: n * n].reshape(n, n), y[n * n :]

    def blocks(self, z: Array) -> list[Array]:
        """A view of each group's stack."""
        return [z[place].reshape(shape) for place, shape in self._places]

    def __call__(self, y: Array) -> Array:
        checkpoint()  # every inner iteration comes this way
        P, x = self.split(y)
        z = np.empty(self.size, y.dtype)
        for group, S in zip(self.groups, self.blocks(z), strict=True):
            half = group.G(x / 2)
            if group.K is not None:
                half += group.K.mT @ (P @ group.E)
            elif group.Q is not None:
                half[:, 0, 0] += np.tensordot(group.Q, P, 2) / 2
            np.add(half, half.mT, out=S)
        return z

    def adjoint(self, z: Array) -> Array:
        y = np.zeros(self.n**2 + self.n_x, z.dtype)
        P, x = self.split(y)
        for group, Z in zip(self.groups, self.blocks(z), strict=True):
            P += group.F_half_adjoint(Z)
            x += group.G_adjoint(Z)
        P += P.T.copy()
        return y

    def scaled(self, R: Sequence[Array]) -> "Operator":
        return Operator(self.n, (g.scaled(r) for g, r in zip(self.groups, R, strict=True)))

    def in_basis(self, T: Array) -> "Operator":
        return Operator(len(T), (group.in_basis(T) for group in self.groups))

    def mapped(self, function: Any) -> "Operator":
        return Operator(self.n, (group.mapped(function) for group in self.groups))

    def diagonal(self, values: Iterable[Array]) -> Array:
        """The blocks that have `values`, count x d for each group, on their diagonals."""
        z = np.zeros(self.size)
        z[self._diagonals] = flat(values)
        return z

    def identity(self) -> Array:
        return self.diagonal([np.ones(self.order)])

    @cached_property
    def _diagonals(self) -> Array:
        return flat(
            place.start + d * d * np.arange(count)[:, None] + (d + 1) * np.arange(d)
            for place, (count, d, _) in self._places
        )


def flat(arrays: Iterable[Array]) -> Array:
    """The arrays' entries, one after another."""
    parts = [array.ravel() for array in arrays]
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def transformed(R: Array, X: Array, diagonal: bool) -> Array:
    """R'XR, exactly symmetric; if `diagonal`, R holds the diagonals alone."""
    return sym(scale_both_sides(R, X) if diagonal else congruence(R, X))


def rebased(T: Array, y: Array) -> Array:
    """y with T'PT in place of P. A vector stands for a diagonal T."""
    n = len(T)
    return flat((transformed(T, y[: n * n].reshape(n, n), T.ndim == 1), y[n * n :]))


def congruences(R: Sequence[Array], z: Array) -> Array:
    """R'ZR for each block of z. A count x d array stands for diagonal matrices."""
    parts, start = [], 0
    for r in R:
        count, d = r.shape[:2]
        Z = z[start : start + count * d * d].reshape(count, d, d)
        parts.append(transformed(r, Z, r.ndim == 2))
        start += Z.size
    return flat(parts)
