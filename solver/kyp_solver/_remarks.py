"""What a verdict with no fault does not vouch for."""

from collections.abc import Iterator

from ._check.edition_1 import COMPUTED, is_edition_1
from ._check.status import OPTIMA
from ._types.options import Options
from ._types.result import Result
from .analysis import Analysis, AnalysisResult
from .analysis._report.loops import in_algebraic_loops
from .analysis._task import loop_of


def remarks(task: object, result: Result, tol: float | None) -> Iterator[str]:
    is_graded = result.status in OPTIMA and not getattr(task, "in_feedback", False)
    if tol is None and result.tol > Options.tol and is_graded:
        yield (
            f"The status was judged by the result's own tol, {result.tol:g}, which is looser than "
            f"the default, {Options.tol:g}. Give tol to judge it by yours."
        )
    if is_edition_1(result):
        yield (
            "The result is of edition 1. Its status, its proof and its summary stand by today's "
            "rules. Its errors were measured in another way, and are only known not to be "
            "understated: this verdict's certificate has today's."
        )
    if isinstance(task, Analysis) and isinstance(result, AnalysisResult):
        yield from _of_analysis(task, result)


def _of_analysis(task: Analysis, result: AnalysisResult) -> Iterator[str]:
    for name in ("lower_bound", "upper_bound") if is_edition_1(result) else ():
        if getattr(result, name) is not None:
            yield f"Its {name} was only computed, and is proved to a relative {COMPUTED:g}."
    if result.time_unit and not task.time_unit:
        yield f"The result says that time is in {result.time_unit}, but the task names no unit."
    if result.binding_vertices and result.holds and result.status not in OPTIMA:
        yield "The binding vertices are read from Z, which is not optimal."
    if result.design and result.value is not None:
        yield "The closed loop is proved. How near K is to the best one is not checked."
    if len(result.sensitivities) > 1:
        yield "The sensitivities, and which block matters most, are measured and not checked."
    if result.holds and (jumping := task.in_feedback and in_algebraic_loops(loop_of(task))):
        yield (
            f"There is an algebraic loop through {', '.join(jumping)}: stability is proved of "
            "every solution, but not that one exists."
        )
