"""The three searches. Floats say where to look, and nothing is returned that is not proved."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from ...._check.certificate import HUGE
from ..._hamiltonian.peak import FAR
from ..loop import Loop
from .cases import Case, closed, misfits_of_case
from .crossing import Family, least_crossing, linearised
from .proofs import defect, reported_gain
from .space import Box, Point, Space
from .sweep import Sweep, strongest

Stop: TypeAlias = Callable[[], object]

# Of a sweep's local maxima this many are followed; for a gain, those within this share of the best.
STARTS, CONTENDER = 6, 0.7
# A frequency at which the small-gain bound is below this has no crossing nearby.
SMALL_GAIN = 0.9
# Figures that agree to this share are taken for the same. An end of the frequencies wins a tie.
SAME = 1e-9
# A peak is climbed by at most this many secant steps. The first has this length.
CLIMBS, FIRST_STEP = 10, 1e-4
# A case is sought at these shares beyond a crossing, so that its poles are off the axis.
EXCESSES = (2e-8, 1e-6, 1e-4, 1e-2)
# Where the loop is not well posed, it is sought at this share.
JUST_BEYOND = 1e-13
# The factors that are swept start at this ratio, which then grows by that one; up to this factor.
RUNG, WIDENING, MOST_FACTOR = 2.0, 1.3, 2.0**31
# The last sweeps, of which there are at most so many, are at this share of the best factor.
CHECKS, BELOW = 6, 0.999
# A delay in whole steps may miss a crossing, which returns with each turn of its phase.
TURNS = 24


@dataclass(frozen=True)
class Worst:
    """A case, with the gain that it reaches or its factor; and what is wrong with it, if anything.

    With a `defect`, a gain is infinite, and `frequency` is where a pole crossed, if that is known.
    """

    case: Case
    bound: float
    frequency: float | None
    defect: str = ""


def worst_gain(loop: Loop, stop: Stop, hints: Sequence[float] = ()) -> Worst | None:
    """The member with the largest proved gain that is found; or one that has a defect."""
    with np.errstate(all="ignore"):
        if not (space := _space(loop, loop, True, hints, stop)):
            return None
        if found := _unstable(space.without_gain(), loop, stop):
            return found
        box = space.box(loop)
        tops = Sweep(space, box, stop).best(slice(None), [])[:STARTS]
        peaks = [_peak(space, box, x, stop) for gain, x in tops if gain >= CONTENDER * tops[0][0]]
        peaks.sort(key=lambda peak: -peak[0] * (1 + SAME * space.is_real(peak[1].frequency)))
        for _, point in peaks:
            case, frequency = space.case(point, box), float(point.frequency)
            if math.isinf(frequency):
                frequency = float(f"{min(FAR * space.size, HUGE / 10):.0e}")
            is_member = not any(misfits_of_case(loop, case))
            if is_member and (gain := reported_gain(loop, case, frequency)) is not None:
                return Worst(case, gain, frequency)
    return None


def unstable_case(loop: Loop, stop: Stop, hints: Sequence[float] = ()) -> Worst | None:
    """A member that is proved not to be stable, or not well posed."""
    with np.errstate(all="ignore"):
        space = _space(loop, loop, False, hints, stop)
        return _unstable(space, loop, stop) if space else None


def worst_factor(loop: Loop, least: float, stop: Stop, hints: Sequence[float] = ()) -> Worst | None:
    """The least factor from `least` on that is found to give the blocks a member with a defect."""
    with np.errstate(all="ignore"):
        if not (space := _space(loop, loop.scaled(least), False, hints, stop)):
            return None
        if least and (found := _unstable(space, loop.scaled(least), stop)):
            return replace(found, bound=float(least))
        zeros = np.zeros(len(space.axes))
        family = Family(Box(zeros, zeros), space.box(loop), least)

        def attempt(k: float, point: Point, below: float) -> Worst | None:
            for last, moved in _beyond(space, family, k, point, [k * (1 + x) for x in EXCESSES]):
                if (
                    last < below
                    and not stop()
                    and (found := _tried(space, loop.scaled(last), moved))
                ):
                    return replace(found, bound=float(last))
            return None

        return _least(space, family, MOST_FACTOR, attempt, stop)


def _space(
    loop: Loop, first: Loop, has_gain: bool, hints: Sequence[float], stop: Stop
) -> Space | None:
    if stop() or first.nominal is None:
        return None
    try:
        return Space(loop, first, has_gain, hints)
    except np.linalg.LinAlgError:
        return None


def _tried(space: Space, loop: Loop, point: Point) -> Worst | None:
    case = space.case(point, space.box(loop))
    if any(misfits_of_case(loop, case)) or not (words := defect(loop, case)):
        return None
    return Worst(
        case, math.inf, float(point.frequency) if point.frequency < math.inf else None, words
    )


def _unstable(space: Space, loop: Loop, stop: Stop) -> Worst | None:
    """The boxes grow from the nominal point, and the factor 1 gives the loop's own."""
    low, high = space.box(loop)
    centre = space.centre
    family = Family(Box(centre, centre), Box(low - centre, high - centre))

    def attempt(k: float, point: Point, _: float) -> Worst | None:
        plainly = [1.0, math.sqrt(k), 1.1 * k, *(k * (1 + x) for x in EXCESSES[::-1])]
        factors = list(dict.fromkeys(min(factor, 1.0) for factor in plainly))
        for last, moved in _beyond(space, family, k, point, factors):
            if last <= 1 + EXCESSES[0] and not stop() and (found := _tried(space, loop, moved)):
                return replace(found, bound=0.0)
        return None

    found = _least(space, family, 1.0, attempt, stop)
    return replace(found, bound=math.inf) if found else None


