"""The local maxima of the closed loop's gain, over the frequency and the blocks together."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .cases import closed
from .crossing import Family, least_crossing, linearised
from .space import SAME, Box, Point, Space, Stop
from .sweep import Sweep, strongest

# Of the sweep's local maxima this many are followed, if they are within this share of the best.
STARTS, CONTENDER = 8, 0.7
# One that is narrower than 1 / SHARP of its frequency lies on a ridge, and may rise much further.
SHARP, SHARP_CONTENDER = 10.0, 0.02
# A peak is climbed by secant steps: at most so many, from one of this length, down to this rise.
CLIMBS, FIRST_STEP, SUMMIT = 10, 1e-4, 1e-13
# The optimiser starts again, in new units, at most this often.
ROUNDS = 5


class Peak(NamedTuple):
    """The point's last axis has the block that shows the gain."""

    gain: float
    point: Point


def peaks(space: Space, box: Box, stop: Stop) -> list[Point]:
    """The highest comes first."""
    tops, found = Sweep(space, box, stop).best(slice(None), []), []
    for gain, point in tops[:STARTS]:
        peak = _at(space, point)
        with suppress(np.linalg.LinAlgError):
            is_sharp = abs(_slopes(space, peak)[0]) > SHARP
            if gain >= (SHARP_CONTENDER if is_sharp else CONTENDER) * tops[0][0] and not stop():
                peak = _optimised(space, box, _climbed(space, peak), stop)
        found.append(peak)
    found.sort(key=lambda peak: -peak.gain * (1 + SAME * space.is_real(peak.point.frequency)))
    return [peak.point for peak in found]


def _at(space: Space, point: Point) -> Peak:
    _, _, u, y = space.axes[-1]
    point = Point(point.frequency, np.append(point.values[:-1], 0), point.a.copy(), point.b.copy())
    T = closed(space.at(np.array([point.frequency])), space.delta(point), slice(None), slice(None))
    gain, point.b[y], point.a[u] = strongest(np.nan_to_num(T[0, y, u], posinf=0, neginf=0))
    point.values[-1] = 1 / gain
    return Peak(float(gain), point)


def _slopes(space: Space, peak: Peak) -> tuple[complex, np.ndarray]:
    """Of the response's logarithm: in that of the frequency; and of its real part in the values."""
    slopes = linearised(space, peak.point)
    unit = slopes.values[-1] / peak.gain
    return slopes.frequency / unit, (slopes.values / unit).real


def _climbed(space: Space, now: Peak) -> Peak:
    """Over the frequency alone."""
    best, height, step, last = now, now.gain, 0.0, 0.0
    for _ in range(CLIMBS):
        # This is the slope of -1 / gain^2, which is straight near a resonance.
        slope = _slopes(space, now)[0].real * np.square(np.divide(height, now.gain))
        step = step * slope / (last - slope) if step else math.copysign(FIRST_STEP, slope)
        if not (abs(step * slope) > SUMMIT and abs(step) < 1):
            break
        if not (frequency := now.point.frequency * math.exp(step)) < space.grid[-1]:
            break
        now, last = _at(space, replace(now.point, frequency=frequency)), slope
        best = now if now.gain > best.gain else best
    return best


def _optimised(space: Space, box: Box, best: Peak, stop: Stop) -> Peak:
    """The optimiser is spared at a corner from which every slope leads outwards."""
    (in_frequency, rises), values = _slopes(space, best), best.point.values
    room = np.where(rises > 0, box.high - values, values - box.low)
    room[-1] = room[space.is_delay & space.is_discrete] = 0
    is_level = abs(in_frequency.real) <= math.sqrt(SAME) * abs(in_frequency)
    if is_level and (np.abs(rises) * room <= SAME).all() and not space.is_dynamic[:-1].any():
        return best
    family = Family(box, Box(0 * box.low, np.eye(len(values))[-1]))
    for _ in range(ROUNDS):
        found, before = least_crossing(space, family, best.point, space.is_discrete, stop), best
        if found and (peak := _at(space, found[1])).gain > best.gain:
            best = peak
        if best.gain <= before.gain * (1 + SAME) or stop():
            break
    return best
