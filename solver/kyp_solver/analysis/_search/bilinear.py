"""A vertex in continuous time, where the searches over frequency work."""

from typing import Any

import numpy as np

from ..._linalg.arrays import Array
from .._claims.proofs.response import Response
from .._models.polytope import Polytope
from .._models.system import System


class SampledResponse:
    """That of a discrete-time vertex, as a function of s = (z - 1) / (z + 1).

    It does without the inverse of A + I, in which a pole near -1 takes the other poles' digits.
    """

    def __init__(self, polytope: Polytope, i: int) -> None:
        v, A = polytope.balanced[i], polytope.enclosed(i).A
        self._in_delta = Response(System((A - np.eye(polytope.n)).high, v.B, v.C, v.D))
        self.poles = self._in_delta.poles / (self._in_delta.poles + 2)

    def at(self, points: Any) -> Any:
        s = np.asarray(points)
        return self._in_delta.at(2 * s / (1 - s))


def in_continuous_time(polytope: Polytope, i: int) -> System:
    """The balanced vertex; or the system that has at j tan(w/2) its response at exp(jw)."""
    v, identity = polytope.balanced[i], np.eye(polytope.n)
    if polytope.time == "continuous":
        return v
    A = polytope.enclosed(i).A
    inverse = np.linalg.inv((A + identity).high)
    B, C = inverse @ v.B, v.C @ inverse
    return System(inverse @ (A - identity).high, 2 * B, C, v.D - v.C @ B)


def midpoints(frequencies: Array) -> Array:
    """A point in each of the intervals into which these cut the positive axis, but the last."""
    ends = np.unique(np.append(np.abs(frequencies), 0.0))
    return (ends[:-1] + ends[1:]) / 2
