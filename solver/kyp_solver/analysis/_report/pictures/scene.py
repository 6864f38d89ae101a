"""What every picture starts from: the vertices to draw, in states in which floats can do that."""

import math
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ...._linalg.arrays import Array
from ..._claims.result import AnalysisResult
from ..._models.polytope import Polytope
from ..._models.system import System
from .picture import Axis, Role, Series
from .sweep import Measure, Sweep

# More curves than this cannot be told apart.
MOST_VERTICES = 16
# Large systems get fewer, so that the cubes of their orders add up to this: a few seconds.
CUBES = 2.5e8
FEWEST_VERTICES = 2
# The padding around the data, as a share of their range.
MARGIN = 0.06
# Figures are kept between this and its inverse, where a plotting library can still scale them.
LARGEST = 1e150
# Data that reach this many times beyond the detail of interest get an asinh axis.
WIDE = 100.0
# Stands among the vertices' numbers for the member at `worst_point`, or for the `worst_case`.
MEMBER = -1


@dataclass(frozen=True)
class Scene:
    """Vertex k of `polytope` is vertex `drawn[k]` of the `total` that the analysis has."""

    polytope: Polytope
    drawn: tuple[int, ...]
    total: int
    result: AnalysisResult

    @classmethod
    def of(cls, whole: Polytope, result: AnalysisResult, member: Polytope | None = None) -> Self:
        """`member` has the system at the result's `worst_point`, if there is one."""
        drawn = _chosen(whole, result)
        places = [(whole, i) for i in drawn]
        if member is not None:
            drawn, places = (*drawn, MEMBER), [*places, (member, 0)]

        def exact(k: int) -> System:
            source, i = places[k]
            return source.exact(i)

        part = Polytope([source.vertices[i] for source, i in places], whole.time, exact)
        return cls(part, drawn, len(whole.vertices), result)

    @property
    def worst(self) -> int | None:
        return MEMBER if MEMBER in self.drawn else self.result.worst_vertex

    @property
    def is_discrete(self) -> bool:
        return self.polytope.time == "discrete"

    @property
    def note(self) -> str:
        if (count := len(set(self.drawn) - {MEMBER})) == self.total:
            return ""
        named = {self.result.worst_vertex, *self.result.binding_vertices} - {None}
        note = f"{count} of the {self.total} vertices are drawn"
        return note + ", those that decide the answer first." if named else f"{note}."

    def in_proofs_states(self) -> Polytope | None:
        """The vertices in the states that the answer needed, if it needed others."""
        if self.result.basis is not None:
            with suppress(ValueError):
                return self.polytope.in_basis(self.result.basis.T)
        return None

    def sweep(self, i: int, system: System, measure: Measure) -> Sweep:
        """Of vertex i, which is `system` in good states."""
        return Sweep(system, self.is_discrete, measure)

    def of_vertex(self, i: int, x: Array, y: Array, alone: str, joined: bool = True) -> Series:
        """Vertex i's series. `alone` is its label if there is no other vertex."""
        result = self.result
        role: Role
        if self.total == 1:
            role, label = "worst", alone
        elif i == MEMBER:
            return series("worst", "The worst member found", x, y, joined=joined)
        elif i == result.worst_vertex:
            role, label = "worst", f"Vertex {i}, the worst alone"
        elif i in result.binding_vertices:
            role, label = "binding", "Vertices that bind"
        else:
            is_plain = result.worst_vertex is None and not result.binding_vertices
            role, label = "other", "Vertices" if is_plain else "Other vertices"
        return series(role, label, x, y, joined=joined, vertex=i)


def series(role: Role, label: str, x: Any, y: Any, **fields: Any) -> Series:
    """Without the points that are not finite."""
    points = np.array([x, y], float)
    x, y = np.clip(points[:, np.isfinite(points).all(axis=0)], -LARGEST, LARGEST).tolist()
    return Series(role=role, label=label, x=tuple(x), y=tuple(y), **fields)


def signed_axis(label: str, values: Any, detail: float = 0.0) -> Axis:
    """An axis for `values` and 0, on which a figure as small as `detail` stands apart from 0."""
    low, high = float(min([*values, 0.0])), float(max([*values, 0.0]))
    if high - low < 1 / LARGEST:
        return Axis(label=label, low=-1.0, high=1.0)
    if not 1 / LARGEST < detail < (high - low) / WIDE:
        padding = MARGIN * (high - low)
        return Axis(label=label, low=low - padding, high=high + padding)
    width = 10.0 ** math.floor(math.log10(detail))
    low, high = math.asinh(low / width), math.asinh(high / width)
    padding = min(MARGIN * (high - low), 1.0)
    low, high = width * math.sinh(low - padding), width * math.sinh(high + padding)
    return Axis(label=label, low=low, high=high, scale="asinh", linear_width=width)


def _chosen(polytope: Polytope, result: AnalysisResult) -> tuple[int, ...]:
    """The vertices that the answer names, and then an even spread. The worst comes last, on top."""
    total, first = len(polytope.vertices), polytope.nearest[0]
    order = polytope.n + min(first.D.shape)
    worst = [] if result.worst_vertex is None else [result.worst_vertex]
    named = list(dict.fromkeys([*worst, *result.binding_vertices]))
    count = min(max(int(CUBES / order**3), FEWEST_VERTICES, len(named)), MOST_VERTICES)
    spread = np.linspace(0, total - 1, min(count, total)).round().astype(int).tolist()
    return tuple(list(dict.fromkeys([*named, *result.unstable_vertices, *spread]))[:count][::-1])
