"""What the L2 gain and the H2 norm share: the least bound that a common P gives on a norm."""

import math
from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...._check.certificate import Certifier
from ...._check.edition_1 import COMPUTED, is_edition_1
from ...._check.enclosure import rounded
from ...._check.statement import Statement
from ...._check.status import OPTIMA, STOPS, bears_out, bounded_status, solution_status
from ...._check.verify import misfits_of_arrays
from ...._linalg import precise
from ...._linalg.arrays import Array
from ...._linalg.checkpoints import tick
from ...._types.errors import ProblemError
from ...._types.options import Options
from ...._types.result import Result, Status
from ..._methods.hamiltonian.storage import storage_states
from ..._models.inequalities import NUDGE, positivity
from ..._models.polytope import Polytope
from ..result import AnalysisResult, shown, undecided
from .base import Question, Stages
from .stability import stability, unstable_vertex

# Solves to these tolerances end further inside, where there is more room for a proof.
LOOSER_TOLS = (1e-4, 1e-2)
# Shares of such an inner point that are mixed into the optimal one, until the mixture is proved.
SHARES = np.logspace(-7, 0, 15)
# A bound is reported this many times its uncertainty lower, so that any machine can prove it again.
ROOM = 10.0
# One that loses a larger share so, or that the search missed by more, is sought in better states.
LOOSE, MISSED = 1e-8, 1e-4
# A margin that moves by a smaller share keeps the three digits that are promised.
UNCHANGED = 1e-3
# Floats may misplace a stiff plant's peak, so a storage is also sought this far above the bound.
WIDER = (1e-5, 1e-3, 1e-1)


@dataclass(frozen=True)
class Reached:
    """The norm of one vertex is proved to be at least `lower`, and the proof lost `loss`."""

    lower: float
    loss: float

    @property
    def reported(self) -> float:
        return max(self.lower * (1 - ROOM * NUDGE) - ROOM * self.loss, 0.0)

    def is_tight(self, estimate: float) -> bool:
        lower = self.reported
        return lower >= (1 - LOOSE) * self.lower and abs(lower - estimate) <= MISSED * lower


