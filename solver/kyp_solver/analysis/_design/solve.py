"""Answers a design: search for gains, choose one, and prove its closed loop."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ..._check.rays import proves_infeasible
from ..._check.status import OPTIMA
from ..._linalg.arrays import Array
from ..._linalg.checkpoints import Stopped
from ..._linalg.resources import solve_threads
from ..._loop.estimate import estimate_problem
from ..._types.errors import TooLargeError, TooWideError
from ..._types.options import Options
from ..._types.problem import Time
from ..._types.result import Estimate
from .._polytope import Polytope
from .._proofs.poles import growth
from .._questions import QUESTIONS
from .._questions.norm import Norm
from .._result import AnalysisResult
from .._solve import estimate_common, solve_common
from .._stages import Solves
from .._summary import ADVICE, doubts_about_time
from .._types import Analysis, polytope_of
from . import answers, refutation
from .common import Common
from .gains import NEAR, SETTLED, Gain, Search
from .loop import closed_loop
from .modes import fixed_modes
from .plants import Plants
from .riccati import Riccati, regulator

# The inequalities back up the Riccati equations up to this many states.
MOST_STATES = 40
# The closed loops of at most this many gains are analysed, each this much milder than the last.
MOST_PROOFS, MILDER = 5, 4.0
# More trials of a rate than a float has bits gain nothing.
MOST_TRIALS = 60
# A mode that the control reaches by a smaller share is named, if no K is found.
FAINT = 1e-6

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


def solve_design(analysis: Analysis, solves: Solves) -> AnalysisResult:
    order = max(estimate_design(analysis, solves.options).sizes)
    own, seen = polytope_of(analysis, solves.steps.tick), list[str]()
    result = answers.unanswered(analysis)
    with solve_threads(order), np.errstate(all="ignore"):
        with suppress(Stopped):
            for result in _drafts(analysis, own, solves, seen):  # noqa: B007 (the last is kept)
                pass
        if not result.holds:
            if solves.stop and result.holds is None:
                result, seen = replace(result, status=solves.stop), [ADVICE[solves.stop]]
            with suppress(Stopped):
                seen += doubts_about_time(own) if result.fixed_mode else []
            result = replace(result, warnings=(*seen, *analysis.notes), tol=solves.options.tol)
    return result


def estimate_design(analysis: Analysis, options: Options) -> Estimate:
    found = estimate_common(analysis, options)
    if _takes_equations(analysis, options):
        return found
    return replace(
        estimate_problem(analysis.problem(), options), n=analysis.n, warnings=found.warnings
    )


def _takes_equations(analysis: Analysis, options: Options) -> bool:
    return len(analysis.vertices) == 1 and options.method == "auto"


def _drafts(
    analysis: Analysis, own: Polytope, solves: Solves, seen: list[str]
) -> Iterator[AnalysisResult]:
    """Answers, each better than the last. `seen` gathers the reasons why there is none."""
    for i in range(len(own.vertices)):
        if modes := fixed_modes(own, i):
            yield answers.unstabilisable(analysis, i, modes[0])
            return
    if direct := answers.with_direct_term(analysis, own):
        yield direct
        return
    plants, best, is_refused = _scaled(analysis, own), None, False
    for method in _methods(analysis, own, plants, solves):
        if (first := method.decaying(0.0)) is None:
            is_refused = isinstance(method, Common) and method.refused == 0
            continue
        search = _searched(analysis, plants, method, first)
        for found, is_final in _proofs(analysis, own, search, solves):
            if best is None or is_final or _cost(found) < _cost(best):
                yield (best := found)
            if is_final:
                return
    if best is None and len(own.vertices) > 1 and (Z := _refuted(own, solves)):
        yield answers.without_common_design(analysis, Z)
    elif best is None:
        seen += _doubts(plants, own.time, is_refused)


def _scaled(analysis: Analysis, own: Polytope) -> Plants:
    """In the first units in which the mean plant has a regulator."""
    question = QUESTIONS[analysis.analysis]
    try:
        first, other = (Plants.scaled(own, question, by_reach) for by_reach in (False, True))
    except np.linalg.LinAlgError:
        raise TooWideError from None
    return other if regulator(first) is None and regulator(other) is not None else first


def _methods(
    analysis: Analysis, own: Polytope, plants: Plants, solves: Solves
) -> Iterator[Riccati | Common]:
    if _takes_equations(analysis, solves.options):
        yield Riccati(own, plants, solves)
        try:
            if own.n > MOST_STATES or not estimate_problem(analysis.problem(), solves.options):
                return
        except (TooLargeError, TooWideError):
            return
    yield Common(plants, solves)


def _searched(analysis: Analysis, plants: Plants, method: Riccati | Common, plain: Gain) -> Search:
    search, question = Search(plain), QUESTIONS[analysis.analysis]
    if isinstance(question, Norm):
        search.is_priced = plants.is_priced
        method.minimise(question, search)
    elif question.bound:
        search.counts_rate = plants.is_discrete
        _fastest(method, search)
    search.gains = search.gains or [replace(plain, cost=math.inf)]
    return search


def _fastest(method: Riccati | Common, search: Search) -> None:
    """Raise the decay rate until the gain runs off; or until that fails, and then bisect."""
    search.gains.append(gain := search.plain)
    low, high = 1 / gain.cost, math.inf
    for _ in range(MOST_TRIALS):
        if high <= low * (1 + 2 * SETTLED):
            search.best = 1 / max(high, low) if method.is_limit(high) else None
            return
        if high == math.inf and search.has_run_off(gain):
            return
        rate = min(low * (8 if search.harshness(gain) < 2 else 2), math.sqrt(low * high))
        rate = min(rate, low + 1) if search.counts_rate else rate
        if (found := method.decaying(rate)) is None:
            high = rate
        else:
            search.gains.append(gain := found)
            low = max(rate, 1 / gain.cost)


def _proofs(
    analysis: Analysis, own: Polytope, search: Search, solves: Solves
) -> Iterator[tuple[AnalysisResult, bool]]:
    """Answers for the chosen gain and then for milder ones, and whether each ends the work."""
    gain, reached = search.choice(), math.inf
    for _ in range(MOST_PROOFS):
        with suppress(OverflowError, TooWideError):
            result = solve_common(analysis, solves, partial(closed_loop, own, gain.K))
            if result.holds:
                reached = min(reached, _cost(result))
                yield _as_design(analysis, search, gain, result)
        if solves.stop:
            raise Stopped
        most = search.harshness(gain) / MILDER
        rest = [g for g in search.gains if g.cost < reached and search.harshness(g) <= most]
        if not rest:
            return
        gain = min(rest, key=lambda other: other.cost)


def _as_design(
    analysis: Analysis, search: Search, gain: Gain, result: AnalysisResult
) -> tuple[AnalysisResult, bool]:
    """From the analysis of the gain's closed loop; and whether it is all that was hoped for."""
    question, cost = QUESTIONS[analysis.analysis], _cost(result)
    best = search.best and min(search.best, cost)
    best = 1 / best if best and question.bound == "upper_bound" else best
    words = answers.CLOSED + result.summary + answers.nearness(analysis, result.value, best)
    result = replace(result, design=analysis.design, K=gain.K, summary=words)
    if not question.bound or search.is_near(cost, NEAR) or best == result.lower_bound == 0:
        return result, True
    is_held = search.holds_back(gain) and cost <= (1 + NEAR) * gain.cost
    note = f"{HELD_BACK} {REMEDIES[question.bound]}" if is_held else FELL_SHORT
    status = result.status if is_held or result.status not in OPTIMA else "numerical_error"
    warnings = note.format(noun=question.noun), *result.warnings
    return replace(result, status=status, warnings=warnings), status in OPTIMA


