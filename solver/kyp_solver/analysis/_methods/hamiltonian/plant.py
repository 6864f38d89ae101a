"""A P that is strictly inside the bounded-real inequality of one plant, just above its gain."""

from collections.abc import Iterator

import numpy as np
import scipy.linalg as la

from ...._linalg.arrays import Array, congruence, sym
from ...._linalg.checkpoints import checkpoint
from ...._linalg.lyapunov import SCHUR, Lyapunov
from ..._models.system import System
from .level import Level, gain_of
from .peak import Peak, peaks
from .reduction import reduced

# The share of the excess that keeps the Riccati equation's eigenvalues off the axis.
FOR_THE_LEVEL = 0.2
# The rest buys slack, of which this share is spent on the states and the rest left to the inputs.
FOR_THE_STATES = 0.5
# A state that no input moves counts as having this share of the Gramian's largest entry.
LEAST_REACH = 1e-12


class Plant:
    """A continuous-time plant, whose squared gain is to be bounded to a relative `excess`.

    Raises `LinAlgError` where it is not stable, or floats fail.
    """

    def __init__(self, system: System, excess: float) -> None:
        checkpoint(SCHUR * len(system.A) ** 3)
        T, U = la.schur(system.A)  # in these states: balancing A again would undo their scales
        self._system, self._excess, self._schur = system, excess, Lyapunov(T, U, U.T)
        if not self._schur.eigenvalues.real.max() < 0:
            raise np.linalg.LinAlgError("the plant is not stable")
        self._reduced = reduced(system, self._schur)
        self._top: Level | None = None

    def levels(self) -> Iterator[tuple[Peak, float]]:
        """The best gain so far, and the height of each level."""
        system = self._reduced[0] if self._reduced else self._system
        for peak, level in peaks(system, FOR_THE_LEVEL * self._excess / 2, with_storage=True):
            self._top = level if peak.gain <= level.height else None
            yield peak, level.height

    def storage(self) -> tuple[Array, float]:
        """P and its squared gain, once the `levels` are through.

        The Riccati equation's P is on the boundary. Adding Y with A'Y + YA = -Q moves it inside,
        if the squared gain grows by more than B'Y Q^-1 YB.
        """
        if self._top is None:
            raise np.linalg.LinAlgError("no level is above the gain")
        P, square = self._top.storage(), self._top.height * self._top.height
        if self._reduced:
            P = sym(congruence(self._reduced[1].T, P))
        slack = (1 - FOR_THE_LEVEL) * self._excess * square
        # A state pays for slack by how far the inputs move it.
        B = self._system.B
        reach = np.abs(self._schur.solve(-B @ B.T).diagonal())
        q = 1 / (reach + LEAST_REACH * reach.max())
        Y = self._schur.solve(-np.diag(q), transposed=True)
        price = gain_of(Y @ B / np.sqrt(q)[:, None]) ** 2
        return P + FOR_THE_STATES * slack / price * Y, square + slack