class Norm(Question):
    needs_channels, bound = True, "lower_bound"

    @abstractmethod
    def new_supply(self, polytope: Polytope) -> Statement:
        """The raw problem without P >= 0."""

    @abstractmethod
    def square(self, polytope: Polytope, P: Array, x: Array) -> float:
        """The squared norm that a point of the raw problem stands for, rounded up."""

    @abstractmethod
    def search(self, polytope: Polytope, i: int, known: float) -> tuple[float, float | None]:
        """An estimate of vertex i's norm, and any frequency; it may stop early below `known`."""

    @abstractmethod
    def reached(self, polytope: Polytope, i: int, frequency: float | None) -> Reached | None: ...

    def by_equation(self, polytope: Polytope, stages: Stages) -> AnalysisResult | None:
        """For one vertex, and without a solve: a draft that is proved, with its Z and bound."""
        return None

    def left_out(self, polytope: Polytope, statement: Statement) -> float:
        """The constant that the raw problem's objective lacks to be the squared norm."""
        return 0.0

    def supply(self, polytope: Polytope) -> Statement:
        if self.name not in polytope.statements:
            polytope.statements[self.name] = self.new_supply(polytope)
        return polytope.statements[self.name]

    def statement(self, polytope: Polytope) -> Statement:
        return self._statement(polytope, with_positivity=not polytope.seems_stable)

    def find(self, polytope: Polytope, stages: Stages) -> Iterator[AnalysisResult]:
        if not polytope.seems_stable and polytope.unstable:
            yield unstable_vertex(polytope)
            return
        statement, tol = self.statement(polytope), stages.options.tol
        norm, is_alone = self._norm_of_objective(polytope, statement), len(polytope.vertices) == 1
        if is_alone and stages.options.method == "auto":
            found = self.by_equation(polytope, stages)
            if found is not None and self._earned(polytope, found, tol) == "optimal":
                yield replace(_measured(statement, found), status="optimal")
                return
            if stages.stop:
                return
        result = stages.solve(statement, self.name, near_is_enough=is_alone, reported=norm)
        draft = self._draft(polytope, result)
        if not draft.holds and not stages.stop:
            draft = self._without_a_proof(polytope, stages, statement, result)
        if draft.holds is False or stages.stop:
            yield draft
            return
        yield replace(draft, status="numerical_error")
        draft = self._with_bound(polytope, draft)
        yield replace(draft, status=self._earned(polytope, draft, tol)) if draft.holds else draft

    def better_states(self, polytope: Polytope, tol: float) -> Iterator[Polytope | None]:
        yield polytope.in_gramian_basis

    def in_high_precision(
        self, polytope: Polytope, tol: float
    ) -> tuple[Polytope, AnalysisResult] | None:
        """For one plant whose time scales are too far apart for any P that floats find."""
        if len(polytope.vertices) > 1 or not polytope.may_change_states or polytope.unstable:
            return None
        bounded = self._with_bound(polytope, undecided(np.zeros(0)))
        for excess in (tol, *(share for share in WIDER if share > tol)):
            if not (gain := (bounded.lower_bound or 0.0) * (1 + excess)):
                return None
            moved = storage_states(polytope, gain if self.has_inputs else None, excess)
            x = np.array([gain * gain] * self.has_inputs)
            if moved and (found := self._proved(moved, np.eye(moved.n), x)).holds:
                supply = self.supply(moved)
                found = replace(
                    _measured(supply, replace(found, Z=(0 * supply.problem.constraints[0].M0,))),
                    lower_bound=bounded.lower_bound,
                    worst_vertex=0,
                    peak_frequency=bounded.peak_frequency,
                )
                return moved, replace(found, status=self._earned(moved, found, tol))
        return None

    def certifier(self, polytope: Polytope, result: AnalysisResult) -> Certifier:
        statement = self.supply(polytope)
        if len(result.Z) > len(statement.constraints):
            statement = self._statement(polytope, with_positivity=True)
        if misfit := next(misfits_of_arrays(statement.problem, replace(result, basis=None)), ""):
            raise ProblemError("", misfit)
        return Certifier(statement)

    def remeasured(self, polytope: Polytope, result: AnalysisResult) -> AnalysisResult:
        certifier, arrays = self.certifier(polytope, result), (result.P, result.x, result.Z)
        primal, dual = certifier.objectives(*arrays)
        certificate = certifier.solution(*arrays)
        return replace(result, objective=primal, dual_objective=dual, certificate=certificate)

    def false_status(self, polytope: Polytope, fresh: AnalysisResult, tol: float) -> Iterator[str]:
        found = self._value(polytope, fresh.P, fresh.x)
        if not math.isclose(fresh.value or 0.0, found, rel_tol=1e-12):
            yield f"the value is reported as {fresh.value}, but P and x give {found}"
        elif not bears_out(self._earned(polytope, fresh, tol), fresh.status):
            excess = _excess(fresh)
            yield f"the status is '{fresh.status}', but the value may be {excess:.1e} too high"

    def gives(self, polytope: Polytope, result: AnalysisResult, vertex: int, bound: float) -> bool:
        frequency, bound = result.peak_frequency, bound * (1 - COMPUTED * is_edition_1(result))
        for look in polytope.looks():
            if result.peak_frequency is None and is_edition_1(result):
                frequency = self.search(look, vertex, 0.0)[1]
            found = self.reached(look, vertex, frequency)
            if found is not None and bound <= found.lower:
                return True
        return False

    def shortfall(self, result: AnalysisResult) -> str:
        fact = (
            f"The {self.noun} is proved, but may be a relative {_excess(result):.1e} from the best "
            "that a common P gives."
        )
        if result.status in STOPS:
            return fact
        return f"{fact} Try better conditioned states, such as those of a balanced or modal form."

    def _statement(self, polytope: Polytope, with_positivity: bool) -> Statement:
        supply = self.supply(polytope)
        if not with_positivity:
            return supply
        return polytope.statement([*supply.constraints, positivity(polytope.n)], supply.C, supply.c)

    def _norm_of_objective(
        self, polytope: Polytope, statement: Statement
    ) -> Callable[[float], float]:
        constant = self.left_out(polytope, statement)
        # An early iterate is not feasible, and its objective may be negative.
        return lambda objective: math.sqrt(max(objective + constant, 0.0))

    def _value(self, polytope: Polytope, P: Array, x: Array) -> float:
        square = self.square(polytope, P, x)
        return math.sqrt(square) * (1 + NUDGE) if square > 0 else 0.0

    def _proved(
        self, polytope: Polytope, P: Array, x: Array, raw: Sequence[float] = ()
    ) -> AnalysisResult:
        """The draft with the value of that point and its margins, if it is proved.

        `raw` are the point's margins in the raw problem. Rounding the value up only adds to them,
        so each that is proved, and too large to be changed by that, needs no second proof.
        """
        if not (value := self._value(polytope, P, x)) < math.inf:
            return undecided(P)
        least = 3 * NUDGE * value * value / UNCHANGED if self.has_inputs else 0.0
        count = len(polytope.vertices) if polytope.n else 0
        known = {i: m for i, m in enumerate(raw[:count]) if m > least}
        lowest, proved = self.margins(polytope, P, value, known)
        if not proved:
            return undecided(P)
        draft = shown(P, status="numerical_error", x=x, value=value)
        return replace(draft, certificate=replace(draft.certificate, margins=lowest))

    def _draft(self, polytope: Polytope, result: Result) -> AnalysisResult:
        if result.objective is None:
            return undecided(result.P)
        raw = result.certificate.margins
        if not (draft := self._proved(polytope, result.P, result.x, raw)).holds:
            return draft
        return replace(
            draft,
            Z=result.Z,
            objective=result.objective,
            dual_objective=result.dual_objective,
            certificate=replace(result.certificate, margins=draft.certificate.margins, proved=True),
        )

    def _without_a_proof(
        self, polytope: Polytope, stages: Stages, statement: Statement, result: Result
    ) -> AnalysisResult:
        """A refutation; or, where there are no better states to try, a point further inside."""
        if polytope.unstable:
            return unstable_vertex(polytope)
        draft = undecided(result.P)
        if result.status not in OPTIMA and not polytope.has_one_A:
            # Some finite bound can be shown exactly if the polytope is quadratically stable.
            found = stability(polytope, stages)
            if found.holds is False:
                return found
            draft = replace(draft, warnings=found.warnings)
        if polytope.may_change_states or result.objective is None:
            return draft
        norm = self._norm_of_objective(polytope, statement)
        for tol in LOOSER_TOLS:
            inner = None if stages.stop else stages.solve(statement, "proof", tol, reported=norm)
            if inner is None or not self._draft(polytope, inner).holds:
                continue
            for share in SHARES:
                P, x = (X + share * (Y - X) for X, Y in ((result.P, inner.P), (result.x, inner.x)))
                if (mixed := self._proved(polytope, P, x)).holds:
                    fresh = self.remeasured(polytope, replace(mixed, Z=result.Z))
                    claims = replace(
                        fresh.certificate, margins=mixed.certificate.margins, proved=True
                    )
                    return replace(fresh, certificate=claims)
        return draft

    def _with_bound(self, polytope: Polytope, draft: AnalysisResult) -> AnalysisResult:
        # The worst vertex mostly binds, and the others are then quickly seen to stay below it.
        order, ceiling = list(range(len(polytope.vertices))), math.inf
        if draft.value is not None:
            ceiling = draft.value * (1 - Options.tol)  # no vertex passes the value
            order = np.argsort(-self.shares(polytope, draft), kind="stable").tolist()
        for look in polytope.looks():
            estimate, vertex, frequency = -1.0, 0, None
            for i in order:
                found, where = self.search(look, i, max(estimate, 0.0))
                if estimate < found < math.inf:
                    estimate, vertex, frequency = found, i, where
                if estimate >= ceiling:
                    break
            reached = self.reached(look, vertex, frequency) if estimate >= 0 else None
            if reached is None:
                continue
            lower = reached.reported
            is_tight = reached.is_tight(estimate) or (lower == 0 and _is_zero(polytope, estimate))
            if is_tight or lower > (draft.lower_bound or 0.0):
                draft = replace(
                    draft, lower_bound=lower, worst_vertex=vertex, peak_frequency=frequency
                )
            if is_tight:
                break
        return draft

    def _earned(self, polytope: Polytope, result: AnalysisResult, tol: float) -> Status:
        """One vertex loses nothing by a common P, so there the proved bounds alone decide."""
        value, bound = result.value or 0.0, result.lower_bound
        if bound == 0 and _is_zero(polytope, 0.0):  # A norm of 0 has no relative accuracy.
            return solution_status(result.certificate, tol, has_cost=True)
        by_Z = solution_status(result.certificate, tol, True, _measured_gap(result))
        if bound is None:
            return by_Z
        proved = bounded_status(value, bound, tol)
        return by_Z if len(polytope.vertices) > 1 and bears_out(by_Z, proved) else proved


