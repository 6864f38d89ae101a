"""Stability and the decay rate."""

import numpy as np
import pytest

from kyp_solver import Analysis, ProblemError, solve
from tests.solver.analysis.systems import THRESHOLD, answer, chain, random_stable, sampled, spirals

TIMES = ["continuous", "discrete"]


@pytest.mark.parametrize("question", ["stability", "decay_rate"])
@pytest.mark.parametrize(
    ("A", "time"),
    [
        (1, None),
        (1e-3, None),
        (1e-30, None),
        (0, None),
        ([[0, 1], [-1, 0]], None),
        (chain(10, 0)[0], None),
        (-1, "discrete"),
        ([[0, 1], [-1, 1]], "discrete"),
    ],
)
def test_a_vertex_that_is_not_stable_is_named(question, A, time):
    result = answer(question, [-0.5 * np.eye(len(np.atleast_2d(A))), A], time)
    assert (result.holds, result.value, result.certificate.proved) == (False, None, False)
    assert result.unstable_vertices == result.binding_vertices == (1,)
    assert "vertex 1 is" in result.summary


@pytest.mark.parametrize("time", TIMES)
@pytest.mark.parametrize("a", [5.8, 5.9, THRESHOLD - 1e-6, THRESHOLD + 1e-6])
@pytest.mark.parametrize("unit", [1, 1e9])
def test_a_common_P_exists_up_to_the_threshold_in_any_units(a, time, unit):
    t = np.array([1, unit])
    vertices = [
        (sampled(A) if time == "discrete" else A / unit) * t / t[:, None] for A in spirals(a)
    ]
    result = answer("stability", vertices, time)
    assert result.holds is result.certificate.proved is bool(a < THRESHOLD)
    assert result.unstable_vertices == ()
    assert "sufficient, not necessary" in result.summary


def test_the_returned_arrays_show_what_is_claimed():
    P = answer("stability", spirals(5.8)).P
    assert np.linalg.eigvalsh(P).min() > 0
    assert all(np.linalg.eigvalsh(A.T @ P + P @ A).max() < 0 for A in spirals(5.8))
    Z = answer("stability", spirals(5.9)).Z
    R = sum(A @ Z_i + Z_i @ A.T for A, Z_i in zip(spirals(5.9), Z, strict=True))
    assert np.linalg.eigvalsh([*Z, R]).min() > 0


def test_a_refutation_survives_a_stable_mode_and_a_harmless_vertex():
    vertices = [
        np.block([[A, np.ones((2, 1))], [0, 0, -1]]) for A in [-9 * np.eye(2), *spirals(5.9)]
    ]
    result = answer("stability", vertices)
    assert result.holds is False
    assert {1, 2} <= set(result.binding_vertices)


@pytest.mark.parametrize("coupling", [10, 1e12])
def test_triangular_vertices_always_share_a_P(coupling):
    vertices = [sign * coupling * np.eye(4, k=1) - np.eye(4) for sign in (1, -1)]
    assert answer("stability", vertices).holds


def test_light_damping_is_not_mistaken_for_none():
    vertices = [np.array([[0, 1], [-1, -damping]]) for damping in (1e-10, 2e-10)]
    assert answer("stability", vertices).holds


@pytest.mark.parametrize(("time", "root"), [("continuous", -(2.0**-6)), ("discrete", 63 / 64)])
@pytest.mark.slow
def test_rounded_eigenvalues_do_not_condemn_a_stable_matrix(time, root):
    # An exact similarity of a Jordan block, whose computed eigenvalues scatter widely.
    upper = np.triu(np.ones((12, 12)))
    T = upper @ upper.T
    A = T @ (root * np.eye(12) + np.eye(12, k=1)) @ np.rint(np.linalg.inv(T))
    computed = np.linalg.eigvals(A)
    assert (np.abs(computed) - 1 if time == "discrete" else computed.real).max() > 0
    expected = -np.log(root) if time == "discrete" else -root
    result = answer("decay_rate", [A], time)
    assert (result.holds, result.status) == (True, "optimal")
    assert expected * (1 - 1e-7) < result.value < expected <= result.upper_bound


