"""The way from an optimal point to one that is proved, on the gain of 1 / (s + 1)."""

import pytest

from kyp_solver import Analysis, Options, solve
from kyp_solver.analysis._search.mixing import further_inside
from kyp_solver.analysis._search.run import Run

PROBLEM = Analysis("l2_gain", [(-1, 1, 1)]).problem()


def mixed(slack):
    """[[1 - 2P, P], [P, -x]] <= 0 needs x >= P^2 / (2P - 1), which is least at P = x = 1."""

    def is_proved(point):
        return point.x[0] >= point.P.item() ** 2 / (2 * point.P.item() - 1) + slack

    end, run = solve(PROBLEM, tol=1e-10), Run(Options(), None)
    assert not is_proved(end)
    return further_inside(end, lambda tol: solve(PROBLEM, tol=tol), is_proved, run)


def test_no_more_of_the_inner_point_is_mixed_in_than_the_proof_needs():
    assert mixed(1e-8).x[0] == pytest.approx(1 + 3e-8, abs=2e-8)


def test_there_is_no_mixture_if_no_inner_point_is_proved():
    assert mixed(10.0) is None
