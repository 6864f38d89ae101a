"""The inequality of passivity, with a little more damping and a little more feedthrough."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from ...._check.enclosure import Enclosure, arranged, may_be_nonzero
from ...._check.statement import Statement
from ...._linalg.arrays import Array, largest
from ...._types.problem import Constraint, Time
from ..._models.inequalities import shifted, shows
from ..._models.polytope import Polytope
from ..._models.system import System
from .activity import channel_sizes, pole_speeds

# "A little": one of these shares of each channel's size, and of A's. `tol` does not loosen it.
LEVELS = (1e-15, 1e-14, 1e-13, 1e-12, 1e-11)
# However stiff the system, the damping stays below this share of the least that it has; or, if a
# pole is lossless, of the slowest pole's speed.
MOST_DAMPING = 1e-7
# Edition 1 allowed this share of each channel's size, and of that speed.
OLD_LEVEL = 1e-7
# The sizes may differ by this factor on another machine.
SAME_SIZE = 1.5


def positive_real(vertex: System, time: Time) -> Constraint:
    """The storage x'Px grows by no more than 2u'y."""
    n, m = vertex.B.shape
    half = arranged(lambda C, D: np.block([[np.zeros((n, n + m))], [C, D]]), vertex.C, vertex.D)
    M0 = -(Enclosure.of(half) + half.T).simplified()
    return Constraint(A=vertex.A, B=vertex.B, M0=M0, time=time, sense="<=")


class Allowance:
    """What may be added to D, and to the poles' decay. It follows the caller's units."""

    def __init__(self, polytope: Polytope) -> None:
        self.polytope = polytope

    def at(self, level: float) -> tuple[Array, float]:
        return level * self.sizes, min(level * self.speeds[1], self._most_damping)

    def at_old_level(self) -> tuple[Array, float]:
        return OLD_LEVEL * self.sizes, OLD_LEVEL * self.speeds[0]

    def level(self, shortage: Array, damping: float) -> float:
        return max(largest(shortage / self.sizes), damping / self.speeds[1])

    def admits(self, P: Array, shortage: Array, damping: float) -> bool:
        """Whether this much is allowed, and is proved to make P a storage."""
        most = self.at(LEVELS[-1])
        if shortage.shape != most[0].shape or not 0 <= damping <= SAME_SIZE * most[1]:
            return False
        is_small = ((shortage >= 0) & (shortage <= SAME_SIZE * most[0])).all()
        return bool(is_small) and self.proves(P, shortage, damping)

    def proves(self, P: Array, shortage: Array, damping: float) -> bool:
        polytope, kept = self.polytope, P.any(axis=0)
        # P may be zero on states that reach neither the outputs nor the other states.
        is_seen = any(may_be_nonzero(vertex.C)[:, ~kept].any() for vertex in polytope.vertices)
        if is_seen or (polytope.n and not kept.any()) or polytope.links[np.ix_(kept, ~kept)].any():
            return False
        weakened = self.weakened(shortage, damping).restricted(np.flatnonzero(kept))
        statement = Statement(positive_real(v, polytope.time) for v in weakened.vertices)
        return shows(statement, P[np.ix_(kept, kept)])

    @cached_property
    def sizes(self) -> Array:
        own = self.polytope.own
        return np.max([channel_sizes(own, i) for i in range(len(own.vertices))], axis=0)

    @cached_property
    def speeds(self) -> tuple[float, float]:
        """Of the slowest pole, and of A's largest entry."""
        own = self.polytope.own
        slowest = min(float(pole_speeds(own, i)[0]) for i in range(len(own.vertices)))
        return slowest, max(slowest, *(largest(vertex.A) for vertex in own.balanced))

    @cached_property
    def _most_damping(self) -> float:
        poles, least = self.polytope.poles, self.speeds[0]
        if self.polytope.n and all(item.are_clearly_stable for item in poles):
            least = min(least, *(-float(item.values.real.max()) for item in poles))
        return MOST_DAMPING * least

    def weakened(self, shortage: Array, damping: float) -> Polytope:
        polytope = self.polytope
        vertices = [
            replace(
                v,
                A=shifted(v.A, -damping, polytope.time),
                D=(Enclosure.of(v.D) + np.diag(shortage)).simplified(),
            )
            for v in polytope.vertices
        ]
        return Polytope(vertices, polytope.time, polytope.exact)