def _cost(result: AnalysisResult) -> float:
    if QUESTIONS[result.analysis].bound == "upper_bound":
        return 1 / result.value if result.value else math.inf
    return result.value or 0.0


def _refuted(own: Polytope, solves: Solves) -> tuple[Array, ...]:
    """Multipliers that are proved to rule out a common design, if we find any."""
    with suppress(TooWideError):
        for statement in refutation.statements(own):
            result = solves.solve(statement, "refutation")
            if solves.stop:
                raise Stopped
            if result.status == "infeasible" and proves_infeasible(statement, result.Z):
                return result.Z
    return ()


def _doubts(plants: Plants, time: Time, is_refused: bool) -> Iterator[str]:
    """What may have kept us from a K."""
    faintest = FAINT, 0, 0j
    for i, v in enumerate(plants.vertices):
        values, left = np.linalg.eig(v.A.T)
        poles = plants.speed * values + plants.is_discrete
        reach = np.linalg.norm(left.T @ v.B2, axis=1)
        for k in np.flatnonzero(growth(poles, time) > -FAINT * plants.speed):
            faintest = min(
                faintest, (float(reach[k]), i, complex(poles[k])), key=lambda item: item[0]
            )
    share, i, mode = faintest
    if share < FAINT:
        where = f" of vertex {i}" * (len(plants.vertices) > 1)
        yield (
            f"The control barely reaches the mode{where} at {answers.pole(mode)}: by about "
            f"{max(share, 1e-16):.0e} of its strength. That mode is not proved to be out of reach, "
            "but a K that moves it may be too large for float64. Add or move an actuator."
        )
    elif is_refused:
        yield (
            "The solver's multipliers suggest that no K has a common P, but they do not survive "
            "their rounding errors. Try a smaller uncertainty."
        )
    else:
        yield (
            "The plant may be on the edge of being stabilisable. Try a smaller uncertainty, more "
            "controls, or better conditioned states."
        )
