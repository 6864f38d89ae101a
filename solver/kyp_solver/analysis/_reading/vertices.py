"""Vertices that are costly to compute, and so are left until they are asked for."""

import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

from ..._check.enclosure import rounded
from .._models.system import System, mapped
from .box import Parameter, corner, exact_corner, expand
from .model import Model, divided


class LazyVertices(Sequence[System]):
    """The nearest floats to each vertex, in the form A, B, C, D. It is used like a tuple."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._known: dict[int, System] = {}

    @abstractmethod
    def _enclosed(self, i: int) -> System:
        """Vertex i, in floats or enclosures."""

    def enclosed(self) -> Iterator[System]:
        return map(self._enclosed, range(len(self)))

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, index: Any) -> Any:
        if isinstance(i := range(len(self))[index], range):
            return tuple(self[k] for k in i)
        if i not in self._known:
            self._known[i] = mapped(rounded, self._enclosed(i))
        return self._known[i]

    def __iter__(self) -> Iterator[System]:
        if len(self._known) < len(self):
            every = (mapped(rounded, system) for system in self.enclosed())
            self._known = dict(enumerate(every)) | self._known
        return (self._known[i] for i in range(len(self)))

    def __add__(self, other: Sequence[System]) -> tuple[System, ...]:
        return (*self, *other)

    def __radd__(self, other: Sequence[System]) -> tuple[System, ...]:
        return (*other, *self)

    def __repr__(self) -> str:
        return repr(tuple(self))


class Corners(LazyVertices):
    """Those of a box, of which there may be thousands."""

    def __init__(self, nominal: System, parameters: Sequence[Parameter]) -> None:
        super().__init__(math.prod(len(set(parameter.range)) for parameter in parameters))
        self._nominal, self._parameters = nominal, parameters

    def enclosed(self) -> Iterator[System]:
        """Taken together, corners share their partial sums."""
        for i, system in enumerate(expand(self._nominal, self._parameters)):
            yield self._divided(system, i)

    def _enclosed(self, i: int) -> System:
        return self._divided(corner(self._nominal, self._parameters, i), i)

    def _divided(self, system: System, i: int) -> System:
        exact = partial(exact_corner, self._nominal, self._parameters, i)
        return divided(self._nominal.E, system, exact, "nominal.E")


class _Descriptors(LazyVertices):
    def __init__(self, models: Sequence[Model]) -> None:
        super().__init__(len(models))
        self._models = models

    def _enclosed(self, i: int) -> System:
        return self._models[i].system


def vertices_of(models: Sequence[Model]) -> Sequence[System]:
    """A tuple, unless some E is still to be divided out."""
    vertices = _Descriptors(models)
    # Computing the others now refuses a singular E when the task is read.
    known = tuple(vertices[i] for i, model in enumerate(models) if not model.is_deferred)
    return known if len(known) == len(models) else vertices
