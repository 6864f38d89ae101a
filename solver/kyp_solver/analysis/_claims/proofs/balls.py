"""The closed loop at one point of the complex plane, in ball arithmetic around the nominal loop."""

import math
from typing import Any

import numpy as np
from flint import acb, acb_mat, arb

from ...._check.enclosure import RADIUS_ROUNDING
from ...._linalg import precise
from ...._linalg.checkpoints import checkpoint
from ...._linalg.precise import Balls
from ..._models.cases import Case
from ..._models.loop import Loop
from ..._models.polytope import Polytope
from ..._models.system import mapped
from .response import POINT_BITS, disc, enclosed_response

# Harnack's inequality compares the disc's centre with a point at this share of its radius.
NEAR = 0.125
# Multiplications of floats that a solve in complex balls is worth, over the cube of its order.
WORK_OF_A_BALL = 3e3


def gain_at(
    loop: Loop, nominal: Polytope, case: Case, frequency: float
) -> tuple[float, float] | None:
    """A lower bound on the gain there, and the width of its ball."""
    w, z = slice(loop.u.start), slice(loop.y.start)
    with precise.precision(POINT_BITS):
        if not (found := _opened(loop, nominal, case, 1j * frequency, 0.0)):
            return None
        M, delta, difference = found
        try:
            inner = difference.solve(_matrix(M[z, loop.u]), algorithm="precond")
        except ZeroDivisionError:
            return None
        T = _matrix(M[loop.y, loop.u]) + _matrix(M[loop.y, w]) * (delta * inner)
        if not np.isfinite(nearest := precise.entries(T.mid()).astype(complex)).all():
            return None
        u = _matrix(np.linalg.svd(nearest, full_matrices=False)[2][:1].conj().T)
        gain = _length(T * u) / _length(u)
        lower = math.nextafter(float(gain.lower()), 0.0)
        return (max(lower, 0.0), float(gain.rad())) if math.isfinite(lower) else None


def has_root(loop: Loop, nominal: Polytope, case: Case, s: complex, radius: float) -> bool:
    """Whether the closed loop is proved to have a pole within `radius` of s.

    Its poles there are the zeros of f = det(I - M Delta), which is analytic, and at most some K.
    With no zero, log(K / |f|) is harmonic and not negative. By Harnack's inequality it then cannot
    be much larger at the centre than at a point nearby. A multiple zero is no harder.
    """
    near, sizes = s + NEAR * radius, []
    with precise.precision(POINT_BITS):
        for point, reach in (s, radius), (s, 0.0), (near, 0.0):
            if not (found := _opened(loop, nominal, case, point, reach)):
                return False
            sizes.append(found[2].det())
        K, at_centre, nearby = sizes[0].abs_upper(), sizes[1].abs_upper(), sizes[2].abs_lower()
        share = abs(acb(near) - acb(s)) / radius
        if not (K.is_finite() and share < 1 and nearby > 0):
            return False
        return bool(at_centre < K * (nearby / K) ** ((1 + share) / (1 - share)))


def _opened(
    loop: Loop, nominal: Polytope, case: Case, s: complex, radius: float
) -> tuple[Any, Balls, Balls] | None:
    """Over a disc: the entries of the nominal M; Delta less its nominal gain; and I - M Delta."""
    if not (found := enclosed_response(nominal, 0, s, radius)):
        return None
    G, point = found[0], disc(s, radius)
    checkpoint(WORK_OF_A_BALL * loop.y.start**2 * max(loop.y.start, loop.u.start))
    m = G.shape[1] // 2
    ball = np.frompyfunc(lambda high, low, error: arb(high, error) + low, 3, 1)
    parts = ball(G.high[:, :m], G.low[:, :m], RADIUS_ROUNDING * G.radius[:, :m])
    M = np.frompyfunc(acb, 2, 1)(*np.split(parts, 2))
    delta = np.zeros((loop.u.start, loop.y.start), object)
    for block, entry, w, z in zip(loop.blocks, case, loop.w, loop.z, strict=True):
        checkpoint()
        v = mapped(_matrix, block.system(entry))
        response = v.D * (-point * block.delay(entry)).exp()
        if n := v.A.nrows():
            pencil = _matrix(np.eye(n)) * (point.exp() if loop.time == "discrete" else point) - v.A
            response += v.C * pencil.solve(v.B, nonstop=True)
        delta[w, z] = precise.entries(response - _matrix(loop.centre[w, z]))
    inner, departure = _matrix(M[: loop.y.start, : loop.u.start]), _matrix(delta)
    return M, departure, _matrix(np.eye(loop.y.start)) - inner * departure


def _matrix(X: Any) -> Balls:
    return acb_mat(len(X), X.shape[1], X.ravel().tolist())


def _length(column: Balls) -> Any:
    square = sum((abs(entry) * abs(entry) for entry in column.entries()), arb(0))
    return square.nonnegative_part().sqrt()
