"""A system in state space, and the checks that its forms share."""

import difflib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._check.basis import enclosed
from ..._check.enclosure import Operand
from ..._linalg import precise
from ..._types.arrays import Array, real_array, shape_of
from ..._types.errors import ProblemError, TooWideError

MATRICES = ("A", "B", "C", "D")
# What a plant for a design has besides.
CONTROL = ("B2", "D12")
# An enclosure holds about 106 bits.
BITS = 160
# What people call a bound on how fast an uncertain number changes.
RATES = ("rate", "rates", "max_rate", "rate_bound", "rate_limit")


@dataclass(frozen=True, eq=False)
class System:
    """One vertex: ``E dx/dt = Ax + Bu`` (or ``E x+ = Ax + Bu``) and ``y = Cx + Du``.

    In an `Analysis`'s own `vertices`, E is None and the other four are float64 arrays: an absent
    `B` has no columns, an absent `C` has no rows, and an absent `D` is zero.

    A plant for a design is ``E dx/dt = Ax + Bw + B2 u`` and ``z = Cx + Dw + D12 u``, with the
    disturbance w and the control u. An absent `D12` is zero. Other systems have None for both.
    """

    A: Any
    B: Any = None
    C: Any = None
    D: Any = None
    E: Any = None
    B2: Any = None
    D12: Any = None


def names_of(system: System) -> tuple[str, ...]:
    """Those of its matrices, other than E."""
    return MATRICES if system.B2 is None else MATRICES + CONTROL


def mapped(change: Callable[[Any], Any], system: System) -> System:
    return System(**{name: change(getattr(system, name)) for name in names_of(system)})


def fitted(value: Any, place: str, shape: tuple[int, ...], reason: str) -> Array:
    """`value` as a matrix of a known shape. Nothing, or a lone 0, is the zero matrix."""
    array = real_array([] if value is None else value, place)
    if array.size <= 1 and not array.any():
        return np.zeros(shape)
    if array.ndim < 2 and 1 in shape and array.size == max(shape):
        return array.reshape(shape)
    if array.shape != shape:
        cause = f"is {shape_of(np.atleast_2d(array))}, but {reason} {shape[0]} x {shape[1]}"
        raise ProblemError(place, cause)
    return array


def known_keys(
    given: Mapping[Any, Any], names: Sequence[str], place: str, advice: Mapping[str, str]
) -> dict[str, Any]:
    """The entries of a mapping, none of whose keys may be misspelt, or be a key of `advice`."""
    for key in given:
        if key not in names and given[key] is not None:
            spellings = {name.lower(): name for name in names}
            near = difflib.get_close_matches(str(key).lower(), spellings, n=1)
            hint = f"did you mean {spellings[near[0]]}?" if near else f"use {', '.join(names)}"
            raise ProblemError(f"{place}.{key}", f"is not a known key; {advice.get(key, hint)}")
    return {key: given[key] for key in given if given[key] is not None}


def as_enclosure(X: precise.Rationals) -> Operand:
    with precise.precision(BITS):
        return enclosed(precise.balls(X))


def as_enclosures(system: System) -> System:
    try:
        return mapped(as_enclosure, system)
    except OverflowError:
        raise TooWideError from None
