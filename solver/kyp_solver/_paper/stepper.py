"""The interior-point algorithm of section III, with the parameters of section VII."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._iterate import Iterate, iterate_at
from .._linalg.arrays import Array, norm
from .._linalg.operator import congruences, flat
from .._linalg.program import Program
from .._linalg.scaling import Scaling
from .._linalg.tuning import tuning
from .._types.errors import MethodError
from .._types.problem import Problem
from .directions import first_direction, second_direction
from .preconditioners import Choice, Preconditioners, heaviest

KAPPA = 0.01
SIGMAS = 0.01, 0.9  # predictor and corrector steps take turns
ETA = 1e-6
CHI = 0.9
EPSILON = 1e-8
BETA_FACTOR = 1e7
FIRST_PHASE = 10  # steps with Preconditioner I

# The paper's tolerance lets a corrector's residual in (16) exceed nu, and then no step lowers nu.
# At this share of nu it undoes at most half of the fall that the largest sigma asks for.
LARGEST_RESIDUAL = 0.05
# The paper backtracks without end. A step this short ends a solve that has stopped converging.
SHORTEST_STEP = 1e-8
# Steps below this length, as an infeasible problem gives, share one limit on SQMR while they last.
SHORT_STEP = 1e-2

# dy, the scaled dS and dZ, and the number of SQMR iterations
Direction = tuple[Array, Array, Array, int]


def check_form(problem: Problem) -> None:
    """Raise `MethodError` unless the constraints on P are those of the paper's (2), of one size."""
    sizes = set()
    for i, item in enumerate(problem.constraints):
        if item.A is not None:
            sizes.add(len(item.M0))
        if item.K is not None or item.Q is not None or any(t.variable == "P" for t in item.terms):
            fault = "is not given by A and B"
        elif item.A is not None and item.time == "discrete":
            fault = "is in discrete time"
        elif len(sizes) > 1:
            fault = "differs in size from an earlier one"
        else:
            continue
        raise MethodError(
            f"constraints[{i}]",
            f"{fault}, but the method 'paper' averages continuous-time constraints of one size; "
            "use the method 'auto'",
        )
    if not any(c.A is not None and (c.A.any() or c.B.any()) for c in problem.constraints):
        raise MethodError(
            "constraints", "none involves P, which the method 'paper' needs; use 'auto'"
        )


class Paper:
    """The stepper of the method ``paper``."""

    method = "paper"

    def __init__(self, program: Program, choose: Choice = heaviest) -> None:
        self._program, op = program, program.op
        self._preconditioners = Preconditioners(op, choose)
        self._steps = 0
        self._spent = 0  # SQMR iterations since the last step that was not short
        c = op.split(program.cost)[1]
        sizes = []
        for group in op.groups:
            size = np.full(group.count, max(10.0, np.sqrt(group.d)))
            for rows, M in group.M_chunks():
                ratios = (1 + np.abs(c[rows, None])) / (1 + np.linalg.norm(M, axis=(2, 3)))
                size = np.maximum(size, group.d * ratios.max(axis=0))
            sizes.append(size)
        y = flat((np.eye(op.n), np.zeros(op.n_x)))
        self.iterate = self._settle(y, Scaling.of_identities(op, sizes))
        self._beta = BETA_FACTOR * max(
            self.iterate.primal_residual, norm(self.iterate.dual_residual)
        )

    def step(self) -> Iterate:
        if max(self.iterate.inner_iterations, self._spent) > tuning().most_sqmr_iterations:
            raise np.linalg.LinAlgError("SQMR has used up its iterations")
        op, scaling = self._program.op, self._scaling
        nu, sigma = scaling.complementarity / op.order, SIGMAS[self._steps % 2]
        first = self._steps < FIRST_PHASE
        self._steps += 1
        # In the scaled space (16) reads dZ + dS = target.
        target = op.diagonal(sigma * nu / lam - lam for lam in scaling.lam)
        direction = self._first if first else self._second
        dy, dS, dZ, count = direction(target, nu, EPSILON * sigma * self._beta * nu / 2)
        alpha = self._line_search(dy, dS, dZ, sigma, nu)
        self._spent = self._spent + count if alpha < SHORT_STEP else 0
        self.iterate = replace(
            self.iterate, step=alpha, inner_iterations=count, preconditioner="I" if first else "II"
        )
        return self.iterate

    def economise(self) -> None:
        """Its steps have only the one way."""

    def interior_points(self) -> Iterator[Array]:
        """The iterate as it is: it is feasible from the first full step of the second phase."""
        yield self.iterate.y

    def _first(self, target: Array, nu: float, tolerance: float) -> Direction:
        """dS comes from (16), so that even a rough direction keeps the iterate centred."""
        dZ, dy, count = first_direction(
            self._program.op,
            [X.mT @ X for X in self._R_inverse],
            self._preconditioners.first(self._scaling.R),
            congruences(self._R_inverse, target) - self._r_p,
            self.iterate.dual_residual,
            tolerance,
        )
        dZ = congruences([X.mT for X in self._R_inverse], dZ)
        return dy, target - dZ, dZ, count

    def _second(self, target: Array, nu: float, tolerance: float) -> Direction:
        """dS comes from (14). The tolerance is on the root mean square eigenvalue of (16)."""
        R = self._scaling.R
        op, r_p = self._program.op.scaled(R), congruences(R, self._r_p)
        dZ, dy, count = second_direction(
            op,
            self._preconditioners.second(R),
            target - r_p,
            self.iterate.dual_residual,
            nu,
            min(tolerance, LARGEST_RESIDUAL * nu) * np.sqrt(op.order),
        )
        return dy, op(dy) + r_p, dZ, count

    def _line_search(self, dy: Array, dS: Array, dZ: Array, sigma: float, nu: float) -> float:
        """Step 5: move by the first of 1, chi, chi^2, ... that stays in Omega and lowers nu."""
        op, scaling, y = self._program.op, self._scaling, self.iterate.y
        lam, alpha = op.diagonal(scaling.lam), 1 / CHI
        while (alpha := alpha * CHI) > SHORTEST_STEP:
            S, Z = lam + alpha * dS, lam + alpha * dZ
            nu_next = S @ Z / op.order
            if not nu_next <= (1 - alpha * KAPPA * (1 - sigma)) * nu:
                continue
            try:
                for block in op.blocks(S):  # far cheaper than learning it from the new scaling
                    np.linalg.cholesky(block)
                moved = scaling.moved_to(op.blocks(S), op.blocks(Z))
            except np.linalg.LinAlgError:
                continue
            # H(ZS) is diag(lam^2). With gamma the total order, its upper bound always holds.
            if min(values.min() for values in moved.lam) ** 2 >= ETA * nu_next:
                point = self._settle(y + alpha * dy, moved)
                if max(point.primal_residual, norm(point.dual_residual)) <= self._beta * nu_next:
                    self.iterate = point
                    return alpha
        raise np.linalg.LinAlgError("no step stays in the neighbourhood")

    def _settle(self, y: Array, scaling: Scaling) -> Iterate:
        program = self._program
        self._scaling, self._R_inverse = scaling, [np.linalg.inv(R) for R in scaling.R]
        S = congruences(self._R_inverse, program.op.diagonal(scaling.lam))
        self._r_p = program.op(y) + program.M0 - S
        return iterate_at(program, y, scaling.Z, scaling.complementarity, norm(self._r_p))
