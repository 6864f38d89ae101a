"""Answers a design: search for gains, choose one, and prove its closed loop."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...._check.rays import proves_infeasible
from ...._check.status import STOPS
from ...._linalg.arrays import Array
from ...._linalg.checkpoints import EIGENVALUES, Stopped, checkpoint
from ...._loop.estimate import Sizes, estimate_sizes
from ...._paper import check_form
from ...._types.errors import TooLargeError, TooWideError
from ...._types.options import Options
from ...._types.problem import Problem, Time
from ...._types.result import Estimate
from ..._claims.evidence.no_feedback import fixed_feedthrough
from ..._claims.proofs import stabilisability as refutation
from ..._claims.proofs.modes import fixed_modes
from ..._claims.query import Query
from ..._claims.questions.decay_rate import DecayRate
from ..._claims.questions.h2_norm import H2Norm
from ..._claims.questions.l2_gain import L2Gain
from ..._claims.questions.norm import Norm
from ..._claims.questions.stability import Stability
from ..._claims.result import AnalysisResult, refuted, undecided
from ..._models.poles import growth
from ..._models.polytope import Polytope
from ..._report.designs import pole
from ..._search.method import Answer, Method
from ..._search.run import Run
from ..common.method import CommonMethod
from ..common.sizes import estimate_polytope, with_distinct_B
from .common import Common
from .gains import NEAR, Search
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


class StateFeedbackMethod(Method):
    questions = Stability, DecayRate, L2Gain, H2Norm

    def __init__(self, query: Query, run: Run, known: Answer | None) -> None:
        super().__init__(query, run, known)
        self._answer = Answer(undecided(np.zeros((query.region.n,) * 2)))

    @staticmethod
    def estimate(query: Query, options: Options) -> Estimate:
        found = estimate_polytope(query.question, query.region.nearest, options)
        if _takes_equations(query, options):
            return found
        return replace(_size(query, options), n=query.region.n, warnings=found.warnings)

    @staticmethod
    def arrays(query: Query, size: Estimate) -> list[tuple[int, int]]:
        return [(1, query.region.nearest.vertices[0].B2.size)]

    @staticmethod
    def problem(query: Query, rate: float) -> Problem:
        CommonMethod.problem(query, rate)  # what that refuses, such as a needless rate, this does
        return design_problem(query.question, query.region.polytope, rate)

    def search(self) -> None:
        for answer in self._answers(self.query.region.polytope):
            self._answer = answer

    def best(self) -> AnalysisResult:
        return self._answer.result

    def is_settled(self, result: AnalysisResult) -> bool:
        return result.holds is not None

    def finished(self, result: AnalysisResult) -> Answer:
        is_stopped = result.holds is None and result.status in STOPS
        return replace(self._answer, result=replace(result, warnings=()) if is_stopped else result)

    def nominal(self) -> Polytope | None:
        return self.query.region.polytope if self._answer.result.fixed_mode else None

    def _answers(self, own: Polytope) -> Iterator[Answer]:
        """Each better than the last."""
        query, run = self.query, self.run
        for i in range(len(own.vertices)):
            if modes := fixed_modes(own, i):
                mode = {"fixed_mode": (modes[0].real, modes[0].imag), "unstable_vertices": (i,)}
                yield Answer(refuted(own.n, (), worst_vertex=i, binding_vertices=(i,), **mode))
                return
        for i in fixed_feedthrough(self.question, own):
            yield Answer(refuted(own.n, (), worst_vertex=i, binding_vertices=(i,)))
            return
        plants, best, is_refused = self._scaled(own), None, False
        for method in self._searches(own, plants):
            if (first := method.decaying(0.0)) is None:
                if is_refused := isinstance(method, Common) and method.refused == 0:
                    break
                continue
            search = self._searched(method, plants, Search(first))
            most = (1 + NEAR) * cost_of(best.result) if best else math.inf
            for found, is_final in proved_designs(query, search, run):
                if best is None or cost_of(found.result) < (
                    most if is_final else cost_of(best.result)
                ):
                    yield (best := found)
                if is_final:
                    return
            if search.stop:
                break
        if best is None and len(own.vertices) > 1 and (Z := _refuted(own, run)):
            yield Answer(refuted(own.n, Z))
        elif best is None:
            yield Answer(undecided(np.zeros((own.n, own.n)), _doubt(plants, own.time, is_refused)))

    def _scaled(self, own: Polytope) -> Plants:
        """In the first units in which the mean plant has a regulator."""
        try:
            first, other = (
                Plants.scaled(own, self.question, by_reach) for by_reach in (False, True)
            )
        except np.linalg.LinAlgError:
            raise TooWideError from None
        return other if regulator(first) is None and regulator(other) is not None else first

    def _searches(self, own: Polytope, plants: Plants) -> Iterator[Riccati | Common]:
        """The ways to search, in the order in which they are tried."""
        choices = dict.fromkeys((plants if self.question.bound else gentlest(plants), plants))
        if _takes_equations(self.query, self.run.options):
            yield from (Riccati(own, choice, self.run) for choice in choices)
            if own.n > MOST_STATES:
                return
            try:
                _size(self.query, self.run.options)
            except (TooLargeError, TooWideError):
                return
        yield from (Common(choice, self.run) for choice in choices)

    def _searched(self, method: Riccati | Common, plants: Plants, search: Search) -> Search:
        # A search that outruns float64 still has its earlier gains.
        with self.run.leaving_time(FOR_THE_SEARCH), suppress(TooWideError, np.linalg.LinAlgError):
            try:
                if isinstance(self.question, Norm):
                    search.is_priced = plants.is_priced
                    method.minimise(self.question, search)
                elif isinstance(self.question, DecayRate):
                    maximise_rate(self.query.region.polytope, method, search)
            except Stopped:
                if self.run.steps.stop:
                    raise
                search.stop = self.run.stop
        search.gains = search.gains or [replace(search.plain, cost=math.inf)]
        return search


def _size(query: Query, options: Options) -> Estimate:
    """Only one vertex of each B is stated: the others repeat its inequality."""
    question, own = query.question, query.region.nearest
    has_traces = question.needs_channels and not question.has_inputs
    stated = with_distinct_B(own) if has_traces else [own.vertices[0]]
    with np.errstate(all="ignore"):
        problem = design_problem(question, Polytope(stated, own.time, own.exact))
    if options.method == "paper":
        check_form(problem)
    space, (first, *others) = Sizes.of(problem)
    first = first._replace(members=1 + len(own.vertices) - len(stated))
    return estimate_sizes(Sizes(space, [first, *others]), options)


def _takes_equations(query: Query, options: Options) -> bool:
    return query.region.count == 1 and options.method == "auto"


def _refuted(own: Polytope, run: Run) -> tuple[Array, ...]:
    """Multipliers that are proved to rule out a common design, if we find any."""
    with suppress(TooWideError):
        for statement in refutation.statements(own):
            result = run.solve(statement, "refutation")
            if run.stop:
                raise Stopped
            if result.status == "infeasible" and proves_infeasible(statement, result.Z):
                return result.Z
    return ()


def _doubt(plants: Plants, time: Time, is_refused: bool) -> str:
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
        return (
            f"The control barely reaches the mode{where} at {pole(mode)}: by about "
            f"{max(share, 1e-16):.0e} of its strength. That mode is not proved to be out of reach, "
            "but a K that moves it may be too large for float64. Add or move an actuator."
        )
    if is_refused:
        return (
            "The solver's multipliers suggest that no K has a common P, but they do not survive "
            "their rounding errors. Try a smaller uncertainty."
        )
    return (
        "The plant may be on the edge of being stabilisable. Try a smaller uncertainty, more "
        "controls, or better conditioned states."
    )
