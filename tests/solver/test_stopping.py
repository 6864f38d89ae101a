"""A solve can be stopped in the middle of a step, and what it returns is still true."""

import itertools

import numpy as np
import pytest

from kyp_solver import Analysis, Options, random_problem, solve, verify
from kyp_solver._linalg import checkpoints, cholesky
from kyp_solver._loop import steps

PROBLEM = random_problem(12, 2, 3, 0.02, seed=0)
GAIN = Analysis("l2_gain", [{"A": [[-1, k], [0, -2]], "B": [0, 1], "C": [1, 0]} for k in (1, 3)])


@pytest.fixture(autouse=True)
def every_step_is_long(no_step_is_long, tune):
    tune(poll_seconds=0)


@pytest.mark.parametrize("method", ["auto", "direct", "iterative", "paper"])
def test_the_time_limit_breaks_off_the_first_step(method):
    result = solve(PROBLEM, method=method, time_limit=1e-9)
    assert (result.status, result.iterations) == ("time_limit", 0)
    assert verify(PROBLEM, result).ok


@pytest.mark.slow
@pytest.mark.parametrize(("task", "method"), [(PROBLEM, "iterative"), (GAIN, "auto")])
def test_a_stop_at_any_moment_claims_nothing_false(task, method):
    polls = itertools.count()
    whole = solve(task, method=method, should_stop=lambda: next(polls) < 0)
    total = next(polls)
    assert total > 3 * whole.iterations
    for moment in range(0, total // 2, total // 20):
        asked = itertools.count()
        result = solve(task, method=method, should_stop=lambda a=asked, m=moment: next(a) == m)
        assert result.status == "cancelled"
        assert verify(task, result).ok


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_factor_in_panels_is_numpys_and_can_be_broken_off(dtype):
    X = np.random.default_rng(0).normal(size=(29, 60))
    H = np.asfortranarray(X @ X.T, dtype)
    U = np.asfortranarray(np.triu(H))
    assert cholesky.factor_upper(U, panel=8)
    assert np.allclose(U, np.linalg.cholesky(H).T, rtol=0, atol=100 * np.finfo(dtype).eps)

    polls = itertools.count()
    watch = steps.Steps(Options(), None, lambda: next(polls) == 2)
    with watch.watching(), pytest.raises(checkpoints.Stopped):
        cholesky.factor_upper(H.copy("F"), panel=8)
    H[20, 20] = -1
    assert not cholesky.factor_upper(H, panel=8)
