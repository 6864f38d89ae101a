"""Answers a question about a loop: first the nominal loop, then a worst case, then a proof."""

from dataclasses import replace

import numpy as np

from ...._check.status import STOPS
from ...._loop.advice import IN_A_BASIS
from ...._types.errors import ProblemError
from ...._types.options import Options
from ...._types.problem import Problem
from ...._types.result import Basis, Estimate
from ..._claims.proofs.closed_loop import defect
from ..._claims.proofs.iqc import in_own_states, is_proved_stable
from ..._claims.query import Query
from ..._claims.questions import margin
from ..._claims.questions.l2_gain import L2Gain
from ..._claims.questions.stability import Stability
from ..._claims.result import AnalysisResult, refuted, shown, spread, undecided
from ..._models.cases import nominal_case
from ..._models.defect import Defect
from ..._models.polytope import Polytope
from ..._search.advice import FAR_APART
from ..._search.method import Answer, Method
from ..._search.run import Run
from ..worst_case.search import Worst, unstable_case, worst_factor, worst_gain
from .bracket import LARGEST_FACTOR
from .export import loop_problem
from .goals import Found, Gain, Goal, Margin, Stable
from .prover import LEVELS, Prover
from .search import MOST_BANDS, Ladder
from .sizes import estimate_loop, orders_at

UNCLEAR = (
    "The nominal loop could not be proved stable, nor unstable: a pole is within rounding of the "
    "boundary. Remove integrators and undamped modes, or give them some damping."
)
TOO_WEAK = (
    "The multipliers may be too weak for this much uncertainty. Ask for the margin, to see how "
    "much of it they cover."
)
INEXACT = (
    "Rounding kept a solve from the best that its multipliers give. Try better conditioned states, "
    "or fix the blocks' order, poles or scale."
)
APART = (
    "The bounds are far apart. The worst case is sought among linear, time-invariant members only, "
    "so the truth may lie nearer to the proved value."
)
NO_LIMIT = (
    f"No uncertainty was found that makes the loop unstable, up to a factor of {LARGEST_FACTOR:g}."
)


