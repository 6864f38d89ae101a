"""Mehrotra's predictor-corrector on the homogeneous self-dual embedding.

    op(y) + tau M0 = S,     op*(Z) = tau cost,     kappa = -cost'y - <M0, Z>

All three residuals fall by the same factor as the complementarity, and the iterates tend to a
solution if there is one and to a ray if not. After each step we divide through by tau, so that it
stays 1 and a ray shows as an iterate that grows without bound.

We write each direction as (a part that keeps tau) + dtau (the iterate itself). Then all right-hand
sides are as small as lam, and dtau depends on the residuals alone, so inexact solves are enough.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ._arrays import Array, norm
from ._iterate import Iterate, dual_unit, iterate_at
from ._newton.ladder import Newton
from ._newton.system import Accuracy, Direction
from ._operator import congruences, flat
from ._program import Program
from ._scaling import Scaling

# S and Z start at this multiple of the identity.
START = 1.0
# The share of the way to the boundary that a step takes.
TO_BOUNDARY = 0.97
# Errors allowed in the scaled dZ, relative to sqrt(mu): in directions that only steer, and in the
# one that is taken.
ROUGH, FINE = 0.3, 0.05
# The dual residual that a step may leave, relative to what an exact step would.
LEFT_OVER = 0.3
SHORTEST_STEP = 1e-6
# Multiples of the last step's complementarity by which a point is pushed inside, in turn.
DEPTHS = (0.0, 0.03, 0.1, 0.3, 1.0, 4.0, 16.0, 100.0, 1e3)


@dataclass(frozen=True, eq=False)
class _Move:
    """A Newton direction for the whole embedding, with dS and dZ scaled."""

    dy: Array
    dS: Array
    dZ: Array
    dtau: float
    dkappa: float


class Embedding:
    """The stepper of every method but ``paper``."""

    def __init__(self, program: Program, newton: Newton, tol: float) -> None:
        self._program, self._newton, self._tol = program, newton, tol
        op = program.op
        self._scaling = Scaling.of_identities(op, [np.full(g.count, START) for g in op.groups])
        self._kappa = START**2
        residual = norm(program.M0 - START * op.identity())
        self.iterate = iterate_at(program, np.zeros(len(program.cost)), self._scaling, residual)

    @property
    def method(self) -> str:
        return self._newton.path

    def step(self) -> Iterate:
        op, scaling, kappa = self._program.op, self._scaling, self._kappa
        self._system = self._newton.prepare(scaling.R)
        self._lam = lam = op.diagonal(scaling.lam)
        self._r_p = self._scaled_slack(self.iterate.y) - lam
        self._r_d = self._system.residual_in_basis(self.iterate.dual_residual)
        self._mu = mu = (scaling.complementarity + kappa) / (op.order + 1)
        self._column = self._solve(-2 * lam, 1.0)

        predictor = self._move(-lam, -kappa, 1.0)
        sigma = (1 - min(1.0, self._longest_step(predictor))) ** 3
        target = self._centring(sigma * mu, predictor)
        target_kappa = sigma * mu - kappa - predictor.dtau * predictor.dkappa
        move = self._move(target, target_kappa, 1 - sigma, final=True)
        alpha = min(1.0, TO_BOUNDARY * self._longest_step(move))
        if not alpha > SHORTEST_STEP:
            raise np.linalg.LinAlgError("the step is too short")

        tau = 1 + alpha * move.dtau
        S, Z = (op.blocks((lam + alpha * d) / tau) for d in (move.dS, move.dZ))
        self._scaling, self._last_S = scaling.moved_to(S, Z), flat(S)
        self._kappa = (kappa + alpha * move.dkappa) / tau
        y = self.iterate.y + alpha / tau * self._system.step_out_of_basis(move.dy)
        residual = self.iterate.primal_residual * (1 - alpha * (1 - sigma)) / tau
        self.iterate = replace(
            iterate_at(self._program, y, self._scaling, residual),
            step=alpha,
            inner_iterations=self._newton.count,
            preconditioner=self._newton.name,
        )
        return self.iterate

    def economise(self) -> None:
        self._newton.economise()

    def interior_points(self) -> Iterator[Array]:
        """y with its primal residual taken out, then moved back along the central path.

        Both moves are least-squares problems in the last step's metric, and reuse its factors.
        """
        y, system, zero = self.iterate.y, self._system, np.zeros(len(self._r_d))
        accuracy = Accuracy(FINE * np.sqrt(self._mu) * min(1.0, self._shrinkage()))
        repair = self._newton.solve(self._last_S - self._scaled_slack(y), zero, accuracy)
        y = y + system.step_out_of_basis(repair.dy)
        yield y
        inwards = system.step_out_of_basis(self._newton.solve(self._lam, zero, accuracy).dy)
        for depth in DEPTHS[1:]:
            yield y + depth * inwards

    def _shrinkage(self) -> float:
        return self.iterate.complementarity / (self._mu * self._program.op.order)

    def _scaled_slack(self, y: Array) -> Array:
        return congruences(self._system.R, self._program.op(y) + self._program.M0)

    def _solve(self, target: Array, eta: float) -> Direction:
        """The direction with dS + dZ = `target` that takes the share `eta` off both residuals."""
        accuracy = Accuracy(ROUGH * np.sqrt(self._mu))
        return self._newton.solve(target - eta * self._r_p, eta * self._r_d, accuracy)

    def _move(self, target: Array, target_kappa: float, eta: float, final: bool = False) -> _Move:
        lam, kappa, column = self._lam, self._kappa, self._column
        base = self._solve(target, eta)
        total = self._scaling.complementarity + kappa
        pull, resistance = (self._r_d @ d.dy + self._r_p @ d.dZ for d in (base, column))
        dtau = (lam @ target + target_kappa + eta * total + pull) / max(total - resistance, kappa)
        direction, share = base.plus(dtau, column), eta + dtau
        if final:
            D = target - 2 * dtau * lam - share * self._r_p
            direction = self._newton.solve(
                D, share * self._r_d, self._final_accuracy(eta), direction
            )
        return _Move(
            dy=direction.dy,
            dS=direction.image + share * self._r_p + dtau * lam,
            dZ=direction.dZ + dtau * lam,
            dtau=dtau,
            dkappa=target_kappa - kappa * dtau,
        )

    def _final_accuracy(self, eta: float) -> Accuracy:
        left = max(1 - eta, 1 - TO_BOUNDARY) * self.iterate.primal_residual
        return Accuracy(
            FINE * np.sqrt(self._mu), LEFT_OVER * left * dual_unit(self._program, self.iterate)
        )

    def _centring(self, mu: float, predictor: _Move) -> Array:
        """dS + dZ for the paper's (16), less the predictor's second-order term."""
        op, parts = self._program.op, []
        blocks = zip(
            self._scaling.lam, op.blocks(predictor.dS), op.blocks(predictor.dZ), strict=True
        )
        for lam, dS, dZ in blocks:
            product = dS @ dZ
            parts.append((product + product.mT) / (lam[:, :, None] + lam[:, None, :]))
        return op.diagonal(mu / lam - lam for lam in self._scaling.lam) - flat(parts)

    def _longest_step(self, move: _Move) -> float:
        lowest = min(move.dtau, move.dkappa / self._kappa)
        for direction in (move.dS, move.dZ):
            for X in self._scaling.relative(self._program.op.blocks(direction)):
                lowest = min(lowest, np.linalg.eigvalsh(X)[:, 0].min())
        return 1 / max(-lowest, 1e-12)
