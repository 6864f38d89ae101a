"""Costly tasks are stopped in any phase, kept within their memory, or refused. Nothing is timed."""

import itertools
import math
import tracemalloc

import numpy as np
import pytest
import scipy.linalg as la
from flint import fmpq, fmpq_poly

from benchmarks import costly
from kyp_solver import (
    Analysis,
    Options,
    TooLargeError,
    estimate,
    random_problem,
    solve,
    verify,
)
from kyp_solver._linalg import checkpoints, precise
from kyp_solver._loop import steps
from kyp_solver._loop.estimate import estimate_problem
from kyp_solver.analysis._claims.proofs import posed
from kyp_solver.analysis._task import loop_of
from kyp_solver.conic._plan import Planner
from tests.solver.problems import calls_of

SMALL = {
    "raw": lambda: random_problem(4, 1, 2, 0.02, seed=0),
    "ray": lambda: costly.infeasible(3, 2),
    "matrices": lambda: costly.scalar_matrices(4),
    "conic": lambda: costly.flat(4, 2),
    "equalities": lambda: costly.linear(6, 3),
    "one gain": lambda: costly.one_plant("l2_gain", 3),
    "passivity": lambda: costly.one_plant("passivity", 3),
    "undamped": lambda: costly.unstable(4, 3),
    "polytope": lambda: costly.polytope("h2_norm", 3, 3),
    "constant": lambda: costly.box("l2_gain", 2, 1, constant=True),
    "design": lambda: costly.design("stability", 2, 1, 2),
    "loop's gain": lambda: costly.loop("l2_gain", 2, 1, order=0),
    "margin": lambda: costly.loop("margin", 2, 2, direct=3.0, order=0),
}


@pytest.fixture(autouse=True)
def a_stop_is_heard_and_obeyed_at_once(no_step_is_long, tune):
    tune(poll_seconds=0, grace_seconds=0, grace_share=0)


def true_from(call):
    calls = itertools.count()
    return lambda: next(calls) >= call


@pytest.mark.parametrize("name", SMALL)
def test_a_stop_at_any_checkpoint_gives_a_result_that_verifies(tune, name):
    task, calls = SMALL[name](), itertools.count()
    whole = solve(task, should_stop=lambda: next(calls) < 0)
    total, statuses = next(calls), set()
    # The set-up has few of the checkpoints, and most of the ways to go wrong.
    moments = np.rint(total ** np.random.default_rng(0).random(6)).astype(int)
    for moment, grace in zip([0, *moments, total - 2], itertools.cycle([0, 3600])):
        tune(grace_seconds=grace)
        result = solve(task, should_stop=true_from(moment))
        assert verify(task, result).faults == ()
        statuses.add(result.status)
    assert {"cancelled"} <= statuses <= {"cancelled", whole.status}


def test_a_result_with_no_checked_point_may_claim_nothing():
    problem = SMALL["raw"]()
    result = solve(problem, should_stop=lambda: True)
    assert (result.status, result.objective, result.P.any()) == ("cancelled", None, False)
    assert "before it had a checked iterate" in result.warnings[0]
    assert "cancelled" in str(result)
    for change in {"status": "optimal"}, {"objective": 0.5}, {"x": result.x + 1}:
        assert not verify(problem, type(result)(**vars(result) | change)).ok


def test_verify_in_a_callback_is_not_stopped_with_the_solve():
    problem, verdicts, cancelled = SMALL["raw"](), [], []
    known = solve(problem)

    def check(_):
        cancelled.append(True)
        verdicts.append(verify(problem, known).ok)

    assert solve(problem, callback=check, should_stop=lambda: cancelled).status == "cancelled"
    assert verdicts == [True]


def test_a_library_call_is_begun_if_it_can_end_in_time_on_this_machine(tune):
    a_day = 86_400 * checkpoints.WORK_OF_A_SECOND
    tune(speed=100.0)
    with steps.Steps(Options(time_limit=3600), None).watching():
        checkpoints.checkpoint(a_day)
        with pytest.raises(checkpoints.Stopped):
            checkpoints.checkpoint(100 * a_day)


def test_a_library_call_that_cannot_end_in_time_is_not_begun(tune):
    tune(speed=1e-13)
    task = costly.transfer_function(30)
    with calls_of(np.linalg.eigvals) as calls:
        result = solve(task, time_limit=3600)
    assert (result.status, result.holds, calls) == ("time_limit", None, [])
    assert verify(task, result).ok


@pytest.mark.parametrize(
    "make",
    [
        lambda: costly.loop("stability", 2, 1, 10, kind="slope", order=64),
        lambda: costly.loop("margin", 2, 100, direct=3.0),
        lambda: costly.scalar_matrices(3000),
        lambda: costly.box("l2_gain", 2, 12, constant=True),
        lambda: costly.box("l2_gain", 2, 12, design="state_feedback"),
        lambda: costly.diagonal(3, 300),
    ],
)
def test_a_costly_task_is_stopped_before_its_first_step(make):
    rows = []
    result = solve(make(), callback=rows.append, should_stop=true_from(40))
    assert result.status == "cancelled"
    assert {row.preconditioner for row in rows} <= {"lyapunov", "search"}