def _least(
    space: Space,
    family: Family,
    most: float,
    attempt: Callable[[float, Point, float], Worst | None],
    stop: Stop,
) -> Worst | None:
    """Sweeps ever larger boxes, and then those just below the best factor that `attempt` proved."""
    best: Worst | None = None
    known: list[tuple[float, Point]] = []

    def limit() -> float:
        return best.bound * (1 - EXCESSES[0] * 2) if best else most * (1 + SAME * 2)

    def consider(crossings: list[tuple[float, Point]]) -> None:
        nonlocal best
        crossings.sort(key=lambda item: item[0] * (1 - SAME * space.is_real(item[1].frequency)))
        for k, point in crossings:
            if k < limit() and not any(_is_same(k, point, *other) for other in known):
                known.append((k, point))
                best = attempt(k, point, best.bound if best else math.inf) or best

    def sweep(k: float) -> None:
        box = family.at(k)
        if (wanted := space.reach(box) >= SMALL_GAIN).any() and not stop():
            tops = Sweep(space, box, stop, family.factor).best(wanted, [x for _, x in known[-2:]])
            consider([x for _, top in tops[:STARTS] for x in _crossings(space, family, top, stop)])

    consider(list(_neutral(space, family)))
    if limit() > 0 and (space.reach(family.at(most)) >= SMALL_GAIN).any():
        k, ratio = _first_factor(space, family, most), RUNG
        while k < limit() and not stop():
            sweep(k)
            k, ratio = k * ratio, ratio * WIDENING
        for _ in range(CHECKS):
            if (before := limit()) > family.least:
                sweep(max(before * BELOW, family.least) if best else most)
            if limit() >= before * BELOW:
                break
    return best


def _is_same(k: float, point: Point, other_k: float, other: Point) -> bool:
    return math.isclose(k, other_k, rel_tol=SAME) and bool(
        np.allclose(point.values, other.values, rtol=math.sqrt(SAME), atol=0)
    )


def _first_factor(space: Space, family: Family, most: float) -> float:
    """Within a factor of 2 or so, the least for which the small-gain test fails."""
    low, high = family.least or most / MOST_FACTOR**8, most
    while high > RUNG * low:
        middle = math.sqrt(low * high)
        is_small = space.reach(family.at(middle)).max() < 1
        low, high = (middle, high) if is_small else (low, middle)
    return high


def _neutral(space: Space, family: Family) -> Iterator[tuple[float, Point]]:
    """A short delay in an algebraic loop makes poles that never crossed the axis."""
    shortest = 1.0 if space.is_discrete else SAME * np.minimum(family.growth.high, 1 / space.size)
    lags = space.is_delay & (family.growth.high > 0)
    choices = np.unique(np.vstack([lags, np.diag(lags)[lags]]), axis=0)
    for chosen in choices if space.has_feedthrough and lags.any() else ():
        values = np.where(chosen, shortest, space.centre)
        a, b = np.ones(len(space.of_w), complex), np.ones(len(space.of_z), complex)
        yield float(family.factor(values)), Point(math.nan, values, a, b)


