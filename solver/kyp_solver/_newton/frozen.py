"""One scaling's Newton matrix, set up once for all the solves of a splitting."""

import math

import numpy as np

from .._linalg.arrays import Array, norm, sym
from .._linalg.operator import flat
from .._linalg.tuning import tuning
from . import costs
from .solver import Solver
from .system import Accuracy, Direction, System

# CG ends once its last iterations add less than this share; `tighten` divides it, down to a floor.
SHARE, TIGHTER, LEAST_SHARE = 0.05, 3.0, 1e-3
# No solve takes more iterations than this. The next one goes on from where it stopped.
MOST_INNER = 300
# Iterations of the splitting for each digit: at a narrow gap, and more for each unit of gap.
FOR_A_DIGIT, FOR_THE_GAP = 2.5, 60.0
# Those of Jacobi's CG in each at a gap of 1, and the power of the gap by which they grow.
INNER, INNER_POWER = 20.0, -0.75
# Two solvers are compared on one system, for the cost of this many iterations of the dearer.
RACE = 25


class Frozen:
    """A solver that is prepared for `system`. A digit may take `budget` operations."""

    def __init__(self, solver: Solver, system: System, budget: float) -> None:
        self.solver, self.system, self._budget, self._share = solver, system, budget, SHARE

    def improved(self, dy: Array, D: Array, r: Array) -> tuple[Array, Array, Array, int]:
        """A better dy, its image, the change in that, and the iterations. A factor needs one."""
        image, limit = self.system.op(dy), 1 if self.solver.path == "direct" else MOST_INNER
        start, accuracy = Direction(0 * dy, 0 * image, D - image), Accuracy(0.0, share=self._share)
        step, count, _ = self.solver.improve(start, D - image, r, accuracy, limit)
        return dy + step.dy, image + step.image, step.image, count

    def tighten(self) -> None:
        self._share = max(self._share / TIGHTER, LEAST_SHARE)

    def affords(self, count: int, inner: int) -> bool:
        """Whether a digit is still worth going on with after these iterations."""
        spent = count * costs.splitting(self.solver.op) + inner * self.solver.cost.iteration
        return count < tuning().most_for_a_digit and spent <= self._budget


def finish_cost(solver: Solver, gap: float, tol: float) -> float:
    """The operations that a splitting is expected to take, if it is frozen at that gap."""
    op, solve = solver.op, solver.cost.iteration
    if solver.path != "direct":
        solve = INNER * gap**INNER_POWER * costs.jacobi(op).iteration
    count = max(-math.log10(tol), 1.0) * (FOR_A_DIGIT + FOR_THE_GAP * gap)
    return solver.cost.setup + count * (costs.splitting(op) + solve)


def fastest(rivals: list[Frozen]) -> Frozen:
    """The one that gets furthest on a random system. CG's image grows as its error falls."""
    if len(rivals) == 1:
        return rivals[0]
    op, allowed = rivals[0].system.op, RACE * max(item.solver.cost.iteration for item in rivals)
    D = flat(map(sym, op.blocks(np.random.default_rng(0).standard_normal(op.size))))
    zero = np.zeros(op.space.length)

    def progress(solver: Solver) -> float:
        start, limit = Direction(zero, 0 * D, D), round(allowed / solver.cost.iteration)
        return -norm(solver.improve(start, D, zero, Accuracy(0.0), limit)[0].dZ)

    return max(rivals, key=lambda item: progress(item.solver))
