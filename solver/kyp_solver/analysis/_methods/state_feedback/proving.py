"""From the gains of a search to an answer, by the analysis of a closed loop."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from ...._check.status import BOUND_FACTOR, OPTIMA
from ...._linalg.checkpoints import Stopped
from ...._types.errors import TooWideError
from ..._claims.query import Query
from ..._claims.questions import QUESTIONS
from ..._claims.result import AnalysisResult
from ..._search.advice import ADVICE
from ..._search.driver import drive
from ..._search.method import Answer
from ..._search.run import Run
from ..common.method import CommonMethod
from .gains import NEAR, Gain, Search

# The closed loops of at most this many gains are analysed, each this much milder than the last.
MOST_PROOFS, MILDER = 5, 4.0

HELD_BACK = "A harsher K would give a better {noun}, and this one was kept moderate."
REMEDIES = {
    "upper_bound": (
        "To choose the rate a yourself, ask for stability with A + aI for A; in discrete time, "
        "with A and B2 times exp(a)."
    ),
    "lower_bound": "To set the balance yourself, give each control and state a weight in z.",
}
FELL_SHORT = (
    "The {noun} is proved for this K, but the search did not show that K is near the best. Try "
    "better conditioned states, or more weight on the controls in D12."
)


def proved_designs(query: Query, search: Search, run: Run) -> Iterator[tuple[Answer, bool]]:
    """Answers for the chosen gain and then for milder ones, and whether each ends the work."""
    gain, reached = search.choice(), math.inf
    for _ in range(MOST_PROOFS):
        with suppress(OverflowError, TooWideError):
            result = drive([CommonMethod], query.closed_by(gain.K), run).result
            if result.holds:
                reached = min(reached, cost_of(result))
                yield _as_design(query, search, gain, result)
        if run.stop:
            raise Stopped
        most = search.harshness(gain) / MILDER
        rest = [g for g in search.gains if g.cost < reached and search.harshness(g) <= most]
        if not rest:
            return
        gain = min(rest, key=lambda other: other.cost)


def _as_design(
    query: Query, search: Search, gain: Gain, result: AnalysisResult
) -> tuple[Answer, bool]:
    """From the analysis of the gain's closed loop; and whether it is all that was hoped for."""
    question, cost = query.question, cost_of(result)
    share = max(NEAR, BOUND_FACTOR * result.tol)
    best = search.best and min(search.best, cost)
    best = 1 / best if best and question.bound == "upper_bound" else best
    result = replace(result, K=gain.K)
    if not question.bound or search.is_near(cost, share) or best == result.lower_bound == 0:
        return Answer(result, optimum=best), True
    if search.stop:
        status = search.stop if result.status in OPTIMA else result.status
        warnings = ADVICE[search.stop], *result.warnings
        return Answer(replace(result, status=status, warnings=warnings), optimum=best), True
    # A milder gain than the chosen one falls short of a best value, unless there is none.
    is_held = search.holds_back(gain) and (search.best is None or gain is search.choice())
    is_held = is_held and cost <= (1 + share) * gain.cost
    note = f"{HELD_BACK} {REMEDIES[question.bound]}" if is_held else FELL_SHORT
    status = result.status if is_held or result.status not in OPTIMA else "numerical_error"
    warnings = note.format(noun=question.noun), *result.warnings
    return Answer(replace(result, status=status, warnings=warnings), optimum=best), status in OPTIMA


def cost_of(result: AnalysisResult) -> float:
    """As a `Gain` has it."""
    if QUESTIONS[result.analysis].bound == "upper_bound":
        return 1 / result.value if result.value else math.inf
    return result.value or 0.0
