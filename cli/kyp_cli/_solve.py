"""``kyp solve``."""

import contextlib
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ._errors import explained
from ._files import (
    INPUT,
    RESULT_FORMATS,
    Command,
    Output,
    load_task,
    read_bytes,
    reading,
    reading_flags,
)
from ._plot import PlotFile
from ._progress import iteration_table
from ._remote import solve_remotely
from ._report import DECIDED, show_result

if TYPE_CHECKING:
    from kyp_solver import Options, Result, Task


def _flag(name: str, **settings: Any) -> Callable[[Command], Command]:
    """A flag that can also be set as a KYP_* variable."""
    variable = "KYP_" + name.removeprefix("--").replace("-", "_").upper()
    return click.option(name, envvar=variable, show_envvar=True, **settings)


@click.command()
@click.argument("file", type=INPUT)
@click.option(
    "--out", "-o", metavar="FILE", help="Save the result as .json, .npz or .mat; - prints JSON."
)
@click.option(
    "--plot", metavar="FILE", help="Draw the answer to an analysis as .png, .svg or .pdf."
)
@reading_flags
@_flag("--tol", type=float, help="The relative feasibility and gap; 1e-7 by default.")
@_flag("--method", metavar="NAME", help="auto (the default), direct, iterative or paper.")
@_flag("--max-iterations", type=int, help="Stop after this many steps, with the best iterate.")
@_flag("--time-limit", type=float, metavar="SECONDS", help="Stop after this long, likewise.")
@_flag("--memory-limit", type=int, metavar="BYTES", help="By default, what the machine has free.")
@_flag("--url", help="Solve on the service at this URL, and not here.")
@_flag("--api-key", help="The key for that service. The variable hides it from other users.")
@click.option("--quiet", "-q", is_flag=True, help="Leave out the table of iterations.")
def solve(
    file: str,
    out: str | None,
    plot: str | None,
    no_limits: bool,
    url: str | None,
    api_key: str | None,
    quiet: bool,
    **settings: Any,
) -> None:
    """Solve the problem or the analysis in FILE.

    FILE is JSON, npz, .mat or SDPA sparse, gzipped or not, or - for the standard input. Flags and
    variables take precedence over the options in it. Ctrl-C stops and keeps the best iterate.

    The exit code is 0 for optimal, infeasible and unbounded, 1 for any other status, and 2 for bad
    input.
    """
    from kyp_schema import read_task, write_result

    output = None if out is None else Output(out, RESULT_FORMATS, [file])
    plot_file = None if plot is None else PlotFile(plot, [file])
    if not url:
        task, options = load_task(file, no_limits=no_limits, **settings)
    elif plot_file:
        # The picture is made here, so that a task that has none is refused before it is sent.
        with reading(file, no_limits) as (data, limits):
            task, _ = read_task(data, limits=limits, **settings)
    else:
        data = read_bytes(file)
    draw = plot_file.of(task) if plot_file else None
    if url:
        name = Path(click.format_filename(file)).name
        result = solve_remotely(data, url, api_key, quiet, name=name, **settings)
    else:
        with explained(file):
            result = _solve_here(task, options, quiet)
    try:
        if output:
            output.write(write_result(result, output.format))
    finally:
        show_result(result, err=bool(output and output.is_standard))
    if draw:
        draw(result)
    sys.exit(0 if result.status in DECIDED else 1)


def _solve_here(task: "Task", options: "Options", quiet: bool) -> "Result":
    import kyp_solver

    with iteration_table(quiet=quiet) as show, _interruption() as interrupted:
        return kyp_solver.solve(task, options, callback=show, should_stop=interrupted.is_set)


@contextlib.contextmanager
def _interruption() -> Iterator[threading.Event]:
    """Yield an event that the first Ctrl-C sets. The second acts as usual."""
    interrupted = threading.Event()

    def on_signal(*_: object) -> None:
        signal.signal(signal.SIGINT, previous)
        interrupted.set()
        # The signal may arrive in the middle of another write to the same stream.
        with contextlib.suppress(RuntimeError, OSError):
            print("\nStopping; Ctrl-C again quits now.", file=sys.stderr)

    previous = signal.signal(signal.SIGINT, on_signal)
    try:
        yield interrupted
    finally:
        signal.signal(signal.SIGINT, previous)
