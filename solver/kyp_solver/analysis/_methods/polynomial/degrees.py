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
from ..._claims.questions.stability import DEADBEAT_RATE
from ..._claims.result import AnalysisResult, bounds_meet, spread
from ..._models.polytope import Polytope
from ..._models.region import Region
from ..._search.run import Run
from ..common.searches import search_for
from ..common.sizes import COPIES
from .attempt import Attempt
from .worst import Worst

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


class DegreeSearch:
    """The best answer so far, which work that is stopped leaves behind.

    Attributes
    ----------
    reason
        Why the raising ended, unless the question was settled or the caller stopped it.
    """

    def __init__(
        self,
        question: Question,
        region: Region,
        run: Run,
        start: AnalysisResult,
    ) -> None:
        own = region.polytope
        self._question, self._region, self._own, self._run = question, region, own, run
        self._draft, self.reason = start, ""
        is_rough = any((p.errors > ROUGH * np.abs(p.values.real)).any() for p in own.poles)
        self._states = (self._better_states or [own])[0] if is_rough or start.basis else own
        self._has_chosen = False
        self._worst = Worst(question, region, own, self._states, run.options.tol)
        self._worst.take(start)

    @property
    def answer(self) -> AnalysisResult:
        if self._worst.refutation is not None:
            return self._worst.refutation
        if not self._draft.holds and self._question.bound != "lower_bound":
            return self._draft
        draft = replace(self._draft, **self._worst.bound)
        if draft.degree:
            return replace(draft, status=earned(self._question, draft, draft.tol))
        if draft.status == "optimal" or not bounds_meet(draft):
            return draft
        # A member inside the set shows what the solves for a common P could not.
        if draft.upper_bound is None:
            return replace(draft, status="optimal")
        fresh = self._question.remeasured(
            self._own, replace(draft, dual_objective=draft.upper_bound)
        )
        certificate = replace(draft.certificate, gap=fresh.certificate.gap)
        return replace(fresh, status=graded(spread(draft), draft.tol), certificate=certificate)

    def search(self) -> None:
        self._worst.look((), is_stable=bool(self._draft.holds))
        if self._is_done:
            return
        if self._run.options.method == "paper":
            self.reason = REFUSED.format(degree=0, cause="the method 'paper' takes only one P.")
            return
        if cause := self._obstacle():
            self.reason = NOT_STRICT.format(cause=cause)
            return
        reached, idle = 0, 0
        for pieces, degrees in self._rungs():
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
        return is_settled(self.answer) or bool(self._draft.holds and self._worst.is_limitless)

    def _try(self, pieces: Pieces, degrees: Degrees) -> None:
        """In the states that have served so far; and if the solves end badly there, in others."""
        run, first = self._run, self._states
        for states in chain([first], (item for item in self._all_states() if item is not first)):
            polynomial = Polynomial(self._question, pieces, states, degrees)
            if 8 * COPIES * polynomial.entries > (run.options.memory_limit or available_memory()):
                raise TooLargeError(
                    "", "stating the inequalities needs more memory than is allowed"
                )
            attempt = Attempt(polynomial, run)
            top = self._worst.bound.get("upper_bound") or self._slowest_rate()
            for draft in attempt.candidates(self._draft, top):
                if self._is_better(draft := replace(draft, tol=run.options.tol)):
                    self._draft, self._states = draft, states
            if not (is_settled(self.answer) or run.stop):
                self._worst.look(attempt.hints, is_stable=bool(self._draft.holds))
            if attempt.is_clear or is_settled(self.answer) or run.stop or self._has_chosen:
                return
        self._has_chosen = bool(self._draft.degree)

    def _all_states(self) -> Iterator[Polytope]:
        yield self._own
        yield from self._better_states

    def _slowest_rate(self) -> float:
        is_due = self._question.bound == "upper_bound"
        return min(self._worst.slowest_rate, DEADBEAT_RATE) if is_due else math.inf

    def _is_better(self, draft: AnalysisResult) -> bool:
        """A lower degree is kept unless the higher one gains more than the solves' accuracy."""
        old = self._draft
        if not np.isfinite(draft.P).all():
            return False
        if old.value is None or draft.value is None:
            return True
        gain = (old.value - draft.value) * (1 if self._question.bound == "lower_bound" else -1)
        if old.matrices.keys() == draft.matrices.keys():
            return gain >= 0
        meets = bounds_meet(replace(draft, **self._worst.bound))
        return gain > (0 if meets else BOUND_FACTOR * draft.tol * old.value)

    @cached_property
    def _better_states(self) -> list[Polytope]:
        found = search_for(self._question, self._run).better_states(self._own)
        bases = (moved.states.layers[0] for moved in found if moved and moved.states)
        return [moved for T in islice(bases, 1) if (moved := in_states(self._own, T))]

    def _obstacle(self) -> str:
        """Why no degree can succeed, if that is plain."""
        own = self._own
        if self._draft.holds:
            return ""
        if self._worst.is_marginal or not all(poles.is_stable for poles in own.poles):
            return "a member of the set is not asymptotically stable, or too nearly so to tell"
        is_passivity = self._question.has_inputs and not self._question.bound
        if is_passivity and any(np.linalg.eigvalsh(v.D + v.D.T)[0] <= 0 for v in own.nearest):
            return "D + D' is singular at a vertex. A small feedthrough would mend that"
        return ""

    def _rungs(self) -> Iterator[tuple[Pieces, Degrees]]:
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
        unknowns, most_terms = (
            (FEW_UNKNOWNS, FEW_TERMS) if is_close else (MOST_UNKNOWNS, MOST_TERMS)
        )
        most_terms = min(most_terms, tuning().most_terms)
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
    if result.holds is None:
        return False
    return result.value is None or bounds_meet(result)
