"""Answers a question about a loop: first the nominal loop, then a worst case, then a proof."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...._linalg.checkpoints import BROKEN_OFF, Stopped, watched
from ...._linalg.resources import solve_threads
from ...._loop.advice import IN_A_BASIS
from ...._types.options import Options
from ...._types.result import Basis, Estimate
from ..._claims.proofs.closed_loop import defect
from ..._claims.proofs.iqc import in_own_states, is_proved_stable
from ..._claims.result import AnalysisResult, refuted, shown, undecided
from ..._models.cases import nominal_case
from ..._models.loop import Loop
from ..._report.loops import summary
from ..._report.polytopes import ADVICE, FAR_APART, doubts_about_time, spread
from ..._search.run import Solves
from ..._task import Analysis, loop_of
from ..worst_case.search import Worst, unstable_case, worst_factor, worst_gain
from .bracket import LARGEST_FACTOR
from .goals import Found, Gain, Goal, Margin, Stable
from .orders import orders_at
from .prover import Prover
from .search import Ladder
from .sizes import estimate_loop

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


class _Work:
    """An analysis on its way. `draft` is the answer so far."""

    def __init__(self, analysis: Analysis, loop: Loop, solves: Solves) -> None:
        self._question, self._loop, self._solves = analysis.analysis, loop, solves
        self._n = analysis.n
        self._ladder: Ladder | None = None
        self._draft, self.defect = undecided(np.zeros((self._n, self._n))), ""
        self.base = loop

    def run(self) -> None:
        loop, solves, least = self._loop, self._solves, None
        if self._question == "margin":
            self.base, least = loop.scaled(0.0), 0.0
            if self.base.centres != loop.centres and defect(self.base, nominal_case(self.base)):
                self.base, least = loop, 1.0
        self._draft = replace(self._draft, least_factor=least)
        nominal = self.base.nominal
        is_stable = nominal is not None and is_proved_stable(nominal)
        solves.count_equation("nominal loop", 0.0 if is_stable else 1.0)
        if nominal is None or not is_stable:
            if words := defect(self.base, case := nominal_case(self.base)):
                self._refute(case, words)
            self._draft = replace(self._draft, warnings=(UNCLEAR,) * (not words))
            return
        if solves.stop:
            return
        worst = self._search(least)
        solves.count_equation("worst case", 0.0, "search")
        if solves.stop or (self._draft.holds is False and len(loop.blocks) == 1):
            return
        goal = self._goal(worst, least)
        gain = (goal.bound or 0.0) if isinstance(goal, Gain) else None
        self._ladder = Ladder(goal, Prover(self.base, nominal, gain, solves))
        if self._draft.holds is False:
            self._ladder.first_rung()
        else:
            self._ladder.climb()

    def answer(self) -> AnalysisResult:
        draft, ladder = self._draft, self._ladder
        if ladder is None or ladder.last is None:
            return draft
        found = ladder.best or ladder.last
        if (effects := np.maximum(found.attempt.effects, 0.0)).sum() > 0:
            shares = tuple((effects / effects.sum()).tolist())
            draft = replace(draft, sensitivities=shares, worst_block=int(effects.argmax()))
        if ladder.best is not None:
            return self._shown(draft, ladder.best)
        if draft.holds is not None:
            return draft
        if self._question == "margin":
            return replace(draft, warnings=(INEXACT,))
        # A gain that the multipliers cannot bound seldom has a ray that proves it.
        return replace(draft, warnings=(TOO_WEAK,) if found.is_clean else (TOO_WEAK, INEXACT))

    def _search(self, least: float | None) -> Worst | None:
        def stop() -> object:
            return self._solves.stop

        if least is not None:
            worst = worst_factor(self._loop, least, stop)
        else:
            worst = (worst_gain if self._question == "l2_gain" else unstable_case)(self._loop, stop)
        if worst is None:
            return None
        self.defect, draft = worst.defect, replace(self._draft, worst_case=worst.case)
        if not worst.defect:
            self._draft = replace(draft, lower_bound=worst.bound, peak_frequency=worst.frequency)
        elif least is None or worst.bound <= least:
            self._refute(worst.case, worst.defect)
        else:
            self._draft = replace(draft, upper_bound=worst.bound)
        return worst

    def _goal(self, worst: Worst | None, least: float | None) -> Goal:
        bound = worst.bound if worst else None
        if self._draft.holds is False or self._question == "stability":
            return Stable(self.base, None)
        return Gain(self._loop, bound) if least is None else Margin(self._loop, bound, least)

    def _refute(self, case: tuple[dict[str, object], ...], words: str) -> None:
        self._draft = refuted(self._n, (), worst_case=case, least_factor=self._draft.least_factor)
        self.defect = words

    def _shown(self, draft: AnalysisResult, best: Found) -> AnalysisResult:
        attempt, inequality = best.attempt, best.attempt.inequality
        proof = shown(attempt.result.P)
        result = replace(
            draft,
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
        warnings = [INEXACT] * (is_apart and not best.is_clean and not self._solves.stop)
        if self._question == "margin" and result.upper_bound is None:
            warnings += [NO_LIMIT] * (not self._solves.stop)
        elif is_apart and not all(block.is_linear for block in self._loop.blocks):
            warnings.append(APART)
        if (states := inequality.nominal.states) is not None:
            basis = Basis(T=states.layers, P=result.P, Z=())
            result = replace(result, P=in_own_states(basis), basis=basis)
            warnings.append(IN_A_BASIS)
        return replace(result, warnings=tuple(warnings))


def solve_feedback(analysis: Analysis, solves: Solves) -> AnalysisResult:
    is_answered = False
    with watched(None):
        loop = loop_of(analysis)
        _estimate(analysis, loop, solves.options)
    work = _Work(analysis, loop, solves)
    # Overflow and the like end in a failed proof, which is handled.
    with solve_threads(analysis.n), np.errstate(all="ignore"), suppress(Stopped):
        work.run()
    is_answered = True  # what is left repeats work that was done
    with solve_threads(analysis.n), np.errstate(all="ignore"), watched(None):
        result = replace(work.answer(), analysis=analysis.analysis, tol=solves.options.tol)
        warnings = result.warnings
        if solves.stop and not (result.holds is False or (result.holds and result.value is None)):
            result = replace(result, status=solves.stop)
            warnings = (ADVICE[solves.stop], *(warnings if result.holds else ()))
        if not result.holds and result.status not in BROKEN_OFF and work.base.nominal is not None:
            warnings += tuple(doubts_about_time(work.base.nominal))
        result = replace(result, constant=analysis.constant, block_names=loop.names)
        result = replace(result, warnings=(*warnings, *analysis.notes), **analysis.facts())
        return replace(result, summary=summary(loop, result, work.defect))


def estimate_feedback(analysis: Analysis, options: Options) -> Estimate:
    return _estimate(analysis, loop_of(analysis), options)


def _estimate(analysis: Analysis, loop: Loop, options: Options) -> Estimate:
    """At the lowest orders, which are all that must fit: a lack of memory only ends the climb."""
    found = estimate_loop(loop, orders_at(loop, 0), analysis.analysis == "l2_gain", options)
    return replace(found, warnings=analysis.notes)
