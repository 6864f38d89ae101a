"""Checks each field of a design's result."""

from collections.abc import Iterator
from dataclasses import fields, replace
from functools import partial

import numpy as np

from ...._check.status import STOPS
from ...._check.verify import misfits_of_report
from ...._types.result import Verdict
from ..._models.polytope import Polytope
from ..._models.state_feedback import closed_loop
from ..._report import designs as answers
from ..._task import Analysis, polytope_of
from ..check import false_summary, misfits_of_answer, verify_common
from ..proofs.modes import SAME, fixed_modes
from ..proofs.stabilisability import refutes
from ..questions import QUESTIONS
from ..result import AnalysisResult

# The fields that say how the work went, or that are checked beside the task.
REPORT = ("iterations", "seconds", "method", "tol", "warnings", "read", "time_unit", "summary")


def verify_design(analysis: Analysis, result: AnalysisResult, tol: float | None) -> Verdict:
    if result.design != analysis.design:
        return _refused(f"design is {result.design!r} in the result, but {analysis.design!r} here")
    own = polytope_of(analysis)
    with np.errstate(all="ignore"):
        if result.holds:
            return _check_loop(analysis, own, result, tol)
        # The multipliers of a refutation may have fewer rows than there are states.
        misfits = misfits_of_answer(analysis, QUESTIONS[analysis.analysis], replace(result, Z=()))
        if faults := (*misfits_of_report(result), *misfits):
            return _refused(*faults)
        if isinstance(expected := _denial(analysis, own, result), str):
            return _refused(expected)
    faults = tuple(_differences(result, expected))
    faults = faults or tuple(false_summary(answers.without_K(analysis, result), result))
    return Verdict(certificate=expected.certificate, faults=faults)


def _refused(*faults: str) -> Verdict:
    return Verdict(certificate=None, faults=faults)


def _check_loop(
    analysis: Analysis, own: Polytope, result: AnalysisResult, tol: float | None
) -> Verdict:
    K, (n, m) = result.K, analysis.vertices[0].B2.shape
    if K is None or K.shape != (m, n) or K.dtype != float or not np.isfinite(K).all():
        return _refused(f"K must be a {m} x {n} matrix of finite floats")
    try:
        loop = closed_loop(own, K)
    except OverflowError:
        return _refused("K is so large that the closed loop overflows")
    framed = partial(answers.around, analysis, result.value)
    return verify_common(analysis, loop, replace(result, design=None, K=None), tol, framed)


def _denial(analysis: Analysis, own: Polytope, result: AnalysisResult) -> AnalysisResult | str:
    """The answer that the result's evidence bears out, or else the fault in that evidence."""
    if result.holds is None:
        draft = answers.unanswered(analysis)
        return replace(draft, status=result.status) if result.status in STOPS else draft
    if (vertex := result.worst_vertex) is None:
        are_sound = all(Z.ndim == 2 and np.array_equal(Z, Z.T) for Z in result.Z)
        if are_sound and all(np.isfinite(Z).all() for Z in result.Z) and refutes(own, result.Z):
            return answers.without_common_design(analysis, result.Z)
        return "holds is false, but Z does not show it"
    if len(result.fixed_mode) != 2:
        return (
            answers.with_direct_term(analysis, own) or "holds is false, but there is no fixed_mode"
        )
    mode = complex(*result.fixed_mode)
    if any(abs(mode - found) <= SAME * abs(found) for found in fixed_modes(own, vertex)):
        return answers.unstabilisable(analysis, vertex, mode)
    return f"vertex {vertex} is not proved to have the fixed_mode {answers.pole(mode)}"


def _differences(result: AnalysisResult, expected: AnalysisResult) -> Iterator[str]:
    for name in (field.name for field in fields(expected) if field.name not in (*REPORT, "Z")):
        given, due = getattr(result, name), getattr(expected, name)
        if not (np.array_equal(given, due) if isinstance(given, np.ndarray) else given == due):
            shown = "zero" if isinstance(due, np.ndarray) else repr(due)
            yield f"{name} should be {shown} in this answer"
    if len(result.Z) != len(expected.Z):
        yield "there is a Z, but this answer has none"
