"""``kyp convert``."""

from typing import Any

import click

from ._errors import BadInput, explained
from ._files import INPUT, TASK_FORMATS, Output, load_task, reading_flags


@click.command()
@click.argument("file", type=INPUT)
@click.argument("out")
@click.option("--raw", is_flag=True, help="Write the raw problem that an analysis builds.")
@click.option("--rate", type=float, help="The decay rate that the raw problem of decay_rate tests.")
@reading_flags
def convert(file: str, out: str, raw: bool, rate: float | None, **reading: Any) -> None:
    """Write the problem or the analysis in FILE in another format.

    OUT ends in .json, .npz, .mat or .dat-s (SDPA sparse), or is - to print JSON. SDPA holds neither
    options nor analyses, so it implies --raw.
    """
    from kyp_schema import write_task
    from kyp_solver import Analysis

    output = Output(out, TASK_FORMATS, [file])
    task, options = load_task(file, **reading)
    raw = raw or output.format == "sdpa"
    if rate is not None and not (raw and getattr(task, "analysis", None) == "decay_rate"):
        raise BadInput("--rate goes with --raw and the analysis decay_rate")
    if raw and getattr(task, "constant", False):
        cause = "constant parameters take a problem for each degree of P, so there is no raw one"
        raise BadInput(f"{cause}; --no-constant gives that of a common P")
    with explained(file):
        if raw and isinstance(task, Analysis):
            task = task.problem() if rate is None else task.problem(rate=rate)
        output.write(write_task(task, options, output.format))
