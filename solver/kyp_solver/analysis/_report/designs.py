"""The answers of a design, with their words. `verify` builds them again, and compares."""

import math
from dataclasses import replace

import numpy as np

from ..._check.figures import at_most
from ..._linalg.arrays import Array
from ..._wording import Text, either, given, paragraph, say, stating
from .._claims.questions import QUESTIONS
from .._claims.questions.h2_norm import with_feedthrough
from .._claims.result import AnalysisResult, refuted, undecided
from .._models.polytope import Polytope
from .._task import Analysis
from .polytopes import time_unit, vertex_name

CLOSED = f"{say('closed loop')} "
# A measured optimum may pass this K's own value by this share: it is written to six digits.
SIX_DIGITS = 1e-5


def nearness(analysis: Analysis, value: float | None, best: float | None) -> str:
    """The sentence that ends the summary of a design that has a value."""
    return "" if value is None else f" {_nearness(analysis, value, best)}"


def around(analysis: Analysis, value: float | None, closed_loop: Text) -> Text:
    """A design's summary as it is read. Its measured optimum is in no field, and is not proved."""
    if value is None:
        return paragraph([say("closed loop"), closed_loop])
    sign = 1 if QUESTIONS[analysis.analysis].bound == "lower_bound" else -1

    def measured(best: complex) -> Text:
        is_possible = 0 <= best.real < math.inf and sign * (best.real - value) <= SIX_DIGITS * value
        return given(_nearness(analysis, value, best.real * is_possible), lambda: is_possible)

    ending = either(_nearness(analysis, value, None), stating(measured))
    return paragraph([say("closed loop"), closed_loop, ending])


def _nearness(analysis: Analysis, value: float, best: float | None) -> Text:
    others = say("any common K" if len(analysis.vertices) > 1 else "any K")
    if best is None:
        return say("moderate K", others=others)
    best = float(written := f"{best:.6g}")
    if not best:
        return say("best K", others=others, best=written)
    # What is added covers the rounding of `best` to six digits.
    percent = at_most(100 * (abs(value / best - 1) + 5e-6), 1)
    return say("near best K", others=others, best=written, percent=f"{float(percent):g}")


def unstabilisable(analysis: Analysis, vertex: int, mode: complex) -> AnalysisResult:
    named = (vertex,)
    draft = refuted(analysis.n, (), worst_vertex=vertex, binding_vertices=named)
    draft = replace(draft, unstable_vertices=named, fixed_mode=(mode.real, mode.imag))
    return _finished(analysis, draft)


def with_direct_term(analysis: Analysis, own: Polytope) -> AnalysisResult | None:
    """The refutation of an H2 design by a D, if there is one."""
    if analysis.analysis != "h2_norm" or not (direct := with_feedthrough(own)):
        return None
    draft = refuted(own.n, (), worst_vertex=direct[0], binding_vertices=(direct[0],))
    return _finished(analysis, draft)


def without_common_design(analysis: Analysis, Z: tuple[Array, ...]) -> AnalysisResult:
    return _finished(analysis, refuted(analysis.n, Z))


def unanswered(analysis: Analysis) -> AnalysisResult:
    return _finished(analysis, undecided(np.zeros((analysis.n, analysis.n))))


def pole(mode: complex) -> str:
    return f"{mode.real:.7g}" + f" +/- {abs(mode.imag):.7g}j" * bool(mode.imag)


def without_K(analysis: Analysis, result: AnalysisResult) -> Text:
    """The summary of an answer that has no K."""
    many, vertex = len(analysis.vertices) > 1, result.worst_vertex
    member = vertex_name(analysis, vertex or 0) if many else say("the plant")
    if result.holds is None:
        sentences = [say("undecided K", goal=QUESTIONS[analysis.analysis].goal)]
    elif vertex is None:
        sentences = [say("no common K"), *[say("each may have K")] * many]
    elif result.fixed_mode:
        sentences = [say("fixed mode", member=member, pole=pole(complex(*result.fixed_mode)))]
    else:
        sentences = [say("fixed feedthrough", member=member)]
    return paragraph([*sentences, *time_unit(result)])


def _finished(analysis: Analysis, draft: AnalysisResult) -> AnalysisResult:
    draft = replace(draft, analysis=analysis.analysis, design=analysis.design, **analysis.facts())
    return replace(draft, summary=str(without_K(analysis, draft)))
