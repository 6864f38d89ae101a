"""The search for a storage, or for an input to which a vertex gives out energy."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from ...._linalg.arrays import Array
from ...._types.errors import TooWideError
from ...._types.result import Result
from ..._claims.proofs.motions import is_lasting_motion
from ..._claims.questions.passivity import Passivity, linked
from ..._claims.result import AnalysisResult, refuted, shown, undecided
from ..._models.inequalities import positivity, shows
from ..._models.polytope import Polytope
from ..._report.defects import where_active
from ..._search.activity import activity
from ..._search.states import one_motion
from .allowance import AllowanceSearch
from .base import Search

# The solves must be more accurate than an allowance; the last goes on for as long as it gains.
SOLVE_TOL, FINEST_TOL = 5e-9, 1e-14

DOUBT = (
    "Vertex {} gives out energy {}, but so little that rounding errors in its data could be the "
    "cause. Better conditioned states, or more digits, would tell."
)


class PassivitySearch(Search[Passivity]):
    def candidates(self, polytope: Polytope) -> Iterator[AnalysisResult]:
        run = self.run
        doubts = []
        for i in range(len(polytope.vertices)):
            if run.stop:
                return
            if (found := activity(polytope, i)) and found.refutes:
                Z, s = one_motion(polytope, i, found.amplitude), found.point
                Z *= is_lasting_motion(polytope, i, Z)
                yield refuted(
                    polytope.n, Z, worst_vertex=i, active_frequency=s.imag, active_growth=s.real
                )
                return
            if found:
                doubts.append(DOUBT.format(i, where_active(polytope.time, found.point)))
        if doubts:
            yield undecided(np.zeros((polytope.n, polytope.n)), doubts[0])
            return
        # The storage may be zero on states that never reach the output, however they grow.
        seen = np.arange(polytope.n) if polytope.seems_stable else linked(polytope, "C")
        if not 0 < len(seen) < polytope.n:
            yield self._solved(polytope)
        elif (part := self._solved(polytope.restricted(seen))).holds:
            P = np.zeros((polytope.n, polytope.n))
            P[np.ix_(seen, seen)] = part.P
            yield AllowanceSearch(polytope).candidate(P) or undecided(P)
        elif not run.stop:
            yield self._solved(polytope)

    def better_states(self, polytope: Polytope) -> Iterator[Polytope | None]:
        yield polytope.in_gramian_basis
        if polytope.may_change_states:
            yield from AllowanceSearch(polytope).storage_states()

    def _solved(self, polytope: Polytope) -> AnalysisResult:
        run, allowance = self.run, AllowanceSearch(polytope)
        inequalities = self.question.inequalities(polytope, None)

        def storage(P: Array) -> AnalysisResult | None:
            if shows(inequalities, P):
                return shown(P)
            return allowance.candidate(allowance.projected(P)) or allowance.candidate(P)

        def judged(result: Result) -> AnalysisResult | None:
            Z = result.Z[: len(polytope.vertices)]
            # What an allowance would mend is no refutation.
            if result.objective is None and all(
                self.question.refutes(p, Z) for p in (allowance.most_weakened(), polytope)
            ):
                return refuted(polytope.n, Z)
            return storage(result.P)

        if polytope.states is not None and (found := storage(np.eye(polytope.n))):
            return found
        tol = min(run.options.tol, SOLVE_TOL)
        result = run.solve(self.question.statement(polytope), "passivity", tol)
        if (found := judged(result)) or run.stop:
            return found or undecided(result.P)
        if result.status != "optimal" and len(polytope.vertices) > 1:
            # P >= 0 gives the solver's ray the interior that a refutation needs.
            weakened = self.question.inequalities(allowance.most_weakened(), None).constraints
            statement = polytope.statement([*weakened, positivity(polytope.n)])
            if (found := judged(run.solve(statement, "refutation", tol))) or run.stop:
                return found or undecided(result.P)
        with suppress(TooWideError):
            result = run.solve(allowance.statement(), "shortage of passivity", FINEST_TOL)
            if found := storage(result.P):
                return found
        return undecided(result.P, *allowance.what_was_seen(result.P))
