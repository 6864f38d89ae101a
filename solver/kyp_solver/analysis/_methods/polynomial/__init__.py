"""Parameters that do not vary in time: a P that depends on them, and a search among the members.

`check` verifies these answers, and imports nothing of the solve.
"""

from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from ...._linalg.checkpoints import BROKEN_OFF, Stopped, tick, watched
from ...._linalg.resources import solve_threads
from ...._loop.advice import IN_A_BASIS
from ...._types.options import Options
from ...._types.result import Estimate
from ..._claims.questions import QUESTIONS
from ..._claims.result import AnalysisResult, undecided
from ..._models.region import Region
from ..._report.polytopes import ADVICE, doubts_about_time, summary
from ..._search.run import Solves
from ..._task import Analysis, polytope_of
from ..common.method import solve_common
from ..common.sizes import estimate_common, nearest_polytope
from .degrees import Ladder, is_settled

INEXACT = (
    "The {} is proved, but rounding kept it from the best that this degree gives. Loosen tol, or "
    "try better conditioned states."
)


def solve_constant(analysis: Analysis, solves: Solves) -> AnalysisResult:
    """The answer for each fixed system of the set. It is never worse than that of a common P."""
    question, region, is_answered = QUESTIONS[analysis.analysis], Region(analysis), False

    def tick(work: float) -> None:
        if not is_answered:
            tick(work)

    common = solve_common(analysis, solves, partial(polytope_of, analysis))
    start = replace(common, constant=True, degree=0)
    if len(analysis.vertices) == 1 or (common.holds is False and common.worst_vertex is not None):
        return start
    own = nearest_polytope(analysis)
    blank = undecided(np.zeros((own.n, own.n)))
    if not common.holds:  # that no common P exists says nothing of the members
        bound = {name: getattr(common, name) for name in ("lower_bound", "peak_frequency")}
        start = replace(blank, worst_vertex=common.worst_vertex, tol=common.tol, **bound)
    result, ladder = start, None
    # Overflow and the like end in a failed proof, which is handled.
    with solve_threads(own.n), np.errstate(all="ignore"), suppress(Stopped):
        if not (is_settled(start) or solves.stop):
            own = polytope_of(analysis)
            ladder = Ladder(question, region, own, solves, start)
            ladder.climb()
    is_answered = True  # what is left repeats work that was done
    with solve_threads(own.n), np.errstate(all="ignore"), watched(None):
        result = ladder.answer if ladder else start
        if solves.stop and not is_settled(result):
            result = replace(result, status=solves.stop)
        warnings = [ADVICE[result.status]] if result.status in ADVICE else []
        warnings += [ladder.reason] if ladder and ladder.reason else []
        if result.holds and not result.degree:
            is_mended = result.status == "optimal" != common.status
            warnings += [text for text in common.warnings if not is_mended or text == IN_A_BASIS]
        elif result.holds and result.status in ("almost_optimal", "numerical_error"):
            warnings.append(INEXACT.format(question.noun))
        warnings += [] if result.status in BROKEN_OFF else doubts_about_time(own)
        result = replace(
            result,
            analysis=question.name,
            tol=common.tol,
            constant=True,
            degree=result.degree or 0,
            unstable_vertices=() if result.degree else common.unstable_vertices,
            warnings=tuple(dict.fromkeys([*warnings, *analysis.notes])),
            **analysis.facts(),
        )
        witness = region.witness(own, result)[0] if result.holds is False else own
        return replace(result, summary=summary(analysis, witness, result))


def estimate_constant(analysis: Analysis, options: Options) -> Estimate:
    """That of degree 0, which is all that must fit: a lack of memory only ends the raising."""
    return estimate_common(analysis, options)
