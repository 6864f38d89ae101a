"""A system's time base: its sampling period, its unit, and what several systems have in common."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, get_args

import numpy as np

from ..._types.arrays import real_array
from ..._types.errors import ProblemError
from ..._types.problem import Time

# What python-control and SciPy, MATLAB, and pyMOR call the sampling period.
PERIODS = ("dt", "Ts", "sampling_time")
KEYS = (*PERIODS, "time_unit")

SECONDS = {
    "nanoseconds": Fraction(1, 10**9),
    "microseconds": Fraction(1, 10**6),
    "milliseconds": Fraction(1, 10**3),
    "seconds": Fraction(1),
    "minutes": Fraction(60),
    "hours": Fraction(3600),
    "days": Fraction(86400),
    "weeks": Fraction(604800),
}
# These have no agreed length in seconds, so they convert only to each other.
MONTHS = {"months": Fraction(1), "years": Fraction(12)}
TIME_UNITS = (*SECONDS, *MONTHS)

# 100 milliseconds is not exactly the float 0.1 seconds, and 0.1 * 3 is not 0.3.
SAME_PERIOD = 1e-12


@dataclass(frozen=True)
class TimeBase:
    """What a system, or a task, says of its time. Each part is None if it does not say."""

    time: Time | None = None
    period: float | None = None
    unit: str | None = None


def checked_time_base(parts: Mapping[Any, Any], place: str) -> TimeBase:
    """From a system's `KEYS`. A period of 0 is continuous time; True or -1 leaves it open."""
    unit = checked_unit(parts.get("time_unit"), f"{place}.time_unit")
    found = TimeBase(unit=unit)
    for name in (name for name in PERIODS if parts.get(name) is not None):
        array = real_array(parts[name], f"{place}.{name}")
        if array.size != 1 or (array.item() < 0 and array.item() != -1):
            cause = "must be the sampling period, 0 for continuous time, or -1 if it is not known"
            raise ProblemError(f"{place}.{name}", cause)
        is_known = array.item() > 0 and np.asarray(parts[name]).dtype != bool
        time: Time = "discrete" if array.item() else "continuous"
        own = TimeBase(time, array.item() if is_known else None, unit)
        if found.time is not None and own != found:
            raise ProblemError(f"{place}.{name}", "differs from the system's other sampling period")
        found = own
    return found


def checked_unit(unit: Any, place: str) -> str | None:
    if unit is not None and not (isinstance(unit, str) and unit in TIME_UNITS):
        raise ProblemError(place, f"must be one of {', '.join(TIME_UNITS)}")
    return unit and str(unit)


def length(unit: str | None, other: str | None, place: str) -> Fraction:
    """How many of `other` make one `unit`: a whole number, or the reciprocal of one."""
    if unit is None or other is None:
        return Fraction(1)
    for table in (SECONDS, MONTHS):
        if unit in table and other in table:
            return table[unit] / table[other]
    cause = (
        f"is in {unit}, which cannot be converted to {other}: a month or a year has no fixed "
        "length. Give every system in one unit"
    )
    raise ProblemError(place, cause)


def common_time_base(time: Any, unit: Any, systems: Mapping[str, TimeBase]) -> TimeBase:
    """That of a task, from its own `time` and `unit` and those of its systems, by place."""
    if time is not None and time not in get_args(Time):
        raise ProblemError("time", "must be 'continuous' or 'discrete'")
    named = {own.unit for own in systems.values() if own.unit}
    if (unit := checked_unit(unit, "time_unit")) is None and named:
        unit = min(named) if len(named) == 1 or named <= MONTHS.keys() else "seconds"
    origin, period = "time", None
    for place, own in systems.items():
        if time is None:
            time, origin = own.time, place
        if own.time not in (None, time):
            raise ProblemError(place, f"is in {own.time} time, but {origin} is {time}")
        if own.period is not None:
            converted = own.period * float(length(own.unit, unit, place))
            if period is not None and not math.isclose(converted, period, rel_tol=SAME_PERIOD):
                cause = (
                    f"has the sampling time {with_unit(own.period, own.unit)}, but an earlier "
                    f"vertex has {with_unit(period, unit)}"
                )
                raise ProblemError(place, cause)
            period = period or converted
    return TimeBase(time or "continuous", period, unit)


def with_unit(duration: float, unit: str | None) -> str:
    return f"{duration:.15g} {unit or ''}".rstrip()
