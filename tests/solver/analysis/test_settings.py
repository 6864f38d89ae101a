"""A setting is honoured or refused: time units, sampling periods, and blocks that vary."""

from fractions import Fraction
from types import SimpleNamespace

import control
import numpy as np
import pytest

from kyp_schema import read_task, write_task
from kyp_solver import Analysis, ProblemError, solve
from kyp_solver._check.enclosure import Enclosure
from tests.solver.analysis.systems import answer

LAG = {"A": -1, "B": 1, "C": 1}
REAL = {"kind": "real", "bound": 4}


def test_vertices_in_different_units_are_converted():
    hours = SimpleNamespace(A=-3600, B=3600, C=1, D=0, TimeUnit="hours")
    vertices = [LAG | {"time_unit": "seconds"}, hours]
    for unit, norm in ((None, 0.5**0.5), ("hours", 1800**0.5), ("minutes", 30**0.5)):
        task = Analysis("h2_norm", vertices, time_unit=unit)
        again = read_task(write_task(task, format="json"))[0]
        assert (again.time_unit, again.notes) == (unit or "seconds", task.notes)
        assert "converted exactly" in task.notes[0]
        assert solve(again).value == pytest.approx(norm, rel=1e-6)


def test_a_unit_that_only_some_name_is_kept():
    task = Analysis("h2_norm", [LAG, LAG | {"time_unit": "days"}])
    assert (task.time_unit, task.notes, task.vertices[1].A) == ("days", (), -1)


@pytest.mark.parametrize(
    ("unit", "seconds"), [("weeks", 604800), ("nanoseconds", Fraction(1, 10**9))]
)
def test_a_conversion_encloses_the_exact_numbers(unit, seconds):
    A = np.random.default_rng(0).standard_normal((3, 3)) * [1e-310, 1, 1e200]
    (model,) = Analysis("stability", {"A": A, "time_unit": unit}, time_unit="seconds").models
    X = Enclosure.of(model.system.A)
    for at, entry in np.ndenumerate(A):
        exact = Fraction(entry) / seconds
        assert Fraction(str(model.exact().A[at])) == exact
        assert abs(Fraction(X.high[at]) + Fraction(X.low[at]) - exact) <= 1.01 * X.radius[at]
        assert X.radius[at] <= 1e-30 * abs(X.high[at]) + 1e-300


def test_periods_are_compared_in_one_unit():
    vertices = [
        {"A": 0.5, "Ts": 100, "time_unit": "milliseconds"},
        {"A": 0.5, "dt": 0.1, "time_unit": "seconds"},
    ]
    task = Analysis("stability", vertices)
    assert (task.time, task.sampling_time, task.vertices[0].A) == ("discrete", 0.1, 0.5)


def test_blocks_vary_if_the_task_says_that_they_are_not_constant():
    # A stiffness that switches between 1 and 9 pumps this oscillator up.
    plant = {"A": [[0, 1], [-5, -0.2]], "B": [0, 1], "C": [1, 0]}
    assert solve(Analysis("stability", plant=plant, uncertainty=REAL)).holds
    task = Analysis("stability", plant=plant, uncertainty=REAL, constant=False)
    assert task.uncertainty[0].varying
    assert not solve(task).holds


@pytest.mark.parametrize(
    ("period", "bound", "words"),
    [
        (0.01, 0.5, ["counts steps", "only a delay of 0 steps", "that is 50 steps"]),
        (True, 2.5, ["0 to 2 steps", "divide it by the sampling period."]),
    ],
)
def test_a_delay_of_part_of_a_step_gets_one_warning(period, bound, words):
    plant, delay = control.ss(1, 0.01, -10, 0, period), {"kind": "delay", "bound": bound}
    task = Analysis("stability", plant=plant, uncertainty=delay)
    (note,) = read_task(write_task(task, format="json"))[0].notes
    assert all(word in note for word in words)
    assert not Analysis("stability", plant=plant, uncertainty=delay | {"bound": 2}).notes


