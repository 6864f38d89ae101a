"""A box's vertices. There may be thousands, so none is computed until it is asked for."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

from .._check.enclosure import rounded
from ._box import Parameter, corner, exact_corner, expand
from ._model import divided
from ._system import System, mapped


class Corners(Sequence[System]):
    """The nearest floats to each corner, in the form A, B, C, D. It is used like a tuple."""

    def __init__(self, nominal: System, parameters: Sequence[Parameter]) -> None:
        self._nominal, self._parameters = nominal, parameters
        self._known: dict[int, System] = {}

    def enclosed(self) -> Iterator[System]:
        """Each corner, in floats or enclosures."""
        for i, system in enumerate(expand(self._nominal, self._parameters)):
            yield self._divided(system, i)

    def __len__(self) -> int:
        return math.prod(len(set(parameter.range)) for parameter in self._parameters)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(i := range(len(self))[index], range):
            return tuple(self[k] for k in i)
        if i not in self._known:
            system = self._divided(corner(self._nominal, self._parameters, i), i)
            self._known[i] = mapped(rounded, system)
        return self._known[i]

    def __iter__(self) -> Iterator[System]:
        if len(self._known) < len(self):  # together, corners share their partial sums
            every = (mapped(rounded, system) for system in self.enclosed())
            self._known = dict(enumerate(every)) | self._known
        return (self._known[i] for i in range(len(self)))

    def __add__(self, other: Sequence[System]) -> tuple[System, ...]:
        return (*self, *other)

    def __radd__(self, other: Sequence[System]) -> tuple[System, ...]:
        return (*other, *self)

    def __repr__(self) -> str:
        return repr(tuple(self))

    def _divided(self, system: System, i: int) -> System:
        exact = partial(exact_corner, self._nominal, self._parameters, i)
        return divided(self._nominal.E, system, exact, "nominal.E")
