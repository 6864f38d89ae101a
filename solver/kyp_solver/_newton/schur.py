"""The Schur matrix of op*(op(.)), formed from the terms: O(n^4) for each two that meet.

The image of entry (a, b) of a matrix variable is k_a e_b' + e_b k_a', in rows of K and E. So the
inner product of two images is a sum of products of entries of KK', KE', EK' and EE'.
"""

from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache
from itertools import accumulate, product
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp

from .._linalg.arrays import Array
from .._linalg.checkpoints import checkpoint
from .._linalg.cholesky import Envelope
from .._linalg.operator import CHUNK, Group, Operator, Pencil, flat
from .._linalg.space import Slot, Space, free_entries
from .._linalg.tuning import tuning

# The part that scalar constraints add is as large as the whole, so it is added in strips.
# No narrower part of the factor is worth calls of its own.
STRIP = 128

# Stacks of matrices, for the sum over t of left_t[a, c] right_t[b, d].
Products: TypeAlias = tuple[Array, Array]
# The shape and the sign of a matrix variable.
Kind: TypeAlias = tuple[tuple[int, int], int]


class Coordinates:
    """The unknowns of the Schur matrix: those of each matrix, row by row, and then x.

    Those of a symmetric or skew X are the upper triangle U of X = U + U' or U - U'.
    """

    def __init__(self, space: Space) -> None:
        self.space = space
        ends = list(accumulate((slot.unknowns for slot in space.slots), initial=0))
        self.spans = list(map(slice, ends, ends[1:]))
        places = [s.entries.start + s.free[0] * s.shape[1] + s.free[1] for s in space.slots]
        self.entries = flat([*places, np.arange(space.x.start, space.x.stop)])
        weights = [np.full(slot.unknowns, 1.0 + abs(slot.sign)) for slot in space.slots]
        self._weights = flat([*weights, np.ones(space.n_x)])

    def step_out_of_basis(self, v: Array) -> Array:
        """The y that has these unknowns."""
        y = np.zeros(self.space.length)
        y[self.entries] = v
        for slot in self.space.slots:
            if slot.sign:
                U = slot.of(y)
                U[:] = slot.doubled(U)
        return y

    def residual_in_basis(self, y: Array) -> Array:
        """The adjoint of `step_out_of_basis`."""
        return self._weights * y[self.entries]


coordinates_of = lru_cache(maxsize=8)(Coordinates)


