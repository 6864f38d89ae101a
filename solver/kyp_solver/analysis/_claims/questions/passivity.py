"""Passivity, whose inequality has no interior if D + D' is singular or a mode is lossless.

No float P satisfies such an inequality exactly. We then prove that of the system with a little more
damping and a little more feedthrough: no more than the rounding of its data could have taken away.
"""

from dataclasses import replace

import numpy as np

from ...._check.edition_1 import is_edition_1
from ...._check.enclosure import may_be_nonzero
from ...._check.statement import Statement
from ...._linalg.arrays import Array
from ...._types.errors import ProblemError
from ..._models.defect import Defect
from ..._models.polytope import Polytope
from ..._models.system import System
from ..proofs.activity import active_motion
from ..proofs.allowance import Allowance, positive_real
from ..proofs.motions import growing_mixture, have_order
from ..result import AnalysisResult
from .base import Question


class Passivity(Question):
    name, title, headline = "passivity", "Passivity", "Passive"
    goal, claim = "passivity", "passive"
    brief, picture, denial = "passive", "passivity", "not passive"
    extras = ("active_frequency", "active_growth", "allowed_shortage", "allowed_damping")
    needs_channels = has_inputs = True

    def check(self, system: System, place: str) -> None:
        outputs, inputs = system.D.shape
        if outputs != inputs:
            cause = f"gives {outputs} outputs, but passivity needs as many as inputs: {inputs}"
            raise ProblemError(f"{place}.C", cause)

    def inequalities(self, polytope: Polytope, value: float | None) -> Statement:
        return Statement(positive_real(vertex, polytope.time) for vertex in polytope.vertices)

    def shows_unproved(self, polytope: Polytope, result: AnalysisResult) -> bool:
        allowance, P = Allowance(polytope), result.P
        if is_edition_1(result) and result.allowed_damping is None and not result.allowed_shortage:
            is_storage = allowance.proves(P, *allowance.at_old_level())
        else:
            shortage, damping = np.array(result.allowed_shortage), result.allowed_damping
            is_storage = damping is not None and allowance.admits(P, shortage, damping)
        return is_storage

    def remeasured(self, polytope: Polytope, result: AnalysisResult) -> AnalysisResult:
        fresh = super().remeasured(polytope, result)
        if result.allowed_damping is None:
            return fresh
        level = Allowance(polytope).level(np.array(result.allowed_shortage), result.allowed_damping)
        return replace(fresh, certificate=replace(fresh.certificate, primal_infeasibility=level))

    def defect(self, polytope: Polytope, result: AnalysisResult, vertex: int) -> Defect | None:
        w, growth = result.active_frequency, result.active_growth
        if w is None or growth is None:
            return None
        s = complex(growth, w)
        is_active = any(active_motion(states, vertex, s) for states in polytope.realisations())
        return giving_energy(polytope, s) if is_active else None

    def refutes(self, polytope: Polytope, Z: tuple[Array, ...]) -> bool:
        n, m = polytope.vertices[0].B.shape
        if not have_order(polytope, Z, n + m):
            return False
        # States that no input reaches may be left at rest.
        for states in (np.arange(n), linked(polytope, "B"), np.arange(0)):
            rows = np.append(states, n + np.arange(m))
            if len(states) or polytope.time == "continuous":
                supply = growing_mixture(self.inequalities(polytope, None), Z, rows)
                if supply is not None and supply.upper.item() < 0:
                    return True
        return False


def giving_energy(polytope: Polytope, s: complex) -> Defect:
    return Defect("active", {"time": polytope.time, "point": s})


def linked(polytope: Polytope, name: str) -> Array:
    """The states that A links to the inputs (``B``), or to the outputs (``C``)."""
    links = polytope.links if name == "B" else polytope.links.T
    ports = [may_be_nonzero(getattr(vertex, name)) for vertex in polytope.vertices]
    found = np.any(ports, axis=(0, 2 if name == "B" else 1))
    while (more := found | links[:, found].any(axis=1)).sum() > found.sum():
        found = more
    return np.flatnonzero(found)
