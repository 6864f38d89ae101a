"""One constraint as [A'P + PA, PB; B'P, 0], with A split into its modes and a defective rest."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg as la

from .._linalg.arrays import Array, largest, norm
from .._linalg.checkpoints import checkpoint
from .._linalg.lyapunov import Lyapunov, sylvester
from .._linalg.standard_form import standard_form
from .._linalg.tuning import tuning
from .null_basis import Elements, Modes

# Eigenvectors serve while the inverse of their basis has no entry above this: the reduced matrix
# loses about the square of it.
EIGENVALUE_CONDITION = 1e4
# Once some do not, all that are worse than this join them, and those that lie this near to one.
DEFECTIVE, NEAR = 1e3, 1e-3
# More than a few eigenvectors that are worse than this make the last steps' refinement slow.
WEAK, FEW_WEAK = 1e2, 4
# Sizes of the feedback that is tried, relative to A.
FEEDBACK = (0.1, 1.0, 0.01)
# Where no feedback helps, A is shifted by this share. The solve is then only a preconditioner.
SHIFT = 1e-4


class Split(NamedTuple):
    """A = W diag(T, values) W^-1 with W = [rest, V], and b = W^-1 B. T is quasi-triangular.

    `weak` counts the rows of W^-1 that are long.
    """

    T: Array
    rest: Array
    values: Any
    V: Any
    b: Any
    weak: int = 0


class Realisation:
    """A congruence R that brings K'PE + E'PK to the form above, with a convenient A.

    A congruence can turn A into A + BF. That is used where two eigenvalues of A sum to zero, where
    more than `enough` states have no good eigenvectors, or where many have weak ones.

    Attributes
    ----------
    exact
        Whether the Lyapunov operator of that A is regular.

    Raises
    ------
    numpy.linalg.LinAlgError
        If the constraint has no such form.
    """

    def __init__(self, K: Array, E: Array, enough: int = 0) -> None:
        form = standard_form(K[None], E[None])
        if form is None:
            raise np.linalg.LinAlgError("the constraint has no state-space form")
        A, B = form.A[0], form.B[0]
        n, m = B.shape
        random = np.random.default_rng(0)
        size = norm(A) / np.sqrt(n) or 1.0
        trials = [np.zeros((m, n))]
        if B.any():
            trials += [s * size / norm(B) * random.standard_normal((m, n)) for s in FEEDBACK]
        usable = []
        for F in trials:
            lyapunov = Lyapunov.of(A + B @ F)
            if lyapunov.separation > tuning().least_separation:
                usable.append((F, lyapunov, split := _split(lyapunov, B)))
                if len(split.T) <= enough and (split.weak <= FEW_WEAK or F.any()):
                    break
        self.exact = bool(usable)
        if not usable:
            shift = SHIFT * (largest(lyapunov.T) or 1.0)
            lyapunov = lyapunov.with_factor(lyapunov.T + shift * np.eye(n))
            usable.append((F, lyapunov, _split(lyapunov, B)))
        F, self.lyapunov, self.split = min(
            usable, key=lambda trial: (max(len(trial[2].T), enough), trial[2].weak)
        )
        self.R = form.R[0].copy()
        self.R[:, :n] += self.R[:, n:] @ F

    @property
    def defective(self) -> int:
        """How many states have no good eigenvectors."""
        return len(self.split.T)

    @cached_property
    def elements(self) -> Elements:
        """A basis of the null space of F*: each Z12 and Z22 has its Z11, by a Lyapunov equation.

        For a mode v with the eigenvalue s, Z12 = v e_p' gives a g' + g a', where a = [v; 0] and
        g = [-(A + sI)^-1 b_p; e_p]. For a column of the rest, a Sylvester equation takes the place
        of the resolvent, and the element has the rank of the rest twice over.
        """
        T, rest, values, V, b = self.split[:5]
        (n, c), m = rest.shape, b.shape[1]
        resolvents = -np.linalg.inv(T + values[:, None, None] * np.eye(c))
        families = []
        for chosen, kind in ((values.imag > 0, np.asarray), (values.imag == 0, np.real)):
            if not (m and chosen.any()):
                continue
            cauchy, own = -1 / (values[:, None] + values[chosen]), resolvents[chosen] @ b[:c].real
            a = np.pad(kind(V[:, chosen]), ((0, m), (0, 0)))
            g = np.zeros((n + m, m, a.shape[1]), a.dtype)
            for p in range(m):
                g[:n, p] = kind(V @ (b[c:, [p]] * cauchy) + rest @ own[:, :, p].T)
                g[n + p, p] = 1.0
            families.append(Modes(np.ascontiguousarray(a), g / np.linalg.norm(g, axis=0)))
        first, second = np.triu_indices(m)
        X = np.zeros((c * m + len(first), c + m, n + m))
        X[c * m + np.arange(len(first)), c + first, n + second] = 1.0
        for p, own in enumerate(X[: c * m].reshape(m, c, c + m, n + m)):
            own[:, :c, :n] = (
                resolvents.T.reshape(c * c, len(values)) @ (V * b[c:, p]).T
            ).real.reshape(c, c, n)
            for j in range(c):
                checkpoint()
                Y = np.zeros((c, c))
                Y[j] = -b[:c, p].real
                sylvester(T, T, Y)
                own[j, :c, :n] += Y @ rest.T
                own[j, j, n + p] = 1.0
        X /= np.linalg.norm(X, axis=(1, 2), keepdims=True)
        return Elements(families, la.block_diag(rest, np.eye(m)), X)


def _split(lyapunov: Lyapunov, B: Array) -> Split:
    """With as small a rest as leaves the basis well conditioned."""
    T, U, b = lyapunov.T, lyapunov.U, lyapunov.U_inverse @ B
    values, left, V = la.eig(T, left=True, check_finite=False)
    is_poor = ~(np.abs(np.vecdot(left.T, V.T)) * DEFECTIVE > 1)
    folded = values.real + 1j * np.abs(values.imag)  # so that conjugates stay together
    is_bad, ordered, Q, c = np.zeros(len(T), bool), T, T, 0
    while not is_bad.all():
        try:
            inverse = np.linalg.inv(np.hstack([Q[:, :c], V[:, ~is_bad]]))
        except np.linalg.LinAlgError:
            inverse = np.full(T.shape, np.inf)
        if largest(inverse) < EIGENVALUE_CONDITION:
            weak = int(np.count_nonzero(np.linalg.norm(inverse[c:], axis=1) > WEAK))
            modes = values[~is_bad], U @ V[:, ~is_bad]
            return Split(ordered[:c, :c], U @ Q[:, :c], *modes, inverse @ b, weak)
        if not (is_poor & ~is_bad).any():
            sizes = np.nan_to_num(np.abs(inverse[c:]).max(axis=1), nan=np.inf)
            is_poor[~is_bad] = sizes >= min(DEFECTIVE, sizes.max())
        distances = np.abs(folded[:, None] - folded[is_poor])
        is_bad |= (distances <= NEAR * np.abs(folded[is_poor])).any(axis=1)
        selected = is_bad[np.abs(lyapunov.eigenvalues[:, None] - values).argmin(axis=1)]
        ordered, Q, _, _, c, _, _, failed = la.lapack.dtrsen(selected, T, np.eye(len(T)), job="N")
        if failed or c != is_bad.sum():
            break
    return Split(T, U, values[:0], V[:, :0], b)
