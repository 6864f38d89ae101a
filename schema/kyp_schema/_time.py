"""The names under which files give a sample time and a unit of time."""

import re
from typing import Any

from kyp_solver import ProblemError

from ._tree import is_empty
from ._words import SAMPLE_TIME, shown

IS_DISCRETE = re.compile(r"(is_?)?discrete", re.IGNORECASE)
TIME_UNIT = re.compile(r"time_?units?", re.IGNORECASE)
# MATLAB's sample time for a discrete system whose period is not known.
UNKNOWN_PERIOD = -1

_SYMBOLS = {"ns": "nanoseconds", "us": "microseconds", "ms": "milliseconds", "s": "seconds"}
_SYMBOLS |= {"sec": "seconds", "min": "minutes", "h": "hours", "hr": "hours", "d": "days"}


def unit_meant(word: str) -> str:
    """MATLAB's name for a unit that is given by its symbol, or in the singular."""
    word = word.strip().lower()
    return _SYMBOLS.get(word, word.removesuffix("s") + "s")


def with_sample_time(tree: dict[str, Any]) -> dict[str, Any]:
    """`tree` with its sample time as Ts. python-control calls it dt, and True leaves it open."""
    found = {
        name: UNKNOWN_PERIOD * value if isinstance(value, bool) else value
        for name, value in tree.items()
        if isinstance(name, str) and SAMPLE_TIME.fullmatch(name)
    }
    rest = {name: value for name, value in tree.items() if name not in found}
    given = [name for name, value in found.items() if not is_empty(value)]
    for name in given:
        if not isinstance(found[name], int | float | str):
            raise ProblemError(shown(name), "must be one number")
        if name != given[0] and found[name] != found[given[0]]:
            raise ProblemError(
                shown(name), f"differs from {given[0]}, and both are the sample time"
            )
    return rest | ({"Ts": found[given[0]]} if given else {})
