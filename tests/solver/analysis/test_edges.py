"""Systems with no states, poles near -1 or far apart, and what a summary says of its setting."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
import scipy.linalg as la

from kyp_solver import Analysis, ProblemError, picture, solve, verify
from tests.solver.analysis import loops
from tests.solver.analysis.systems import answer

TIMES = ("continuous", "discrete")


@pytest.mark.parametrize("time", TIMES)
def test_a_system_with_no_states_is_its_D(time):
    gains = [{"D": [[3.0, 4.0]]}, {"D": [[1.0, 1.0]]}]
    assert answer("stability", gains, time).holds
    result = answer("l2_gain", gains, time)
    assert (result.status, result.worst_vertex, result.P.shape) == ("optimal", 0, (0, 0))
    assert result.lower_bound <= 5 <= result.value <= result.lower_bound * (1 + 1e-6)
    norm = answer("h2_norm", gains, time)
    assert norm.value == (pytest.approx(5) if time == "discrete" else None)
    assert norm.holds is (time == "discrete")
    assert picture(Analysis("l2_gain", gains, time), result).series


@pytest.mark.parametrize(
    ("D", "holds"), [(2, True), ([[0, 1], [-1, 0]], True), ([[1, 3], [0, 1]], False)]
)
def test_a_gain_is_passive_if_its_symmetric_part_is_semidefinite(D, holds):
    assert answer("passivity", [{"D": D}]).holds is holds


def test_no_states_have_no_decay_rate():
    with pytest.raises(ProblemError, match="has no states"):
        Analysis("decay_rate", [{"D": 2}])


@pytest.mark.parametrize("time", TIMES)
@pytest.mark.parametrize("kind", ["real", "dynamic"])
def test_a_loop_around_a_gain(time, kind):
    plant, block = {"D": [[0.5, 1], [1, 0]]}, {"kind": kind, "bound": 1}  # d / (1 - d / 2)
    assert loops.answer("l2_gain", plant, block, time=time).value == pytest.approx(2, rel=1e-5)
    assert loops.answer("margin", plant, block, time=time).value == pytest.approx(2, rel=1e-5)


@pytest.mark.parametrize("others", [[-1], [1], [-1, 1]])
def test_a_sharp_peak_is_found_beside_poles_near_either_end_of_the_circle(others):
    gap, random = 1e-9, np.random.default_rng(0)
    turn = [[math.cos(1), math.sin(1)], [-math.sin(1), math.cos(1)]]
    A = (1 - gap) * la.block_diag(turn, *others)
    Q = np.linalg.qr(random.standard_normal(A.shape))[0]
    B = Q @ np.array([[1.0, 0.0, *[0.1] * len(others)]]).T
    result = answer("l2_gain", [(Q @ A @ Q.T, B, B.T, 0)], "discrete")
    assert result.lower_bound == pytest.approx(1 / (2 * gap), rel=1e-5)
    assert result.value == pytest.approx(1 / (2 * gap), rel=1e-5)


def stiff():
    """The sum of a / (s + a) for four a from 2^-15 to 2^32, in states that mix them exactly."""
    a = 2.0 ** np.array([-15, -3, 4, 32])
    T, inverse = np.tril(np.ones((4, 4))), np.eye(4) - np.eye(4, k=-1)
    T, inverse = T @ T.T, inverse.T @ inverse
    return a, (-T * a @ inverse, T @ a[:, None], np.ones((1, 4)) @ inverse, 0)


@pytest.mark.parametrize("question", ["l2_gain", "h2_norm"])
def test_a_plant_whose_poles_are_fourteen_decades_apart(question):
    a, plant = stiff()
    energy = sum(p * q / (p + q) for p in map(Fraction, a) for q in map(Fraction, a))
    truth = 4 if question == "l2_gain" else math.sqrt(energy)
    result = answer(question, [plant])
    assert result.lower_bound <= truth <= result.value <= truth * (1 + 1e-6)


def test_one_plant_that_is_undecided_gets_no_advice_about_an_uncertainty():
    result = solve(Analysis("passivity", [(-1, 1, 1, -2e-14)]))
    assert result.holds is None
    assert "uncertainty" not in " ".join(result.warnings)


def test_a_summary_names_the_unit_of_time():
    lag = [(-1, 1, 1, 0)]
    assert "Time is in the plant's own unit." in answer("h2_norm", lag).summary
    named = Analysis("decay_rate", lag, time_unit="minutes")
    result = solve(named)
    assert (result.time_unit, "Time is in minutes." in result.summary) == ("minutes", True)
    assert verify(named, result).remarks == ()
    assert "names no unit" in verify(Analysis("decay_rate", lag), result).remarks[0]
    assert not verify(Analysis("decay_rate", lag, time_unit="hours"), result).ok
    assert not verify(named, replace(result, summary=result.summary.replace("minutes", "hours"))).ok


def test_a_summary_counts_a_discrete_delay_in_steps():
    block = {"kind": "delay", "bound": 2, "name": "link"}
    words = loops.answer("margin", (1, 0.01, -30, 0), block, time="discrete").summary
    assert "Delays are counted in steps." in words
    assert "link = 5 steps" in words


def test_a_summary_says_which_blocks_were_held_constant():
    plant = ([[-1]], [[1, 1, 1]], [[1], [1], [1]], 0)
    mass, gain = ({"kind": "real", "bound": 0.1, "name": name} for name in ("mass", "gain"))
    valve = {"kind": "sector", "range": [0, 0.1], "name": "valve"}
    words = loops.answer("stability", plant, mass, gain | {"varying": True}, valve).summary
    assert "The block mass is held constant in time. The blocks gain and valve may vary" in words


@pytest.mark.parametrize(
    ("kind", "D", "warns"), [("sector", -0.9, 1), ("sector", 0, 0), ("slope", -0.9, 0)]
)
def test_a_loop_that_may_have_no_solution_is_not_called_well_posed(kind, D, warns):
    result = loops.answer("stability", (-1, 1, -1, D), {"kind": kind, "range": [0, 1]})
    assert result.holds
    assert ("well posed" in result.summary, "quantiser" in result.summary) == (not warns, warns)
