"""Passivity, with and without an interior."""

import control
import numpy as np
import pytest

from benchmarks.hard_systems import moved
from tests.solver.analysis.systems import answer, chain, driven_spirals, in_states, random_stable

DENSE = np.random.default_rng(0).standard_normal((6, 6))


@pytest.mark.parametrize(
    ("vertices", "time"),
    [([(-1, 1, 1, 1)], None), ([(0.5, 1, 1, 0.7)], "discrete"), (driven_spirals(3, D=1), None)],
)
def test_strict_passivity_is_proved(vertices, time):
    result = answer("passivity", vertices, time)
    assert (result.holds, result.certificate.proved, result.value) == (True, True, None)


@pytest.mark.parametrize(
    "vertices",
    [
        pytest.param([(1e12 * np.diag([-3, -2]), [0, 1], [-1, 2], 0)], id="uncontrollable"),
        pytest.param([(-1e-6, 1e5, 1e-9, 0)], id="lag"),
        pytest.param([(0, 1, 1, 0)], id="integrator"),
        pytest.param([in_states(chain(3, 0), DENSE)], id="lossless"),
        pytest.param([chain(3, damping) for damping in (0, 0.1, 2)], id="uncertain damping"),
    ],
)
def test_passivity_without_an_interior_holds_but_is_not_called_proved(vertices):
    result = answer("passivity", vertices)
    assert (result.holds, result.status, result.certificate.proved) == (True, "optimal", False)
    assert np.linalg.eigvalsh(result.P).min() > 0
    B, C = np.ravel(vertices[0][1]), np.ravel(vertices[0][2])
    assert np.abs(result.P @ B - C).max() <= 1e-9 * np.abs(C).max()


@pytest.mark.parametrize(
    ("vertex", "time"),
    [
        pytest.param((1, 1, 1, 5), None, id="unstable"),
        pytest.param((-1, 1, 1, -1e-12), None, id="negative feedthrough"),
        pytest.param((-1, 1, -1, 1 - 1e-9), None, id="negative at rest"),
        pytest.param(([[-1, 0], [1e9, -1e9]], [1, 0], [0, 1], 0), None, id="fast second lag"),
        pytest.param(([[0, 1], [-1, -1e-6]], [0, 1], [1e-3, 1], 0), None, id="beside a resonance"),
        pytest.param(([[0, 1], [0, 0]], [0, 1], [1, 0], 0), None, id="double integrator"),
        pytest.param((0, 1, -1, 0), None, id="negative capacitor"),
        pytest.param((0.5, 1, 1, 0.66), "discrete", id="negative at the Nyquist frequency"),
    ],
)
def test_a_vertex_that_is_active_however_slightly_is_named(vertex, time):
    result = answer("passivity", [vertex], time, tol=1e-3)
    assert (result.holds, result.worst_vertex) == (False, 0)


def test_passive_vertices_need_not_share_a_storage_function():
    # Varying a spring's stiffness pumps energy in.
    result = answer("passivity", [([[0, 1], [-k, -1]], [0, 1], [0, 1]) for k in (1, 2)])
    assert (result.holds, result.worst_vertex, result.binding_vertices) == (False, None, (0, 1))


def test_vertices_that_need_slightly_different_P_are_not_passed():
    assert answer("passivity", [(-1, 1, 1), (-1, 1, 1.0001)]).holds is not True


@pytest.mark.parametrize("time", ["continuous", "discrete"])
@pytest.mark.parametrize("excess", [-1e-4, 1e-4])
def test_the_boundary_is_where_the_frequency_response_puts_it(time, excess):
    A, B, C, D = random_stable(1, time, p=2)
    angles = np.linspace(0, np.pi, 20001)
    points = np.exp(1j * angles) if time == "discrete" else 1j * np.tan(angles / 2)
    G = C @ np.linalg.solve(points[:, None, None] * np.eye(len(A)) - A, B) + D
    shortage = -np.linalg.eigvalsh(G + G.conj().mT).min() / 2
    vertex = A, B, C, D + (shortage + excess * abs(shortage)) * np.eye(2)
    assert answer("passivity", [vertex], time).holds is (excess > 0)


@pytest.mark.parametrize("numerator", [[1, 1], [1, 2.5], [1, 3.5], [1, -1]])
def test_one_vertex_agrees_with_python_control(numerator):
    system = control.ss(control.tf(numerator, [1, 3, 2.5]))
    assert answer("passivity", system).holds is bool(control.ispassive(system))


def two_masses(coupling, ground):
    K = coupling * np.array([[1, -1], [-1, 1]]) + np.diag([ground, 0])
    return np.block([[0 * K, np.eye(2)], [-K, 0 * K]]), [0, 0, 1, 0], [0, 0, 1, 0], 0


@pytest.mark.parametrize("vertex", [two_masses(1e6, 1), two_masses(1, 0)], ids=["stiff", "free"])
@pytest.mark.slow
def test_the_allowance_is_stated_and_is_no_more_than_rounding(vertex):
    result = answer("passivity", [vertex])
    assert (result.holds, result.certificate.proved) == (True, False)
    assert 0 <= result.allowed_shortage[0] < 1e-10
    assert 0 < result.allowed_damping < 1e-7
    assert "added to each pole's decay rate" in result.summary


def test_the_allowance_follows_the_units_of_the_port():
    small, large = (answer("passivity", [(-1, 1, c)]).allowed_shortage[0] for c in (1, 2.0**40))
    assert large == pytest.approx(2.0**40 * small)


def test_a_storage_may_be_zero_on_a_state_that_grows_unseen():
    result = answer("passivity", [(np.diag([-1, 1]), [1, 1], [1, 0])])
    assert (result.holds, result.unstable_vertices) == (True, (0,))
    np.testing.assert_allclose(result.P, np.diag([1, 0]), atol=1e-7)


@pytest.mark.parametrize("condition", [1, 1e2, 1e4])
def test_a_small_shortage_at_a_sharp_resonance_is_found(condition):
    A = [[-1, 0, 0], [0, 0, 1], [0, -1, -2e-5]]
    notch = np.array(A), np.array([[1], [0], [1]]), np.array([[1, 0, -1.0001e-5]]), np.zeros((1, 1))
    result = answer("passivity", [moved(np.random.default_rng(0), notch, condition)])
    assert (result.holds, result.certificate.ray_proved, result.active_growth) == (False, True, 0)
    assert result.active_frequency == pytest.approx(1, abs=1e-5)
