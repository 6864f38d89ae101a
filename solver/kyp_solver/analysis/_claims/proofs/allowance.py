"""The inequality of passivity, with a little more damping and a little more feedthrough."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.linalg as la

from ...._check.enclosure import Enclosure, arranged, may_be_nonzero
from ...._check.figures import at_most
from ...._check.statement import Statement
from ...._linalg import bases, precise
from ...._linalg.arrays import Array, largest, scale_both_sides, sym
from ...._linalg.checkpoints import tick
from ...._linalg.precise import rationals
from ...._types.problem import Constraint, Time
from ..._models.inequalities import shifted, shows
from ..._models.polytope import Polytope
from ..._models.system import System
from ..result import AnalysisResult, shown
from .activity import channel_sizes, pole_speeds

# "A little": one of these shares of each channel's size, and of A's. `tol` does not loosen it.
LEVELS = (1e-15, 1e-14, 1e-13, 1e-12, 1e-11)
# However stiff the system, the damping stays below this share of the least that it has; or, if a
# pole is lossless, of the slowest pole's speed.
MOST_DAMPING = 1e-7
# The first rules allowed this share of each channel's size, and of that speed.
OLD_LEVEL = 1e-7
# The sizes may differ by this factor on another machine.
SAME_SIZE = 1.5
# Smaller singular values, of matrices scaled to 1, are taken for rounding.
RANK_TOL = 1e-12


def positive_real(vertex: System, time: Time) -> Constraint:
    """The storage x'Px grows by no more than 2u'y."""
    n, m = vertex.B.shape
    half = arranged(lambda C, D: np.block([[np.zeros((n, n + m))], [C, D]]), vertex.C, vertex.D)
    M0 = -(Enclosure.of(half) + half.T).simplified()
    return Constraint(A=vertex.A, B=vertex.B, M0=M0, time=time, sense="<=")


class Allowance:
    """What may be added to D, and to the poles' decay. It follows the caller's units."""

    def __init__(self, polytope: Polytope) -> None:
        self._polytope = polytope

    def at(self, level: float) -> tuple[Array, float]:
        return level * self._sizes, min(level * self._speeds[1], self._most_damping)

    def at_old_level(self) -> tuple[Array, float]:
        return OLD_LEVEL * self._sizes, OLD_LEVEL * self._speeds[0]

    def level(self, shortage: Array, damping: float) -> float:
        return max(largest(shortage / self._sizes), damping / self._speeds[1])

    def admits(self, P: Array, shortage: Array, damping: float) -> bool:
        """Whether this much is allowed, and is proved to make P a storage."""
        most = self.at(LEVELS[-1])
        if shortage.shape != most[0].shape or not 0 <= damping <= SAME_SIZE * most[1]:
            return False
        is_small = ((shortage >= 0) & (shortage <= SAME_SIZE * most[0])).all()
        return bool(is_small) and self.proves(P, shortage, damping)

    def proves(self, P: Array, shortage: Array, damping: float) -> bool:
        polytope, kept = self._polytope, P.any(axis=0)
        # P may be zero on states that reach neither the outputs nor the other states.
        is_seen = any(may_be_nonzero(vertex.C)[:, ~kept].any() for vertex in polytope.vertices)
        if is_seen or (polytope.n and not kept.any()) or polytope.links[np.ix_(kept, ~kept)].any():
            return False
        weakened = self._weakened(shortage, damping).restricted(np.flatnonzero(kept))
        statement = Statement(positive_real(v, polytope.time) for v in weakened.vertices)
        return shows(statement, P[np.ix_(kept, kept)])

    def draft(self, P: Array) -> AnalysisResult | None:
        """The answer that P gives with the least allowance, if any is enough."""
        if not self.proves(P, *self.at(LEVELS[-1])):
            return None
        shortage, damping = next(pair for pair in map(self.at, LEVELS) if self.proves(P, *pair))
        damping = 0.0 if self.proves(P, shortage, 0.0) else damping
        shortage = 0 * shortage if self.proves(P, 0 * shortage, damping) else shortage
        draft = shown(P, allowed_shortage=tuple(shortage.tolist()), allowed_damping=damping)
        level = self.level(shortage, damping)
        return replace(draft, certificate=replace(draft.certificate, primal_infeasibility=level))

    def what_was_seen(self, P: Array) -> Iterator[str]:
        for level in np.logspace(-10, -2, 9):
            shortage, damping = level * self._sizes, level * self._speeds[0]
            if self.proves(P, shortage, damping):
                yield (
                    f"P would be a storage with {at_most(shortage.max(), 2)} added to D and "
                    f"{at_most(damping, 2)} to each pole's decay rate, which is more than the "
                    "rounding of the data accounts for."
                )
                return

    def weakened(self) -> Polytope:
        return self._weakened(*self.at(LEVELS[-1]))

    def statement(self) -> Statement:
        """Minimise the feedthrough that makes the polytope passive: a problem with an interior.

        x is 1 plus that feedthrough, so that the optimum is not 0 and the relative gap measures it.
        """
        polytope, constraints = self._polytope, []
        J = 2 * np.diag(np.append(np.zeros(polytope.n), self._sizes))
        for vertex in self._weakened(0 * self._sizes, self.at(LEVELS[-1])[1] / 4).vertices:
            plain = positive_real(vertex, polytope.time)
            constraints.append(replace(plain, M0=Enclosure.of(plain.M0) + J, M=-J[None]))
        return polytope.statement(constraints, c=[1.0])

    def storage_states(self) -> Iterator[Polytope | None]:
        """States in which x'x is a storage of the slowest vertex, with half of an allowance."""
        polytope, discrete = self._polytope, self._polytope.time == "discrete"
        v, identity = polytope.exact(polytope.slowest), np.eye(polytope.n)
        for level in (LEVELS[0], LEVELS[-1]):
            tick(precise.WORK_OF_A_STEP)
            shortage, damping = self.at(level / 2)
            # This keeps P definite on hidden states, and costs far less than the allowance.
            reach = largest(polytope.balanced[polytope.slowest].B / np.sqrt(self._sizes)) or 1.0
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
        if info or not P.size or self._polytope.time == "discrete":
            return P
        U, errors = [], []
        for v in self._polytope.nearest:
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

    @cached_property
    def _sizes(self) -> Array:
        own = self._polytope.own
        return np.max([channel_sizes(own, i) for i in range(len(own.vertices))], axis=0)

    @cached_property
    def _speeds(self) -> tuple[float, float]:
        """Of the slowest pole, and of A's largest entry."""
        own = self._polytope.own
        slowest = min(float(pole_speeds(own, i)[0]) for i in range(len(own.vertices)))
        return slowest, max(slowest, *(largest(vertex.A) for vertex in own.balanced))

    @cached_property
    def _most_damping(self) -> float:
        poles, least = self._polytope.poles, self._speeds[0]
        if self._polytope.n and all(item.are_clearly_stable for item in poles):
            least = min(least, *(-float(item.values.real.max()) for item in poles))
        return MOST_DAMPING * least

    def _weakened(self, shortage: Array, damping: float) -> Polytope:
        polytope = self._polytope
        vertices = [
            replace(
                v,
                A=shifted(v.A, -damping, polytope.time),
                D=(Enclosure.of(v.D) + np.diag(shortage)).simplified(),
            )
            for v in polytope.vertices
        ]
        return Polytope(vertices, polytope.time, polytope.exact)
