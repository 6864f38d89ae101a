"""The nominal loop with the multipliers' filters attached.

A signal is a matrix with a column for each state of the plant, each state of a filter, and each
input. All signals are enclosed, so that the filters on z and on v are exactly the same.

A filter is given by its *rates*: minus its poles in continuous time, and one minus them in discrete
time. With s for d/dt or for the forward difference, the same formulas then serve both.
"""

from collections.abc import Sequence
from fractions import Fraction
from operator import itemgetter
from typing import Any, TypeAlias

import numpy as np

from ..._check.enclosure import Enclosure, Operand, arranged
from ..._linalg.arrays import Array
from ..._linalg.checkpoints import checkpoint
from ..._types.problem import Time
from .system import System

Signal: TypeAlias = Enclosure


class Network:
    """With space for `filter_states`, and with the first `inputs` of the system."""

    def __init__(self, system: System, time: Time, filter_states: int, inputs: int) -> None:
        self._system, self.time, self._inputs = system, time, inputs
        self._n = self._used = system.A.shape[0]
        self.states = self._n + filter_states
        self.width = self.states + inputs
        self._changes: list[Signal] = []
        self.outputs = Enclosure.of(self._spread(system.C, system.D))
        self.inputs = Enclosure.of(np.eye(inputs, self.width, self.states))

    def powers(self, signal: Signal, rates: Sequence[float]) -> list[Signal]:
        """The signal through s^j / (p_1 ... p_j d(s)) for each j, where d has about those rates.

        Each passes the band between two neighbours among the rising rates p, so a multiplier that
        runs over many decades is a diagonal of such a range, and cancels no digits.
        """
        bands = [self._new(signal) for _ in rates]
        for band, weight in zip(bands, denominator(rates), strict=False):
            signal = signal - band * weight
        bands.append(signal)
        self._changes += [band * rate for band, rate in zip(bands[1:], rates, strict=True)]
        return bands

    def lags(self, signal: Signal, rates: Sequence[float]) -> list[Signal]:
        """The signal after each lag of a chain. Their impulse responses are positive, of area 1."""
        chain = [signal]
        for rate in rates:
            chain.append(self._new(signal))
            self._changes.append((chain[-2] - chain[-1]) * rate)
        return chain

    def dynamics(self) -> tuple[Operand, Operand]:
        """A and B, once all the filters are attached."""
        rows = [self._spread(self._system.A, self._system.B)]
        if self._changes:
            same = np.eye(self.states - self._n, self.width, self._n) * (self.time == "discrete")
            rows.append((stacked(self._changes) + same).simplified())
        AB = arranged(lambda *parts: np.vstack(parts), *rows)
        return part(AB, np.s_[:, : self.states]), part(AB, np.s_[:, self.states :])

    def _new(self, like: Signal) -> Signal:
        checkpoint()
        first, self._used = self._used, self._used + like.shape[0]
        return Enclosure.of(np.eye(like.shape[0], self.width, first))

    def _spread(self, on_states: Operand, on_inputs: Operand) -> Operand:
        def spread(X: Array, U: Array) -> Array:
            return np.hstack([X, np.zeros((len(X), self.states - self._n)), U[:, : self._inputs]])

        return arranged(spread, on_states, on_inputs)


def denominator(rates: Sequence[float]) -> list[float]:
    """The coefficients of d in the basis of `Network.powers`. The last is 1.

    Their rounding changes d on the boundary of stability by less than 3^order ulps of it, so the
    filter stays stable.
    """
    coefficients, scale = [Fraction(1)], Fraction(1)
    for rate in map(Fraction, rates):
        pairs = zip([*coefficients, Fraction(0)], [Fraction(0), *coefficients], strict=True)
        coefficients = [own + lower / rate for own, lower in pairs]
    found: list[float] = [1.0]
    for rate, coefficient in zip(map(Fraction, rates), coefficients[1:], strict=True):
        found.append(float(coefficient * (scale := scale * rate)))
    return found


def rates_of(poles: Sequence[float], time: Time) -> list[float]:
    """In rising order."""
    return sorted((time == "discrete") - pole for pole in poles)


def stacked(signals: Sequence[Signal]) -> Signal:
    return Enclosure.of(arranged(lambda *parts: np.vstack(parts), *signals))


def part(X: Any, place: Any) -> Any:
    """A slice of floats or of an enclosure."""
    return arranged(itemgetter(place), X)
