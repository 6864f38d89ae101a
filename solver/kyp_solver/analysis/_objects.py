"""The forms in which Python programs hold systems: tuples, lists, and other libraries' objects."""

import sys
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._types.errors import ProblemError
from ._system import CONTROL, MATRICES
from ._time import PERIODS

# The attributes that make an object a system, and then those that it may have besides.
KINDS = ((MATRICES, ("E", *CONTROL)), (("num", "den"), ()), (("zeros", "poles", "gain"), ()))
DELAYS = ("delay", "tau", "InputDelay", "OutputDelay", "IODelay", "InternalDelay")
# pyMOR's stand-ins for an absent E or D.
ABSENT = ("IdentityOperator", "ZeroOperator")

FOUR_VERTICES = (
    "A tuple of {0} square matrices was read as {0} vertices. If they are one system's A, B, C and "
    "D, put the tuple in a list."
)


def listed(vertices: Any, needs_channels: bool) -> tuple[list[Any], list[str]]:
    """The systems that `vertices` stands for, and warnings about that reading."""
    if getattr(vertices, "dtype", None) == np.dtype(object):  # a cell array, from loadmat
        return list(vertices.ravel(order="F")), []
    is_one = (
        isinstance(vertices, Mapping)
        or not isinstance(vertices, Iterable)
        or _kind(vertices) is not None
        or hasattr(vertices, "dt")
        or sp.issparse(vertices)
        or getattr(vertices, "ndim", None) in (0, 2)
    )
    items = [vertices] if is_one else list(vertices)
    for i, item in enumerate(() if needs_channels else items):
        if not isinstance(item, tuple) and _are_square(item):
            cause = (
                f"is a list of {len(item)} square matrices. If they are vertices, leave out the "
                "outer list; if they are A, B, C and D, make them a tuple"
            )
            raise ProblemError(f"vertices[{i}]", cause)
    if isinstance(vertices, tuple) and len(items) in (3, 4) and _are_square(vertices):
        warnings.warn(note := FOUR_VERTICES.format(len(items)), stacklevel=4)
        return items, [note]
    return items, []


def parts_of(given: Any, place: str) -> Mapping[Any, Any]:
    """One system's numbers, by name."""
    if isinstance(given, Mapping):
        return given
    if (names := _kind(given)) is not None:
        for name in DELAYS:
            if np.any(getattr(given, name, 0)):
                raise ProblemError(place, f"has a delay ({name}); replace it by a Pade approximant")
        return {name: _matrix_of(getattr(given, name, None)) for name in names} | _time_base(given)
    if hasattr(given, "dt"):
        raise ProblemError(place, f"is a {type(given).__name__}; convert it to state space")
    if isinstance(given, tuple) or (isinstance(given, list) and any(map(_is_matrix, given))):
        if len(given) > len(MATRICES):
            raise ProblemError(place, f"has {len(given)} items, but must be (A, B, C, D)")
        return dict(zip(MATRICES, given, strict=False))
    return {"A": given}


def _time_base(given: Any) -> dict[str, Any]:
    # Whoever holds one of scipy.signal's objects has imported it, and importing it is slow.
    signal = sys.modules.get("scipy.signal")
    if signal is not None and isinstance(given, signal.lti):
        return {"dt": 0}
    unit = getattr(given, "time_unit", None) or getattr(given, "TimeUnit", None)
    return {name: getattr(given, name, None) for name in PERIODS} | {"time_unit": unit}


def _kind(given: Any) -> tuple[str, ...] | None:
    for needed, optional in KINDS:
        if all(hasattr(given, name) and not callable(getattr(given, name)) for name in needed):
            return (*needed, *optional)
    return None


def _matrix_of(part: Any) -> Any:
    return None if type(part).__name__ in ABSENT else getattr(part, "matrix", part)


def _is_matrix(item: Any) -> bool:
    """Whether an item of a list is too deep to be a row of A."""
    if isinstance(item, list):
        return bool(item) and isinstance(item[0], list)
    return getattr(item, "ndim", 0) == 2


def _are_square(items: Any) -> bool:
    """Whether this is a list of several square matrices of one size."""
    if not (isinstance(items, list | tuple) and len(items) > 1 and all(map(_is_matrix, items))):
        return False
    shapes = {X.shape if hasattr(X, "shape") else (len(X), len(X[0])) for X in items}
    return len(shapes) == 1 and len(set(shapes.pop())) == 1
