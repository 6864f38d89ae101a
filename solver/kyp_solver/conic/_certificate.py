"""What flat variables and multipliers show about the conic problem as it was given."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from .._check.certificate import HUGE, Certifier
from .._check.definite import CLEARANCE, LOWEST, deficit, margin
from .._check.enclosure import Enclosure, sums_of_products
from .._check.statement import Statement
from .._check.status import RAYS
from .._check.verify import certificate_for
from .._linalg.arrays import Array, largest
from .._types.result import Certificate, Result, Status
from ._lowering import Lowering
from ._structure import Structure, holds, no_structure
from ._triangle import Indices, multiplicity, pack, places
from ._types import ConicProblem, ConicResult


class ConicCertifier:
    """Measures errors on the problem in its matrices, and margins on the rows themselves.

    Attributes
    ----------
    literal
        What solutions are judged by: the `structure` if it holds, and otherwise `flat`. The
        structure then only sets the natural units in which errors are measured.
    """

    def __init__(self, conic: ConicProblem, structure: Structure | None) -> None:
        self._conic, self.literal = conic, Lowering.of(conic, structure)
        with np.errstate(all="ignore"):
            if structure and not holds(structure, self.literal.conic.G, self.literal.blocks):
                self.literal = self.flat
        self._certifiers: dict[Lowering, Certifier] = {}

    @cached_property
    def flat(self) -> Lowering:
        """What rays are judged by: the caller's own numbers, with no structure at all."""
        return replace(self.literal, structure=no_structure(self.literal.blocks))

    def lowering_for(self, status: Status) -> Lowering:
        return self.flat if status in RAYS and not self.literal.structure.is_empty else self.literal

    def restated(self, result: ConicResult) -> tuple[Certifier, Result]:
        """`result` as one of the lowered problem, in which an equality is two inequalities."""
        lowering = self.lowering_for(result.status)
        if lowering not in self._certifiers:
            self._certifiers[lowering] = Certifier(Statement.of(lowering.problem))
        equalities, cone = result.multipliers, row_multipliers(np.zeros(0), result.Z)
        rows = np.r_[cone, np.maximum(equalities, 0), np.maximum(-equalities, 0)]
        parts = lowering.parts(result.variables)
        return self._certifiers[lowering], replace(result, **parts, Z=lowering.matrices(rows))

    def certificate(self, result: ConicResult, errors: Certificate | None = None) -> Certificate:
        """What the result's arrays show. `errors` is their certificate once lowered, if known."""
        errors = errors or certificate_for(*self.restated(result))
        if result.status == "infeasible":
            return errors
        conic, y, ray = self._conic, result.variables, result.status == "unbounded"
        found = tuple(_margins(conic, y, ray))
        # No proof can show that an equality holds strictly.
        proved = not ray and not conic.equalities and all(value > 0 for value in found)
        primal = 0.0 if proved else errors.primal_infeasibility or 0.0
        if not ray:  # the fit is exact only to rounding, which large variables magnify
            primal = max(primal, min(_violation(conic, y, found), HUGE))
        return replace(errors, primal_infeasibility=primal, margins=found, proved=proved)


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


def _violation(conic: ConicProblem, y: Array, margins: tuple[float, ...]) -> float:
    """How far h would have to move for the inequalities to hold, beside its largest entry."""
    exponent, worst = 1 - np.frexp(largest(conic.h) or 1.0)[1], 0.0
    for rows, lowest in zip(constraints(conic), margins, strict=True):
        if not lowest > 0:
            span = slice(rows.min(), rows.max() + 1)
            S = _matrix(conic, y, False, span, rows - span.start, True)
            worst = max(worst, deficit(S.scaled(exponent)))
    return worst


def _margins(conic: ConicProblem, y: Array, ray: bool) -> Iterator[float]:
    """Each constraint's smallest eigenvalue, which is above 0 only if it is proved to be."""
    for size, span in conic.spans():
        if size > 0:
            yield margin(partial(_matrix, conic, y, ray, span, places(size)))[0]
            continue
        rows = _rows(conic, y, ray, span, accurate=True)
        proved = rows.high > CLEARANCE * (rows.radius + np.abs(rows.low))
        values = np.where(proved, rows.high, np.minimum(rows.high, 0))
        yield from np.nan_to_num(values, nan=LOWEST).tolist()


def _matrix(
    conic: ConicProblem, y: Array, ray: bool, span: slice, index: Indices, accurate: bool
) -> Enclosure:
    return _rows(conic, y, ray, span, accurate).map(lambda triangle: triangle[index])


def _rows(conic: ConicProblem, y: Array, ray: bool, span: slice, accurate: bool) -> Enclosure:
    """Those rows of Gy + h, or of Gy for a ray, with bounds on their rounding errors."""
    G, starts = conic.G, conic.G.indptr[span.start : span.stop + 1]
    stored, count = slice(starts[0], starts[-1]), len(starts) - 1
    slots = np.repeat(np.arange(count), np.diff(starts))
    rows = sums_of_products(G.data[stored], y[G.indices[stored]], slots, count, accurate)
    return rows if ray else rows + Enclosure.of(conic.h[span])