def test_controls_of_no_effect_do_not_reach_the_riccati_solver():
    B2 = np.random.default_rng(0).normal(size=(2, 5000))
    A = np.array([[0.0, 1.0], [2.0, 0.0]])
    task = Analysis("stability", [{"A": A, "B2": B2}], design="state_feedback")
    with calls_of(la.solve_continuous_are) as calls:
        result = solve(task)
    assert {call["b"].shape for call in calls} == {(2, 2)}
    assert np.linalg.eigvals(A + B2 @ result.K).real.max() < 0
    assert verify(task, result).ok


def test_too_many_channels_and_too_large_an_order_are_refused_by_name():
    for function in solve, estimate:
        with pytest.raises(TooLargeError, match=r"uncertainty: .* 1,000 channels, .* is 512"):
            function(costly.loop("stability", 2, 1, 1000))
        with pytest.raises(TooLargeError, match="order 5,003, and the limit is 5,000"):
            function(costly.one_plant("l2_gain", 3, 5000), Options(memory_limit=10**12))


def test_the_sizes_that_users_bring_are_accepted():
    tasks = costly.loop("margin", 13, 95), costly.loop("l2_gain", 300, 30)
    for task in (*tasks, costly.one_plant("l2_gain", 1000)):
        assert estimate(task).memory < 1e9


def test_a_loop_is_estimated_without_its_inequality():
    task = costly.loop("stability", 2, 1, 200, order=8)
    tracemalloc.start()
    try:
        sizes = estimate(task).sizes
        with pytest.raises(TooLargeError, match="uncertainty: the solve needs about"):
            solve(task, memory_limit=10**9)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    # Each of the 400 channels has a filter of 8 states, and D has a row for each of 9 bands.
    assert sizes == (2 + 400 * 8 + 200, 200 * 9)
    assert peak < 8 * sizes[0] ** 2


@pytest.mark.parametrize("order", [0, 2])
@pytest.mark.parametrize("size", [1, 3])
@pytest.mark.parametrize("kind", ["real", "dynamic", "slope", "delay"])
def test_a_loops_sizes_are_those_of_its_inequality(kind, size, order):
    odd = {"odd": size > 1} if kind == "slope" else {}
    task = costly.loop("l2_gain", 12, 2, size, kind=kind, order=order, **odd)
    ours, stated = estimate(task), estimate_problem(task.problem(), Options())
    assert (ours.n, ours.n_x, ours.sizes) == (stated.n, stated.n_x, stated.sizes)
    assert ours.memory >= stated.memory


@pytest.mark.parametrize("task", [costly.flat(6, 3), costly.diagonal(3, 4), costly.linear(6, 0)])
def test_a_conic_problems_sizes_are_those_of_its_lowering(task):
    stated = estimate_problem(Planner(task, math.inf).structured.lowering.problem, Options())
    assert estimate(task).memory == pytest.approx(stated.memory, rel=0.01)


@pytest.mark.slow
def test_the_search_for_a_worst_case_stays_within_the_estimate():
    task = costly.loop("l2_gain", 2, 1, 60)
    limit = estimate(task).memory
    tracemalloc.start()
    try:
        result = solve(task, memory_limit=limit, should_stop=true_from(160))
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert result.status == "cancelled"
    assert 10e6 < peak < limit < 200e6


def test_a_fine_grid_that_passes_the_memory_limit_is_refused():
    modes = la.block_diag(*([[-1e-6, w], [-w, -1e-6]] for w in range(1, 21)))
    plant = costly.plant(40, 40, 40) | {"A": modes}
    task = Analysis("stability", plant=plant, uncertainty=[{"kind": "real", "bound": 1e-9}] * 40)
    with pytest.raises(TooLargeError, match="uncertainty: the search for a worst case needs"):
        solve(task, memory_limit=estimate(task).memory)


@pytest.mark.parametrize(
    ("roots", "is_found"),
    [(["1/3", "2/3"], True), (["1/2", "1/2"], True), (["1", "0", "2"], False), (["-1/9"], False)],
)
def test_a_singular_point_is_found_only_strictly_between(roots, is_found):
    start = precise.from_entries(np.diag(np.array([-fmpq(root) for root in roots], object)))
    polynomial = posed._determinant_along(start, precise.rationals(np.eye(len(roots))))
    near_miss = fmpq_poly([fmpq(1, 4) + fmpq(1, 10**20), -1, 1])  # with roots at 1/2 +/- 1e-10 j
    assert posed._has_root(polynomial * near_miss, fmpq(0), fmpq(1)) == is_found


def test_the_proof_of_an_ill_posed_loop_is_broken_off_between_determinants():
    loop = loop_of(costly.wide_feedthrough(40, 3))
    case = tuple(block.entry(1.0) for block in loop.blocks)
    watch = steps.Steps(Options(), None, lambda: len(calls) >= 5)
    stopped = pytest.raises(checkpoints.Stopped)
    with calls_of(precise.determinant) as calls, watch.watching(), stopped:
        posed.singular(loop, case)
    assert len(calls) == 5
