"""The interior-point loop."""

from dataclasses import replace

import numpy as np

from .._check.certificate import Certifier
from .._check.status import ALMOST
from .._iterate import Stepper
from .._linalg.checkpoints import Stopped, watched
from .._newton.choice import Newton
from .._paper import Paper
from .._presolve import Presolved
from .._types.errors import TooWideError
from .._types.options import Options
from .._types.result import Progress
from .candidates import Candidate, CandidateKeeper
from .embedding import Embedding
from .finishing import Finishing
from .steps import Steps

# The loop gives up after this many steps that bring it no nearer to any kind of answer, or that
# solve the balanced problem to no avail. Every other step of the paper's method only centres.
PATIENCE, PAPER_PATIENCE = 6, 30
# The second of those, with multipliers and for a caller to whom near is enough.
HASTE = 3


class Loop:
    """Runs from a start to an answer. All its runs share `options.max_iterations`.

    Attributes
    ----------
    memory
        Bytes that a factorisation may take.
    near_is_enough
        Whether the caller has its own way to finish from a point that is nearly optimal.
    """

    def __init__(self, options: Options, steps: Steps, memory: int, near_is_enough: bool) -> None:
        self.near_is_enough = near_is_enough
        self.options, self.steps, self.memory = options, steps, memory
        self._last_step = steps.count + options.max_iterations

    @property
    def steps_left(self) -> int:
        return self._last_step - self.steps.count

    def limited_to(self, count: int) -> "Loop":
        """A loop that may take only that many of this one's steps."""
        options = replace(self.options, max_iterations=count)
        return Loop(options, self.steps, self.memory, self.near_is_enough)

    def start(self, certifier: Certifier) -> Candidate:
        """The point that a run starts from, for an answer that has no better one to show."""
        presolved = Presolved(certifier.program, self.memory, False, method=self.options.method)
        keeper = CandidateKeeper(certifier, presolved, self.options.tol)
        keeper.note(self._stepper(presolved).iterate)
        return keeper.settle("max_iterations")

    def run(
        self, certifier: Certifier, presolved: Presolved, stepper: Stepper | None = None
    ) -> tuple[Candidate, str]:
        """The answer, and the path that led to it."""
        stepper = stepper or self._stepper(presolved)
        keeper = CandidateKeeper(certifier, presolved, self.options.tol)
        answer = None if presolved.ray is None else keeper.unbounded(presolved.ray)
        unit = presolved.objective_unit / certifier.units.primal / certifier.units.dual
        in_haste = self.near_is_enough and presolved.program.op.has_multipliers
        if answer is None:
            keeper.note(stepper.iterate)
            try:
                answer = self._iterate(stepper, keeper, unit, in_haste)
            except Stopped:
                answer = keeper.settle(self.steps.stop or "cancelled")
        return answer, stepper.method

    def _stepper(self, presolved: Presolved) -> Stepper:
        program, method = presolved.program, self.options.method
        try:
            if method == "paper":
                return Paper(program)
            newton = Newton(program, method, self.memory)
            if method == "direct":
                return Embedding(program, newton)
            return Finishing(program, newton, self.options.tol)
        except np.linalg.LinAlgError:  # even the start has overflowed
            raise TooWideError from None

    def _iterate(
        self, stepper: Stepper, keeper: CandidateKeeper, unit: float, in_haste: bool
    ) -> Candidate:
        patience = PAPER_PATIENCE if self.options.method == "paper" else PATIENCE
        while self.steps_left > 0:
            try:
                point = stepper.step()
            except np.linalg.LinAlgError:
                return keeper.settle("numerical_error")
            with watched(None):  # so that the keeper's records stay whole
                errors = keeper.note(point)
            self.steps.report(
                Progress(
                    iteration=0,
                    objective=errors.objective * unit,
                    dual_objective=errors.dual_objective * unit,
                    gap=errors.gap,
                    primal_infeasibility=errors.primal,
                    dual_infeasibility=errors.dual,
                    step=float(point.step),
                    inner_iterations=point.inner_iterations,
                    preconditioner=point.preconditioner,
                    seconds=0.0,
                )
            )
            if self.steps.stop == "cancelled":
                return keeper.settle("cancelled")
            if (answer := keeper.decide(stepper, errors)) is not None:
                return answer
            if max(keeper.steps_without_gain, keeper.steps_converged) >= patience:
                return keeper.settle("numerical_error")
            if in_haste and keeper.steps_converged >= HASTE and not keeper.has_optimal:
                return keeper.settle("numerical_error")
            if stop := self.steps.stop:
                return keeper.settle(stop)
            is_near = in_haste and errors.error <= ALMOST and stepper.method == "structured"
            if keeper.has_optimal or keeper.steps_converged or is_near:
                stepper.economise()
        return keeper.settle("max_iterations")
