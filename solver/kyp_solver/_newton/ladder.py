"""Chooses among the Newton solvers as the solve goes.

The solvers stand in a row, from cheap and weak to dear and sure. Newton systems only get harder, so
we start at the cheap end and move on when the iterations that we count cost more than the next
solver is expected to, or when a solver fails.
"""

import numpy as np

from .._arrays import Array
from .._operator import Operator
from .solvers import Cholesky, Jacobi, Solver, SquareRoot, Structured, Woodbury
from .system import Accuracy, Direction, System

# The square-root factor is a last resort, and is left out where a step would cost more than this.
DEAREST_RESORT = 2e12
# Once the answer is optimal, a step may cost this much, or this many times the last solver's.
DEAREST_POLISH, POLISH_FACTOR = 1e10, 3.0
# A further corrector saves enough steps to pay if the set-up costs this many iterations.
CORRECTOR, MOST_CORRECTORS = 25.0, 4
# Bounds on how much dearer than the last we expect the next step to be.
GROWTH = 1.0, 3.0


class Newton:
    """Solves each step's Newton equations.

    Attributes
    ----------
    count
        Iterations since the step began.
    """

    def __init__(self, op: Operator, method: str, memory: float) -> None:
        self._solvers = _solvers(op, method, memory)
        self._system: System | None = None
        self._basis: System  # the caller's, which stays as it was if the solver changes mid-step
        self._spent: list[float] = []
        self.count = 0

    @property
    def name(self) -> str:
        return self._solvers[0].name

    @property
    def path(self) -> str:
        return self._solvers[0].path

    @property
    def worthwhile_correctors(self) -> int:
        """How many further systems are cheap beside the step's set-up."""
        cost = self._solvers[0].cost
        if self.path == "iterative":
            return 1
        return min(int(cost.setup / (CORRECTOR * cost.iteration)), MOST_CORRECTORS)

    def economise(self) -> None:
        """Give up the solvers that are much dearer than the present one."""
        dearest = max(DEAREST_POLISH, POLISH_FACTOR * self._solvers[0].cost.usual_step)
        self._solvers[1:] = [s for s in self._solvers[1:] if s.cost.usual_step <= dearest]
        if self.path == "structured":
            self._solvers[1:] = [s for s in self._solvers[1:] if s.path == "direct"]

    def prepare(self, R: list[Array]) -> System:
        """Begin a step."""
        self.count = 0
        if self._spent and len(self._solvers) > 1:
            growth = np.clip(self._spent[-1] / (self._spent[-2:][0] or 1.0), *GROWTH)
            if growth * self._spent[-1] > self._rival():
                self._move_on()
        return self._set_up(R)

    def solve(
        self, D: Array, r: Array, accuracy: Accuracy, start: Direction | None = None
    ) -> Direction:
        """The direction for the right-hand sides D and r, with r and dy in the step's basis."""
        assert self._system is not None
        basis = self._basis
        direction = start or Direction(np.zeros(len(r)), np.zeros(len(D)), D)
        while True:
            solver, system = self._solvers[0], self._system
            affordable = (self._rival() - self._spent[-1]) / solver.cost.iteration
            limit = int(np.clip(affordable, solver.cost.usual_iterations, solver.limit))
            own_r = system.residual_from(basis, r)
            own, count, done = solver.improve(
                system.direction_from(basis, direction), D, own_r, accuracy, limit
            )
            direction = basis.direction_from(system, own)
            self.count += count
            self._spent[-1] += count * solver.cost.iteration
            if done or len(self._solvers) == 1:
                return direction
            self._move_on()
            self._set_up(system.R)
            self._basis = basis

    def _set_up(self, R: list[Array]) -> System:
        while True:
            try:
                self._basis = self._system = self._solvers[0].prepare(R, self._system)
            except np.linalg.LinAlgError:
                if len(self._solvers) == 1:
                    raise
                self._move_on()
            else:
                self._spent.append(self._solvers[0].cost.setup)
                return self._system

    def _rival(self) -> float:
        """What a step of the next solver is expected to cost."""
        if len(self._solvers) == 1 or self.path == "structured":
            return np.inf
        return self._solvers[1].cost.usual_step

    def _move_on(self) -> None:
        self._solvers.pop(0).release()
        self._spent = []


def _solvers(op: Operator, method: str, memory: float) -> list[Solver]:
    direct: list[Solver] = [Cholesky(op, np.float32), Cholesky(op, np.float64)]
    if (resort := SquareRoot(op)).cost.setup < DEAREST_RESORT:
        direct.append(resort)
    iterative: list[Solver] = [Jacobi(op), Woodbury(op, memory)] if op.pencils else []
    fitting = [solver for solver in direct if solver.cost.memory <= memory]
    if method == "iterative" and iterative:
        return iterative
    if method == "direct" or not iterative:
        return _worthwhile(fitting or direct[:1])
    if len(fitting) < 2:  # a float32 factor alone may not last to the end
        solvers = [iterative[0], *_worthwhile([iterative[1], *fitting][::-1])]
    else:
        solvers = _worthwhile(iterative + fitting)
    in_P = [i for i, group in enumerate(op.groups) if group.K is not None or group.Q is not None]
    if len(in_P) == 1 and op.groups[in_P[0]].count == 1 and op.groups[in_P[0]].d >= op.n:
        structured = Structured(op, in_P[0], memory)
        rival = direct[1].cost.usual_step
        if structured.cost.memory <= memory and structured.cost.usual_step < rival:
            solvers.insert(0, structured)
    return solvers


def _worthwhile(solvers: list[Solver]) -> list[Solver]:
    """Those that are expected to be cheaper than every surer one."""
    steps = [solver.cost.usual_step for solver in solvers]
    return [
        solver
        for i, solver in enumerate(solvers)
        if all(steps[i] < step for step in steps[i + 1 :])
    ]
