"""CVXPY models in several matrix variables, by KYP, Clarabel and CVXOPT at their own defaults.

    python -m benchmarks.several_matrices
    python -m benchmarks.several_matrices --solvers --models state_feedback:100 affine_P:60

The time runs from CVXPY's matrices to the answer, and for KYP includes finding the structure and
checking the result. Each solve has a process of its own, whose peak memory includes CVXPY's.
"""

import argparse
import multiprocessing
import resource
import time
import warnings
from typing import NamedTuple

import cvxpy as cp
import numpy as np

from kyp_solver.cvxpy import KYP

from ._report import hardware, table
from .lmi_families import FAMILIES

PEERS = ("CLARABEL", "CVXOPT")


class Run(NamedTuple):
    """One solve. A peer that fails has still spent its time."""

    seconds: float
    status: str
    value: float
    steps: int | None
    gigabytes: float


def run(solver: str, name: str, n: int) -> Run:
    """After a small model has warmed the process up."""
    warnings.simplefilter("ignore")
    for family, size in (("delay", 3), (name, n)):
        model = FAMILIES[family][0](size, np.random.default_rng(0))
        start, steps = time.perf_counter(), None
        try:
            model.solve(solver=KYP() if solver == "KYP" else solver)
            steps = model.solver_stats.num_iters
        except cp.SolverError:
            pass
        seconds = time.perf_counter() - start - model.compilation_time
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    return Run(seconds, model.status or "failed", model.value or np.nan, steps, peak)


def main() -> None:
    """Run the benchmark."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    sizes = [f"{name}:{n}" for name, (_, n) in FAMILIES.items()]
    parser.add_argument("--models", nargs="+", default=sizes, help="each as FAMILY:SIZE")
    parser.add_argument("--solvers", nargs="*", default=PEERS, choices=PEERS)
    parser.add_argument("--repeats", type=int, default=3, help="the median is shown")
    given, rows = parser.parse_args(), []
    for name, n in (item.split(":") for item in given.models):
        runs: dict[str, list[Run]] = {solver: [] for solver in ("KYP", *given.solvers)}
        for solver in [*runs] * given.repeats:
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                runs[solver].append(pool.apply(run, (solver, name, int(n))))
        medians = {solver: sorted(own)[len(own) // 2] for solver, own in runs.items()}
        for solver, (seconds, status, value, steps, peak) in medians.items():
            figures = f"{seconds:.3g}", f"{seconds / medians['KYP'].seconds:.1f}", f"{peak:.2f}"
            rows.append([f"{name} {n}", solver, status, f"{value:.8g}", steps or "", *figures])
    heading = ["Model", "Solver", "Status", "Value", "Steps", "Seconds", "Over KYP's", "GB"]
    table(hardware(), heading, rows)


if __name__ == "__main__":
    main()
