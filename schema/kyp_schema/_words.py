"""Wording that the readers' errors share."""

import re
from collections.abc import Iterable
from difflib import get_close_matches

from kyp_solver import ProblemError

# How much of a user's word a message repeats.
QUOTED = 40

SAMPLE_TIME = re.compile(r"t_?s|d_?t|(sample|sampling)_?(time|period)", re.IGNORECASE)
_RATE = re.compile(r"(max_|decay_)?rates?(_?(bound|limit|range)s?)?", re.IGNORECASE)
# Keys that mean something, though not here. The nearest in spelling would be a false hint.
_MISPLACED = {
    SAMPLE_TIME: ". A sample time goes with a system, or at the top of an analysis; a constraint "
    "has the time 'discrete'",
    _RATE: ". No bound on a rate of change is taken: an uncertainty is constant, or varies however "
    "fast. A rate of decay is what the analysis decay_rate finds",
}


def shown(word: object) -> str:
    """A user's word, cut short and with nothing in it that a terminal or a log would obey."""
    text = str(word)
    return repr(text[:QUOTED])[1:-1] + ("..." if len(text) > QUOTED else "")


def nearest(word: str, choices: Iterable[str]) -> str:
    """The end of a sentence that refuses `word`: the closest of `choices`, or else all of them.

    Examples
    --------
    >>> nearest("tolerance", ["tol", "method"])
    "; did you mean 'tol'?"
    >>> nearest("x", ["tol", "method"])
    '; the choices are tol, method'
    """
    names = list(choices)
    folded = {_folded(name): name for name in names}
    close = get_close_matches(_folded(word[:QUOTED]), folded, n=1, cutoff=0.5)
    if close:
        return f"; did you mean '{folded[close[0]]}'?"
    return f"; the choices are {', '.join(names)}"


def _folded(word: str) -> str:
    return word.strip().lower().replace("0", "o")


def refuse_unknown(keys: Iterable[object], known: Iterable[str]) -> None:
    """Raise at the first of `keys` that is not `known`."""
    names = list(known)
    for key in keys:
        if key not in names:
            hints = (hint for pattern, hint in _MISPLACED.items() if pattern.fullmatch(str(key)))
            hint = next(hints, None) or nearest(str(key), names)
            raise ProblemError(shown(key), f"is not a known key{hint}")


def dimensions(shape: Iterable[int]) -> str:
    """A shape as people write it."""
    return " x ".join(map(str, shape))


def within(outer: str, inner: str) -> str:
    """The place `inner`, which is a key or an index, inside the place `outer`."""
    return f"{outer}.{inner}" if outer and inner and inner[0] != "[" else outer + inner


def refuse_format(format: str, known: tuple[str, ...]) -> None:
    """Raise unless `format` is `known`."""
    if format not in known:
        raise ProblemError("format", f"cannot be '{shown(format)}'{nearest(format, known)}")