class IqcMethod(Method):
    questions = Stability, L2Gain, margin.Margin

    def __init__(self, query: Query, run: Run, known: Answer | None) -> None:
        super().__init__(query, run, known)
        self._question, self._loop, self._n = query.question.name, query.loop, query.loop.n
        self._ladder: Ladder | None = None
        self._result, self.base = undecided(np.zeros((self._n, self._n))), query.loop
        self.defect: Defect | None = None

    @staticmethod
    def estimate(query: Query, options: Options) -> Estimate:
        """At the lowest orders, which are all that must fit: a lack of memory ends the raising."""
        loop = query.loop
        return estimate_loop(loop, orders_at(loop, 0), query.question.needs_channels, options)

    @staticmethod
    def arrays(query: Query, size: Estimate) -> list[tuple[int, int]]:
        """The multipliers' matrices, and P, at the highest orders."""
        pairs = zip(query.loop.blocks, orders_at(query.loop, LEVELS - 1), strict=True)
        rows = [sum(block.shape) * (order + 1 + block.own_poles) for block, order in pairs]
        joint, P = (2 * MOST_BANDS) ** 2, (query.loop.n + sum(rows)) ** 2
        return [*((4, k**2) for k in rows), (1, joint), (2, P)]

    @staticmethod
    def problem(query: Query, rate: float) -> Problem:
        if rate:
            raise ProblemError("rate", f"goes with decay_rate, not with {query.question.name}")
        return loop_problem(query.loop, query.question.needs_channels)

    def is_settled(self, result: AnalysisResult) -> bool:
        return result.holds is False or (result.holds is True and result.value is None)

    def finished(self, result: AnalysisResult) -> Answer:
        warnings = () if result.status in STOPS and not result.holds else result.warnings
        return Answer(replace(result, warnings=warnings, block_names=self._loop.names), self.defect)

    def nominal(self) -> Polytope | None:
        return self.base.nominal

    def search(self) -> None:
        loop, run, least = self._loop, self.run, None
        if self._question == "margin":
            self.base, least = loop.scaled(0.0), 0.0
            if self.base.centres != loop.centres and defect(self.base, nominal_case(self.base)):
                self.base, least = loop, 1.0
        self._result = replace(self._result, least_factor=least)
        nominal = self.base.nominal
        is_stable = nominal is not None and is_proved_stable(nominal)
        run.count_equation("nominal loop", 0.0 if is_stable else 1.0)
        if nominal is None or not is_stable:
            if found := defect(self.base, case := nominal_case(self.base)):
                self._refute(case, found)
            self._result = replace(self._result, warnings=(UNCLEAR,) * (not found))
            return
        if run.stop:
            return
        worst = self._search(least)
        run.count_equation("worst case", 0.0, "search")
        if run.stop or (self._result.holds is False and len(loop.blocks) == 1):
            return
        goal = self._goal(worst, least)
        gain = (goal.bound or 0.0) if isinstance(goal, Gain) else None
        self._ladder = Ladder(goal, Prover(self.base, nominal, gain, run))
        if self._result.holds is False:
            self._ladder.first_rung()
        else:
            self._ladder.climb()

    def best(self) -> AnalysisResult:
        result, ladder = self._result, self._ladder
        if ladder is None or ladder.last is None:
            return result
        found = ladder.best or ladder.last
        if (effects := np.maximum(found.attempt.effects, 0.0)).sum() > 0:
            shares = tuple((effects / effects.sum()).tolist())
            result = replace(result, sensitivities=shares, worst_block=int(effects.argmax()))
        if ladder.best is not None:
            return self._shown(result, ladder.best)
        if result.holds is not None:
            return result
        if self._question == "margin":
            return replace(result, warnings=(INEXACT,))
        # A gain that the multipliers cannot bound seldom has a ray that proves it.
        return replace(result, warnings=(TOO_WEAK,) if found.is_clean else (TOO_WEAK, INEXACT))

    def _search(self, least: float | None) -> Worst | None:
        def stop() -> object:
            return self.run.stop

        if least is not None:
            worst = worst_factor(self._loop, least, stop)
        else:
            worst = (worst_gain if self._question == "l2_gain" else unstable_case)(self._loop, stop)
        if worst is None:
            return None
        self.defect, result = worst.defect, replace(self._result, worst_case=worst.case)
        if not worst.defect:
            self._result = replace(result, lower_bound=worst.bound, peak_frequency=worst.frequency)
        elif least is None or worst.bound <= least:
            self._refute(worst.case, worst.defect)
        else:
            self._result = replace(result, upper_bound=worst.bound)
        return worst

    def _goal(self, worst: Worst | None, least: float | None) -> Goal:
        bound = worst.bound if worst else None
        if self._result.holds is False or self._question == "stability":
            return Stable(self.base, None)
        return Gain(self._loop, bound) if least is None else Margin(self._loop, bound, least)

    def _refute(self, case: tuple[dict[str, object], ...], found: Defect) -> None:
        self._result = refuted(self._n, (), worst_case=case, least_factor=self._result.least_factor)
        self.defect = found

    def _shown(self, result: AnalysisResult, best: Found) -> AnalysisResult:
        attempt, inequality = best.attempt, best.attempt.inequality
        proof = shown(attempt.result.P)
        result = replace(
            result,
            holds=True,
            status=proof.status,
            objective=proof.objective,
            dual_objective=proof.dual_objective,
            certificate=replace(proof.certificate, margins=attempt.margins),
            value=None if self._question == "stability" else best.value,
            P=proof.P,
            matrices=attempt.result.matrices,
            filter_poles=tuple(map(tuple, inequality.poles)),
        )
        is_apart = result.value is not None and spread(result) > FAR_APART
        warnings = [INEXACT] * (is_apart and not best.is_clean and not self.run.stop)
        if self._question == "margin" and result.upper_bound is None:
            warnings += [NO_LIMIT] * (not self.run.stop)
        elif is_apart and not all(
            block.is_linear and not block.varying for block in self._loop.blocks
        ):
            warnings.append(APART)
        if (states := inequality.nominal.states) is not None:
            basis = Basis(T=states.layers, P=result.P, Z=())
            result = replace(result, P=in_own_states(basis), basis=basis)
            warnings.append(IN_A_BASIS)
        return replace(result, warnings=tuple(warnings))
