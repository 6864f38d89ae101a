"""Answers a design: search for gains, choose one, and prove its closed loop."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...._check.rays import proves_infeasible
from ...._linalg.arrays import Array
from ...._linalg.checkpoints import EIGENVALUES, Stopped, checkpoint, watched
from ...._linalg.resources import solve_threads
from ...._loop.estimate import Sizes, estimate_sizes
from ...._paper import check_form
from ...._types.errors import TooLargeError, TooWideError
from ...._types.options import Options
from ...._types.problem import Time
from ...._types.result import Estimate
from ..._claims.proofs import stabilisability as refutation
from ..._claims.proofs.modes import fixed_modes
from ..._claims.questions import QUESTIONS
from ..._claims.questions.norm import Norm
from ..._claims.result import AnalysisResult
from ..._models.poles import growth
from ..._models.polytope import Polytope
from ..._report import designs as answers
from ..._report.polytopes import ADVICE, doubts_about_time
from ..._search.run import Solves
from ..._task import Analysis, polytope_of
from ..common.sizes import estimate_polytope, nearest_polytope, with_distinct_B
from .common import Common
from .gains import NEAR, Gain, Search
from .inequalities import design_problem
from .plants import Plants
from .proving import cost_of, proved_designs
from .rates import maximise_rate
from .riccati import Riccati, gentlest, regulator

# The inequalities back up the Riccati equations up to this many states.
MOST_STATES = 40
# After this share of a time limit, the best gain so far is proved.
FOR_THE_SEARCH = 0.5
# A mode that the control reaches by a smaller share is named if no K is found, from among so many.
FAINT, MOST_MODES = 1e-6, 8


def solve_design(analysis: Analysis, solves: Solves) -> AnalysisResult:
    own, seen = nearest_polytope(analysis), list[str]()
    with watched(None):
        order = max(_estimate(analysis, own, solves.options).sizes)
    result = answers.unanswered(analysis)
    with solve_threads(order), np.errstate(all="ignore"):
        with suppress(Stopped):
            own = polytope_of(analysis)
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
    found = _estimate(analysis, nearest_polytope(analysis), options)
    return replace(found, warnings=(*found.warnings, *analysis.notes))


def _estimate(analysis: Analysis, own: Polytope, options: Options) -> Estimate:
    found = estimate_polytope(QUESTIONS[analysis.analysis], own, options)
    if _takes_equations(analysis, options):
        return found
    return replace(_size(analysis, own, options), n=analysis.n, warnings=found.warnings)


def _size(analysis: Analysis, own: Polytope, options: Options) -> Estimate:
    """Only one vertex of each B is stated: the others repeat its inequality."""
    question = QUESTIONS[analysis.analysis]
    has_traces = question.needs_channels and not question.has_inputs
    stated = with_distinct_B(own) if has_traces else [own.vertices[0]]
    with np.errstate(all="ignore"):
        problem = design_problem(question, Polytope(stated, own.time, own.exact))
    if options.method == "paper":
        check_form(problem)
    space, (first, *others) = Sizes.of(problem)
    first = first._replace(members=1 + len(own.vertices) - len(stated))
    return estimate_sizes(Sizes(space, [first, *others]), options)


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
            if is_refused := isinstance(method, Common) and method.refused == 0:
                break
            continue
        search = _searched(analysis, own, plants, method, first, solves)
        most = (1 + NEAR) * cost_of(best) if best else math.inf
        for found, is_final in proved_designs(analysis, own, search, solves):
            if best is None or cost_of(found) < (most if is_final else cost_of(best)):
                yield (best := found)
            if is_final:
                return
        if search.stop:
            break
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
    """The ways to search, in the order in which they are tried."""
    gentle = plants if QUESTIONS[analysis.analysis].bound else gentlest(plants)
    choices = dict.fromkeys((gentle, plants))
    if _takes_equations(analysis, solves.options):
        yield from (Riccati(own, choice, solves) for choice in choices)
        if own.n > MOST_STATES:
            return
        try:
            _size(analysis, own, solves.options)
        except (TooLargeError, TooWideError):
            return
    yield from (Common(choice, solves) for choice in choices)


def _searched(
    analysis: Analysis,
    own: Polytope,
    plants: Plants,
    method: Riccati | Common,
    plain: Gain,
    solves: Solves,
) -> Search:
    search, question = Search(plain), QUESTIONS[analysis.analysis]
    # A search that outruns float64 still has its earlier gains.
    with solves.leaving_time(FOR_THE_SEARCH), suppress(TooWideError, np.linalg.LinAlgError):
        try:
            if isinstance(question, Norm):
                search.is_priced = plants.is_priced
                method.minimise(question, search)
            elif question.bound:
                maximise_rate(own, method, search)
        except Stopped:
            if solves.steps.stop:
                raise
            search.stop = solves.stop
    search.gains = search.gains or [replace(plain, cost=math.inf)]
    return search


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
        checkpoint(EIGENVALUES * plants.n**3)
        values, left = np.linalg.eig(v.A.T)
        poles = plants.speed * values + plants.is_discrete
        order = np.argsort(np.linalg.norm(left.T @ v.B2, axis=1))
        for k in order[growth(poles[order], time) > -FAINT * plants.speed][:MOST_MODES]:
            reach = np.linalg.svdvals(np.hstack([v.A - values[k] * np.eye(plants.n), v.B2]))[-1]
            faintest = min(faintest, (float(reach), i, complex(poles[k])), key=lambda item: item[0])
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
