"""The answers of a design, with their words. `verify` builds them again, and compares."""

import re
from dataclasses import replace

import numpy as np

from ..._check.figures import at_most
from ..._linalg.arrays import Array
from .._polytope import Polytope
from .._questions import QUESTIONS
from .._questions.h2_norm import with_feedthrough
from .._result import AnalysisResult, refuted, undecided
from .._summary import vertex_name
from .._types import Analysis

CLOSED = "With the feedback u = Kx, all that follows is about the closed loop. "
# The one figure of a summary that is not proved.
MEASURED = re.compile(r" is measured, but not proved, to be ([0-9]\S*[0-9]|[0-9])[.,]")


def nearness(analysis: Analysis, value: float | None, best: float | None) -> str:
    """The sentence that ends the summary of a design that has a value."""
    if value is None:
        return ""
    others = "any K gives" + " with a common P" * (len(analysis.vertices) > 1)
    if best is None:
        return f" K is of moderate size, and need not be near the best that {others}."
    best = float(f"{best:.6g}")
    words = f" The best that {others} is measured, but not proved, to be {best:.6g}"
    if not best:
        return f"{words}."
    # What is added covers the rounding of `best` to six digits.
    percent = at_most(100 * (abs(value / best - 1) + 5e-6), 1)
    return f"{words}, and this K is within {float(percent):g}% of it."


def unstabilisable(analysis: Analysis, vertex: int, mode: complex) -> AnalysisResult:
    named = (vertex,)
    draft = refuted(analysis.n, (), worst_vertex=vertex, binding_vertices=named)
    draft = replace(draft, unstable_vertices=named, fixed_mode=(mode.real, mode.imag))
    words = (
        f"No state feedback stabilises {_name(analysis, draft)}: the control does not reach its "
        f"mode at {pole(mode)}, which is a pole of the closed loop whatever K is."
    )
    return _finished(analysis, draft, words)


def with_direct_term(analysis: Analysis, own: Polytope) -> AnalysisResult | None:
    """The refutation of an H2 design by a D, if there is one."""
    if analysis.analysis != "h2_norm" or not (direct := with_feedthrough(own)):
        return None
    draft = refuted(own.n, (), worst_vertex=direct[0], binding_vertices=(direct[0],))
    words = (
        f"No state feedback gives a finite H2 norm: {_name(analysis, draft)} has a D that is not "
        "zero, and K does not change D."
    )
    return _finished(analysis, draft, words)


def without_common_design(analysis: Analysis, Z: tuple[Array, ...]) -> AnalysisResult:
    words = (
        "No one K stabilises all the vertices with a common quadratic P: the certificate Z rules "
        "it out."
    )
    if len(analysis.vertices) > 1:
        words += " Such a P is sufficient, not necessary, so a K may still stabilise each system."
    return _finished(analysis, refuted(analysis.n, Z), words)


def unanswered(analysis: Analysis) -> AnalysisResult:
    words = (
        f"Undecided: no K was found that is proved to give {QUESTIONS[analysis.analysis].goal}, "
        "nor a certificate that there is none."
    )
    return _finished(analysis, undecided(np.zeros((analysis.n, analysis.n))), words)


def pole(mode: complex) -> str:
    return f"{mode.real:.7g}" + f" +/- {abs(mode.imag):.7g}j" * bool(mode.imag)


def _name(analysis: Analysis, draft: AnalysisResult) -> str:
    return vertex_name(analysis, draft) if len(analysis.vertices) > 1 else "the plant"


def _finished(analysis: Analysis, draft: AnalysisResult, words: str) -> AnalysisResult:
    draft = replace(draft, analysis=analysis.analysis, design=analysis.design)
    return replace(draft, summary=words, **analysis.facts())
