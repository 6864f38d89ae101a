"""Our time beside that of another checkout, on each family of the benchmarks, in one run.

The two take turns on each task, and the least of some repeats counts. It exits with 1 if a task is
over 10% slower, or ends with another status.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from kyp_schema import write_task
from kyp_solver import Analysis, Options, Task

from . import families, loops
from ._report import hardware, table

SLOWER = 1.1
# Short tasks are repeated until they have taken this long, so that their least time settles.
LEAST_SECONDS = 2.0
# Runs under either checkout. It is given a file or a CVXPY model, and answers with its time.
TIMER = """
import sys, time, warnings
import numpy as np
from benchmarks.lmi_families import FAMILIES
from kyp_schema import Limits, read_task
from kyp_solver import solve
from kyp_solver.cvxpy import KYP

warnings.simplefilter("ignore")
for name in map(str.strip, sys.stdin):
    if name in FAMILIES:
        build, size = FAMILIES[name]
        model, start = build(size, np.random.default_rng(0)), time.perf_counter()
        model.solve(solver=KYP())
        print(time.perf_counter() - start - model.compilation_time, model.status, flush=True)
    else:
        task, options = read_task(open(name, "rb").read(), limits=Limits.none())
        start, status = time.perf_counter(), solve(task, options).status
        print(time.perf_counter() - start, status, flush=True)
"""
MODELS = ("discrete_schur", "state_feedback", "affine_P", "output_feedback")


def tasks() -> Iterator[tuple[str, Task]]:
    """Each kind of task, at sizes where Python's calls count and where the products do."""
    for family, sizes in ((families.paper, (10, 50, 100)), (families.gain, (10, 50, 100))):
        yield from ((f"{family.__name__} {n}", family(n, 3, 5, 0.02, 0)) for n in sizes)
    yield "modal 100", families.modal(100, 3, 5, 0.02, 0)
    yield "paper 20, 64 vertices", families.paper(20, 3, 64, 0.02, 0)
    for n in (4, 100, 500):
        yield f"gain of one plant, {n}", Analysis("l2_gain", families.gain_systems(n, 3, 1, 0.0, 0))
    for n in (2, 15):
        systems = [(A, B, C, 0) for A, B, C, _ in families.gain_systems(n, 1, 3, 0.05, 0)]
        for question in ("stability", "decay_rate", "l2_gain", "h2_norm"):
            yield f"{question}, {n} states", Analysis(question, systems)
    small = families.gain_systems(4, 1, 3, 0.09, 0)
    plants = [{"A": A + np.eye(4), "B": B, "C": C, "B2": np.eye(4, 2)} for A, B, C, _ in small]
    yield "passivity, 4 states", Analysis("passivity", [(A, B, B.T, 9) for A, B, *_ in small])
    for question in ("l2_gain", "decay_rate"):
        yield f"constant {question}", Analysis(question, small, constant=True)
        yield f"design for {question}", Analysis(question, plants[:1], design="state_feedback")
    yield "design for 3 vertices", Analysis("l2_gain", plants, design="state_feedback")
    for n, repeats in ((40, 3), (80, 1), (300, 1)):
        yield f"loop {n}", loops.loop(n, 3, repeats, 0)
    gain = loops.loop(10, 3, 1, 0)
    yield "margin of a loop", Analysis("margin", plant=gain.plant, uncertainty=gain.uncertainty)


def timer(checkout: Path) -> "subprocess.Popen[str]":
    """A process that solves with that checkout's packages."""
    folders = (checkout.resolve() / "solver", checkout.resolve() / "schema", Path.cwd())
    return subprocess.Popen(
        [sys.executable, "-c", TIMER],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, folders))},
    )


def compared(
    timers: list["subprocess.Popen[str]"], name: str, repeats: int
) -> list[tuple[float, str]]:
    """The least time of each, and its status."""
    runs: list[list[tuple[float, str]]] = [[] for _ in timers]
    while len(runs[0]) < repeats or sum(seconds for seconds, _ in runs[0]) < LEAST_SECONDS:
        for process, found in zip(timers, runs, strict=True):
            print(name, file=process.stdin, flush=True)
            seconds, status = process.stdout.readline().split()
            found.append((float(seconds), status))
    return [min(found) for found in runs]


def main() -> int:
    """Run the benchmark."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("checkout", type=Path)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--only", default="", help="the tasks whose names contain this")
    settings, missed = parser.parse_args(), []

    def rows(timers: list["subprocess.Popen[str]"], file: Path) -> Iterator[list[str]]:
        for name, task in (*tasks(), *((model, None) for model in MODELS)):
            if settings.only not in name:
                continue
            if task is not None:
                file.write_bytes(write_task(task, Options(tol=1e-6)))
            ours, theirs = compared(timers, name if task is None else str(file), settings.repeats)
            is_worse = ours[0] > SLOWER * theirs[0] or ours[1] not in (theirs[1], "optimal")
            missed.extend([name] * is_worse)
            yield [
                name,
                ours[1],
                f"{ours[0]:.3g}",
                f"{theirs[0]:.3g}",
                f"{ours[0] / theirs[0]:.2f}",
            ]

    with (
        tempfile.TemporaryDirectory() as folder,
        timer(Path.cwd()) as own,
        timer(settings.checkout) as other,
    ):
        heading = "Task", "Status", "Our seconds", "Theirs", "Ratio"
        table(hardware(), heading, rows([own, other], Path(folder, "task.npz")))
    print("\nSlower or worse:", "; ".join(missed) or "none")
    return bool(missed)


if __name__ == "__main__":
    sys.exit(main())
