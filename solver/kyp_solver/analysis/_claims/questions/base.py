"""What a question must provide, and what it may ask of the solver."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import ClassVar, Protocol

from ...._check.certificate import Certifier
from ...._check.statement import Statement
from ...._linalg.arrays import Array
from ...._types.errors import ProblemError
from ...._types.options import Options
from ...._types.result import Result, Status
from ...._wording import Text
from ..._models.inequalities import Known, margins
from ..._models.polytope import Polytope
from ..._models.system import System
from ..proofs import motions
from ..result import AnalysisResult, shown


class Stages(Protocol):
    """Runs the solves of one analysis, on one clock."""

    options: Options

    @property
    def stop(self) -> Status | None:
        """Why no more work may be started, if that is so."""

    def solve(
        self,
        statement: Statement,
        stage: str,
        tol: float | None = None,
        near_is_enough: bool = False,
        reported: Callable[[float], float] = float,
    ) -> Result:
        """With `near_is_enough`, a point that is proved and almost optimal ends the work.

        `reported` turns an objective into the figure that a step's report shows.
        """

    def count_equation(self, stage: str, error: float, kind: str = "lyapunov") -> None:
        """Report a matrix equation that stood in for a solve as one step."""

    def count_level(self, stage: str, height: float, reached: float) -> None:
        """Report a level of the Hamiltonian matrix, and the best gain so far, as one step."""


class Question(ABC):
    """How one question is answered, checked and put into words.

    A result's arrays are in the states of the polytope that comes with it.

    Attributes
    ----------
    name, title, headline
        In documents; in a menu; and over an answer that holds and has no value.
    goal, claim
        They complete "P shows ..." and "the system is ..."; a question with a value has no `claim`.
    noun, bound
        For one with a value: what that is called, and the field that bounds it from the other side.
    brief
        What `Result.answer` calls the property, or the value.
    picture
        The name of the picture that shows its answer, among `_pictures.PICTURES`.
    extras
        The optional fields of a result that it may fill.
    depends_on_time
        Whether its value depends on the unit of time.
    has_design
        Whether a feedback can be designed for it.
    takes_blocks, needs_blocks
        Whether it may be asked of a plant with uncertainty in feedback; and only of such a plant.
    """

    name: ClassVar[str]
    title: ClassVar[str]
    headline: ClassVar[str] = ""
    goal: ClassVar[str]
    claim: ClassVar[str] = ""
    noun: ClassVar[str] = ""
    bound: ClassVar[str] = ""
    brief: ClassVar[str]
    picture: ClassVar[str]
    extras: ClassVar[tuple[str, ...]] = ()
    needs_channels: ClassVar[bool] = False
    has_inputs: ClassVar[bool] = False
    depends_on_time: ClassVar[bool] = False
    has_design: ClassVar[bool] = True
    takes_blocks: ClassVar[bool] = False
    needs_blocks: ClassVar[bool] = False

    def check(self, system: System, place: str) -> None:  # noqa: B027 (most take any system)
        """Raise `ProblemError` if the question cannot be asked of such a system."""

    @abstractmethod
    def statement(self, polytope: Polytope) -> Statement:
        """The raw problem. Constraint i belongs to vertex i.

        P >= 0 is left out where it follows from the rest, because the solver's O(n^3) path takes
        only one constraint on P.
        """

    def statement_at(self, polytope: Polytope, rate: float) -> Statement:
        raise ProblemError("rate", f"goes with decay_rate, not with {self.name}")

    @abstractmethod
    def find(self, polytope: Polytope, stages: Stages) -> Iterator[AnalysisResult]:
        """Drafts, each better than the last, so that work which is stopped is not lost."""

    @abstractmethod
    def better_states(self, polytope: Polytope, tol: float) -> Iterator[Polytope | None]:
        """The polytope in states that may settle what the caller's own did not."""

    def in_high_precision(
        self, polytope: Polytope, tol: float
    ) -> tuple[Polytope, AnalysisResult] | None:
        """For when no solve settles it: an answer whose P is the identity, and its states."""
        return None

    def is_settled(self, result: AnalysisResult) -> bool:
        return result.holds is False or (result.holds is True and result.status == "optimal")

    @abstractmethod
    def inequalities(self, polytope: Polytope, value: float | None) -> Statement:
        """What P must satisfy at each vertex to show the property with this value."""

    def margins(
        self, polytope: Polytope, P: Array, value: float | None, known: Known = None
    ) -> tuple[tuple[float, ...], bool]:
        are_known = len(known or ()) == len(polytope.vertices)
        return margins(None if are_known else self.inequalities(polytope, value), P, known)

    def shows_unproved(self, polytope: Polytope, result: AnalysisResult) -> bool:
        """Whether P shows the property although its inequalities are not strict."""
        return False

    def certifier(self, polytope: Polytope, result: AnalysisResult) -> Certifier | None:
        """That of the raw problem which the result's arrays solve, if they are all there."""
        return None

    def remeasured(self, polytope: Polytope, result: AnalysisResult) -> AnalysisResult:
        """A result that holds, with the errors and objectives that its arrays have."""
        certificate = shown(result.P).certificate
        return replace(result, objective=0.0, dual_objective=0.0, certificate=certificate)

    def false_status(self, polytope: Polytope, fresh: AnalysisResult, tol: float) -> Iterator[str]:
        """Faults in the status and the arrays of a result that holds, and was `remeasured`."""
        if fresh.status != "optimal":
            yield f"holds is true, but the status is '{fresh.status}'"
        if fresh.Z or fresh.x.size:
            yield "there are x or Z, but this answer has none"

    def gives(self, polytope: Polytope, result: AnalysisResult, vertex: int, bound: float) -> bool:
        """Whether that vertex by itself is proved to give the bound."""
        return False

    def defect(self, polytope: Polytope, result: AnalysisResult, vertex: int) -> str:
        """The words for what is proved to be wrong with one vertex; empty if nothing is."""
        return polytope.poles[vertex].defect

    def refutes(self, polytope: Polytope, Z: tuple[Array, ...]) -> bool:
        """Whether Z proves that the vertices have no common P."""
        return motions.refute_rate(polytope, Z)

    def shares(self, polytope: Polytope, result: AnalysisResult) -> Array:
        """Each vertex's share of the multipliers."""
        return motions.shares(polytope, result.Z)

    def denial(self, result: AnalysisResult) -> str:
        """A word or two for a system that lacks the property all by itself."""
        return "not stable"

    def remarks(self, result: AnalysisResult) -> Iterator[Text]:
        """Sentences that follow the claim in the summary."""
        return iter(())

    def shortfall(self, result: AnalysisResult) -> str:
        """The warning for a value that is proved, but is not optimal."""
        raise NotImplementedError
