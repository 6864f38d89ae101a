"""The search for an H2 norm."""

import math
from collections.abc import Iterator

import numpy as np

from ...._linalg.gramian import gramian
from ..._claims.questions.h2_norm import with_feedthrough
from ..._claims.result import AnalysisResult, refuted
from ..._models.polytope import Polytope
from .base import unstable_vertex
from .norm import NormSearch


class H2Search(NormSearch):
    def candidates(self, polytope: Polytope) -> Iterator[AnalysisResult]:
        if not (direct := with_feedthrough(polytope)):
            yield from super().candidates(polytope)
        elif polytope.unstable:
            yield unstable_vertex(polytope)
        else:
            yield refuted(polytope.n, (), worst_vertex=direct[0])

    @staticmethod
    def estimate(polytope: Polytope, i: int, known: float) -> tuple[float, float | None]:
        v = polytope.balanced[i]
        W = gramian(v.A.T, v.C.T @ v.C, polytope.time)
        return math.sqrt(abs(np.vdot(v.B, W @ v.B) + np.vdot(v.D, v.D))), None
