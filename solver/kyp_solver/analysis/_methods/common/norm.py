"""The search for the least bound on a norm, and for the vertex that comes nearest to it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from ...._check.certificate import Certifier
from ...._check.statement import Statement
from ...._check.status import OPTIMA, STOPS
from ...._linalg.arrays import Array
from ...._types.options import Options
from ...._types.result import Result
from ..._claims.questions.norm import Norm, excess_of, is_zero
from ..._claims.result import AnalysisResult, shown, undecided
from ..._models.inequalities import NUDGE
from ..._models.polytope import Polytope
from ..._search.mixing import further_inside
from ..hamiltonian.storage import storage_states
from .base import Search, unstable_vertex
from .stability import stability

# A margin that moves by a smaller share keeps the three digits that are promised.
UNCHANGED = 1e-3
# Floats may misplace a stiff plant's peak, so a storage is also sought this far above the bound.
WIDER = (1e-5, 1e-3, 1e-1)


class NormSearch(Search[Norm], ABC):
    @staticmethod
    @abstractmethod
    def estimate(polytope: Polytope, i: int, known: float) -> tuple[float, float | None]:
        """Vertex i's norm in floats, and any frequency; it may stop early below `known`."""

    def by_equation(self, polytope: Polytope) -> AnalysisResult | None:
        """For one vertex, and without a solve: a candidate that is proved, with its Z and bound."""
        return None

    def candidates(self, polytope: Polytope) -> Iterator[AnalysisResult]:
        run = self.run
        if not polytope.seems_stable and polytope.unstable:
            yield unstable_vertex(polytope)
            return
        statement, tol = self.question.statement(polytope), run.options.tol
        norm, is_alone = self._norm_of_objective(polytope, statement), len(polytope.vertices) == 1
        if is_alone and run.options.method == "auto":
            found = self.by_equation(polytope)
            if found is not None and self.question.earned(polytope, found, tol) == "optimal":
                yield replace(_measured(statement, found), status="optimal")
                return
            if run.stop:
                return
        result = run.solve(statement, self.question.name, near_is_enough=is_alone, reported=norm)
        candidate = self._of_solve(polytope, result)
        if not candidate.holds and not run.stop:
            candidate = self._without_a_proof(polytope, statement, result)
        if candidate.holds is False or run.stop:
            yield candidate
            return
        yield replace(candidate, status="numerical_error")
        candidate = self._with_bound(polytope, candidate)
        yield (
            replace(candidate, status=self.question.earned(polytope, candidate, tol))
            if candidate.holds
            else candidate
        )

    def in_high_precision(self, polytope: Polytope) -> tuple[Polytope, AnalysisResult] | None:
        """For one plant whose time scales are too far apart for any P that floats find."""
        if len(polytope.vertices) > 1 or not polytope.may_change_states or polytope.unstable:
            return None
        tol = self.run.options.tol
        bounded = self._with_bound(polytope, undecided(np.zeros(0)))
        for excess in (tol, *(share for share in WIDER if share > tol)):
            if not (gain := (bounded.lower_bound or 0.0) * (1 + excess)):
                return None
            moved = storage_states(polytope, gain if self.question.has_inputs else None, excess)
            x = np.array([gain * gain] * self.question.has_inputs)
            if moved and (found := self._proved(moved, np.eye(moved.n), x)).holds:
                supply = self.question.supply(moved)
                found = replace(
                    _measured(supply, replace(found, Z=(0 * supply.problem.constraints[0].M0,))),
                    lower_bound=bounded.lower_bound,
                    worst_vertex=0,
                    peak_frequency=bounded.peak_frequency,
                )
                return moved, replace(found, status=self.question.earned(moved, found, tol))
        return None

    def shortfall(self, result: AnalysisResult) -> str:
        fact = (
            f"The {self.question.noun} is proved, but may be a relative {excess_of(result):.1e} "
            "from the best that a common P gives."
        )
        if result.status in STOPS:
            return fact
        return f"{fact} Try better conditioned states, such as those of a balanced or modal form."

    def _norm_of_objective(
        self, polytope: Polytope, statement: Statement
    ) -> Callable[[float], float]:
        constant = self.question.left_out(polytope, statement)
        # An early iterate is not feasible, and its objective may be negative.
        return lambda objective: math.sqrt(max(objective + constant, 0.0))

    def _proved(
        self, polytope: Polytope, P: Array, x: Array, raw: Sequence[float] = ()
    ) -> AnalysisResult:
        """The candidate with the value of that point and its margins, if it is proved.

        `raw` are the point's margins in the raw problem. Rounding the value up only adds to them,
        so each that is proved, and too large to be changed by that, needs no second proof.
        """
        if not (value := self.question.value(polytope, P, x)) < math.inf:
            return undecided(P)
        least = 3 * NUDGE * value * value / UNCHANGED if self.question.has_inputs else 0.0
        count = len(polytope.vertices) if polytope.n else 0
        known = {i: m for i, m in enumerate(raw[:count]) if m > least}
        lowest, proved = self.question.margins(polytope, P, value, known)
        if not proved:
            return undecided(P)
        candidate = shown(P, status="numerical_error", x=x, value=value)
        return replace(candidate, certificate=replace(candidate.certificate, margins=lowest))

    def _of_solve(self, polytope: Polytope, result: Result) -> AnalysisResult:
        if result.objective is None:
            return undecided(result.P)
        raw = result.certificate.margins
        if not (candidate := self._proved(polytope, result.P, result.x, raw)).holds:
            return candidate
        return _with_errors(candidate, result)

    def _without_a_proof(
        self, polytope: Polytope, statement: Statement, result: Result
    ) -> AnalysisResult:
        """A refutation; or, where there are no better states to try, a point further inside."""
        run = self.run
        if polytope.unstable:
            return unstable_vertex(polytope)
        candidate = undecided(result.P)
        if result.status not in OPTIMA and not polytope.has_one_A:
            # Some finite bound can be shown exactly if the polytope is quadratically stable.
            found = stability(polytope, run)
            if found.holds is False:
                return found
            candidate = replace(candidate, warnings=found.warnings)
        if polytope.may_change_states or result.objective is None:
            return candidate
        norm = self._norm_of_objective(polytope, statement)
        mixed = further_inside(
            result,
            lambda tol: run.solve(statement, "proof", tol, reported=norm),
            lambda point: bool(self._proved(polytope, point.P, point.x).holds),
            run,
        )
        if mixed is None:
            return candidate
        found = replace(self._proved(polytope, mixed.P, mixed.x), Z=result.Z)
        return _with_errors(found, self.question.remeasured(polytope, found))

    def _with_bound(self, polytope: Polytope, candidate: AnalysisResult) -> AnalysisResult:
        # The worst vertex mostly binds, and the others are then quickly seen to stay below it.
        order, ceiling = list(range(len(polytope.vertices))), math.inf
        if candidate.value is not None:
            ceiling = candidate.value * (1 - Options.tol)  # no vertex passes the value
            order = np.argsort(-self.question.shares(polytope, candidate), kind="stable").tolist()
        for states in polytope.realisations():
            estimate, vertex, frequency = -1.0, 0, None
            for i in order:
                found, where = self.estimate(states, i, max(estimate, 0.0))
                if estimate < found < math.inf:
                    estimate, vertex, frequency = found, i, where
                if estimate >= ceiling:
                    break
            reached = self.question.reached(states, vertex, frequency) if estimate >= 0 else None
            if reached is None:
                continue
            lower = reached.reported
            is_tight = reached.is_tight(estimate) or (lower == 0 and is_zero(polytope, estimate))
            if is_tight or lower > (candidate.lower_bound or 0.0):
                candidate = replace(
                    candidate, lower_bound=lower, worst_vertex=vertex, peak_frequency=frequency
                )
            if is_tight:
                break
        return candidate


def _with_errors(proved: AnalysisResult, raw: Result) -> AnalysisResult:
    """With the multipliers, objectives and errors of the raw problem."""
    certificate = replace(raw.certificate, margins=proved.certificate.margins, proved=True)
    proved = replace(proved, objective=raw.objective, dual_objective=raw.dual_objective)
    return replace(proved, Z=raw.Z, certificate=certificate)


def _measured(statement: Statement, candidate: AnalysisResult) -> AnalysisResult:
    """A proved candidate of one vertex, with the raw problem's objectives and errors."""
    certifier, lowest = Certifier(statement), candidate.certificate.margins
    count = len(statement.constraints)  # P >= 0 may follow the vertex, and does not bind
    arrays = candidate.P, candidate.x, (*candidate.Z, np.zeros(candidate.P.shape))[:count]
    primal, dual = certifier.objectives(*arrays)
    certificate = replace(certifier.solution(*arrays, (lowest[:count], True)), margins=lowest)
    return replace(
        candidate, Z=arrays[2], objective=primal, dual_objective=dual, certificate=certificate
    )
