"""Where each unknown lies in the flat vector y = [P.ravel(), x, X_1.ravel(), X_2.ravel(), ...].

A change of basis takes each X to L'X^R. All the L and R are the diagonal blocks of one matrix T,
P's first. A symmetric or skew X has one block for both sides. A vector stands for a diagonal T.
"""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property, lru_cache
from typing import Any, NamedTuple

import numpy as np

from .._types.matrices import MatrixVariable
from .arrays import Array


@lru_cache(maxsize=64)
def free_entries(shape: tuple[int, ...], sign: int) -> tuple[Any, ...]:
    """The row and the column of each entry of a matrix that is an unknown, row by row."""
    if sign:
        return np.triu_indices(shape[0], int(sign < 0))
    return np.divmod(np.arange(shape[0] * shape[1]), shape[1])


class Slot(NamedTuple):
    """One matrix variable: its `entries` in y, and its `left` and `right` blocks in T.

    X' is `sign` times X, unless that is 0.
    """

    shape: tuple[int, int]
    sign: int
    entries: slice
    left: slice
    right: slice

    def of(self, y: Array) -> Array:
        """A view of X."""
        return y[self.entries].reshape(self.shape)

    @property
    def unknowns(self) -> int:
        rows, columns = self.shape
        return rows * (rows + self.sign) // 2 if self.sign else rows * columns

    @property
    def free(self) -> tuple[Any, ...]:
        return free_entries(self.shape, self.sign)

    def doubled(self, H: Any) -> Any:
        """Twice the part of each H that is of X's kind."""
        if not self.sign:
            return H + H
        return H + H.mT if self.sign > 0 else H - H.mT


class Space:
    """P of order n, n_x numbers, and `others` given by their rows, columns and sign."""

    def __init__(self, n: int, n_x: int, others: Iterable[tuple[int, int, int]] = ()) -> None:
        self.n, self.n_x, self.others = n, n_x, tuple(others)
        self.x = slice(n * n, n * n + n_x)
        self.slots = [Slot((n, n), 1, slice(0, n * n), slice(0, n), slice(0, n))]
        self.length, self.sides = self.x.stop, n
        for rows, columns, sign in self.others:
            left = slice(self.sides, self.sides + rows)
            right = left if sign else slice(left.stop, left.stop + columns)
            entries = slice(self.length, self.length + rows * columns)
            self.slots.append(Slot((rows, columns), sign, entries, left, right))
            self.length, self.sides = entries.stop, right.stop

    @cached_property
    def unknowns(self) -> int:
        return self.n_x + sum(slot.unknowns for slot in self.slots)

    def has_rival(self, lead: int, dynamic: Iterable[int]) -> bool:
        """Whether one of those is a Lyapunov matrix of over half the order of the `lead`.

        It has states of its own, which the units and the scales of a multiplier do not suit.
        """
        order = self.slots[lead].shape[0]
        return any(self.slots[v].sign > 0 and 2 * self.slots[v].shape[0] > order for v in dynamic)

    def rebased(self, T: Array, y: Array) -> Array:
        """y with L'XR in place of each X."""
        if not self.others:
            return rebased(T, y)
        moved = y.copy()
        for slot in self.slots:
            L, R, X = block_of(T, slot.left), block_of(T, slot.right), slot.of(y)
            slot.of(moved)[:] = slot.doubled(L[:, None] * X * R if T.ndim == 1 else L.T @ X @ R) / 2
        return moved


class NamedSpace(Space):
    """The space of a problem. Outside the loop its points are P, and all the rest as one vector."""

    def __init__(self, n: int, n_x: int, matrices: Sequence[MatrixVariable]) -> None:
        self.matrices = tuple(matrices)
        others = [item for item in matrices if item.name != "P"]
        super().__init__(n, n_x, ((*_shape(item), item.sign) for item in others))
        self.index = {name: i for i, name in enumerate(["P", *(item.name for item in others)])}

    def rest(self, x: Array, matrices: Mapping[str, Any]) -> Array:
        """x and the matrices but P, as one vector. Those that are None count as zero."""
        pairs = zip(list(self.index)[1:], self.slots[1:], strict=True)
        parts = (np.zeros(slot.shape) if matrices[k] is None else matrices[k] for k, slot in pairs)
        return np.concatenate([x, *map(np.ravel, parts)]) if self.others else x

    def costs(self, c: Array) -> Array:
        """The cost of the rest."""
        return self.rest(c, {item.name: item.C for item in self.matrices})

    def in_rest(self, name: str) -> slice:
        entries, start = self.slots[self.index[name]].entries, self.x.start
        return slice(entries.start - start, entries.stop - start)

    def value(self, name: str, P: Any, rest: Array) -> Any:
        return P if name == "P" else rest[self.in_rest(name)].reshape(self.slot(name).shape)

    def slot(self, name: str) -> Slot:
        return self.slots[self.index[name]]

    def parts(self, P: Array, rest: Array) -> dict[str, Any]:
        """The fields of a result."""
        matrices = {item.name: self.value(item.name, P, rest) for item in self.matrices}
        return {"P": P, "x": rest[: self.n_x], "matrices": matrices}


def _shape(variable: MatrixVariable) -> tuple[int, int]:
    rows, columns = np.broadcast_to(variable.shape, 2).tolist()
    return rows, columns


def block_of(T: Array, side: slice) -> Array:
    return T[side] if T.ndim == 1 else T[side, side]


def rebased(T: Array, y: Array) -> Array:
    """y with T'PT in place of P. T need not be square."""
    n = len(T)
    P = y[: n * n].reshape(n, n)
    P = T[:, None] * P * T if T.ndim == 1 else T.T @ P @ T
    return np.concatenate([((P + P.T) * 0.5).ravel(), y[n * n :]])
