"""Right, undecided and false answers on ill-conditioned small problems, beside Clarabel's.

python -m benchmarks.claims [--seeds 40] [--recoveries] [FAMILY ...]

With --recoveries it shows instead what is lost when each of the solver's recoveries, or each of its
reasons to prefer a second answer, is switched off.
"""

import argparse
import math
import sys
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from itertools import compress, product

import numpy as np
from threadpoolctl import threadpool_limits

from kyp_solver import (
    Analysis,
    AnalysisResult,
    ConicProblem,
    Problem,
    ProblemError,
    Result,
    solve,
    verify,
)
from kyp_solver._linalg.tuning import tuned
from tests.solver.several import repeated

from ._peer_calls import clarabel
from ._report import hardware, table
from .hard_cases import FAMILIES, Case, cases

OUTCOMES = RIGHT, UNDECIDED, FALSE = "right", "undecided", "false"
# The relative error that each of our statuses claims, allowing for `tol` on both sides.
CLAIMED = {"optimal": 1.1e-6, "almost_optimal": 2e-4}
# A reference figure is accurate to this share.
REFERENCE = 1e-12
# Clarabel's optimum is right within the first of these, and false only beyond the second.
PEER_RIGHT, PEER_FALSE = 1e-5, 1e-3
# It is asked about a decay rate this far on each side of the true one.
BESIDE = 1e-3
PEER_ANSWERS = {"Solved": True, "PrimalInfeasible": False}
EFFECTS = "tried", "changed", "made right", "withdrew a false claim", "gained a proof", "did harm"
# Analyses call the same solve several times, so for the recoveries they are only sampled.
ANALYSES_EVERY = 3


def outcome(case: Case) -> str:
    """Ours. It is false if any one claim of the result is, or if `verify` disagrees."""
    return _judged(case, solve(case.task))


def _judged(case: Case, result: Result) -> str:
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


def _with_many_vertices(problem: Problem) -> Problem:
    """The one constraint amid looser copies of it, enough for the solver to use a working set."""
    (item,) = problem.constraints
    step = item.sign * np.diag(np.abs(item.M0.diagonal()))
    copies = [replace(item, M0=item.M0 + abs(share) * step) for share in np.linspace(-1, 1, 25)]
    return Problem(copies, problem.C, problem.c)


def _restated(family: str, seed: int) -> Iterator[Case]:
    """Raw problems also in the forms that the rotation and the working set are for."""
    for case in cases(family, seed):
        if isinstance(case.task, Problem):
            yield replace(case, task=repeated(case.task, "XYW"))
            yield replace(case, task=_with_many_vertices(case.task))
        if not isinstance(case.task, Analysis) or seed % ANALYSES_EVERY == 0:
            yield case


def _effects(family_and_seed: tuple[str, int]) -> Counter[tuple[str, str]]:
    """How many cases had each of `EFFECTS`, by name. Only what changed an answer is tried again."""
    counts, events = Counter[tuple[str, str]](), set[tuple[str, bool]]()

    def standing(case: Case, **changes) -> tuple[str, bool]:
        with threadpool_limits(1), tuned(fewest_entries_of_rounds=0, **changes):
            result = solve(case.task)
            return _judged(case, result), result.certificate.proved or result.certificate.ray_proved

    for case in _restated(*family_and_seed):
        events.clear()
        ours, is_proved = standing(case, on_recovery=lambda *event: events.add(event))
        counts.update([(ours, "cases"), *{(name, "tried") for name, _ in events}])
        for name in (name for name, has_changed in events if has_changed):
            other, is_still_proved = standing(case, without=frozenset([name]))
            is_worse = OUTCOMES.index(ours) > OUTCOMES.index(other)
            found = True, ours == RIGHT != other, other == FALSE != ours
            found += is_proved > is_still_proved, is_worse
            counts.update((name, effect) for effect in compress(EFFECTS[1:], found))
    return counts


def _recoveries(draws: list[tuple[str, int]], workers: int | None) -> int:
    with ProcessPoolExecutor(workers) as pool:
        counts = sum(pool.map(_effects, draws), Counter())
    names = sorted(name for name, effect in counts if effect == "tried")
    title = ", ".join(f"{counts[name, 'cases']} {name}" for name in OUTCOMES)
    table(title, ["", *EFFECTS], [[name, *(counts[name, e] for e in EFFECTS)] for name in names])
    return 1 if counts[FALSE, "cases"] else 0


def main() -> int:
    """Print the table, and fail if any of our answers is false."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("families", nargs="*", help=f"of {', '.join(FAMILIES)}")
    parser.add_argument("--seeds", type=int, default=40, help="systems of each family")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--recoveries", action="store_true", help="switch each off in turn")
    parser.add_argument("--workers", type=int, help="processes; by default one for each core")
    settings = parser.parse_args()
    families = settings.families or list(FAMILIES)
    draws = list(
        product(families, range(settings.first_seed, settings.first_seed + settings.seeds))
    )
    if settings.recoveries:
        return _recoveries(draws, settings.workers)
    counts = {family: Counter() for family in (*families, "all")}
    with ProcessPoolExecutor(settings.workers) as pool:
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
