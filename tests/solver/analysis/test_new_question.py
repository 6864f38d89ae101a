"""A new question is one file and one entry of a table. The driver keeps the best of each side."""

from dataclasses import replace

import numpy as np
import pytest

from kyp_solver import Analysis, ProblemError, estimate, picture, solve, verify
from kyp_solver.analysis import QUESTIONS
from kyp_solver.analysis._claims.result import refuted, shown, undecided
from kyp_solver.analysis._search.driver import better
from kyp_solver.analysis._search.method import Answer
from tests.solver.analysis.contractive import Contractive
from tests.solver.analysis.loops import LAG
from tests.solver.analysis.systems import answer


@pytest.fixture
def contractive():
    QUESTIONS["contractive"] = Contractive()
    yield
    del QUESTIONS["contractive"]


def lags(gain, time):
    """Two with that gain at frequency 0, which a common P shows too."""
    poles = (-1, -2) if time == "continuous" else (0.5, 0.25)
    return [(a, 1, gain * (-poles[0] if time == "continuous" else 0.5), 0) for a in poles]


@pytest.mark.usefixtures("contractive")
@pytest.mark.parametrize("time", ["continuous", "discrete"])
def test_it_is_solved_and_verified_on_a_polytope(time):
    task = Analysis("contractive", lags(0.99, time), time)
    result = solve(task)
    assert (result.holds, result.status, result.answer) == (True, "optimal", "contractive")
    assert "every system in the polytope is strictly contractive" in result.summary
    assert verify(task, result).faults == ()
    assert estimate(task).sizes == (2, 2)
    assert picture(task, result).series
    assert not verify(task, replace(result, P=10 * result.P)).ok
    assert not verify(Analysis("contractive", lags(1.01, time), time), result).ok
    assert answer("contractive", lags(1.01, time), time).holds is None
    assert answer("contractive", [(2, 1, 0.1, 0)], time).answer == "not stable"


@pytest.mark.usefixtures("contractive")
@pytest.mark.parametrize(
    ("place", "more"),
    [
        ("uncertainty", {"plant": LAG, "uncertainty": [{"kind": "real", "bound": 0.1}]}),
        ("constant", {"vertices": lags(0.5, "continuous"), "constant": True}),
        ("design", {"vertices": {"A": 1, "B": 1, "C": 1, "B2": 1}, "design": "state_feedback"}),
    ],
)
def test_the_other_methods_refuse_it_by_name(place, more):
    with pytest.raises(
        ProblemError, match=f"^{place}: goes with stability, .*not with contractive"
    ):
        Analysis("contractive", **more)


def gain(value, lower_bound, vertex):
    P, other = np.full((1, 1), vertex), {"lower_bound": lower_bound, "worst_vertex": vertex}
    return Answer(shown(P, value=value, **other) if value else replace(undecided(P), **other))


@pytest.mark.parametrize(
    ("old", "new", "proof", "witness"),
    [
        ((3.0, 1.0), (2.0, 1.5), 1, 1),
        ((2.0, 1.0), (3.0, 1.5), 0, 1),
        ((3.0, 1.5), (2.0, 1.0), 1, 0),
        ((2.0, 1.0), (None, None), 0, 0),
        ((None, 1.0), (2.0, None), 1, 0),
        ((2.0, 1.0), (2.0, 1.0), 1, 1),
    ],
)
def test_the_driver_keeps_the_best_evidence_on_each_side(old, new, proof, witness):
    kept = better(QUESTIONS["l2_gain"], gain(*old, 0), gain(*new, 1)).result
    assert (kept.P.item(), kept.value) == (proof, (old, new)[proof][0])
    assert (kept.worst_vertex, kept.lower_bound) == (witness, (old, new)[witness][1])


def test_a_refutation_outlasts_an_undecided_answer():
    no, open_ = Answer(refuted(1, (), worst_vertex=0)), gain(None, 1.0, 0)
    assert better(QUESTIONS["l2_gain"], no, open_) is no is better(QUESTIONS["l2_gain"], open_, no)
