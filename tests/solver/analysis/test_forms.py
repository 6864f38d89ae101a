"""Descriptor, second-order and transfer-function models, and other libraries' objects."""

from fractions import Fraction
from types import SimpleNamespace

import control
import numpy as np
import pytest
import scipy.linalg as la
from scipy import signal

from benchmarks import exact
from kyp_solver import Analysis, ProblemError, System, solve, verify
from tests.solver.analysis.systems import answer, random_stable

# 2 / (2 s^2 + s + 2), in each form.
PEAK = 8 / np.sqrt(15)
POLE = complex(-0.25, np.sqrt(15) / 4)
DESCRIPTOR = {"A": [[0, 3], [-2, -1]], "B": [0, 2], "C": [1, 0], "E": np.diag([3, 2])}


@pytest.mark.parametrize(
    "system",
    [
        DESCRIPTOR,
        System(**DESCRIPTOR),
        SimpleNamespace(**DESCRIPTOR, D=None),
        {"M": 2, "D": 1, "K": 2, "B": 2, "C": 1},
        {"num": [2], "den": [2, 1, 2]},
        {"num": [[0, 0, 2]], "den": [[0], [2], [1], [2]]},
        {"poles": [POLE, POLE.conjugate()], "gain": 1},
        control.tf([2], [2, 1, 2]),
        signal.TransferFunction([2], [2, 1, 2]),
        signal.ZerosPolesGain([], [POLE, POLE.conjugate()], 1),
    ],
)
def test_every_form_has_the_same_gain(system):
    result = answer("l2_gain", system)
    assert result.status == "optimal"
    assert result.lower_bound <= PEAK <= result.value
    assert (result.states, result.inputs, result.outputs, result.time) == (2, 1, 1, "continuous")


def test_a_velocity_output_is_passive():
    assert answer("passivity", {"M": 3, "D": 1, "K": 7, "B": 1, "Cv": 1}).holds


@pytest.mark.parametrize("shape", [(2, 2), (1, 3), (3, 1)])
def test_a_transfer_matrix_is_realised_entry_by_entry(shape):
    random = np.random.default_rng(0)
    num, den = random.standard_normal((*shape, 3)), random.uniform(1, 2, (*shape, 3))
    den[0] = den[0, 0]
    model = control.tf(num.tolist(), den.tolist())
    (v,) = Analysis("l2_gain", model).vertices
    np.testing.assert_allclose(control.ss(v.A, v.B, v.C, v.D)(0.7j), model(0.7j))
    assert len(v.A) == {(2, 2): 6, (1, 3): 2, (3, 1): 6}[shape]


def test_claims_are_about_the_numbers_as_given():
    # The rounded denominator (z - 1/3)(z - 1) has a root just outside the circle, or just inside.
    for den in ([3, -4, 1], [3, -4, 1 + 2.0**-52], [3, -4, 1 - 2.0**-53]):
        is_stable = sum(map(Fraction, den)) > 0
        assert answer("stability", {"num": [1], "den": den}, "discrete").holds is is_stable
    A, E = np.array([[-1, 1], [1, -1 - 2.0**-52]]), np.array([[3, 1], [1, 7]])
    assert exact.is_stable(exact.rational(E).inv() * exact.rational(A), False)
    assert answer("stability", {"A": A, "E": E}).holds


def test_a_large_descriptor_model():
    A, B, C, D = random_stable(0, "continuous", n=30, p=2)
    E = la.hilbert(30) + 1e-3 * np.eye(30)
    result = answer("l2_gain", {"A": E @ A, "B": E @ B, "C": C, "D": D, "E": E})
    assert result.value == pytest.approx(
        control.norm(control.ss(A, B, C, D), "inf", tol=1e-9), rel=1e-6
    )


def test_a_box_around_a_descriptor_model():
    box = Analysis("decay_rate", nominal={"A": -3, "E": 3}, parameters=[{"range": [0, 1], "A": 1}])
    result = solve(box)
    assert result.value < 2 / 3 <= result.upper_bound < 0.6667
    assert verify(box, result).ok


def test_vertices_with_different_E_are_remarked_on():
    assert "E differs" in answer("stability", [{"A": -1, "E": E} for E in (2, 3)]).warnings[0]


def test_an_objects_sample_time_is_used():
    model = SimpleNamespace(A=-1.5, B=1, C=1, D=0, Ts=0.1)
    assert answer("stability", model).holds is False


@pytest.mark.parametrize(
    ("A", "time", "other"), [(0.5, None, "discrete"), (-1.5, "discrete", "continuous")]
)
def test_poles_that_suggest_the_other_time_base(A, time, other):
    assert f"--time {other}" in answer("stability", [A], time).warnings[0]
    assert answer("stability", [A], other).warnings == ()


def test_a_cell_array_holds_vertices():
    cell, A = np.empty((1, 2), object), -np.eye(2)
    cell[0, 0], cell[0, 1] = A, -A
    assert answer("stability", cell).unstable_vertices == (1,)


def test_a_tuple_of_square_matrices_is_read_with_a_warning():
    with pytest.warns(UserWarning, match="4 vertices"):
        result = answer("stability", (-np.eye(2),) * 4)
    assert (result.vertices, "4 vertices" in result.warnings[0]) == (4, True)


@pytest.mark.parametrize(
    ("system", "place", "cause"),
    [
        ([-np.eye(2), np.eye(2)], "", "If they are vertices"),
        ({"A": -np.eye(2), "E": [[1, 2], [2, 4]]}, ".E", "singular"),
        ({"A": -np.eye(120), "E": np.ones((120, 120))}, ".E", "singular"),
        ({"A": -np.eye(2), "E": 2}, ".E", "A is 2 x 2"),
        ({"M": [[1, 0], [0, 0]], "K": np.eye(2)}, ".M", "singular"),
        ({"num": [1, 0, 0], "den": [1, 1]}, "", "more zeros than poles"),
        ({"num": [1], "den": [0]}, ".den", "is zero"),
        ({"num": [1]}, ".den", "missing"),
        ({"num": [1], "den": [1, 1], "A": -1}, ".A", "not a known key"),
        ({"poles": [1j, -2j], "gain": 1}, ".poles", "conjugate"),
        (SimpleNamespace(A=-1, B=1, C=1, D=0, InputDelay=2), "", "delay"),
    ],
)
def test_what_cannot_be_taken_is_refused_with_its_cause(system, place, cause):
    with pytest.raises(ProblemError, match=cause) as caught:
        Analysis("stability", [system])
    assert caught.value.place == f"vertices[0]{place}"


def test_the_usual_name_of_the_gain_leads_to_ours():
    with pytest.raises(ProblemError, match="did you mean l2_gain"):
        Analysis("Hinf_norm", [-1])
