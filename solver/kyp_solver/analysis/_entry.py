"""Sends an analysis to what answers it: a common P, a P that varies, a design, or multipliers."""

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from .._linalg.checkpoints import Stopped
from .._linalg.resources import memory_limited
from .._types.options import Options
from .._types.result import Callback, Estimate, Result, StopTest, Verdict
from ._claims.check import verify_common
from ._claims.evidence.designs import verify_design
from ._claims.evidence.multipliers import verify_feedback
from ._claims.evidence.polynomial_p import verify_constant
from ._claims.result import AnalysisResult, undecided
from ._methods.common.method import solve_common
from ._methods.common.sizes import estimate_common, nearest_polytope
from ._methods.iqc.method import estimate_feedback, solve_feedback
from ._methods.polynomial import estimate_constant, solve_constant
from ._methods.state_feedback.method import estimate_design, solve_design
from ._report.polytopes import ADVICE, summary
from ._search.run import Solves
from ._task import Analysis, polytope_of


def solve_analysis(
    analysis: Analysis,
    options: Options,
    callback: Callback | None = None,
    should_stop: StopTest | None = None,
) -> AnalysisResult:
    """Answer an analysis; see `kyp_solver.solve`."""
    solves = Solves(options, callback, should_stop)
    with (steps := solves.steps).watching(), memory_limited(options.memory_limit):
        if analysis.in_feedback:
            result = solve_feedback(analysis, solves)
        elif analysis.design:
            result = solve_design(analysis, solves)
        else:
            result = _solve_polytope(analysis, solves)
    return replace(result, iterations=steps.count, seconds=steps.seconds, method=solves.method)


def _solve_polytope(analysis: Analysis, solves: Solves) -> AnalysisResult:
    """Undecided, if it is stopped while the vertices are still being set up."""
    with suppress(Stopped):
        if analysis.constant:
            return solve_constant(analysis, solves)
        return solve_common(analysis, solves, partial(polytope_of, analysis))
    status = solves.stop or "cancelled"
    result = replace(
        undecided(np.zeros((analysis.n, analysis.n)), ADVICE[status], *analysis.notes),
        status=status,
        analysis=analysis.analysis,
        tol=solves.options.tol,
        constant=analysis.constant,
        degree=0 if analysis.constant else None,
        **analysis.facts(),
    )
    return replace(result, summary=summary(analysis, nearest_polytope(analysis), result))


def verify_analysis(analysis: Analysis, result: Result, tol: float | None = None) -> Verdict:
    """Check an analysis's result; see `kyp_solver.verify`."""
    if not isinstance(result, AnalysisResult) or result.analysis != analysis.analysis:
        fault = f"the result is not that of the analysis '{analysis.analysis}'"
        return Verdict(certificate=None, faults=(fault,))
    if analysis.in_feedback:
        return verify_feedback(analysis, result)
    if analysis.design:
        return verify_design(analysis, result, tol)
    if analysis.constant:
        return verify_constant(analysis, result, tol)
    return verify_common(analysis, polytope_of(analysis), result, tol)


def estimate_analysis(analysis: Analysis, options: Options) -> Estimate:
    """The size of an analysis; see `kyp_solver.estimate`."""
    if analysis.in_feedback:
        return estimate_feedback(analysis, options)
    if analysis.design:
        return estimate_design(analysis, options)
    if analysis.constant:
        return estimate_constant(analysis, options)
    return estimate_common(analysis, options)
