"""A nominal system with affine parameters in a box, and the box's corners."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from itertools import product
from typing import Any

import numpy as np

from ..._check.enclosure import RADIUS_ROUNDING, Enclosure
from ..._linalg.checkpoints import checkpoint
from ..._linalg.precise import rationals
from ..._types.arrays import real_array
from ..._types.errors import ProblemError
from .._models.system import CONTROL, RATES, System, fitted, known_keys, mapped, names_of

# Each parameter doubles the vertices; 4,096 of them is more than a solve can usefully take.
# A box with more is answered by multipliers.
MOST_PARAMETERS = 12
# A short document must not expand to more than 256 MB of matrices.
MOST_ENTRIES = 2**25
# For keys that are no misspelling.
ADVICE = dict.fromkeys(
    (*RATES, "varying", "constant"),
    "parameters may change at any rate, unless the task sets constant for all of them",
) | {
    "E": "a parameter cannot change E; give the systems as vertices",
    "bound": "give the range from its least value to its greatest",
}


@dataclass(frozen=True, eq=False, kw_only=True)
class Parameter:
    """An uncertain number p, which adds p times each of its matrices to the nominal system's.

    Attributes
    ----------
    range
        The least and the greatest value of p.
    name
        What the answer calls it; by default ``p0``, ``p1``, ...
    """

    range: Any
    A: Any = None
    B: Any = None
    C: Any = None
    D: Any = None
    B2: Any = None
    D12: Any = None
    name: str = ""


def checked_parameters(given: Any, nominal: System, may_be_many: bool) -> tuple[Parameter, ...]:
    """Clean copies, each with a name, a pair of floats and each matrix that `nominal` has."""
    items = [given] if isinstance(given, Parameter | Mapping) else given
    if not isinstance(items, Sequence):
        raise ProblemError("parameters", "must be a list")
    if len(items) > MOST_PARAMETERS and not may_be_many:
        cause = (
            f"there are {len(items)}, and each doubles the vertices; the limit is "
            f"{MOST_PARAMETERS}, but for stability and l2_gain without a design"
        )
        raise ProblemError("parameters", cause)
    if len(items) > MOST_PARAMETERS and not len(nominal.A):
        cause = (
            f"there are {len(items)}; the limit for a system with no states is {MOST_PARAMETERS}"
        )
        raise ProblemError("parameters", cause)
    copies = len(items) if len(items) > MOST_PARAMETERS else 2 ** len(items)
    entries = copies * sum(getattr(nominal, name).size for name in names_of(nominal))
    if items and entries > MOST_ENTRIES:
        cause = f"the box would hold {entries:,} numbers; the limit is {MOST_ENTRIES:,}"
        raise ProblemError("parameters", cause)
    parameters = tuple(_checked(item, k, nominal) for k, item in enumerate(items))
    _check_overflow(nominal, parameters)
    return parameters


def corners(parameters: Sequence[Parameter]) -> list[tuple[float, ...]]:
    """The parameters' values at each vertex. The last parameter changes fastest."""
    return list(product(*(dict.fromkeys(parameter.range) for parameter in parameters)))


def corner_values(parameters: Sequence[Parameter], i: int) -> tuple[float, ...]:
    """Item i of `corners`."""
    if not parameters:
        return ()
    places = np.unravel_index(i, [len(set(parameter.range)) for parameter in parameters])
    return tuple(parameter.range[k] for parameter, k in zip(parameters, places, strict=True))


def expand(nominal: System, parameters: Sequence[Parameter], k: int = 0) -> Iterator[System]:
    """The system at each corner. A matrix that floats cannot hold exactly is an enclosure.

    `nominal` already has the first k parameters in it.
    """
    if k == len(parameters):
        checkpoint()
        yield nominal
        return
    for end in dict.fromkeys(parameters[k].range):
        yield from expand(_moved(nominal, parameters, k, end), parameters, k + 1)


def corner(nominal: System, parameters: Sequence[Parameter], i: int) -> System:
    """Item i of `expand`."""
    for k, end in enumerate(corner_values(parameters, i)):
        nominal = _moved(nominal, parameters, k, end)
    return nominal


def _moved(system: System, parameters: Sequence[Parameter], k: int, end: float) -> System:
    moved = {}
    for name in (name for name in names_of(system) if getattr(parameters[k], name).any()):
        total = Enclosure.of(getattr(parameters[k], name)) * end + getattr(system, name)
        moved[name] = total.simplified()
    return replace(system, **moved)


def _check_overflow(nominal: System, parameters: Sequence[Parameter]) -> None:
    """Each entry is least at one corner and greatest at another, which bound all the rest."""
    for name in names_of(nominal):
        least = most = getattr(nominal, name)
        for k, parameter in enumerate(parameters):
            with np.errstate(all="ignore"):
                ends = [getattr(parameter, name) * end for end in parameter.range]
                least, most = least + np.minimum(*ends), most + np.maximum(*ends)
                if not np.isfinite(RADIUS_ROUNDING**2 * np.maximum(-least, most)).all():
                    cause = "overflows at an end of the range"
                    raise ProblemError(f"parameters[{k}].{name}", cause)


def exact_corner(nominal: System, parameters: Sequence[Parameter], i: int) -> System:
    """Corner i, in rationals."""
    matrices = vars(mapped(rationals, nominal))
    for parameter, value in zip(parameters, corner_values(parameters, i), strict=True):
        factor = rationals(np.array([[value]]))[0, 0]
        for name in names_of(nominal):
            matrices[name] = matrices[name] + rationals(getattr(parameter, name)) * factor
    return System(**matrices)


def _checked(given: Any, k: int, nominal: System) -> Parameter:
    place = f"parameters[{k}]"
    if not isinstance(given, Parameter | Mapping):
        raise ProblemError(place, f"must be a Parameter or a mapping, not {type(given).__name__}")
    names = [field.name for field in fields(Parameter)]
    parts = known_keys(vars(given) if isinstance(given, Parameter) else given, names, place, ADVICE)
    ends = real_array(parts.get("range", []), f"{place}.range").ravel()
    if len(ends) != 2 or ends[0] > ends[1]:
        raise ProblemError(f"{place}.range", "must be two numbers: the least value, then the most")
    if not isinstance(parts.get("name", ""), str):
        raise ProblemError(f"{place}.name", "must be text")
    for name in (name for name in CONTROL if name in parts and nominal.B2 is None):
        raise ProblemError(f"{place}.{name}", "needs a B2 in the nominal system")
    *others, last = names_of(nominal)
    if not parts.keys() & {*others, last}:
        cause = f"changes nothing: give at least one of {', '.join(others)} and {last}"
        raise ProblemError(place, cause)
    matrices = {
        name: fitted(
            parts.get(name), f"{place}.{name}", getattr(nominal, name).shape, f"nominal.{name} is"
        )
        for name in names_of(nominal)
    }
    return Parameter(range=tuple(ends.tolist()), name=parts.get("name") or f"p{k}", **matrices)
