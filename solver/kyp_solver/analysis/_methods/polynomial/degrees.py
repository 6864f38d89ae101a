"""Raises the degree of P until the bounds meet, stop improving, or the next would be too large."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import chain, islice

import numpy as np
import scipy.linalg as la

from ...._check.status import BOUND_FACTOR, graded
from ...._linalg.gramian import gramian
from ...._linalg.resources import available_memory
from ...._linalg.tuning import tuning
from ...._types.errors import TooLargeError, TooWideError
from ..._claims.evidence.polynomial_p import HIGHEST_DEGREE, MOST_TERMS, earned, in_states
from ..._claims.proofs.pieces import Degrees, Pieces
from ..._claims.proofs.polynomial import Polynomial
from ..._claims.questions import Question
from ..._claims.result import AnalysisResult, bounds_meet, spread
from ..._models.polytope import Polytope
from ..._models.region import Region
from ..._search.run import Run
from ..common.base import improvement
from ..common.searches import search_for
from ..common.sizes import COPIES
from .attempt import Attempt
from .worst import Worst, WorstNorm, WorstRate, WorstSupply

# The Schur matrix of this many unknowns takes 130 MB, and about a second to factor.
MOST_UNKNOWNS = 4_000
# Bounds within this share of each other are worth only a solve of about a tenth of the work.
CLOSE, FEW_UNKNOWNS, FEW_TERMS = 0.01, 1_500, 750
# Better states come first if rounding may move a pole by this share of its damping.
ROUGH = 1e-3
# The raising ends once so many degrees in a row have each closed less than a share of the gap: a
# small one, or half if that is less than `WORTHWHILE` of the value.
PATIENCE, PROGRESS, WORTHWHILE = 2, 0.1, 0.002

STALLED = "The degree of P was raised to {degree}, and the bounds stopped improving."
TOO_LARGE = (
    "The degree of P was not raised beyond {degree}: the next would pass the limit on size, which "
    f"is degree {HIGHEST_DEGREE}, {MOST_UNKNOWNS:,} unknowns and {MOST_TERMS:,} terms. Ask about "
    "parts of the set, or reduce the order of the model."
)
TOO_CLOSE = (
    "The degree of P was not raised beyond {degree}: the next would pass the limit on size, which "
    f"for bounds within {CLOSE:.0%} is degree {HIGHEST_DEGREE}, {FEW_UNKNOWNS:,} unknowns and "
    f"{FEW_TERMS:,} terms."
)
REFUSED = "The degree of P was not raised beyond {degree}: {cause}"
NOT_STRICT = (
    "A P that depends on the parameters needs strict inequalities, and they have no solution "
    "here: {cause}."
)

# For each question: the search among the members, and the solves at one degree.
BY_QUESTION = {
    "stability": (Worst, Attempt.stability),
    "decay_rate": (WorstRate, Attempt.decay_rate),
    "l2_gain": (WorstNorm, Attempt.norm),
    "h2_norm": (WorstNorm, Attempt.norm),
    "passivity": (WorstSupply, Attempt.passivity),
}


class DegreeSearch:
    """The best answer so far, which work that is stopped leaves behind.

    Attributes
    ----------
    reason
        Why the raising ended, unless the question was settled or the caller stopped it.
    """

    def __init__(self, question: Question, region: Region, run: Run, start: AnalysisResult) -> None:
        own = region.polytope
        self._question, self._region, self._own, self._run = question, region, own, run
        self._best, self.reason, self._common = start, "", search_for(question, run)
        is_rough = any((p.errors > ROUGH * np.abs(p.values.real)).any() for p in own.poles)
        self._states = (self._better_states or [own])[0] if is_rough or start.basis else own
        worst, self._candidates = BY_QUESTION[question.name]
        self._worst, self._has_chosen = worst(self._common, region, self._states, start), False

    @property
    def answer(self) -> AnalysisResult:
        if self._worst.refutation is not None:
            return self._worst.refutation
        if not self._best.holds and self._question.bound != "lower_bound":
            return self._best
        candidate = replace(self._best, **self._worst.bound)
        if candidate.degree:
            return replace(candidate, status=earned(self._question, candidate, candidate.tol))
        if candidate.status == "optimal" or not bounds_meet(candidate):
            return candidate
        # A member inside the set shows what the solves for a common P could not.
        if candidate.upper_bound is None:
            return replace(candidate, status="optimal")
        fresh = self._question.remeasured(
            self._own, replace(candidate, dual_objective=candidate.upper_bound)
        )
        certificate = replace(candidate.certificate, gap=fresh.certificate.gap)
        return replace(
            fresh, status=graded(spread(candidate), candidate.tol), certificate=certificate
        )

    def search(self) -> None:
        self._worst.search([], is_stable=bool(self._best.holds))
        if self._is_done:
            return
        if self._run.options.method == "paper":
            self.reason = REFUSED.format(degree=0, cause="the method 'paper' takes only one P.")
            return
        if cause := "" if self._best.holds else self._worst.obstacle():
            self.reason = NOT_STRICT.format(cause=cause)
            return
        reached, idle = 0, 0
        for pieces, degrees in self._degrees():
            gap = spread(self.answer)
            try:
                self._try(pieces, degrees)
            except (TooLargeError, TooWideError) as error:
                self.reason = REFUSED.format(degree=reached, cause=f"{error.cause.rstrip('.')}.")
                return
            reached, answer = max(degrees), self.answer
            if self._is_done or self._run.stop:
                return
            is_slow = gap - spread(answer) < max(PROGRESS * gap, min(gap / 2, WORTHWHILE))
            idle = idle + 1 if answer.holds and is_slow else 0
            if idle == PATIENCE:
                self.reason = STALLED.format(degree=reached)
                return
        reason = TOO_CLOSE if spread(self.answer) <= CLOSE else TOO_LARGE
        self.reason = reason.format(degree=reached)

    @property
    def _is_done(self) -> bool:
        return is_settled(self.answer) or bool(self._best.holds and self._worst.is_limitless)

    def _try(self, pieces: Pieces, degrees: Degrees) -> None:
        """In the states that have served so far; and if the solves end badly there, in others."""
        run, first = self._run, self._states
        for states in chain([first], (item for item in self._all_states() if item is not first)):
            polynomial = Polynomial(self._question, pieces, states, degrees)
            if 8 * COPIES * polynomial.entries > (run.options.memory_limit or available_memory()):
                raise TooLargeError(
                    "", "stating the inequalities needs more memory than is allowed"
                )
            attempt = Attempt(polynomial, run, self._best, self._worst.top)
            for candidate in self._candidates(attempt):
                if self._is_better(candidate := replace(candidate, tol=run.options.tol)):
                    self._best, self._states = candidate, states
            if not (is_settled(self.answer) or run.stop):
                self._worst.search(attempt.hints, is_stable=bool(self._best.holds))
            if attempt.is_clear or is_settled(self.answer) or run.stop or self._has_chosen:
                return
        self._has_chosen = bool(self._best.degree)

    def _all_states(self) -> Iterator[Polytope]:
        yield self._own
        yield from self._better_states

    def _is_better(self, candidate: AnalysisResult) -> bool:
        """A lower degree is kept unless the higher one gains more than the solves' accuracy."""
        old = self._best
        if not np.isfinite(candidate.P).all():
            return False
        if old.value is None or candidate.value is None:
            return True
        gain = improvement(self._question, candidate.value, old.value)
        if old.matrices.keys() == candidate.matrices.keys():
            return gain >= 0
        meets = bounds_meet(replace(candidate, **self._worst.bound))
        return gain > (0 if meets else BOUND_FACTOR * candidate.tol * old.value)

    @cached_property
    def _better_states(self) -> list[Polytope]:
        found = self._common.better_states(self._own)
        bases = (moved.states.layers[0] for moved in found if moved and moved.states)
        return [moved for T in islice(bases, 1) if (moved := in_states(self._own, T))]

    def _degrees(self) -> Iterator[tuple[Pieces, Degrees]]:
        """Each time, one degree more in every simplex; or in as many as the limits allow."""
        region = self._region
        whole, degrees = Pieces(region), (0,) * len(region.sizes)
        order = sorted((j for j, size in enumerate(region.sizes) if size > 1), key=self._sway)
        pieces = whole
        while True:
            last = pieces, degrees
            # A plain polynomial is tried first, as it is simpler to use, and often enough.
            if any(degrees) and any((cut := Pieces(region, self._worst.hardest)).around):
                pieces = cut if self._fits(cut, degrees) else pieces
            for j in reversed(order):
                raised = (*degrees[:j], degrees[j] + 1, *degrees[j + 1 :])
                degrees = raised if self._fits(pieces, raised) else degrees
            if degrees == last[1] and (pieces is whole or last[0] is not whole):
                return
            yield pieces, degrees

    def _fits(self, pieces: Pieces, degrees: Degrees) -> bool:
        n, terms = self._own.n, Polynomial(self._question, pieces, self._own, degrees).terms
        is_close = spread(self.answer) <= CLOSE
        unknowns = FEW_UNKNOWNS if is_close else MOST_UNKNOWNS
        most_terms = min(FEW_TERMS if is_close else MOST_TERMS, tuning().most_terms)
        is_small = pieces.count(degrees) * n * (n + 1) // 2 <= unknowns and terms <= most_terms
        return is_small and max(degrees) <= min(HIGHEST_DEGREE, tuning().highest_degree)

    def _sway(self, j: int) -> float:
        """How much parameter j by itself changes the shape of a Lyapunov matrix."""
        region, own, found = self._region, self._own, []
        if len(region.sizes) == 1 or own.n * (own.n + 1) > MOST_UNKNOWNS:
            return 0.0
        for end in 0.0, 1.0:
            place = np.where(np.arange(region.dimension) == j, end, 0.5)
            A = region.rough_member(own, region.point_of(place)).nearest[0].A
            found.append(gramian(A.T, np.eye(own.n), own.time))
        try:
            ratios = la.eigvalsh(*found)
        except (la.LinAlgError, ValueError):
            return math.inf
        return float(ratios[-1] / ratios[0]) if ratios[0] > 0 else math.inf


def is_settled(result: AnalysisResult) -> bool:
    return result.holds is not None and (result.value is None or bounds_meet(result))
