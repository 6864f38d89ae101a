"""What the L2 gain and the H2 norm share: the least bound that a common P gives on a norm."""

import math
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace

from ...._check.certificate import Certifier
from ...._check.edition_1 import COMPUTED, is_edition_1
from ...._check.enclosure import rounded
from ...._check.statement import Statement
from ...._check.status import bears_out, bounded_status, solution_status
from ...._check.verify import errors_in_arrays
from ...._linalg import precise
from ...._linalg.arrays import Array
from ...._linalg.checkpoints import tick
from ...._types.errors import ProblemError
from ...._types.result import Status
from ..._models.inequalities import NUDGE, positivity
from ..._models.polytope import Polytope
from ..result import AnalysisResult
from .base import Question

# A bound is reported this many times its uncertainty lower, so that any machine can prove it again.
SAFETY = 10.0
# One that loses a larger share so, or that the search missed by more, is sought in better states.
LOOSE, MISSED = 1e-8, 1e-4


@dataclass(frozen=True)
class Reached:
    """The norm of one vertex is proved to be at least `lower`, and the proof lost `loss`."""

    lower: float
    loss: float

    @property
    def reported(self) -> float:
        return max(self.lower * (1 - SAFETY * NUDGE) - SAFETY * self.loss, 0.0)

    def is_tight(self, estimate: float) -> bool:
        lower = self.reported
        return lower >= (1 - LOOSE) * self.lower and abs(lower - estimate) <= MISSED * lower


class Norm(Question):
    needs_channels, needs_stability, bound = True, True, "lower_bound"

    @abstractmethod
    def new_supply(self, polytope: Polytope) -> Statement:
        """The raw problem without P >= 0."""

    @abstractmethod
    def square(self, polytope: Polytope, P: Array, x: Array) -> float:
        """The squared norm that a point of the raw problem stands for, rounded up."""

    @abstractmethod
    def reached(self, polytope: Polytope, i: int, frequency: float | None) -> Reached | None: ...

    def left_out(self, polytope: Polytope, statement: Statement) -> float:
        """The constant that the raw problem's objective lacks to be the squared norm."""
        return 0.0

    def supply(self, polytope: Polytope) -> Statement:
        if self.name not in polytope.statements:
            polytope.statements[self.name] = self.new_supply(polytope)
        return polytope.statements[self.name]

    def statement(self, polytope: Polytope) -> Statement:
        return self._statement(polytope, with_positivity=not polytope.seems_stable)

    def certifier(self, polytope: Polytope, result: AnalysisResult) -> Certifier:
        statement = self.supply(polytope)
        if len(result.Z) > len(statement.constraints):
            statement = self._statement(polytope, with_positivity=True)
        if error := next(errors_in_arrays(statement.problem, replace(result, basis=None)), ""):
            raise ProblemError("", error)
        return Certifier(statement)

    def remeasured(self, polytope: Polytope, result: AnalysisResult) -> AnalysisResult:
        certifier, arrays = self.certifier(polytope, result), (result.P, result.x, result.Z)
        primal, dual = certifier.objectives(*arrays)
        certificate = certifier.solution(*arrays)
        return replace(result, objective=primal, dual_objective=dual, certificate=certificate)

    def false_status(self, polytope: Polytope, fresh: AnalysisResult, tol: float) -> Iterator[str]:
        found = self.value(polytope, fresh.P, fresh.x)
        if not math.isclose(fresh.value or 0.0, found, rel_tol=1e-12):
            yield f"the value is reported as {fresh.value}, but P and x give {found}"
        elif not bears_out(self.earned(polytope, fresh, tol), fresh.status):
            excess = excess_of(fresh)
            yield f"the status is '{fresh.status}', but the value may be {excess:.1e} too high"

    def gives(self, polytope: Polytope, result: AnalysisResult, vertex: int, bound: float) -> bool:
        bound *= 1 - COMPUTED * is_edition_1(result)
        for states in polytope.realisations():
            found = self.reached(states, vertex, result.peak_frequency)
            if found is not None and bound <= found.lower:
                return True
        return False

    def _statement(self, polytope: Polytope, with_positivity: bool) -> Statement:
        supply = self.supply(polytope)
        if not with_positivity:
            return supply
        return polytope.statement([*supply.constraints, positivity(polytope.n)], supply.C, supply.c)

    def value(self, polytope: Polytope, P: Array, x: Array) -> float:
        square = self.square(polytope, P, x)
        return math.sqrt(square) * (1 + NUDGE) if square > 0 else 0.0

    def earned(self, polytope: Polytope, result: AnalysisResult, tol: float) -> Status:
        """One vertex loses nothing by a common P, so there the proved bounds alone decide."""
        value, bound = result.value or 0.0, result.lower_bound
        if bound == 0 and is_zero(polytope, 0.0):  # A norm of 0 has no relative accuracy.
            return solution_status(result.certificate, tol, has_cost=True)
        by_Z = solution_status(result.certificate, tol, True, _measured_gap(result))
        if bound is None:
            return by_Z
        proved = bounded_status(value, bound, tol)
        return by_Z if len(polytope.vertices) > 1 and bears_out(by_Z, proved) else proved


def _measured_gap(result: AnalysisResult) -> float:
    """The raw problem's gap, as a share of the value."""
    gap, value = abs((result.objective or 0.0) - (result.dual_objective or 0.0)), result.value
    return min(gap / value / value / 2, 1.0) if value else 0.0


def excess_of(result: AnalysisResult) -> float:
    proved = 1 - (result.lower_bound or 0.0) / (result.value or 1.0)
    dual = result.certificate.dual_infeasibility or 0.0
    by_Z = max(_measured_gap(result), dual)
    return min(proved, by_Z) if len(result.certificate.margins) > 2 else proved


def is_zero(polytope: Polytope, estimate: float) -> bool:
    """Whether every vertex's transfer function is exactly zero; in a large one, if it seems so."""
    if any(rounded(vertex.D).any() for vertex in polytope.vertices):
        return False
    if polytope.n > precise.MOST_STATES:
        return estimate == 0
    for vertex in map(polytope.exact, range(len(polytope.vertices))):
        reached = vertex.B
        for _ in range(polytope.n):
            if any((vertex.C * reached).entries()):
                return False
            reached = vertex.A * reached
            tick(polytope.n**3 * reached.ncols())
    return True
