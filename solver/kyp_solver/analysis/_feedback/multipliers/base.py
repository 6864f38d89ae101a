"""What a kind of block must provide: a quadratic form that is not negative on its z and v.

Here v = w - centre z is what the block adds to the nominal loop. The form, integrated over all
time, must not be negative for any share from 0 to 1 of any v that the block can make of z.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from ...._linalg.arrays import Array
from ...._types.matrices import MatrixVariable, Term
from ...._types.problem import Constraint
from ..blocks import Uncertainty
from ..network import Network, Signal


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
    """

    block: Uncertainty
    index: int
    z: Signal
    v: Signal
    low: float
    high: float
    rates: list[float]
    network: Network

    def sides(self, z: Signal, v: Signal) -> tuple[Signal, Signal]:
        """How far v lies below the upper line, and above the lower one."""
        return z * self.high - v, v - z * self.low


@dataclass(eq=False)
class Multiplier:
    """A form as `terms` in some `variables`, and the `conditions` under which it is one.

    Attributes
    ----------
    bands
        v in each band of the filter, channel after channel. A typical form is minus a weighted sum
        of their squares.
    positive
        For each variable with a condition, the row of `bands` that each of its own rows weighs.
    """

    bands: Signal
    variables: list[MatrixVariable] = field(default_factory=list)
    terms: list[Term] = field(default_factory=list)
    conditions: list[Constraint] = field(default_factory=list)
    positive: dict[str, Array] = field(default_factory=dict)

    def add(self, variable: MatrixVariable, *sides: tuple[Signal, Signal]) -> None:
        """The variable X, and K'XE + E'X'K for each pair K, E."""
        self.variables.append(variable)
        self.terms += [Term(variable.name, K.simplified(), E.simplified()) for K, E in sides]

    def add_definite(self, name: str, rows: Any, *sides: tuple[Signal, Signal]) -> None:
        """The same for a positive definite matrix."""
        self.add(MatrixVariable(name, (len(rows), len(rows)), "symmetric"), *sides)
        identity, self.positive[name] = np.eye(len(rows)), np.asarray(rows)
        self.conditions.append(Constraint(terms=[Term(name, identity / 2, identity)]))

    def add_positive(self, name: str, row: int, K: Signal, E: Signal) -> None:
        """The same for a column of positive numbers."""
        count = K.shape[0]
        self.add(MatrixVariable(name, (count, 1), "general"), (K, E))
        self.positive[name] = np.full(count, row)
        self.conditions += [Constraint(terms=[Term(name, Q=e[:, None])]) for e in np.eye(count)]


class Family(ABC):
    """The multipliers of one kind of block.

    Attributes
    ----------
    orders
        The order of the filter at each rung of the search.
    own_poles
        How many poles the filter has beyond its order.
    has_bands
        Whether the filter is `Network.powers`.
    """

    orders: ClassVar[tuple[int, ...]] = (0, 1, 2, 3, 4, 6)
    own_poles: ClassVar[int] = 0
    has_bands: ClassVar[bool] = True

    @abstractmethod
    def multiplier(self, channels: Channels) -> Multiplier:
        """Attaches one filter to each channel of z and of v."""