def matrix_images(group: Group, coordinates: Coordinates) -> Iterator[tuple[slice, Array]]:
    """A few of the matrices' unknowns at a time, and their images: count x few x d x d."""
    step = max(1, CHUNK // group.size)
    for v, (slot, span) in enumerate(zip(coordinates.space.slots, coordinates.spans, strict=True)):
        for start in range(0, slot.unknowns, step):
            a, b = (index[start : start + step] for index in slot.free)
            half = np.zeros((group.count, len(a), group.d, group.d))
            for K, E, _ in (pencil for pencil in group.pencils if pencil.variable == v):
                half += K[:, a, :, None] * E[:, b, None]
                if slot.sign:
                    half += slot.sign * K[:, b, :, None] * E[:, a, None]
            for Q, _ in (trace for trace in group.traces if trace.variable == v):
                half[:, :, 0, 0] += gradient(slot, Q / 4)[:, start : start + step]
            yield slice(span.start + start, span.start + start + len(a)), half + half.mT


def operator_rows(group: Group, coordinates: Coordinates) -> Array:
    """The image of each unknown in each of a group's constraints: count x unknowns x d x d."""
    images = np.empty((group.count, coordinates.space.unknowns, group.d, group.d))
    for unknowns, own in matrix_images(group, coordinates):
        images[:, unknowns] = own
    for k, M in group.M_chunks():
        images[:, coordinates.spans[-1].stop :][:, k] = M.swapaxes(0, 1)
    return images


def schur_matrix(op: Operator, dtype: Any, out: Array | None = None) -> Array:
    """The lower triangle, in C order; the rest holds anything."""
    slots, spans, N = op.space.slots, coordinates_of(op.space).spans, op.unknowns - op.n_x
    H = np.zeros((op.unknowns, op.unknowns), dtype) if out is None else out
    meetings: dict[tuple[int, int], list[tuple[Pencil, Pencil]]] = defaultdict(list)
    for group in op.groups:
        for first, second in product(group.pencils, repeat=2):
            if first.variable >= second.variable:
                meetings[first.variable, second.variable].append((first, second))
    for v, rows in enumerate(spans):
        H[rows, : rows.start if (v, v) in meetings else rows.stop] = 0
    for (v, w), pairs in meetings.items():
        _kronecker_part(H[spans[v], spans[w]], slots[v], slots[w], pairs)
    H[N:, :N] = 0
    for group in op.groups:
        for (Q, v), (other, w) in product(group.traces, repeat=2):
            if v >= w:
                left, right = gradient(slots[v], Q / 2), gradient(slots[w], other / 2)
                _add_product(H[spans[v], spans[w]], left.astype(dtype), right.astype(dtype), v == w)
        for k, M in group.M_chunks() if group.terms else ():
            for term in group.terms:
                v, half = term.variable, term.half_adjoint(M)
                H[N + k.start : N + k.stop, spans[v]] += gradient(slots[v], half)
    H[N:, N:] = gram_of_x(op)
    return H


def envelope(op: Operator, narrowest: int = STRIP) -> Envelope:
    """That of the Schur matrix, whose blocks are zero where two matrices meet in no constraint."""
    spans, found = coordinates_of(op.space).spans, [(0, 0)]
    first = list(range(len(spans)))
    for variables in ([term.variable for term in group.terms] for group in op.groups):
        for v in variables:
            first[v] = min(first[v], *variables)
    parts = [(span.start, spans[v].start) for span, v in zip(spans, first, strict=True)]
    for start, top in [*parts, *[(spans[-1].stop, 0)] * bool(op.n_x)]:
        if top != found[-1][1] and start - found[-1][0] >= narrowest:
            found.append((start, top))
        else:
            found[-1] = found[-1][0], min(found[-1][1], top)
    return found


def gradient(slot: Slot, half: Array) -> Array:
    """In the variable's unknowns, from a stack of what `half_adjoint` gives."""
    a, b = slot.free
    return (1 + abs(slot.sign)) * slot.doubled(half)[:, a, b]


def _add_product(H: Array, left: Array, right: Array, is_diagonal: bool) -> None:
    for start in range(0, len(H), STRIP):
        rows, columns = slice(start, start + STRIP), slice(start + STRIP if is_diagonal else None)
        H[rows, columns] += left[:, rows].T @ right[:, columns]


def _products(
    v: Slot, w: Slot, pairs: list[tuple[Pencil, Pencil]], dtype: Any, swapped: bool
) -> Products:
    left, right = [], []
    for (K, E, _), (L, F, _) in pairs:
        K, E = (E, K) if swapped else (K, E)
        KL, EF = K @ L.mT, E @ F.mT
        left.append(KL)
        right.append(EF)
        if v.sign or w.sign:
            KF = K @ F.mT
            EL = KF.mT if K is L and E is F else E @ L.mT
            for sign, X, Y in ((v.sign * w.sign, EF, KL), (w.sign, KF, EL), (v.sign, EL, KF)):
                if sign:
                    left.append(X if sign > 0 else -X)
                    right.append(Y)
    return 2 * np.concatenate(left, dtype=dtype), np.concatenate(right, dtype=dtype)


def _kronecker_part(H: Array, v: Slot, w: Slot, pairs: list[tuple[Pencil, Pencil]]) -> None:
    """H[(a, b), (c, d)] = first[a, b, c, d] + second[b, a, c, d], of two sums of `Products`.

    Where v is symmetric or skew, the second is the first but for that sign.
    """
    sums = [
        _products(v, w, pairs, H.dtype, swapped) for swapped in (False, True)[: 2 - abs(v.sign)]
    ]
    (a, b), (p, q), (r, s) = v.free, v.shape, w.shape
    combine = np.subtract if v.sign < 0 else np.add
    if p * q * r * s < tuning().entries_at_once:
        whole = [np.tensordot(*parts, (0, 0))[:, w.free[0], :, w.free[1]] for parts in sums]
        combine(whole[0][:, a, b], whole[-1][:, b, a], out=H.T)
        return
    lefts = [np.ascontiguousarray(left.T) for left, _ in sums]  # [c, a, t]
    products, gathered = np.empty(p * q * s, H.dtype), np.empty((2, len(a) * s), H.dtype)
    for c, (k, low, rows, columns, places) in enumerate(_strips(v[:2], w[:2], v is w)):
        checkpoint()
        parts = gathered[:, : len(places[0]) * k].reshape(2, -1, k)
        for i, place in enumerate(places):
            if i < len(sums):
                left, right = lefts[i][c, low:], sums[i][1][:, low:, s - k :]
                block = products[: (p - low) * (q - low) * k].reshape(len(left), -1)
                np.matmul(left, right.reshape(len(right), -1), out=block)
            block.reshape(-1, k).take(place, axis=0, out=parts[i], mode="clip")
        combine(parts[0], parts[1], out=H[rows, columns])


@lru_cache(maxsize=16)
def _strips(v: Kind, w: Kind, is_diagonal: bool) -> list[tuple[Any, ...]]:
    """For each row c of w: how many unknowns it has, v's first row that it needs, its rows and
    columns of the block, and where those rows are in the two sums."""
    ((p, q), sign), ((r, s), other), start = v, w, 0
    strips: list[tuple[Any, ...]] = []
    a, b = free_entries(*v)
    for c in range(r - (other < 0)):
        k = s - c - (other < 0) if other else s
        # On the diagonal, the rows before `start` lie in the upper triangle.
        low, top = (c, start) if is_diagonal and sign else (0, 0)
        i, j = a[top:] - low, b[top:] - low
        places = (i * (q - low) + j, j * (p - low) + i) if low or not c else strips[0][-1]
        strips.append((k, low, slice(top, None), slice(start, start + k), places))
        start += k
    return strips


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
