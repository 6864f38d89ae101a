"""The forms in which Python programs hold systems: tuples, lists, and other libraries' objects."""

import warnings
from collections.abc import Iterable, Mapping
from numbers import Number
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._types.errors import ProblemError
from .._models.system import CONTROL, MATRICES
from .libraries import DELAY, library_of, library_parts
from .pymor import operator_matrix
from .time import PERIODS

# The attributes that make an object a system, and then those that it may have besides.
KINDS = ((MATRICES, ("E", *CONTROL)), (("num", "den"), ()), (("zeros", "poles", "gain"), ()))
DELAYS = ("delay", "tau", "InputDelay", "OutputDelay", "IODelay", "InternalDelay")

FOUR_VERTICES = (
    "A tuple of {0} square matrices was read as {0} vertices. If they are one system's A, B, C and "
    "D, put the tuple in a list."
)


def listed(vertices: Any, needs_channels: bool) -> tuple[list[Any], list[str]]:
    """The systems that `vertices` stands for, and warnings about that reading."""
    if getattr(vertices, "dtype", None) == np.dtype(object):
        cells = list(np.asarray(vertices).ravel(order="F"))
        # A cell array from loadmat holds arrays, and a matrix of fractions holds numbers.
        if vertices.ndim != 2 or not all(isinstance(cell, Number) for cell in cells):
            return cells, []
    is_one = (
        isinstance(vertices, Mapping)
        or not isinstance(vertices, Iterable)
        or library_of(vertices) is not None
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
    library, names = library_of(given), _kind(given)
    if library or names:
        if library:
            parts = library_parts(library, given, place)
        else:
            parts = {
                name: _matrix_of(getattr(given, name, None), f"{place}.{name}")
                for name in names or ()
            }
        for name in (name for name in DELAYS if np.any(getattr(given, name, 0))):
            raise ProblemError(place, f"has a delay ({name}); {DELAY}")
        unit = getattr(given, "time_unit", None) or getattr(given, "TimeUnit", None)
        return {name: getattr(given, name, None) for name in PERIODS} | {"time_unit": unit} | parts
    if hasattr(given, "dt"):
        raise ProblemError(place, f"is a {type(given).__name__}; convert it to state space")
    if isinstance(given, tuple) or (isinstance(given, list) and any(map(_is_matrix, given))):
        if len(given) > len(MATRICES):
            raise ProblemError(place, f"has {len(given)} items, but must be (A, B, C, D)")
        return dict(zip(MATRICES, given, strict=False))
    return {"A": given}


def _kind(given: Any) -> tuple[str, ...] | None:
    for needed, optional in KINDS:
        if all(hasattr(given, name) and not callable(getattr(given, name)) for name in needed):
            return (*needed, *optional)
    return None


def _matrix_of(part: Any, place: str) -> Any:
    """A plain object may hold operators."""
    return operator_matrix(part, place) if library_of(part) else getattr(part, "matrix", part)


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
