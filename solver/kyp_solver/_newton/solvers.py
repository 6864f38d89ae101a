"""The interchangeable Newton solvers. Each is set up once a step, then solves several systems."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np

from .._arrays import Array, norm
from .._operator import Operator
from . import costs, factors, jacobi, one_constraint, woodbury
from .cg import Preconditioner, conjugate_gradients
from .null_basis import Realisation
from .system import Accuracy, Direction, System

# A float32 run of CG is restarted from a float64 residual after gaining this much.
SINGLE_GAIN = 1e-4
# Products in float32 serve while the Jacobi blocks are better conditioned than this.
SINGLE_CONDITION = 1e4
# The modal basis must lower the log-determinant by this much to be worth its Schur decomposition.
MODAL_ADVANTAGE = 0.15
# Refinement that stalls within this factor of its target has met the noise in the residuals, which
# no other solver would get below.
TOLERABLE = 30.0
# Beyond this cost a step, CG is a better bet than the null basis of the Schur form.
DEAREST_SCHUR_BASIS = 1e12


class Solver(ABC):
    """One way to solve a step's Newton equations.

    Attributes
    ----------
    name
        As the progress rows show it.
    path
        The method that it belongs to.
    limit
        Iterations on one system after which more would not help.
    """

    name: str
    path: str
    limit: int

    def __init__(self, op: Operator, cost: costs.Cost) -> None:
        self.op, self.cost = op, cost

    @abstractmethod
    def prepare(self, R: list[Array], previous: System | None) -> System:
        """Set up for the scaling R. Raises `numpy.linalg.LinAlgError` if it cannot."""

    @abstractmethod
    def improve(
        self, start: Direction, D: Array, r: Array, accuracy: Accuracy, limit: int
    ) -> tuple[Direction, int, bool]:
        """A better direction than `start`, the iterations used, and whether it is accurate."""

    def release(self) -> None:  # noqa: B027
        """Free what `prepare` built."""


class _Preconditioned(Solver):
    """CG in float64."""

    _precondition: Preconditioner | None = None

    @abstractmethod
    def _preconditioner(self) -> Preconditioner: ...

    def prepare(self, R: list[Array], previous: System | None) -> System:
        self.release()
        # Starting from the last basis leaves only one step's worth of conditioning to resolve.
        self._system = System.of(self.op, R, previous).diagonalised()
        self._precondition = self._preconditioner()
        return self._system

    def release(self) -> None:
        self._precondition = None

    def improve(
        self, start: Direction, D: Array, r: Array, accuracy: Accuracy, limit: int
    ) -> tuple[Direction, int, bool]:
        assert self._precondition is not None
        op, dZ = self._system.op, D - start.image
        dy, image, count, done = conjugate_gradients(
            op, self._precondition, op.adjoint(dZ) - r, accuracy, self._system.true_norm, limit
        )
        return Direction(start.dy + dy, start.image + image, dZ - image), count, done


class Cholesky(_Preconditioned):
    path = "direct"

    def __init__(self, op: Operator, dtype: Any) -> None:
        super().__init__(op, costs.cholesky(op, dtype))
        self.dtype, self.name = dtype, f"cholesky-{np.dtype(dtype).name}"
        self.limit = 100 if dtype is np.float32 else 15

    def _preconditioner(self) -> Preconditioner:
        return factors.cholesky(self._system.op, self.dtype)


class SquareRoot(_Preconditioned):
    name, path, limit = "qr", "direct", 4

    def __init__(self, op: Operator) -> None:
        super().__init__(op, costs.square_root(op))

    def _preconditioner(self) -> Preconditioner:
        return factors.square_root(self._system.op)


class Woodbury(_Preconditioned):
    name, path, limit = "woodbury", "iterative", 3000

    def __init__(self, op: Operator, memory: float) -> None:
        self._largest_order = int(np.sqrt(max(memory, 0.0) / 10))
        order = min(woodbury.expected_order(op), self._largest_order)
        super().__init__(op, costs.woodbury(op, order))

    def _preconditioner(self) -> Preconditioner:
        return woodbury.woodbury(self._system, self._largest_order)


class Jacobi(_Preconditioned):
    """CG with the two-level Jacobi preconditioner, with float32 products while they serve."""

    name, path, limit = "jacobi", "iterative", 3000

    def __init__(self, op: Operator) -> None:
        super().__init__(op, costs.jacobi(op))
        self._modal: bool | None = None
        self._single = True
        self._Y = op.gram(1, 1)

    def _preconditioner(self) -> Preconditioner:
        plain = self._system
        self._fine: jacobi.Diagonal | jacobi.PairBlocks = jacobi.Diagonal(plain.op)
        if self._modal is not False:
            modal = plain.rotated(jacobi.modal_basis(plain.op))
            blocks = jacobi.PairBlocks(modal.op)
            if self._modal is None:
                self._modal = self._fine.log_determinant - blocks.log_determinant > MODAL_ADVANTAGE
            if self._modal:
                self._system, self._fine, self.name = modal, blocks, "jacobi-modal"
        self._single &= self._fine.condition < SINGLE_CONDITION
        self._occupied = jacobi.occupied_states(self._system.T @ self._Y @ self._system.T.T)
        if self._single:
            self._op32 = self._system.op.mapped(lambda X: X.astype(np.float32))
        return self._two_level()

    def _two_level(self) -> Preconditioner:
        dtype = np.float32 if self._single else np.float64
        fine = self._fine.preconditioner(dtype)
        return jacobi.two_level(self._system.op, fine, self._occupied, dtype)

    def improve(
        self, start: Direction, D: Array, r: Array, accuracy: Accuracy, limit: int
    ) -> tuple[Direction, int, bool]:
        system, used, done, last_size = self._system, 0, False, np.inf
        final = accuracy.residual < np.inf
        while self._single:
            if start.dy.any():
                image = system.op(start.dy)
                start = Direction(start.dy, image, D - image)
            residual = system.op.adjoint(start.dZ) - r
            size = system.true_norm(residual) if final or used else np.inf
            if (done and size <= accuracy.residual) or used >= limit or not residual.any():
                return start, used, used < limit
            if used and not size < last_size:
                self._single = False
                self._precondition = self._two_level()
                break
            step, count, done = self._single_run(residual, accuracy, limit - used)
            start, used, last_size = start.plus(1.0, step), used + max(count, 1), size
            if done and not final:
                return start, used, True
        start, count, done = super().improve(start, D, r, accuracy, limit - used)
        return start, used + count, done

    def _single_run(
        self, residual: Array, accuracy: Accuracy, limit: int
    ) -> tuple[Direction, int, bool]:
        assert self._precondition is not None
        size = np.float64(norm(residual))
        dy, image, count, done = conjugate_gradients(
            self._op32,
            self._precondition,
            (residual / size).astype(np.float32),
            replace(accuracy, energy=accuracy.energy / size, residual=accuracy.residual / size),
            self._system.true_norm,
            limit,
            SINGLE_GAIN,
        )
        return Direction(size * dy, size * image, -size * image), count, done


class Structured(Solver):
    """The O(n^3) solve, refined on the true operator.

    It meets the dual equation by construction. What is left of the first equation only moves the
    target of the centring a little, since dS is taken from dy.
    """

    name, path, limit = "one-constraint", "structured", 6

    def __init__(self, op: Operator, lead: int, memory: float = np.inf) -> None:
        super().__init__(op, costs.structured(op, lead))
        self._lead, self._memory = lead, memory
        self._realisation: Realisation | None = None
        self._solve: one_constraint.Solve | None = None

    def prepare(self, R: list[Array], previous: System | None) -> System:
        self.release()
        if self._realisation is None:
            K, E = self.op.pencils[0]
            self._realisation = Realisation(K[0], E[0])
        if not self._realisation.exact:
            raise np.linalg.LinAlgError("the Lyapunov operator is singular")
        if self._realisation.modes is None:
            self.cost = costs.structured_without_modes(self.op, self._lead)
            if self.cost.memory > self._memory or self.cost.setup > DEAREST_SCHUR_BASIS:
                raise np.linalg.LinAlgError("A has no usable eigenbasis")
        self._system = System.of(self.op, R)
        self._solve = one_constraint.factor(
            self._system.op, self._lead, self._realisation, R[self._lead][0]
        )
        return self._system

    def release(self) -> None:
        self._solve = None

    def improve(
        self, start: Direction, D: Array, r: Array, accuracy: Accuracy, limit: int
    ) -> tuple[Direction, int, bool]:
        assert self._solve is not None
        op, final = self._system.op, accuracy.residual < np.inf
        if not start.dy.any():
            dy, dZ = self._solve(D, r)
            start, used = Direction(dy, op(dy), dZ), 1
        else:
            used = 0
        best, least = start, np.inf
        for count in range(used, limit + 1):
            first = D - start.image - start.dZ
            if not final and norm(first) <= accuracy.energy:
                return start, count, True
            second = r - op.adjoint(start.dZ)
            excess = max(norm(first) / accuracy.energy, norm(second) / accuracy.residual)
            if not excess < least:
                break
            best, least = start, excess
            if excess <= 1 or count == limit:
                break
            dy, dZ = self._solve(first, second)
            start = start.plus(1.0, Direction(dy, op(dy), dZ))
        return best, count, least <= TOLERABLE
