"""The L2 gain and the H2 norm."""

from itertools import product

import control
import numpy as np
import pytest
import scipy.linalg as la

from kyp_solver import Analysis, ProblemError, solve
from tests.solver.analysis.systems import answer, driven_spirals, in_states, random_stable

GAINS = ["l2_gain", "h2_norm"]


def assert_proved(result, expected, rel=1e-7):
    assert (result.holds, result.status, result.certificate.proved) == (True, "optimal", True)
    assert expected <= result.value <= expected * (1 + rel)


@pytest.mark.parametrize(
    ("question", "vertex", "time", "expected"),
    [
        *(("l2_gain", (-1, 1, c), None, c) for c in (1, 1e7, 1e-7)),
        *(("h2_norm", (-2, 1, c), None, c / 2) for c in (1, 1e7, 1e-7)),
        ("l2_gain", (np.diag([-1, -5e6]), [1, 1], [1, 1]), None, 1 + 2e-7),
        ("l2_gain", (-1, 1, -1, 2), None, 2),
        ("l2_gain", ([[0, 1], [-1, -2e-7]], [0, 1], [1, 0]), None, 5e6),
        ("l2_gain", (np.diag([-1, -2, -3]), [1, 1, 0], [1, 0, 1]), None, 1),
        ("l2_gain", (-0.5, 1, 1), "discrete", 2),
        ("h2_norm", (0.6, 1, 1, 3), "discrete", 3.25),
    ],
)
def test_closed_forms(question, vertex, time, expected):
    result = answer(question, [vertex], time)
    assert_proved(result, expected)
    assert result.lower_bound == pytest.approx(expected, rel=1e-8, abs=0)


@pytest.mark.parametrize("question", GAINS)
@pytest.mark.parametrize("time", ["continuous", "discrete"])
@pytest.mark.parametrize("seed", range(3))
def test_one_vertex_agrees_with_python_control(question, time, seed):
    # Its H-infinity norm takes only square systems.
    A, B, C, D = random_stable(seed, time, p=2)
    D *= question == "l2_gain" or time == "discrete"
    system = control.ss(A, B, C, D, time == "discrete" or 0)
    expected = control.norm(system, 2 if question == "h2_norm" else "inf", tol=1e-10)
    result = answer(question, system)
    assert result.value == pytest.approx(expected, rel=1e-7)
    assert result.lower_bound == pytest.approx(expected, rel=1e-8)


def test_two_masses_have_their_published_gain():
    """From Agulhari, Felipe, Oliveira and Peres, the ROLMIP manual, section 7.2 and table 2."""
    springs, vertices = np.array([[2, -1], [-1, 1]]), []
    for first, second, friction in product((0.5, 1.5), (0.75, 1.25), (1, 3)):
        inverse_mass = np.diag([1 / first, 1 / second])
        A = np.block(
            [[0 * springs, np.eye(2)], [-inverse_mass @ springs, -friction * inverse_mass]]
        )
        vertices.append((A, [0, 0, 1 / first, 0], [0, 1, 0, 0]))
    result = answer("l2_gain", vertices)
    assert result.value == pytest.approx(2.8429, abs=5e-5)
    norms = [control.norm(control.ss(*vertex, 0), "inf", tol=1e-9) for vertex in vertices]
    assert result.lower_bound == pytest.approx(max(norms))
    assert result.worst_vertex == np.argmax(norms)


@pytest.mark.parametrize("question", GAINS)
def test_only_the_worst_vertex_binds(question):
    result = answer(question, [(-3, 1, 1), (-2, 3, 2), (-9, 1, 1)])
    assert_proved(result, 3)
    assert result.binding_vertices == (1,)
    assert result.worst_vertex == 1


def test_the_H2_bound_pairs_the_worst_dynamics_with_the_worst_input():
    result = answer("h2_norm", [(-0.5, 1, 1), (-8, 3, 1)])
    assert_proved(result, 3)
    assert result.lower_bound == pytest.approx(1)


@pytest.mark.parametrize("question", GAINS)
@pytest.mark.parametrize("vertex", [(1, 1, 1), (0, 1, 1), (np.diag([-1, 1]), [1, 0], [1, 0])])
def test_an_unstable_system_has_no_finite_gain(question, vertex):
    result = answer(question, [vertex])
    assert (result.holds, result.value, result.unstable_vertices) == (False, None, (0,))


@pytest.mark.parametrize("question", GAINS)
def test_stable_vertices_without_a_common_P_are_refuted(question):
    result = answer(question, driven_spirals(5.9))
    assert (result.holds, result.value, result.unstable_vertices) == (False, None, ())


def test_feedthrough_makes_the_H2_norm_infinite():
    vertices = [(-1, 1, 1, 0), (-1, 1, 1, 1e-9)]
    result = answer("h2_norm", vertices)
    assert (result.holds, result.worst_vertex) == (False, 1)
    with pytest.raises(ProblemError, match=r"vertices\[1\].D"):
        Analysis("h2_norm", vertices).problem()


@pytest.mark.parametrize("question", GAINS)
@pytest.mark.parametrize("condition", [1e4, 1e5, 1e6])
def test_badly_conditioned_states_never_give_a_false_claim(question, condition):
    # Rounding C'C moves the raw problem's optimum here. The data are exact, so the norms are known.
    k = 2.0 ** round(np.log2(condition) / 2)
    T, inverse = np.array([[k, k - 1], [k + 1, k]]), np.array([[k, 1 - k], [-k - 1, k]])
    c = round(2**30 / 3) / 2**30
    vertex = inverse @ np.diag([-1, -64]) @ T, inverse @ [1, 1], np.array([c, 0]) @ T
    expected = c if question == "l2_gain" else c / np.sqrt(2)
    result = answer(question, [vertex])
    assert result.holds
    assert result.value >= expected
    assert result.status != "optimal" or result.value <= expected * (1 + 1e-6)


@pytest.mark.parametrize("question", GAINS)
def test_the_value_does_not_depend_on_the_states(question):
    T = la.hilbert(2) * [1e-5, 1e6]
    moved = [in_states(vertex, T) for vertex in driven_spirals(3)]
    expected = answer(question, driven_spirals(3)).value
    assert answer(question, moved).value == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize("question", GAINS)
def test_the_exported_problem_has_the_squared_value(question):
    analysis = Analysis(question, driven_spirals(3))
    assert solve(analysis.problem()).objective == pytest.approx(solve(analysis).value ** 2)


def test_the_exported_problem_of_an_unstable_system_is_infeasible():
    assert solve(Analysis("l2_gain", [(1, 1, 1)]).problem()).status == "infeasible"