def _measured(statement: Statement, draft: AnalysisResult) -> AnalysisResult:
    """A proved draft of one vertex, with the raw problem's objectives and errors."""
    certifier, lowest = Certifier(statement), draft.certificate.margins
    count = len(statement.constraints)  # P >= 0 may follow the vertex, and does not bind
    arrays = draft.P, draft.x, (*draft.Z, np.zeros(draft.P.shape))[:count]
    primal, dual = certifier.objectives(*arrays)
    certificate = replace(certifier.solution(*arrays, (lowest[:count], True)), margins=lowest)
    return replace(
        draft, Z=arrays[2], objective=primal, dual_objective=dual, certificate=certificate
    )


def _measured_gap(result: AnalysisResult) -> float:
    """The raw problem's gap, as a share of the value."""
    gap, value = abs((result.objective or 0.0) - (result.dual_objective or 0.0)), result.value
    return min(gap / value / value / 2, 1.0) if value else 0.0


def _excess(result: AnalysisResult) -> float:
    proved = 1 - (result.lower_bound or 0.0) / (result.value or 1.0)
    dual = result.certificate.dual_infeasibility or 0.0
    by_Z = max(_measured_gap(result), dual)
    return min(proved, by_Z) if len(result.certificate.margins) > 2 else proved


def _is_zero(polytope: Polytope, estimate: float) -> bool:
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
