"""Passivity, whose inequality has no interior if D + D' is singular or a mode is lossless.

No float P satisfies such an inequality exactly. We then prove that of the system with a little more
damping and a little more feedthrough: no more than the rounding of its data could have taken away.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ...._check.edition_1 import is_edition_1
from ...._check.enclosure import may_be_nonzero
from ...._check.figures import at_most
from ...._check.statement import Statement
from ...._linalg.arrays import Array
from ...._types.errors import ProblemError, TooWideError
from ...._types.result import Result
from ...._wording import Text, listed, say
from ..._models.inequalities import positivity, shows
from ..._models.polytope import Polytope
from ..._models.system import System
from ..proofs.activity import active_motion, activity
from ..proofs.allowance import Allowance, positive_real
from ..proofs.motions import growing_mixture, have_order, is_lasting_motion, one_motion
from ..result import AnalysisResult, refuted, shown, undecided
from .base import Question, Stages

# The solves must be more accurate than an allowance; the last goes on for as long as it gains.
SOLVE_TOL, FINEST_TOL = 5e-9, 1e-14

DOUBT = (
    "Vertex {} gives out energy {}, but so little that rounding errors in its data could be the "
    "cause. Better conditioned states, or more digits, would tell."
)


class Passivity(Question):
    name, title, headline = "passivity", "Passivity", "Passive"
    goal, claim = "passivity", "passive"
    brief, picture = "passive", "passivity"
    extras = ("active_frequency", "active_growth", "allowed_shortage", "allowed_damping")
    needs_channels = has_inputs = True
    has_design = False

    def check(self, system: System, place: str) -> None:
        outputs, inputs = system.D.shape
        if outputs != inputs:
            cause = f"gives {outputs} outputs, but passivity needs as many as inputs: {inputs}"
            raise ProblemError(f"{place}.C", cause)

    def statement(self, polytope: Polytope) -> Statement:
        extra = [positivity(polytope.n)] * (not polytope.seems_stable)
        return polytope.statement([*self.inequalities(polytope, None).constraints, *extra])

    def inequalities(self, polytope: Polytope, value: float | None) -> Statement:
        return Statement(positive_real(vertex, polytope.time) for vertex in polytope.vertices)

    def find(self, polytope: Polytope, stages: Stages) -> Iterator[AnalysisResult]:
        doubts = []
        for i in range(len(polytope.vertices)):
            if stages.stop:
                return
            if (found := activity(polytope, i)) and found.refutes:
                Z, s = one_motion(polytope, i, found.amplitude), found.point
                Z *= is_lasting_motion(polytope, i, Z)
                yield refuted(
                    polytope.n, Z, worst_vertex=i, active_frequency=s.imag, active_growth=s.real
                )
                return
            if found:
                doubts.append(DOUBT.format(i, _where(polytope, found.point.imag, found.point.real)))
        if doubts:
            yield undecided(np.zeros((polytope.n, polytope.n)), doubts[0])
            return
        # The storage may be zero on states that never reach the output, however they grow.
        seen = np.arange(polytope.n) if polytope.seems_stable else _linked(polytope, "C")
        if not 0 < len(seen) < polytope.n:
            yield self._solved(polytope, stages)
        elif (part := self._solved(polytope.restricted(seen), stages)).holds:
            P = np.zeros((polytope.n, polytope.n))
            P[np.ix_(seen, seen)] = part.P
            yield Allowance(polytope).draft(P) or undecided(P)
        elif not stages.stop:
            yield self._solved(polytope, stages)

    def better_states(self, polytope: Polytope, tol: float) -> Iterator[Polytope | None]:
        yield polytope.in_gramian_basis
        if polytope.may_change_states:
            yield from Allowance(polytope).storage_states()

    def shows_unproved(self, polytope: Polytope, result: AnalysisResult) -> bool:
        allowance, P = Allowance(polytope), result.P
        if is_edition_1(result) and result.allowed_damping is None and not result.allowed_shortage:
            is_storage = allowance.proves(P, *allowance.at_old_level())
        else:
            shortage, damping = np.array(result.allowed_shortage), result.allowed_damping
            is_storage = damping is not None and allowance.admits(P, shortage, damping)
        vertices = range(len(polytope.vertices))
        return is_storage and not any(activity(polytope, i) for i in vertices)

    def remeasured(self, polytope: Polytope, result: AnalysisResult) -> AnalysisResult:
        fresh = super().remeasured(polytope, result)
        if result.allowed_damping is None:
            return fresh
        level = Allowance(polytope).level(np.array(result.allowed_shortage), result.allowed_damping)
        return replace(fresh, certificate=replace(fresh.certificate, primal_infeasibility=level))

    def defect(self, polytope: Polytope, result: AnalysisResult, vertex: int) -> str:
        w, growth = result.active_frequency, result.active_growth
        is_unnamed = is_edition_1(result) and w is None and growth is None
        for look in polytope.looks():
            if is_unnamed and (found := activity(look, vertex)):
                w, growth = found.point.imag, found.point.real
            if w is None or growth is None or not active_motion(look, vertex, complex(growth, w)):
                continue
            return f"is not passive: it gives out energy {_where(polytope, w, growth)}"
        return ""

    def refutes(self, polytope: Polytope, Z: tuple[Array, ...]) -> bool:
        n, m = polytope.vertices[0].B.shape
        if not have_order(polytope, Z, n + m):
            return False
        # States that no input reaches may be left at rest.
        for states in (np.arange(n), _linked(polytope, "B"), np.arange(0)):
            rows = np.append(states, n + np.arange(m))
            if len(states) or polytope.time == "continuous":
                supply = growing_mixture(self.inequalities(polytope, None), Z, rows)
                if supply is not None and supply.upper.item() < 0:
                    return True
        return False

    def denial(self, result: AnalysisResult) -> str:
        return "not passive"

    def remarks(self, result: AnalysisResult) -> Iterator[Text]:
        shortage, damping, added = result.allowed_shortage, result.allowed_damping, []
        if any(shortage):
            amounts = ", ".join(at_most(amount, digits=2) for amount in shortage)
            added.append(
                say("added to diagonal" if shortage[1:] else "added to D", amounts=amounts)
            )
        if damping:
            added.append(say("added damping", amount=at_most(damping, digits=2)))
        if not result.certificate.proved:
            yield say("nearly met" if damping is None else "not strict")
        if added:
            yield say("allowance", added=listed(added, "more"))

    def _solved(self, polytope: Polytope, stages: Stages) -> AnalysisResult:
        allowance, inequalities = Allowance(polytope), self.inequalities(polytope, None)

        def storage(P: Array) -> AnalysisResult | None:
            if shows(inequalities, P):
                return shown(P)
            return allowance.draft(allowance.projected(P)) or allowance.draft(P)

        def judged(result: Result) -> AnalysisResult | None:
            Z = result.Z[: len(polytope.vertices)]
            # What an allowance would mend is no refutation.
            if result.objective is None and all(
                self.refutes(p, Z) for p in (allowance.weakened(), polytope)
            ):
                return refuted(polytope.n, Z)
            return storage(result.P)

        if polytope.states is not None and (found := storage(np.eye(polytope.n))):
            return found
        tol = min(stages.options.tol, SOLVE_TOL)
        result = stages.solve(self.statement(polytope), "passivity", tol)
        if (found := judged(result)) or stages.stop:
            return found or undecided(result.P)
        if result.status != "optimal" and len(polytope.vertices) > 1:
            # P >= 0 gives the solver's ray room, which a refutation needs.
            weakened = self.inequalities(allowance.weakened(), None).constraints
            statement = polytope.statement([*weakened, positivity(polytope.n)])
            if (found := judged(stages.solve(statement, "refutation", tol))) or stages.stop:
                return found or undecided(result.P)
        with suppress(TooWideError):
            result = stages.solve(allowance.statement(), "shortage of passivity", FINEST_TOL)
            if found := storage(result.P):
                return found
        return undecided(result.P, *allowance.what_was_seen(result.P))


def _where(polytope: Polytope, frequency: float, growth: float) -> str:
    w, rate = (repr(float(number)).removesuffix(".0") for number in (frequency, growth))
    unit = "step" if polytope.time == "discrete" else "unit of time"
    return f"at {w} radians per {unit}" + f", to an input that grows at the rate {rate}" * bool(
        growth
    )


def _linked(polytope: Polytope, name: str) -> Array:
    """The states that A links to the inputs (``B``), or to the outputs (``C``)."""
    links = polytope.links if name == "B" else polytope.links.T
    ports = [may_be_nonzero(getattr(vertex, name)) for vertex in polytope.vertices]
    found = np.any(ports, axis=(0, 2 if name == "B" else 1))
    while (more := found | links[:, found].any(axis=1)).sum() > found.sum():
        found = more
    return np.flatnonzero(found)
