"""What the search for a common P must provide for one question, and the search that suits any."""

from collections.abc import Iterator
from typing import Generic, TypeVar

from ..._claims.proofs.motions import is_lasting_motion
from ..._claims.questions import Question
from ..._claims.questions.stability import contracting
from ..._claims.result import AnalysisResult, refuted, shown, undecided
from ..._models.polytope import Polytope
from ..._search.run import Run
from ..._search.states import slowest_motion

Q = TypeVar("Q", bound=Question)


class Search(Generic[Q]):
    """Run a question's raw problem as it stands. One with a value has a search of its own.

    A candidate's arrays are in the states of the polytope that comes with it.
    """

    def __init__(self, question: Q, run: Run) -> None:
        self.question, self.run = question, run

    def candidates(self, polytope: Polytope) -> Iterator[AnalysisResult]:
        """Each better than the last, so that work which is stopped is not lost."""
        question = self.question
        if question.needs_stability and polytope.unstable:
            yield unstable_vertex(polytope)
            return
        result = self.run.solve(question.statement(polytope), question.name)
        if question.margins(polytope, result.P, None)[1]:
            yield shown(result.P)
        elif question.refutes(polytope, Z := result.Z[: len(polytope.vertices)]):
            yield refuted(polytope.n, Z)
        else:
            yield undecided(result.P)

    def better_states(self, polytope: Polytope) -> Iterator[Polytope | None]:
        """The polytope in states that may settle what the caller's own did not."""
        has_channels = self.question.needs_channels
        yield polytope.in_gramian_basis if has_channels else contracting(polytope, 0.5)

    def in_high_precision(self, polytope: Polytope) -> tuple[Polytope, AnalysisResult] | None:
        """For when no solve settles it: a candidate whose P is the identity, and its states."""
        return None

    def is_settled(self, result: AnalysisResult) -> bool:
        return result.holds is False or (result.holds is True and result.status == "optimal")

    def shortfall(self, result: AnalysisResult) -> str:
        """The warning for a value that is proved, but is not optimal."""
        raise NotImplementedError


def improvement(question: Question, new: float, old: float) -> float:
    """By how much the new value is the better one; negative if it is worse."""
    return old - new if question.bound == "lower_bound" else new - old


def unstable_vertex(polytope: Polytope) -> AnalysisResult:
    """The refutation by a vertex that is not stable."""
    Z = slowest_motion(polytope, worst := polytope.slowest)
    return refuted(polytope.n, Z * is_lasting_motion(polytope, worst, Z), worst_vertex=worst)
