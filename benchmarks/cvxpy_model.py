"""A five-vertex bounded-real model, written in CVXPY the usual way, by each solver.

    python -m benchmarks.cvxpy_model

"Solver" is the time from CVXPY's matrices to the answer, which for KYP includes finding the
structure and checking the result. "Whole call" is ``model.solve``, with CVXPY's own work. Each
solver runs in a child process, which is ended at the time limit.
"""

import argparse
import multiprocessing
import time

import cvxpy as cp
import numpy as np

from kyp_solver import Problem
from kyp_solver.cvxpy import KYP

from . import families
from ._report import error, hardware, table
from .speed import DELTA, INPUTS, SLACK, VERTICES

# CVXPY's own install brings the first two.
SOLVERS = ("SCS", "CLARABEL", "CVXOPT")


def build(problem: Problem) -> tuple[cp.Problem, cp.Variable, cp.Variable]:
    """The model of a bounded-real problem, with its P and its squared gain."""
    n = problem.n
    P, gain = cp.Variable((n, n), symmetric=True), cp.Variable()
    constraints = []
    for vertex in problem.constraints:
        A, B, CtC = -vertex.A, -vertex.B, -vertex.M0[:n, :n]
        lmi = cp.bmat([[A.T @ P + P @ A + CtC, P @ B], [B.T @ P, -gain * np.eye(INPUTS)]])
        constraints.append(lmi << 0)
    return cp.Problem(cp.Minimize(gain), constraints), P, gain


def settings(solver: str, tol: float) -> dict[str, object]:
    """The arguments of ``model.solve`` that ask `solver` for the tolerance."""
    if solver == "KYP":
        return {"solver": KYP(tol=tol)}
    names = {
        "SCS": ("eps_abs", "eps_rel"),
        "CLARABEL": ("tol_gap_abs", "tol_gap_rel", "tol_feas"),
        "CVXOPT": ("abstol", "reltol", "feastol"),
    }
    return {"solver": solver} | dict.fromkeys(names[solver], tol)


def run(solver: str, n: int, tol: float) -> tuple[str, float, float, float, float]:
    """The status, the objective, the error, the solver's seconds and the whole call's."""
    build(families.gain(4, INPUTS, 1, DELTA, 0))[0].solve(**settings(solver, tol))  # warm up
    problem = families.gain(n, INPUTS, VERTICES, DELTA, 0)
    model, P, gain = build(problem)
    start = time.perf_counter()
    model.solve(**settings(solver, tol))
    whole = time.perf_counter() - start
    Z = [constraint.dual_value for constraint in model.constraints]
    reached = np.inf if P.value is None else error(problem, P.value, np.ravel(gain.value), Z)
    return model.status, model.value, reached, whole - model.compilation_time, whole


def main() -> None:
    """Run the benchmark."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--states", type=int, default=60)
    parser.add_argument("--tol", type=float, default=1e-6)
    parser.add_argument("--time-limit", type=float, default=200, help="seconds for one solver")
    present = [solver for solver in SOLVERS if solver in cp.installed_solvers()]
    parser.add_argument("--solvers", nargs="*", default=present, choices=SOLVERS)
    given = parser.parse_args()
    rows, accurate = [], {}
    for solver in ("KYP", *given.solvers):
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            job = pool.apply_async(run, (solver, given.states, given.tol))
            try:
                status, value, reached, seconds, whole = job.get(given.time_limit)
            except multiprocessing.TimeoutError:
                rows.append([solver, "stopped", "", "", "", f"> {given.time_limit:g}"])
                continue
            except cp.SolverError:
                rows.append([solver, "failed", "", "", "", ""])
                continue
        figures = f"{value:.8g}", f"{reached:.0e}", f"{seconds:.3g}", f"{whole:.3g}"
        rows.append([solver, status, *figures])
        if reached <= SLACK * given.tol:
            accurate[solver] = np.array([seconds, whole])
    title = f"{hardware()}. n = {given.states}, tol = {given.tol:g}"
    table(title, ["", "Status", "Objective", "Error", "Solver, s", "Whole call, s"], rows)
    if (ours := accurate.pop("KYP", None)) is not None:
        print()
        for solver, theirs in accurate.items():
            alone, whole = theirs / ours
            print(
                f"{solver} takes {alone:.3g} times as long as KYP; {whole:.3g} for the whole call."
            )


if __name__ == "__main__":
    main()