def _crossings(
    space: Space, family: Family, start: Point, stop: Stop
) -> Iterator[tuple[float, Point]]:
    """The local minimum from there; in discrete time, what lies next to it in whole steps."""
    if stop() or not (found := least_crossing(space, family, start, False, stop)):
        return
    if not 1 / RUNG < found[0] / family.factor(start.values) < RUNG:
        found = least_crossing(space, family, found[1], False, stop) or found
    k, point = found
    lags = space.is_delay & (point.values > 0)
    if not (space.is_discrete and lags.any()) or space.is_real(point.frequency):
        yield k, point
        return
    for turn in range(TURNS):
        delays = point.values + 2 * math.pi * turn / point.frequency
        for whole in (np.floor, np.ceil) if not turn or not space.is_delay.all() else (np.ceil,):
            moved = replace(point, values=np.where(lags, whole(delays), point.values))
            if whole is np.ceil:
                yield max(k, float(family.factor(moved.values))), moved
            if not turn and (found := least_crossing(space, family, moved, True, stop)):
                yield found


def _beyond(
    space: Space, family: Family, k: float, point: Point, factors: list[float]
) -> Iterator[tuple[float, Point]]:
    """The crossing at k, moved out to each of these factors."""
    base = family.base.low
    is_whole = space.is_delay & space.is_discrete
    if (is_whole | (point.values == base)).all() or math.isnan(point.frequency):
        yield k * (1 + 4 * np.finfo(float).eps * bool(k % 1)), point
        return
    for n, factor in enumerate(factors):
        values = np.where(is_whole, point.values, base + (point.values - base) * (factor / k))
        yield factor, replace(point, values=values)
        if (math.isinf(point.frequency) and factor <= k * (1 + EXCESSES[0])) or (
            math.isinf(point.frequency) and n == len(factors) - 1
        ):
            # Beyond a singular feedthrough the loop may be stable again.
            stretch = (1 + JUST_BEYOND) * math.exp(-linearised(space, point).miss.real)
            values = space.centre + (point.values - space.centre) * stretch
            yield float(family.factor(values)), replace(point, values=values)


def _peak(space: Space, box: Box, start: Point, stop: Stop) -> tuple[float, Point]:
    """A local maximum of the gain. The optimiser is spared at a corner that only needs its peak."""
    best = _with_gain(space, start)
    try:
        best, is_top = _climbed(space, box, best)
    except np.linalg.LinAlgError:
        return best
    growth = Box(0 * box.low, np.eye(len(box.low))[-1])
    for _ in range(0 if is_top else CHECKS):
        found = least_crossing(space, Family(box, growth), best[1], space.is_discrete, stop)
        before = best[0]
        best = max(best, _with_gain(space, found[1]), key=lambda x: x[0]) if found else best
        if best[0] <= before * (1 + SAME) or stop():
            break
    return best


def _with_gain(space: Space, point: Point) -> tuple[float, Point]:
    """The closed loop's gain there, and the point whose last axis has the block that shows it."""
    _, _, u, y = space.axes[-1]
    point = Point(
        point.frequency, np.append(point.values[:-1], 0.0), point.a.copy(), point.b.copy()
    )
    M = space.at(np.array([point.frequency]))
    T = closed(M, space.delta(point), slice(None), slice(None))[0, y, u]
    gain, point.b[y], point.a[u] = strongest(np.nan_to_num(T, posinf=0, neginf=0))
    point.values[-1] = 1 / gain
    return float(gain), point


def _climbed(space: Space, box: Box, now: tuple[float, Point]) -> tuple[tuple[float, Point], bool]:
    """The peak over the frequency alone, and whether no value can then raise it."""
    best, step, last = now, 0.0, 0.0
    for _ in range(CLIMBS):
        gain, point = now
        slopes = linearised(space, point)
        unit = slopes.values[-1] / gain
        # This is the slope of -1 / gain^2, which is straight near a resonance.
        slope = (slopes.frequency / unit).real * (best[0] / gain) ** 2
        step = step * slope / (last - slope) if step else math.copysign(FIRST_STEP, slope)
        if abs(step * slope) < SAME**1.5:
            rises = (slopes.values / unit).real[:-1]
            values, is_held = point.values[:-1], space.is_delay[:-1] & space.is_discrete
            room = np.where(rises > 0, box.high[:-1] - values, values - box.low[:-1])
            is_top = not (
                space.is_dynamic[:-1].any() or (np.abs(rises) * room * ~is_held > SAME).any()
            )
            return best, is_top and gain >= best[0] * (1 - SAME)
        if not abs(step) < 1 or not (w := point.frequency * math.exp(step)) < space.grid[-1]:
            break
        now = _with_gain(space, replace(point, frequency=w))
        last = slope * (max(now[0], best[0]) / best[0]) ** 2
        best = max(best, now, key=lambda x: x[0])
    return best, False
