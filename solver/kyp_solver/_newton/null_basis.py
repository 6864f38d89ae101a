"""A basis L of the null space of F*, for one constraint, whose elements have low rank.

Their inner products are then sums of a few Hadamard products, and none is ever formed. Of two
conjugate elements we keep the real and the imaginary part of one, so that L is real. A complex
array viewed as floats has just those two side by side.
"""

from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from .._linalg.arrays import Array, sym
from .._linalg.checkpoints import checkpoint
from .._linalg.operator import CHUNK


class Modes(NamedTuple):
    """The elements a g' + g a', for each column a[:, k] and each g[:, p, k]: complex, or real."""

    a: Any
    g: Any


class Elements(NamedTuple):
    """Those of the `families`, and then V X[i] + X[i]' V' for each i."""

    families: list[Modes]
    V: Array
    X: Array


class NullBasis:
    """L in the scaled space, where each element Z has become back Z back'."""

    def __init__(self, elements: Elements, back: Array) -> None:
        self._families = [Modes(_times(back, a), _times(back, g)) for a, g in elements.families]
        self._V, root = np.linalg.qr(back @ elements.V)
        self._X = root @ _along_last(elements.X, back.T)
        sizes = (_real(g[0]).size for _, g in self._families)
        ends = list(accumulate(sizes, initial=0))
        self._spans, self._last = list(map(slice, ends, ends[1:])), slice(ends[-1], None)
        self.dimension = ends[-1] + len(self._X)
        self._rows = self._X.reshape(len(self._X), self._V.size)

    def fill_gram(self, H: Array) -> None:
        """Write L*L / 2 into the lower triangle."""
        V, X, placed = self._V, self._X, list(zip(self._families, self._spans, strict=True))
        for i, (family, span) in enumerate(placed):
            for other, columns in placed[: i + 1]:
                _fill_modes(H[span, columns], family, other)
            _fill_mixed(H[self._last, span], V, X, family)
        inside = _along_last(X, V)
        roots = (X + _along_last(np.sqrt(2) * sym(inside) - inside, V.T)).reshape(self._rows.shape)
        H[self._last, self._last] = roots @ roots.T

    def expand(self, u: Array) -> Array:
        """L(u)."""
        half = self._V @ (u[self._last] @ self._rows).reshape(self._X.shape[1:])
        for (a, g), span in zip(self._families, self._spans, strict=True):
            weights = u[span].view(a.dtype).reshape(g.shape[1:]).conj()
            half += _real(a) @ _real(np.einsum("ipk,pk->ik", g, weights).conj()).T
        return half + half.T

    def reduce(self, Z: Array) -> Array:
        """L*(Z) / 2."""
        parts = [_real(np.einsum("ipk,ik->pk", g, _times(Z, a))).ravel() for a, g in self._families]
        return np.concatenate([*parts, self._rows @ (self._V.T @ Z).ravel()])

    def between(self, pairs: Sequence[tuple[Array, Array]]) -> Iterator[Array]:
        """For each K and E, the stack of K Z E' over the elements Z."""
        sides = [side for pair in pairs for side in pair]
        rows, ends = (
            np.vstack([self._V.T[:0], *sides]),
            list(accumulate(map(len, sides), initial=0)),
        )
        families = [Modes(_times(rows, a)[:, None], _times(rows, g)) for a, g in self._families]
        V, X = rows @ self._V, _along_last(self._X, rows.T)
        for K, E in zip(*(map(slice, ends[i::2], ends[i + 1 :: 2]) for i in (0, 1)), strict=False):
            found = np.empty((len(V[K]), len(V[E]), self.dimension))
            for (a, g), span in zip(families, self._spans, strict=True):
                part = a[K, None] * g[E] + g[K, None] * a[E]
                found[:, :, span] = _real(part).reshape(*found.shape[:2], -1)
            stack = found.transpose(2, 0, 1)
            stack[self._last] = V[K] @ X[:, :, E] + (V[E] @ X[:, :, K]).mT
            yield stack


def _real(X: Any) -> Array:
    return X.view(float)


def _times(R: Array, X: Any) -> Any:
    """The real R times X, along X's first axis, in real arithmetic."""
    return (R @ _real(X.reshape(len(X), -1))).view(X.dtype).reshape(len(R), *X.shape[1:])


def _along_last(X: Array, R: Array) -> Array:
    """X @ R, as one product."""
    return (X.reshape(len(X) * X.shape[1], len(R)) @ R).reshape(*X.shape[:2], R.shape[1])


def _fill_modes(H: Array, rows: Modes, columns: Modes) -> None:
    """(a'b)(g'h) + (g'b)(a'h), for the elements of a and g with those of b and h."""
    (a, g), (b, h) = rows, columns
    ab, ah = _times(_real(a).T, b)[:, None], _times(_real(a).T, h)
    for p, strip in enumerate(np.split(H, g.shape[1])):
        checkpoint()
        count, own = p + 1 if rows is columns else h.shape[1], _real(g[:, p]).T
        gh, gb, mixed = _times(own, h[:, :count]), _times(own, b)[:, None], ah[:, :count]
        out = strip[:, : _real(h[0, :count]).size].view(h.dtype).reshape(len(own), count, -1)
        if np.isrealobj(a):
            np.add(ab * gh, gb * mixed, out=out)
            continue
        # The rows are real and imaginary parts in turn, and multiply as such.
        for i, combine in enumerate((np.subtract, np.add)):
            first, second = (
                ab[j::2] * gh[(i + j) % 2 :: 2] + gb[j::2] * mixed[(i + j) % 2 :: 2] for j in (0, 1)
            )
            combine(first, second, out=out[i::2])


def _fill_mixed(H: Array, V: Array, X: Array, modes: Modes) -> None:
    """a'Zg, for each Z = V X[i] + X[i]' V'."""
    (count, width, d), (a, g) = X.shape, modes
    out = H.view(a.dtype).reshape(count, *g.shape[1:])
    by_column = np.ascontiguousarray(X.transpose(0, 2, 1)).reshape(count * d, width)
    for start in range(0, a.shape[1], step := max(1, CHUNK // (count * d))):
        checkpoint()
        own = slice(start, start + step)
        a_k, g_k = np.ascontiguousarray(a[:, own]), np.ascontiguousarray(g[:, :, own])
        halves = (
            (_times(by_column, _times(V.T, a_k)).reshape(count, d, -1), g_k),
            (_times(X.reshape(-1, d), a_k).reshape(count, width, -1), _times(V.T, g_k)),
        )
        first, second = (_by_mode(Y) @ _by_mode(Z) for Y, Z in halves)
        out[:, :, own] = (first + second).transpose(1, 2, 0)


def _by_mode(X: Any) -> Any:
    return np.ascontiguousarray(X.transpose(2, 0, 1))
