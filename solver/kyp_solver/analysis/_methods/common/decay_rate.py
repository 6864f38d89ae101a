"""The search for the best decay rate, by bisection with Newton's steps where they serve."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.linalg as la

from ...._check.constraints import constraint_matrix
from ...._check.status import STOPS, graded
from ...._linalg.arrays import Array
from ...._types.result import Result
from ..._claims.proofs.motions import slowest_motion
from ..._claims.questions.decay_rate import DecayRate, gap_between
from ..._claims.questions.stability import DEADBEAT_RATE, Stability, contracting, shows_rate
from ..._claims.result import AnalysisResult, shown, undecided
from ..._models.polytope import Polytope
from ..._search.run import Run
from .base import Search
from .stability import by_equation, by_margin, judged, stability, takes_equation

# More halvings than a float has bits gain nothing.
MOST_TRIALS = 60
# A trial is aimed this share of `tol` beside the expected rate: one on each side ends the search.
ASIDE = 0.4
# The rate that a P achieves lies on its boundary; this share of `tol` below, it can be proved.
BACK_OFF = 0.01
# The slowest pole is bounded, and approached by a basis, to this share of `tol`.
NEAR = 0.1


class DecayRateSearch(Search[DecayRate]):
    def candidates(self, polytope: Polytope) -> Iterator[AnalysisResult]:
        run = self.run
        if not (first := stability(polytope, run)).holds:
            yield first
            return
        bracket, tol = _Bracket(polytope, run, first.P), run.options.tol
        yield bracket.candidate()
        bracket.bound_by_poles()
        # Often the slowest vertex is all that limits the rate, and the first trial ends the search.
        expected: float | None = bracket.ceiling
        rate, moves = 0.0, (math.inf, math.inf)
        for _ in range(MOST_TRIALS):
            lower, ceiling = bracket.lower, bracket.ceiling
            if run.stop or ceiling - lower <= tol * lower:
                break
            trial = (lower + ceiling) / 2
            # Newton's steps are followed for as long as they keep shrinking.
            if expected is not None and abs(expected - rate) <= moves[0] / 2:
                aim = expected * (1 + math.copysign(ASIDE * tol, trial - expected))
                trial = aim if lower < aim < ceiling else trial
            rate, moves = trial, (moves[1], abs(trial - rate))
            expected = bracket.narrow(rate)
        # An undecided trial lowers the ceiling but refutes nothing; so step out until one does.
        step = 2 * ASIDE * tol
        while not (run.stop or polytope.has_one_A) and bracket.gap > max(tol, step) and step < 1:
            bracket.narrow(bracket.lower * (1 + step))
            step *= 10
        yield bracket.candidate()

    def better_states(self, polytope: Polytope) -> Iterator[Polytope | None]:
        yield contracting(polytope, 1 - NEAR * self.run.options.tol if polytope.has_one_A else 0.5)

    def is_settled(self, result: AnalysisResult) -> bool:
        is_deadbeat = result.upper_bound is None and (result.value or 0.0) > DEADBEAT_RATE / 2
        return super().is_settled(result) or is_deadbeat

    def shortfall(self, result: AnalysisResult) -> str:
        fact = "The decay rate is proved, but"
        if result.dual_objective is None:
            if result.status in STOPS:
                return f"{fact} no limit to it was found."
            return f"{fact} the poles set no limit to it: a deadbeat system has no greatest rate."
        fact += (
            f" may be a relative {result.certificate.gap:.1e} from the best that a common P gives."
        )
        if result.status in STOPS:
            return fact
        return (
            f"{fact} Near a repeated or barely damped pole no P in float64 gets there: loosen tol."
        )


class _Bracket:
    """A rate that P proves, and one that Z or the slowest vertex refutes.

    Attributes
    ----------
    ceiling
        The least rate that we failed to prove, refuted or not.
    """

    def __init__(self, polytope: Polytope, run: Run, P: Array) -> None:
        self._polytope, self._run = polytope, run
        self.lower, self._P = 0.0, P
        self._raise_to(0.0, P)
        self.ceiling, self._Z = self.lower, tuple(0 * P for _ in polytope.vertices)
        self.upper: float | None = None
        self._bound: float | None = None

    @property
    def gap(self) -> float:
        return gap_between(self.lower, self.upper)

    def bound_by_poles(self) -> None:
        polytope, tol = self._polytope, self._run.options.tol
        poles, self._Z = (
            polytope.poles[polytope.slowest],
            slowest_motion(polytope, polytope.slowest),
        )
        self.upper = self._bound = poles.rate_bound(NEAR * tol)
        self.ceiling = self.upper or (DEADBEAT_RATE if poles.rate == math.inf else poles.rate)
        if polytope.states is not None:  # they were chosen for this
            aim = min(self.ceiling, poles.rate) * (1 - 2 * NEAR * tol)
            if aim > self.lower and shows_rate(polytope, np.eye(polytope.n), aim):
                self.lower, self._P = aim, np.eye(polytope.n)

    def narrow(self, rate: float) -> float | None:
        """Try `rate`. Returns Newton's estimate of the best rate, if there is one."""
        polytope, run, stage = self._polytope, self._run, f"rate {rate:.9g}"
        found, expected = undecided(self._P), None
        if takes_equation(polytope, run):
            found = by_equation(polytope, run, rate, stage)
        elif (result := by_margin(polytope, run, rate, self._P, stage)) is not None:
            found, expected = judged(polytope, result, rate), self._newton(rate, result)
        if found.holds:
            self._raise_to(rate, found.P)
        else:
            self.ceiling = min(self.ceiling, rate)
        if found.holds is False and rate < (self.upper or math.inf):
            self.upper, self._Z = rate, found.Z
        return expected

    def candidate(self) -> AnalysisResult:
        candidate = shown(
            self._P,
            status=graded(self.gap, self._run.options.tol),
            Z=self._Z,
            objective=self.lower,
            dual_objective=self.upper,
            value=self.lower,
            upper_bound=self._bound,
            worst_vertex=None if self._bound is None else self._polytope.slowest,
        )
        return replace(candidate, certificate=replace(candidate.certificate, gap=self.gap))

    def _newton(self, rate: float, result: Result) -> float | None:
        """The margin falls with the rate by <Z, P> / <Z, reference>, and is 0 at the best one."""
        Z = np.sum(result.Z[: len(self._polytope.vertices)], axis=0)
        step = result.x[0] * np.vdot(Z, self._P) / np.vdot(Z, result.P)
        return rate + float(step) if np.isfinite(step) else None

    def _raise_to(self, rate: float, P: Array) -> None:
        """P proves `rate`, and usually a good deal more."""
        better = _achieved_rate(self._polytope, P) * (1 - BACK_OFF * self._run.options.tol)
        proved = better > rate and shows_rate(self._polytope, P, better)
        self.lower, self._P = better if proved else rate, P


def _achieved_rate(polytope: Polytope, P: Array) -> float:
    """The greatest rate that P shows, up to rounding; 0 if rounding hides it."""
    try:
        fall = min(
            la.eigvalsh(constraint_matrix(item, P, np.zeros(0), False).high, P)[0]
            for item in Stability().inequalities(polytope, 0.0).constraints
        )
    except (la.LinAlgError, ValueError):
        return 0.0
    if polytope.time == "continuous":
        return float(fall) / 2
    return min(-math.log1p(-fall) / 2 if fall < 1 else math.inf, DEADBEAT_RATE)
