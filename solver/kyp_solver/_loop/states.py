"""The basis in which a raw problem is solved again."""

from dataclasses import dataclass

import numpy as np

from .._check.basis import NewStates, state_columns
from .._check.certificate import Certifier
from .._check.enclosure import rounded
from .._linalg import bases, precise
from .._linalg.arrays import Array, is_plain, largest
from .._linalg.precise import Rationals, rationals
from .._presolve import has_few_others

# The M_k are transformed densely. This many of their entries take some seconds, and 100 MB.
MOST_ENTRIES = 4e6
# The least share of its terms to which a ray's residual can be relied on to fall.
UNRESOLVED = 1e-12


def leading_constraint(certifier: Certifier) -> int | None:
    """The largest constraint with dynamics, if the problem is small enough for high precision."""
    problem, groups = certifier.problem, certifier.program.op.groups
    entries = problem.n_x * sum(item.M0.size for item in problem.constraints)
    orders = {
        members[0]: group.d
        for members, group in zip(certifier.layout.members, groups, strict=True)
        for K, E, variable in group.pencils[:1]
        if variable == 0 and not is_plain(K[0], E[0])
    }
    if not (certifier.program.op.has_one_matrix or has_few_others(certifier.program.op)):
        return None
    if not orders or problem.n > precise.MOST_STATES or entries > MOST_ENTRIES:
        return None
    return max(orders, key=orders.__getitem__)


@dataclass(frozen=True, eq=False)
class Dynamics:
    """The exact A and B of one constraint, and what stands for C'C in it."""

    A: Rationals
    B: Rationals
    weight: Rationals
    discrete: bool
    scales: Array

    @classmethod
    def of(cls, certifier: Certifier) -> "Dynamics | None":
        """Those of the `leading_constraint`."""
        if (i := leading_constraint(certifier)) is None:
            return None
        item, n = certifier.problem.constraints[i], certifier.problem.n
        rows = rationals(np.diag(certifier.layout.unstacked(certifier.units.R)[i]))
        M0 = rationals(item.M0)
        if item.A is not None:
            AB = rationals(np.hstack([item.A, item.B]))
        elif form := state_columns(item):
            AB, M0 = rationals(form[1]) * form[0], form[0].transpose() * M0 * form[0]
            rows = rationals(np.eye(len(item.M0)))
        else:
            return None
        states, inputs = (rationals(X) for X in np.hsplit(np.eye(len(item.M0)), [n]))
        weight = states.transpose() * M0 * states
        if not any(weight.entries()):  # C then stands beside the states' block
            beside = states.transpose() * M0 * rows * inputs
            weight = beside * beside.transpose()
        discrete = item.time == "discrete"
        return cls(AB * states, AB * rows * inputs, weight, discrete, 1 / certifier.units.T[:n])

    def better_states(self, stir: float) -> NewStates | None:
        """The states in which the Gramian is the identity."""
        drive = self.B * self.B.transpose()
        layers = bases.by_gramian(self.A, drive, self.weight, self.discrete, self.scales, stir)
        return None if layers is None else NewStates(layers)

    def is_nearly_marginal(self, states: NewStates) -> bool:
        """Whether a pole is off the boundary of stability, but by less than a ray can resolve.

        Its motion then passes for a ray, though a solution may exist that is as much larger.
        """
        A = rounded(states.system(self.A, self.B, self.B.transpose())[0])
        poles = np.linalg.eigvals(A)
        distance = np.abs(np.abs(poles) - 1 if self.discrete else poles.real).min()
        is_near = distance < UNRESOLVED * largest(A)
        return bool(is_near) and not precise.characteristic_polynomial(self.A, self.discrete)[1]