@pytest.mark.parametrize("time", TIMES)
def test_the_rate_of_one_system_is_that_of_its_slowest_pole(time):
    A = random_stable(0, time)[0]
    expected = -np.log(0.9) if time == "discrete" else 0.1
    result = answer("decay_rate", [A], time)
    assert (result.status, result.certificate.proved) == ("optimal", True)
    assert expected * (1 - 1e-7) <= result.value < expected
    assert result.upper_bound == pytest.approx(expected)


@pytest.mark.parametrize(("a", "speed"), [(2, 1), (5.8, 1e-6)])
@pytest.mark.slow
def test_the_rate_of_a_polytope_has_its_closed_form(a, speed):
    # P = diag(1, a) leaves each spiral the same shear, sqrt(a) - 1 / sqrt(a).
    expected = speed * (1 - (np.sqrt(a) - 1 / np.sqrt(a)) / 2)
    result = answer("decay_rate", [speed * A for A in spirals(a)])
    assert result.status == "optimal"
    assert result.value == pytest.approx(expected, rel=1e-7, abs=0)
    assert result.upper_bound == pytest.approx(speed)
    assert result.binding_vertices == (0, 1)


@pytest.mark.slow
def test_the_rate_of_a_discrete_polytope_counts_steps():
    # By symmetry P = I, under which each vertex stretches by 0.8, though its poles are 0.2 and 0.
    A = np.array([[0, 0.8], [0.05, 0]])
    result = answer("decay_rate", [A, A.T], "discrete")
    assert result.value == pytest.approx(-np.log(0.8), rel=1e-7)
    assert result.upper_bound == pytest.approx(-np.log(0.2))


def test_discrete_poles_near_both_ends_of_the_circle():
    result = answer("decay_rate", [[[0, 0.9], [0.4, 0]]], "discrete")
    assert result.value == pytest.approx(-np.log(0.6), rel=1e-7)


def test_a_rate_that_no_P_attains_is_approached_in_other_states():
    result = answer("decay_rate", [[[0, 1], [-1, -2]]])
    assert (result.holds, result.status, result.upper_bound) == (True, "optimal", 1)
    assert 1 - 1e-7 < result.value < 1


def test_a_deadbeat_system_gets_a_finite_rate_and_a_warning():
    result = answer("decay_rate", [[[0, 1], [0, 0]]], "discrete")
    assert result.value > 10
    assert result.upper_bound is None
    assert "deadbeat" in result.warnings[0]


@pytest.mark.parametrize(("rate", "status"), [(0.6, "optimal"), (0.7, "infeasible")])
def test_the_exported_problem_decides_one_rate(rate, status):
    assert solve(Analysis("decay_rate", spirals(2)).problem(rate)).status == status


def test_only_the_decay_rate_takes_a_rate():
    with pytest.raises(ProblemError, match="goes with decay_rate"):
        Analysis("stability", spirals(2)).problem(0.5)


@pytest.mark.parametrize("time", TIMES)
def test_a_large_system_is_refuted_without_exact_poles(time):
    A = random_stable(0, time, n=120)[0]
    result = answer("stability", [A / 0.6 if time == "discrete" else A + 0.6 * np.eye(120)], time)
    assert (result.holds, result.certificate.ray_proved) == (False, True)
    figure = float(result.summary.removesuffix(".").split()[-1])
    assert figure == pytest.approx(1.5 if time == "discrete" else 0.5, rel=0.03)
    assert figure < (1.5 if time == "discrete" else 0.5)
    rate = answer("decay_rate", [A], time)
    assert rate.value < (-np.log(0.9) if time == "discrete" else 0.1) < rate.upper_bound
    assert rate.status == "optimal"
