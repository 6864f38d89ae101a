"""The interior-point algorithm of section III, with the parameters of section VII."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._arrays import Array, norm
from .._errors import MethodError
from .._iterate import Iterate, iterate_at
from .._operator import congruences, flat
from .._problem import Problem
from .._program import Program
from .._scaling import Scaling
from .preconditioners import Choice, Preconditioners, heaviest
from .sqmr import sqmr

KAPPA = 0.01
SIGMAS = 0.01, 0.9  # predictor and corrector steps take turns
ETA = 1e-6
CHI = 0.9
EPSILON = 1e-8
BETA_FACTOR = 1e7
FIRST_PHASE = 10  # steps with Preconditioner I

# The paper gives no limits. These end a solve that has stopped converging.
import os
INNER_LIMIT = int(os.environ.get("IL",1000))
SHORTEST_STEP = 1e-8


def check_form(problem: Problem) -> None:
    """Raise `MethodError` unless the constraints on P are those of the paper's (2), of one size."""
    sizes = set()
    for i, item in enumerate(problem.constraints):
        if item.A is not None:
            sizes.add(len(item.M0))
        if item.K is not None or item.Q is not None:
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
    if not sizes:
        raise MethodError("constraints", "none involves P, which the method 'paper' needs; use 'auto'")


class Paper:
    """The stepper of the method ``paper``."""

    method = "paper"

    def __init__(self, program: Program, choose: Choice = heaviest) -> None:
        self._program, op = program, program.op
        self._preconditioners = Preconditioners(op, choose)
        self._steps = 0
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
        self._beta = BETA_FACTOR * max(self.iterate.primal_residual, norm(self.iterate.dual_residual))

    def step(self) -> Iterate:
        op, scaling = self._program.op, self._scaling
        nu, sigma = scaling.complementarity / op.order, SIGMAS[self._steps % 2]
        first = self._steps < FIRST_PHASE
        self._steps += 1
        self._precondition = (self._preconditioners.first if first else self._preconditioners.second)(scaling.R)
        target = op.diagonal(sigma * nu / lam - lam for lam in scaling.lam)
        D_1 = congruences(self._R_inverse, target) - self._r_p
        self._tolerance = EPSILON * sigma * self._beta * nu / 2
        self._W = [X.mT @ X for X in self._R_inverse]
        dZ, dy, count = self._solve(D_1, self.iterate.dual_residual, self._tolerance)
        dZ = congruences([X.mT for X in self._R_inverse], dZ)
        alpha = self._line_search(dy, target - dZ, dZ, sigma, nu)
        self.iterate = replace(
            self.iterate, step=alpha, inner_iterations=count, preconditioner="I" if first else "II"
        )
        return self.iterate

    def interior_points(self) -> Iterator[Array]:
        """The iterate as it is: the paper has no step that makes it exactly feasible."""
        yield self.iterate.y

    def _solve(self, D_1: Array, r: Array, tolerance: float) -> tuple[Array, Array, int]:
        op = self._program.op

        def B(v: Array) -> Array:
            dZ, dy = v[: op.size], v[op.size :]
            return flat((congruences(self._W, dZ) + op(dy), op.adjoint(dZ)))

        def precondition(v: Array) -> Array:
            return flat(self._precondition(v[: op.size], v[op.size :]))

        v, count, _ = sqmr(B, precondition, flat((D_1, r)), tolerance, INNER_LIMIT)
        return v[: op.size], v[op.size :], count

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
        return iterate_at(program, y, scaling, norm(self._r_p))
