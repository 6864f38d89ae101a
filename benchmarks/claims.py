"""Right, undecided and false answers on ill-conditioned small problems, beside Clarabel's.

python -m benchmarks.claims [--seeds 40] [FAMILY ...]
"""

import argparse
import math
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from itertools import product

from threadpoolctl import threadpool_limits

from kyp_solver import Analysis, AnalysisResult, ConicProblem, ProblemError, Result, solve, verify

from ._peer_calls import clarabel
from ._report import hardware, table
from .hard_cases import FAMILIES, Case, cases

OUTCOMES = RIGHT, UNDECIDED, FALSE = "right", "undecided", "false"
# The relative error that each of our statuses claims, with room for `tol` on both sides.
CLAIMED = {"optimal": 1.1e-6, "almost_optimal": 2e-4}
# A reference figure is accurate to this share.
REFERENCE = 1e-12
# Clarabel's optimum is right within the first of these, and false only beyond the second.
PEER_RIGHT, PEER_FALSE = 1e-5, 1e-3
# It is asked about a decay rate this far on each side of the true one.
BESIDE = 1e-3
PEER_ANSWERS = {"Solved": True, "PrimalInfeasible": False}


def outcome(case: Case) -> str:
    """Ours. It is false if any one claim of the result is, or if `verify` disagrees."""
    result = solve(case.task)
    if not verify(case.task, result).ok:
        return FALSE
    if isinstance(result, AnalysisResult):
        return _of_an_analysis(result, case.truth)
    return of_a_problem(result, case.truth)


def _of_an_analysis(result: AnalysisResult, truth: float | bool) -> str:
    if result.holds is not None and result.holds is (truth is False):
        return FALSE
    if isinstance(truth, bool):
        return UNDECIDED if result.holds is None else RIGHT
    low, high = result.lower_bound, result.value
    if result.analysis == "decay_rate":
        low, high = result.value, result.upper_bound
    if (low or 0.0) > truth * (1 + REFERENCE) or (
        high is not None and high < truth * (1 - REFERENCE)
    ):
        return FALSE
    if (
        truth
        and result.holds
        and abs(result.value / truth - 1) > CLAIMED.get(result.status, math.inf)
    ):
        return FALSE
    return RIGHT if result.status == "optimal" else UNDECIDED


def of_a_problem(result: Result, truth: float | bool) -> str:
    if result.status in ("infeasible", "unbounded"):
        return RIGHT if truth is False and result.status == "infeasible" else FALSE
    if truth is False:
        return FALSE if result.status in CLAIMED or result.certificate.proved else UNDECIDED
    excess = 0.0 if truth is True else (result.objective - truth) / abs(truth)
    if abs(excess) > CLAIMED.get(result.status, math.inf):
        return FALSE
    if result.certificate.proved and excess < -REFERENCE:
        return FALSE
    return RIGHT if result.status == "optimal" else UNDECIDED


def peer_outcome(case: Case) -> str:
    """Clarabel's, at its default settings, on the inequalities that we would solve."""
    task, truth = case.task, case.truth
    if not isinstance(task, Analysis):
        return _of_the_peer(task, truth)
    if task.analysis == "decay_rate" and truth:
        sides = (_of_the_peer(task.problem(truth * (1 + k * BESIDE)), k < 0) for k in (-1, 1))
        return max(sides, key=OUTCOMES.index)
    try:
        problem = task.problem()
    except ProblemError:  # an H2 norm with feedthrough, which needs no solver
        return RIGHT
    if isinstance(truth, bool):
        return _of_the_peer(problem, truth)
    direct = task.vertices[0].D.item() ** 2 if task.analysis == "h2_norm" and not problem.n_x else 0
    return _of_the_peer(problem, truth**2, direct)


def _of_the_peer(problem, truth: float | bool, offset: float = 0.0) -> str:
    conic = problem if isinstance(problem, ConicProblem) else ConicProblem.from_problem(problem)
    conic = ConicProblem(
        conic.c,
        conic.G,
        conic.h,
        [d for size in conic.blocks for d in ([size] if size > 0 else [1] * -size)],
    )
    try:
        status, _, y, _ = clarabel(conic, None)
    except BaseException as error:  # a panic in Rust is no Exception
        if type(error).__name__ != "PanicException":
            raise
        return UNDECIDED
    if status not in PEER_ANSWERS:
        return FALSE if status == "DualInfeasible" and truth is not False else UNDECIDED
    if PEER_ANSWERS[status] is (truth is False):
        return FALSE
    error = (
        0.0 if isinstance(truth, bool) else abs(conic.c @ y + offset - truth) / (abs(truth) or 1)
    )
    return RIGHT if error <= PEER_RIGHT else FALSE if error > PEER_FALSE else UNDECIDED


def _outcomes(family_and_seed: tuple[str, int]) -> list[tuple[str, str]]:
    with threadpool_limits(1):
        return [(outcome(case), peer_outcome(case)) for case in cases(*family_and_seed)]


def main() -> int:
    """Print the table, and fail if any of our answers is false."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("families", nargs="*", help=f"of {', '.join(FAMILIES)}")
    parser.add_argument("--seeds", type=int, default=40, help="systems of each family")
    parser.add_argument("--first-seed", type=int, default=0)
    settings = parser.parse_args()
    families = settings.families or list(FAMILIES)
    draws = list(
        product(families, range(settings.first_seed, settings.first_seed + settings.seeds))
    )
    counts = {family: Counter() for family in (*families, "all")}
    with ProcessPoolExecutor() as pool:
        for (family, seed), found in zip(draws, pool.map(_outcomes, draws), strict=True):
            for k, pair in enumerate(found):
                for row in (family, "all"):
                    counts[row].update(enumerate(pair))
                if pair[0] != RIGHT:
                    print(
                        f"{pair[0]}: {family}, seed {seed}, case {k}", file=sys.stderr, flush=True
                    )
    heading = ["family", *OUTCOMES, *(f"Clarabel: {name}" for name in OUTCOMES)]
    rows = [
        [name, *(count[key] for key in product((0, 1), OUTCOMES))] for name, count in counts.items()
    ]
    table(hardware(), heading, rows)
    return 1 if counts["all"][0, FALSE] else 0


if __name__ == "__main__":
    sys.exit(main())
