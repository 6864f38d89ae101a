"""What flat variables and multipliers show about the conic problem as it was given."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from .._arrays import Array
from .._certificate import Judge
from .._proof import Enclosure, margin
from .._proof._enclosure import sums_of_products
from .._result import Certificate, Status
from ._plan import Planner
from ._triangle import Indices, multiplicity, pack, places
from ._types import ConicProblem

Arrays = tuple[Array, Array, tuple[Array, ...]]


class ConicJudge:
    """Measures errors as for any problem, on the literal plan; and margins on the flat data."""

    def __init__(self, planner: Planner) -> None:
        self._conic, self._plan = planner.conic, planner.literal

    @cached_property
    def _judge(self) -> Judge:
        return Judge(self._plan.lowering.problem)

    def arrays(self, y: Array, z: Array) -> Arrays:
        """P, x and Z of the literal plan, in which an equality is two inequalities."""
        equalities, cone = np.split(z, [self._conic.equalities])
        rows = np.r_[cone, np.maximum(equalities, 0), np.maximum(-equalities, 0)]
        return *self._plan.parts(y), self._plan.lowering.matrices(rows)

    def errors(self, status: Status, y: Array, z: Array) -> Certificate:
        """The certificate in the literal plan, whose constraints are not the caller's."""
        P, x, Z = self.arrays(y, z)
        if status == "infeasible":
            return self._judge.infeasibility(Z)
        if status == "unbounded":
            return self._judge.unboundedness(P, x)
        return self._judge.solution(P, x, Z)

    def with_margins(self, errors: Certificate, status: Status, y: Array) -> Certificate:
        """`errors` with the margins and the proof of the caller's own constraints."""
        if status == "infeasible":
            return errors
        conic, ray = self._conic, status == "unbounded"
        found = [margin(partial(_enclosed, conic, rows, y, ray)) for rows in constraints(conic)]
        # No proof can show that an equality holds strictly.
        proved = not ray and not conic.equalities and all(positive for _, positive in found)
        return replace(errors, margins=tuple(value for value, _ in found), proved=proved)


def constraints(conic: ConicProblem) -> Iterator[Indices]:
    """For each block and each linear inequality, the row of G that each of its entries has."""
    for size, span in conic.spans():
        if size > 0:
            yield span.start + places(size)
        else:
            yield from np.arange(span.start, span.stop).reshape(-1, 1, 1)


def matrices(conic: ConicProblem, z: Array) -> tuple[Array, ...]:
    """The multiplier Z of each constraint, from those of the rows."""
    return tuple(z[rows] / multiplicity(len(rows)) for rows in constraints(conic))


def row_multipliers(multipliers: Array, Z: tuple[Array, ...]) -> Array:
    """The inverse of `matrices`, after the equalities' `multipliers`."""
    return np.concatenate([multipliers, *(pack(Z_i * multiplicity(len(Z_i))) for Z_i in Z)])


def _enclosed(conic: ConicProblem, rows: Indices, y: Array, ray: bool, accurate: bool) -> Enclosure:
    G, first, stop = conic.G, rows[0, 0], rows[-1, -1] + 1
    stored = slice(G.indptr[first], G.indptr[stop])
    slots = np.repeat(np.arange(stop - first), np.diff(G.indptr[first : stop + 1]))
    S = sums_of_products(G.data[stored], y[G.indices[stored]], slots, stop - first, accurate)
    if not ray:
        S += Enclosure.exact(conic.h[first:stop])
    return S.map(lambda triangle: triangle[rows - first])
