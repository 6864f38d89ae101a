"""The search for the least allowance that makes a P a storage."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
import scipy.linalg as la

from ...._check.enclosure import Enclosure
from ...._check.figures import at_most
from ...._check.statement import Statement
from ...._linalg import bases, precise
from ...._linalg.arrays import Array, largest, scale_both_sides, sym
from ...._linalg.checkpoints import tick
from ...._linalg.precise import rationals
from ..._claims.proofs.allowance import LEVELS, Allowance, positive_real
from ..._claims.result import AnalysisResult, shown
from ..._models.polytope import Polytope

# Smaller singular values, of matrices scaled to 1, are taken for rounding.
RANK_TOL = 1e-12


class AllowanceSearch(Allowance):
    def candidate(self, P: Array) -> AnalysisResult | None:
        """The answer that P gives with the least allowance, if any is enough."""
        if not self.proves(P, *self.at(LEVELS[-1])):
            return None
        shortage, damping = next(pair for pair in map(self.at, LEVELS) if self.proves(P, *pair))
        damping = 0.0 if self.proves(P, shortage, 0.0) else damping
        shortage = 0 * shortage if self.proves(P, 0 * shortage, damping) else shortage
        candidate = shown(P, allowed_shortage=tuple(shortage.tolist()), allowed_damping=damping)
        level = self.level(shortage, damping)
        return replace(
            candidate, certificate=replace(candidate.certificate, primal_infeasibility=level)
        )

    def what_was_seen(self, P: Array) -> Iterator[str]:
        for level in np.logspace(-10, -2, 9):
            shortage, damping = level * self.sizes, level * self.speeds[0]
            if self.proves(P, shortage, damping):
                yield (
                    f"P would be a storage with {at_most(shortage.max(), 2)} added to D and "
                    f"{at_most(damping, 2)} to each pole's decay rate, which is more than the "
                    "rounding of the data accounts for."
                )
                return

    def most_weakened(self) -> Polytope:
        return self.weakened(*self.at(LEVELS[-1]))

    def statement(self) -> Statement:
        """Minimise the feedthrough that makes the polytope passive: a problem with an interior.

        x is 1 plus that feedthrough, so that the optimum is not 0 and the relative gap measures it.
        """
        polytope, constraints = self.polytope, []
        J = 2 * np.diag(np.append(np.zeros(polytope.n), self.sizes))
        for vertex in self.weakened(0 * self.sizes, self.at(LEVELS[-1])[1] / 4).vertices:
            plain = positive_real(vertex, polytope.time)
            constraints.append(replace(plain, M0=Enclosure.of(plain.M0) + J, M=-J[None]))
        return polytope.statement(constraints, c=[1.0])

    def storage_states(self) -> Iterator[Polytope | None]:
        """States in which x'x is a storage of the slowest vertex, with half of an allowance."""
        polytope, discrete = self.polytope, self.polytope.time == "discrete"
        v, identity = polytope.exact(polytope.slowest), np.eye(polytope.n)
        for level in (LEVELS[0], LEVELS[-1]):
            tick(precise.WORK_OF_A_STEP)
            shortage, damping = self.at(level / 2)
            # This keeps P definite on hidden states, and costs far less than the allowance.
            reach = largest(polytope.balanced[polytope.slowest].B / np.sqrt(self.sizes)) or 1.0
            root = np.diag(level * damping / reach / polytope.scales)
            if not (np.isfinite(root).all() and np.isfinite(shortage).all()):
                return
            slower, loss = rationals(damping * identity), rationals(root) * rationals(root)
            A = v.A - v.A * slower if discrete else v.A - slower
            matrices = A, v.B, v.C, v.D + rationals(np.diag(shortage))
            with suppress(ZeroDivisionError):
                yield polytope.in_basis(bases.by_storage(matrices, loss, discrete))

    def projected(self, P: Array) -> Array:
        """The nearest P, in its own metric, with PB = C' for the inputs that D + D' leaves out."""
        L, info = la.lapack.dpotrf(P, lower=True)
        if info or not P.size or self.polytope.time == "discrete":
            return P
        U, errors = [], []
        for v in self.polytope.nearest:
            root = np.sqrt(np.abs(v.D.diagonal()))
            r = 1 / np.where(root > 0, root, 1.0)
            values, vectors = np.linalg.eigh(scale_both_sides(r, v.D + v.D.T))
            N = r[:, None] * vectors[:, values <= RANK_TOL]
            size = np.linalg.norm(L.T @ v.B, axis=0) @ np.abs(N)
            N = N / np.where(size > 0, size, 1.0)
            U.append(L.T @ v.B @ N)
            errors.append(
                la.solve_triangular(L, (v.C.T - P @ v.B) @ N, lower=True, check_finite=False)
            )
        if not (both := np.hstack(U)).size or not np.isfinite(both).all():
            return P
        inverse = np.linalg.pinv(both, rtol=RANK_TOL)
        half = np.hstack(errors) @ inverse
        return P + sym(L @ (2 * half - both @ inverse @ half) @ L.T)