@pytest.mark.parametrize(
    ("system", "shape"),
    [
        (control.tf(2, 1), (1, 1)),
        (control.ss([], [], [], [[2, 0]]), (1, 2)),
        ({"D": [[2], [0]]}, (2, 1)),
        ({"A": [], "B": [], "C": [], "D": 2}, (1, 1)),
        ({"poles": [], "gain": 2}, (1, 1)),
    ],
)
def test_a_system_may_have_no_states(system, shape):
    (v,) = Analysis("l2_gain", system).vertices
    assert (v.A.shape, v.D.shape, v.D[0, 0]) == ((0, 0), shape, 2)


def test_a_matrix_of_fractions_is_one_system():
    assert answer("stability", np.array([[0, 1], [Fraction(-1), -1]], object)).holds


def test_costly_vertices_are_computed_when_they_are_asked_for():
    parameters = [{"range": (0, 2**k), "A": 1} for k in reversed(range(12))]
    box = Analysis("stability", nominal={"A": 0, "E": 2}, parameters=parameters).vertices
    assert (len(box), box[1234].A, box[-1].A, len(box[:3])) == (4096, 617, 2047.5, 3)
    E = np.eye(150) + np.eye(150, k=1)
    task = Analysis("stability", {"A": -E, "E": E})
    assert "system" not in vars(task.models[0])
    np.testing.assert_allclose(task.vertices[0].A, -np.eye(150), atol=1e-20)


def test_an_E_too_near_singular_for_floats_is_divided_out():
    E = np.eye(30)
    E[:2, :2] = [[1, 1], [1, 1 + 2.0**-52]]
    assert Analysis("stability", {"A": np.eye(30), "E": E}).vertices[0].A[1, 1] == 2.0**52
    E[1, 1] = 1
    with pytest.raises(ProblemError, match="singular"):
        Analysis("stability", {"A": np.eye(30), "E": E})


@pytest.mark.parametrize(
    ("arguments", "place", "cause"),
    [
        ({"vertices": LAG, "time_unit": "s"}, "time_unit", "must be one of"),
        (
            {"vertices": LAG | {"time_unit": "years"}, "time_unit": "days"},
            "vertices[0]",
            "no fixed",
        ),
        ({"vertices": LAG | {"dt": 0.1}, "time": "continuous"}, "vertices[0]", "discrete time"),
        ({"vertices": LAG | {"dt": 0.1, "Ts": 1}}, "vertices[0].Ts", "differs"),
        ({"vertices": LAG | {"dt": -2}}, "vertices[0].dt", "sampling period"),
        ({"vertices": LAG | {"delay": 1}}, "vertices[0].delay", "name it as uncertainty"),
        (
            {"vertices": [{"A": 0, "Ts": 1, "time_unit": unit} for unit in ("hours", "days")]},
            "vertices[1]",
            "sampling time 1 days",
        ),
        (
            {"nominal": LAG | {"time_unit": "hours"}, "time_unit": "days"},
            "time_unit",
            "one unit",
        ),
        ({"plant": LAG, "uncertainty": REAL | {"rate": 1}}, "uncertainty[0].rate", "varying"),
        ({"nominal": LAG, "parameters": {"rate": 1}}, "parameters[0].rate", "constant"),
        (
            {"plant": LAG, "uncertainty": {"kind": "delay", "bound": 1}, "constant": False},
            "constant",
            "cannot vary",
        ),
        ({"vertices": {"D": 1}, "design": "state_feedback"}, "vertices[0]", "no states"),
        ({"vertices": {"D": [1, 2]}}, "vertices[0].D", "a row or a column"),
        ({"vertices": {"A": [], "B": 1, "D": 1}}, "vertices[0].A", "but B is not"),
        ({"vertices": {"A": np.ma.masked_equal([[0.0]], 0)}}, "vertices[0].A", "masked"),
    ],
)
def test_what_cannot_be_honoured_is_refused(arguments, place, cause):
    with pytest.raises(ProblemError, match=cause) as caught:
        Analysis("stability", **arguments)
    assert caught.value.place == place
