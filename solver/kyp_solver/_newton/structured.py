"""The Newton solver for problems in which one constraint involves P."""

from weakref import WeakKeyDictionary

import numpy as np

from .._linalg.arrays import Array, norm
from .._linalg.operator import Group, Operator, flat
from . import costs, one_constraint
from .realisation import Realisation
from .solver import Basis, Solver
from .system import Accuracy, Direction, System

# Refinement that stalls within this factor of its target has met the noise in the residuals, which
# no other solver would get below.
TOLERABLE = 30.0
# Beyond this cost a step, CG is a better bet than a null basis with many defective states.
DEAREST_REST = 1e12

_REALISATIONS: WeakKeyDictionary[Group, Realisation] = WeakKeyDictionary()


def usable_realisation(op: Operator, lead: int, memory: float) -> Realisation:
    """That of group `lead`, found once. Raises `numpy.linalg.LinAlgError` if it would not serve."""
    group = op.groups[lead]
    if group not in _REALISATIONS:
        K, E = op.in_P[0]
        _REALISATIONS[group] = Realisation(K[0], E[0], costs.harmless_defect(op, lead))
    realisation = _REALISATIONS[group]
    if not realisation.exact:
        raise np.linalg.LinAlgError("the Lyapunov operator is singular")
    cost = costs.structured(op, lead, realisation.defective)
    if cost.memory > memory or cost.setup - costs.structured(op, lead).setup > DEAREST_REST:
        raise np.linalg.LinAlgError("A has too few good eigenvectors")
    return realisation


class Structured(Solver):
    """The O(n^3) solve, refined on the true operator.

    It meets the dual equation by construction. What is left of the first equation only moves the
    target of the centring a little, since dS is taken from dy.

    Rounding spoils the reduced matrix in a few directions first, and plain refinement would crawl
    there. So each correction is combined with the earlier ones to the least residual, as in GCR.
    """

    name, path, limit, is_exact = "one-constraint", "structured", 10, True

    def __init__(self, op: Operator, lead: int, memory: float = np.inf) -> None:
        super().__init__(op, costs.structured(op, lead))
        self._lead, self._memory = lead, memory
        self._solve: one_constraint.Solve | None = None

    def prepare(self, R: list[Array], previous: Basis | None) -> System:
        self._solve = None
        realisation = usable_realisation(self.op, self._lead, self._memory)
        self.cost = costs.structured(self.op, self._lead, realisation.defective)
        self._system = System.of(self.op, R)
        self._solve = one_constraint.factor(
            self._system.op, self._lead, realisation, R[self._lead][0]
        )
        return self._system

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
        best, least, last, earlier = start, np.inf, np.inf, list[tuple[Direction, Array]]()

        def weighed(first: Array, second: Array) -> Array:
            return flat((first / accuracy.energy, second / accuracy.residual))

        for count in range(used, limit + 1):
            first = D - start.image - start.dZ
            if not final and norm(first) <= accuracy.energy:
                return start, count, True
            second = r - op.adjoint(start.dZ)
            excess = max(norm(first) / accuracy.energy, norm(second) / accuracy.residual)
            if count > 1 and not excess < last:
                break
            if (last := excess) < least:
                best, least = start, excess
            if excess <= 1 or count == limit:
                break
            dy, dZ = self._solve(first, second)
            step, length = Direction(dy, op(dy), dZ), 1.0
            if count:  # before that, `start` is only a guess
                effect = weighed(step.image + dZ, op.adjoint(dZ))
                for other, its in earlier:
                    share = -float(effect @ its / (its @ its))
                    step, effect = step.plus(share, other), effect + share * its
                earlier.append((step, effect))
                length = float(effect @ weighed(first, second) / (effect @ effect))
            start = start.plus(length, step)
        return best, count, least <= TOLERABLE
