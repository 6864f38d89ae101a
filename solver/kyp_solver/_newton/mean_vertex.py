"""The paper's preconditioner: the exact solve of one constraint, the mean of the vertices.

It replaces the sum of the F_i*(V_i F_i(P) V_i) by v F*(V F(P) V), with the means F and V. That is
close while the vertices are, and while the gap is too wide for their scalings to have parted.
"""

import numpy as np

from .._linalg.arrays import congruence
from .._linalg.modal import ModalLyapunov
from .._linalg.operator import Group, Operator, Pencil
from .._linalg.standard_form import standard_form
from . import one_constraint
from .cg import Preconditioner
from .realisation import Realisation
from .system import System


class MeanConstraint:
    """The mean of the members of group `lead`, each taken in its standard form.

    Raises `numpy.linalg.LinAlgError` if it has no good eigenbasis.
    """

    def __init__(self, op: Operator, lead: int) -> None:
        group = op.groups[lead]
        assert group.K is not None
        assert group.E is not None
        if (form := standard_form(group.K, group.E)) is None:
            raise np.linalg.LinAlgError("the vertices have no state-space form")
        K, E = np.hstack([form.A.mean(axis=0), form.B.mean(axis=0)]), np.eye(op.n, group.d)
        self._realisation = Realisation(K, E)
        if self._realisation.defective:
            raise np.linalg.LinAlgError("the mean vertex has no usable eigenbasis")
        split = self._realisation.split
        self._lyapunov = ModalLyapunov.of_modes(split.values, split.V)
        M = np.zeros((op.n_x, group.d**2))
        for rows, M_k in group.M_chunks():
            M[rows] = congruence(form.R, M_k).mean(axis=1).reshape(len(M_k), -1)
        self._mean, self._R, self._lead = (
            Group(1, group.d, M, (Pencil(K[None], E[None]),)),
            form.R,
            lead,
        )

    def preconditioner(self, system: System) -> Preconditioner:
        """The other groups count only by their terms in x."""
        roots = np.linalg.solve(self._R, system.R[self._lead])
        root = np.linalg.cholesky((roots @ roots.mT).sum(axis=0) / np.sqrt(len(roots)))
        in_x = (g.in_x for i, g in enumerate(system.op.groups) if i != self._lead)
        op = Operator(system.op.n, [self._mean.scaled(root[None]), *in_x])
        lyapunov = self._lyapunov.taking(system.T_inverse)
        solve = one_constraint.factor(op, 0, self._realisation, root, lyapunov)
        zero = np.zeros(op.size)
        return lambda r: solve(zero, -r.astype(float))[0].astype(r.dtype)
