"""The local part of the search: the least factor k at which M Delta has the eigenvalue 1.

With the frequency as a variable and that eigenvalue as a constraint, the problem is smooth even
where the closed loop has a sharp peak. A gain is the same problem, with k on its last axis alone.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack

from ...._linalg.arrays import Array
from .space import BEYOND, Box, Point, Space, Stop, finite

# Steps of sequential quadratic programming, and the change in k at which they end.
MOST_STEPS, SETTLED = 60, 1e-12
# Where there is no crossing, its line searches fail. It may try this many points, and more a step.
PATIENCE, PATIENCE_A_STEP = 15, 2
# A point is a crossing if the eigenvalue is this near to 1. A double one has half the digits.
ON_THE_AXIS = 1e-6
# A value this near to an end of its range, as a share of that, is put there.
AT_AN_END = 1e-9


@dataclass(frozen=True)
class Family:
    """The boxes whose ends are those of `base` plus k times those of `growth`, for k >= `least`."""

    base: Box
    growth: Box
    least: float = 0.0

    def at(self, k: float) -> Box:
        return Box(self.base.low + k * self.growth.low, self.base.high + k * self.growth.high)

    def factor(self, values: Array) -> Array:
        """The least k at which the ends that move outwards have reached these values."""
        below = np.where(self.growth.low < 0, (values - self.base.low) / self.growth.low, 0.0)
        above = np.where(self.growth.high > 0, (values - self.base.high) / self.growth.high, 0.0)
        return np.maximum(np.maximum(below, above).max(axis=-1), self.least)

    def holding(self, values: Array) -> float:
        """The same for one point, rounded so that no delay falls short of its step."""
        k = float(self.factor(values))
        is_short = (self.at(k).high < values) & (self.growth.high > 0)
        return math.nextafter(k, math.inf) if is_short.any() else k


class Slopes(NamedTuple):
    """The eigenvalue's logarithm; and its derivatives in the frequency's, and in all else."""

    miss: complex
    frequency: complex
    values: Any
    directions: Any


def linearised(space: Space, point: Point) -> Slopes:
    """For the eigenvalue of M Delta that is nearest to 1. Raises `LinAlgError` if floats fail."""
    (M, slope), delta = space.with_slope(point.frequency), space.delta(point)
    if not np.isfinite(loop := M @ delta).all():
        raise np.linalg.LinAlgError("the response has overflowed")
    eigenvalues, left, right, _ = lapack.zgeev(loop)
    k = np.abs(np.log(eigenvalues)).argmin()
    x, y = right[:, k], left[:, k].conj()
    y = y / (y @ x * eigenvalues[k])
    gains, p = space.gains(point.frequency, point.values), y @ M
    to_w = p * (space.pattern @ (point.b.conj() * x))
    in_gains = np.add.reduceat(to_w * point.a, [axis.w.start for axis in space.axes])
    in_lags = -1j * finite(point.frequency) * (gains + 1) * in_gains * space.is_delay
    in_a, in_b = gains[space.of_w] * to_w, x * (gains[space.of_w] * p * point.a @ space.pattern)
    # A direction is kept at length 1.
    whole = (gains * in_gains)[np.append(space.of_w, space.of_z)]
    both = np.append(point.a, point.b)
    real, imaginary = np.append(in_a, in_b), 1j * np.append(in_a, -in_b)
    return Slopes(
        np.log(eigenvalues[k]),
        y @ slope @ delta @ x + in_lags @ point.values,
        np.where(space.is_delay, in_lags, in_gains),
        np.append(real - whole * both.real, imaginary - whole * both.imag),
    )


def least_crossing(
    space: Space, family: Family, start: Point, holds_delays: bool, stop: Stop
) -> tuple[float, Point] | None:
    """A local minimum of k, and its point; None if no crossing is found from `start`."""
    from scipy.optimize import minimize

    try:
        program = _Program(space, family, start, holds_delays)
        first = np.eye(len(program.scales))[0] * program.scales[0] / program.start[0]

        def watch(_: Array) -> None:
            program.patience += PATIENCE_A_STEP
            if stop() or program.patience < 0:
                raise StopIteration

        x = minimize(
            lambda x: (first @ x, first),
            np.zeros(len(first)),
            jac=True,
            method="SLSQP",
            bounds=program.bounds,
            constraints=program.constraints,
            callback=watch,
            options={"maxiter": MOST_STEPS, "ftol": SETTLED},
        ).x
        program.miss(x)
    except (np.linalg.LinAlgError, StopIteration):
        return None
    return program.best


class _Program:
    """The variables are the changes of k, of the frequency's logarithm, of the values, and of the
    parts of the directions; those of them that are free, each in a unit of its own.
    """

    def __init__(self, space: Space, family: Family, start: Point, holds_delays: bool) -> None:
        self._space, self._family, self._point = space, family, start
        self.best: tuple[float, Point] | None = None
        self.patience = PATIENCE
        self._last: tuple[bytes, Array, Array] | None = None
        k, is_real = float(family.factor(start.values)), bool(space.is_real(start.frequency))
        both, box = np.append(start.a, start.b), family.at(k)
        self.start = np.concatenate([[k, 0.0], start.values, both.real, both.imag])
        self._owners = np.append(space.of_w, space.of_z + len(space.axes))
        self._turns = turns = np.tile(space.is_dynamic, 2)[self._owners]
        widths = np.maximum(box.high - box.low, np.abs(k * family.growth.high))
        moves = (widths > 0) & ~(space.is_delay & (holds_delays or is_real))
        self._free = np.concatenate([[True, not is_real], moves, turns, turns & (not is_real)])
        self._rows = 1 if is_real else 2
        slopes = linearised(space, start)
        # No unit changes the eigenvalue by much more than itself.
        units = np.concatenate([[k, 1.0], widths, np.ones(2 * len(both))])
        sizes = np.abs(np.concatenate([[0, slopes.frequency], slopes.values, slopes.directions]))
        self.scales = (units / np.maximum(sizes * units, 1.0))[self._free]
        if not (k > 0 and np.isfinite(slopes.miss) and (self.scales > 0).all()):
            raise np.linalg.LinAlgError("nothing moves the eigenvalue")
        limits = np.tile([-math.inf, math.inf], (len(units), 1))
        limits[0, 0] = family.least - k
        top = math.pi * (1 - AT_AN_END) if space.is_discrete else space.grid[-2] * BEYOND
        limits[1] = 0 if is_real else np.log(np.array([space.grid[1], top]) / start.frequency)
        limits[1] = min(limits[1, 0], 0), max(limits[1, 1], 0)
        self.bounds = limits[self._free] / self.scales[:, None]
        # The values stay between the ends.
        m, kept = len(widths), np.tile(widths > 0, 2)
        rows = np.zeros((2 * m, len(units)))
        rows[:, 0] = np.append(-family.growth.low, family.growth.high)
        rows[:, 2 : 2 + m] = np.vstack([np.eye(m), -np.eye(m)])
        room = np.append(start.values - box.low, box.high - start.values)[kept]
        rows = rows[kept][:, self._free] * self.scales
        lengths = np.abs(rows).max(axis=1)
        rows, room = (rows / lengths[:, None])[lengths > 0], (room / lengths)[lengths > 0]
        self.constraints = [
            {"type": "eq", "fun": lambda x: self.miss(x)[0], "jac": lambda x: self.miss(x)[1]},
            {"type": "ineq", "fun": lambda x: room + rows @ x, "jac": lambda _: rows},
        ]

    def miss(self, x: Array) -> tuple[Array, Array]:
        """The parts of the eigenvalue's logarithm, and their derivatives. Keeps the best point."""
        if self._last and self._last[0] == x.tobytes():
            return self._last[1:]
        self.patience -= 1
        space, whole = self._space, self.start.copy()
        whole[self._free] += x * self.scales
        k, values, parts = whole[0], *np.split(whole[2:], [len(space.axes)])
        both = np.array([1, 1j]) @ parts.reshape(2, -1)
        lengths = np.sqrt(np.bincount(self._owners, np.abs(both) ** 2))[self._owners]
        lengths = np.where(self._turns, lengths, 1.0)
        a, b = np.split(both / lengths, [len(space.of_w)])
        point = Point(self._point.frequency * np.exp(whole[1]), values, a, b)
        miss, in_frequency, in_values, in_parts = linearised(space, point)
        row = np.concatenate([[0, in_frequency], in_values, in_parts / np.tile(lengths, 2)])
        row = row[self._free] * self.scales
        if not (np.isfinite(row).all() and np.isfinite(miss)):
            miss, row = complex(-1 / ON_THE_AXIS), np.zeros(len(row), complex)
        self._keep(k, point, abs(miss))
        found = np.array([miss.real, miss.imag]), np.array([row.real, row.imag])
        self._last = x.tobytes(), found[0][: self._rows], found[1][: self._rows]
        return self._last[1:]

    def _keep(self, k: float, point: Point, miss: float) -> None:
        """The last point that is a crossing."""
        low, high = self._family.at(k)
        near = AT_AN_END * np.maximum(np.abs(low), np.abs(high))
        is_inside = ((low - near <= point.values) & (point.values <= high + near)).all()
        if miss <= ON_THE_AXIS and is_inside:
            near = AT_AN_END * (high - low)
            values = np.where(point.values < low + near, low, point.values)
            self.best = k, replace(point, values=np.where(values > high - near, high, values))
