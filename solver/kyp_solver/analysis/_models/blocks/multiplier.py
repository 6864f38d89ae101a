"""A block's multiplier: a quadratic form that is not negative on its z and v.

Here v = w - centre z is what the block adds to the nominal loop. The form, integrated over all
time, must not be negative for any share from 0 to 1 of any v that the block can make of z.
"""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from itertools import accumulate, pairwise, product
from typing import Any, NamedTuple

import numpy as np

from ...._linalg.arrays import Array
from ...._linalg.checkpoints import checkpoint
from ...._types.matrices import MatrixVariable, Term
from ...._types.problem import Constraint
from ..network import Network, Signal, stacked

# Each parameter that shares a matrix doubles its conditions. The matrix is named by their places.
MOST_JOINED, JOINED = 5, re.compile(r"X(\d+(?:_\d+)*)")


@dataclass(frozen=True, eq=False)
class Channels:
    """One block in a network.

    Attributes
    ----------
    index
        The block's place, which ends the names of its variables.
    low, high
        The ends of its range less its centre, so that 0 lies between them; or 0 and the delay.
    rates
        Those of its filter, in rising order.
    is_joined
        Whether it has a matrix that is checked at each corner, and perhaps shared with others.
    """

    index: int
    z: Signal
    v: Signal
    low: float
    high: float
    rates: list[float]
    network: Network
    is_joined: bool

    def sides(self, z: Signal, v: Signal) -> tuple[Signal, Signal]:
        """How far v lies below the upper line, and above the lower one."""
        return z * self.high - v, v - z * self.low


class Size(NamedTuple):
    """The diagonal of `left` X `right`' weighs those `rows` of a multiplier's `bands`."""

    variable: str
    rows: Array
    left: Array
    right: Array


class Unknown(NamedTuple):
    """The sizes of a multiplier's variable. X' is `sign` times X, unless that is 0.

    Attributes
    ----------
    terms
        How many it has in the loop's inequality.
    is_positive
        Whether it must be definite; or, if it is not symmetric, have positive entries.
    """

    rows: int
    columns: int
    sign: int
    terms: int = 1
    is_positive: bool = True


@dataclass(eq=False)
class Multiplier:
    """A form as `terms` in some `variables`, and the `conditions` under which it is one.

    Attributes
    ----------
    bands
        v in each band of the filter, channel after channel. A typical form is minus a weighted sum
        of their squares.
    owners
        The place of its block; or, for each row of its terms, that of the block it comes from.
    sides
        Of a real parameter that shares a matrix with others, once filtered.
    """

    bands: Signal
    owners: Any
    sides: tuple[Signal, ...] = ()
    variables: list[MatrixVariable] = field(default_factory=list)
    terms: list[Term] = field(default_factory=list)
    conditions: list[Constraint] = field(default_factory=list)
    sizes: list[Size] = field(default_factory=list)

    def add(self, variable: MatrixVariable, *sides: tuple[Signal, Signal]) -> None:
        """The variable X, and K'XE + E'X'K for each pair K, E."""
        checkpoint()
        self.variables.append(variable)
        self.terms += [Term(variable.name, K.simplified(), E.simplified()) for K, E in sides]

    def add_definite(self, name: str, rows: Any, *sides: tuple[Signal, Signal]) -> None:
        """The same for a positive definite matrix, whose diagonal weighs those rows of `bands`."""
        identity = np.eye(len(rows))
        self.add(MatrixVariable(name, identity.shape, "symmetric"), *sides)
        self.require_definite(name, identity, identity)
        self.measure(name, rows, identity, identity)

    def add_positive(self, name: str, row: int, K: Signal, E: Signal) -> None:
        """The same for a column of positive numbers."""
        identity = np.eye(K.shape[0])
        self.add(MatrixVariable(name, (len(identity), 1), "general"), (K, E))
        self.conditions += [Constraint(terms=[Term(name, Q=e[:, None])]) for e in identity]
        self.measure(name, [row] * len(identity), identity, np.ones((len(identity), 1)))

    def require_definite(self, name: str, left: Array, right: Array) -> None:
        self.conditions.append(Constraint(terms=[Term(name, left.T / 2, right.T)]))

    def measure(self, name: str, rows: Any, left: Array, right: Array) -> None:
        self.sizes.append(Size(name, np.asarray(rows), left, right))


def joint(own: Mapping[int, Multiplier]) -> Multiplier:
    """One full matrix for the real parameters at these places, where D-G scalings leave a gap.

    Let h stack each one's filtered `sides` p and q. At a corner of the box one side of each is
    zero, so h'Xh is not negative there if X is definite on the other sides. Along one parameter, p
    loses what q gains; if X is negative in that direction, the form is concave in each, and least
    at a corner.
    """
    h = stacked([side for each in own.values() for side in each.sides])
    sizes = [each.bands.shape[0] for each in own.values()]
    identity, edges = np.eye(h.shape[0]), accumulate(np.repeat(sizes, 2), initial=0)
    picks = [identity[first:last] for first, last in pairwise(edges)]
    pairs = list(zip(picks[::2], picks[1::2], strict=True))
    found = Multiplier(h, np.repeat(list(own), np.multiply(sizes, 2)))
    name = "X" + "_".join(map(str, own))
    found.add(MatrixVariable(name, identity.shape, "symmetric"), (h, h))
    for corner in product(*pairs):
        found.require_definite(name, np.vstack(corner), np.vstack(corner))
    for each, (p, q) in zip(own.values(), pairs, strict=True):
        found.require_definite(name, p - q, q - p)
        each.measure(name, range(len(p)), (p - q) / 2, q - p)
    return found


def joined_in(names: Iterable[str]) -> tuple[int, ...]:
    """The places of the blocks that have or share an X among these matrices."""
    matches = filter(None, (JOINED.fullmatch(name[:100]) for name in names))
    return tuple(sorted({int(k) for match in matches for k in match[1].split("_")}))
