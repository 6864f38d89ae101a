"""Whether the time limit, a cancel and the memory limit hold on tasks that are costly to solve.

    python -m benchmarks.limits [WORD ...]

Each task whose name has one of the words is solved in fresh processes: with a time limit of 1 s,
cancelled after 1 s, and for longer under a memory limit. A local service validates it too. The
exit code is 1 if a target is missed. The peak memory is read from Linux's /proc.
"""

import argparse
import math
import multiprocessing
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import httpx

from kyp_schema import write_task
from kyp_solver import Options, Problem, Task, TooLargeError, solve, verify
from tests.processes import Cluster

from ._report import hardware, table
from .costly import METHODS, TASKS

STOP_SECONDS, MEMORY_LIMIT = 1.0, 500_000_000
# The targets. A cancel waits for the library call that is under way, so its own is looser.
MOST_SECONDS, MOST_AFTER_A_CANCEL, MOST_MEMORY, MOST_TO_VALIDATE = 3.0, 30.0, 1.25, 1.0
HEADING = ["Task", "Limit of 1 s", "Ends, s", "After a cancel, s", "Peak / limit", "Validate, s"]


def outcome(task: Task, **settings: Any) -> tuple[str, float]:
    """The status, or that the task was refused; and the time at which the solve ended."""
    try:
        result = solve(task, **settings)
    except TooLargeError:
        return "refused", time.perf_counter()
    ended = time.perf_counter()
    return result.status if verify(task, result).ok else "false", ended


def timed(name: str) -> tuple[str, float]:
    """The clock includes the making of the task, as it does for a job."""
    began = time.perf_counter()
    if isinstance(task := TASKS[name](), Problem):  # no job draws its data, which takes a while
        began = time.perf_counter()
        task = Problem(task.constraints, task.C, task.c, task.matrices)
    status, ended = outcome(task, method=METHODS.get(name, "auto"), time_limit=STOP_SECONDS)
    return status, ended - began


def cancelled(name: str) -> float:
    task = TASKS[name]()
    moment = time.perf_counter() + STOP_SECONDS
    settings = {"method": METHODS.get(name, "auto"), "time_limit": 2 * MOST_AFTER_A_CANCEL}
    status, ended = outcome(task, **settings, should_stop=lambda: time.perf_counter() > moment)
    return math.inf if status == "false" else max(ended - moment, 0.0)


def peak_share(name: str, seconds: float) -> float:
    """Beyond what the interpreter and the task held before the solve."""

    def held(field: str) -> int:
        return 1024 * int(Path("/proc/self/status").read_text().split(field)[1].split()[0])

    task, method = TASKS[name](), METHODS.get(name, "auto")
    Path("/proc/self/clear_refs").write_text("5")  # which forgets the peak so far
    before = held("VmRSS:")
    with suppress(TooLargeError):
        solve(task, method=method, time_limit=seconds, memory_limit=MEMORY_LIMIT)
    return (held("VmHWM:") - before) / MEMORY_LIMIT


def document(name: str) -> bytes:
    return write_task(TASKS[name](), Options(method=METHODS.get(name, "auto")))


def validated(http: httpx.Client, body: bytes) -> float:
    began = time.perf_counter()
    response = http.post("/v1/validate", content=body)
    return time.perf_counter() - began if response.status_code in (200, 413, 422) else math.inf


def use_processor_time() -> None:
    time.perf_counter = time.process_time


def in_a_fresh_process(
    start: Callable[[], None] | None, function: Callable[..., Any], *arguments: Any
) -> Any:
    """It is forked from one that has only imported the packages."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(["benchmarks.costly", "kyp_schema", "tests.processes"])
    with ProcessPoolExecutor(1, context, start) as process:
        return process.submit(function, *arguments).result()


def rows(
    names: list[str], seconds: float, run: Callable[..., Any], http: httpx.Client, missed: list[str]
) -> Iterator[list[str]]:
    for name in names:
        status, ends = run(timed, name)
        figures = ends, run(cancelled, name), run(peak_share, name, seconds)
        figures += (validated(http, run(document, name)),)
        targets = MOST_SECONDS, MOST_AFTER_A_CANCEL, MOST_MEMORY, MOST_TO_VALIDATE
        pairs = zip(figures, targets, strict=True)
        cells = [f"{figure:.2f}" + " (missed)" * (figure > most) for figure, most in pairs]
        if status == "false" or any("missed" in cell for cell in cells):
            missed.append(name)
        yield [name, status, *cells]


def main() -> None:
    """Run the benchmark."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("words", nargs="*", default=[""])
    parser.add_argument("--seconds", type=float, default=10.0, help="of the run for the memory")
    parser.add_argument(
        "--processor-time", action="store_true", help="for a busy machine, with one BLAS thread"
    )
    settings, missed = parser.parse_args(), list[str]()
    names = [name for name in TASKS if any(word in name for word in settings.words)]
    run = partial(in_a_fresh_process, use_processor_time if settings.processor_time else None)
    with tempfile.TemporaryDirectory() as directory, Cluster(directory) as cluster:
        cluster.serve("--data-dir", directory)
        cluster.wait_for(workers=1)
        with httpx.Client(base_url=cluster.url, timeout=None) as http:
            validated(http, document("real block of size 60"))  # which starts the reader
            title = f"{hardware()}. The memory limit is {MEMORY_LIMIT / 1e6:.0f} MB"
            table(title, HEADING, rows(names, settings.seconds, run, http, missed))
    sys.exit(f"\nMissed: {'; '.join(missed)}" if missed else 0)


if __name__ == "__main__":
    main()
