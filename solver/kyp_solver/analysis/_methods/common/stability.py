"""The search for a common Lyapunov matrix."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...._check.enclosure import rounded
from ...._linalg.arrays import Array, scale_both_sides, sym
from ...._linalg.gramian import gramian
from ...._types.errors import TooWideError
from ...._types.options import Options
from ...._types.result import Result
from ..._claims.proofs.motions import refute_rate
from ..._claims.questions.stability import Stability, lyapunov_statement, shows_rate
from ..._claims.result import AnalysisResult, refuted, shown, undecided
from ..._models.inequalities import positivity, shifted
from ..._models.polytope import Polytope
from ..._search.run import Run
from ..._search.slack import MAXIMISE, with_slack
from .base import Search, unstable_vertex

# The sign of a small optimum is wanted, so a slack is found more finely than `tol`.
SLACK_TOL_FACTOR = 0.1

NEARLY_REFUTED = (
    "The solver's multipliers suggest that no common P exists, but they do not survive their "
    "rounding errors. That is usual where some states never reach the others."
)


class StabilitySearch(Search[Stability]):
    def candidates(self, polytope: Polytope) -> Iterator[AnalysisResult]:
        yield stability(polytope, self.run)


def stability(polytope: Polytope, run: Run) -> AnalysisResult:
    if not polytope.seems_stable and polytope.unstable:
        return unstable_vertex(polytope)
    is_normal = polytope.states is not None or not polytope.n
    if is_normal and shows_rate(polytope, np.eye(polytope.n), 0.0):
        return shown(np.eye(polytope.n))
    if takes_equation(polytope, run):
        found = by_equation(polytope, run, 0.0, "stability")
        if found.holds or run.stop:
            return found
    found = judged(polytope, run.solve(lyapunov_statement(polytope, 0.0), "stability"))
    if found.holds or run.stop:
        return found
    if polytope.unstable:
        return unstable_vertex(polytope)
    # On the edge of having a common P, the last P is huge, but has nearly the right shape.
    if found.holds is None and (
        result := by_slack(polytope, run, 0.0, found.P, "margin of stability")
    ):
        return replace(judged(polytope, result), warnings=found.warnings)
    return found


def takes_equation(polytope: Polytope, run: Run) -> bool:
    """Whether a Lyapunov equation may stand in for the inequalities."""
    return polytope.has_one_A and run.options.method == "auto"


def by_equation(polytope: Polytope, run: Run, rate: float, stage: str) -> AnalysisResult:
    """Try to show `rate` by the first vertex's Lyapunov equation."""
    A = rounded(shifted(polytope.balanced[0].A, rate, polytope.time))
    P = scale_both_sides(1 / polytope.scales, gramian(A.T, np.eye(len(A)), polytope.time))
    proved = shows_rate(polytope, P, rate)
    run.count_equation(stage, 0.0 if proved else 1.0)
    return shown(P) if proved else undecided(P)


def by_slack(
    polytope: Polytope, run: Run, rate: float, reference: Array, stage: str
) -> Result | None:
    """Maximise x with A'P + PA + 2 rate P + 2 x reference <= 0; None if that is not definite."""
    r, lyapunov = 1 / np.sqrt(reference.diagonal()), Stability().inequalities(polytope, rate)
    try:
        np.linalg.cholesky(reference)
        size = scale_both_sides(r, sym(np.linalg.inv(scale_both_sides(r, reference)))) / polytope.n
        constraints = with_slack(((L, 2 * reference) for L in lyapunov.constraints), Q=size)
        statement = polytope.statement([*constraints, positivity(polytope.n)], c=MAXIMISE)
        _ = statement.problem
    except (np.linalg.LinAlgError, TooWideError):
        return None
    return run.solve(statement, stage, SLACK_TOL_FACTOR * min(run.options.tol, Options.tol))


def judged(polytope: Polytope, result: Result, rate: float = 0.0) -> AnalysisResult:
    """What a solve's arrays prove about a decay faster than `rate`, whatever its status."""
    if shows_rate(polytope, result.P, rate):
        return shown(result.P)
    if refute_rate(polytope, Z := result.Z[: len(polytope.vertices)], rate):
        return refuted(polytope.n, Z)
    suggests = result.status == "infeasible" and not polytope.has_one_A
    return undecided(result.P, *[NEARLY_REFUTED] * suggests)
