"""Badly scaled, rank-deficient and degenerate raw problems, with their exact answers."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg as la

from benchmarks.families import bounded_real
from kyp_solver import Constraint, Problem, ProblemError, solve, verify
from tests.solver import problems

METHODS = ["auto", "direct", "iterative"]


def gain_problem(A, B, C, D=0.0):
    A, B, C = (np.atleast_2d(np.array(X, float)) for X in (A, B, C))
    return bounded_real([(A, B, C, D * np.ones((len(C), B.shape[1])))])


def assert_gain(problem, gain, **options):
    result = solve(problem, **options)
    assert (result.status, result.certificate.proved) == ("optimal", True)
    assert np.sqrt(result.objective) == pytest.approx(gain, rel=1e-7, abs=0)
    assert verify(problem, result).ok


@pytest.mark.parametrize("size", [1e-100, 1e-7, 1, 1e7, 1e100])
def test_gain_in_any_units(size):
    assert_gain(gain_problem(-1, 1, size), size)
    assert_gain(gain_problem(-1, size, 1), size)
    assert_gain(gain_problem(-size, size, 1), 1)
    assert_gain(gain_problem(-1, 1, 1, size), 1 + size)


def test_units_beyond_float64_are_refused():
    with pytest.raises(ProblemError, match="orders of magnitude"):
        solve(gain_problem(-1e300, 1, 1))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("fast", [5e6, 1e10])
def test_stiff_plant(fast, method):
    assert_gain(gain_problem(np.diag([-1, -fast]), [[1], [1]], [1, 1]), 1 + 1 / fast, method=method)


@pytest.mark.parametrize("modes", [1, 4, 25])
def test_damping_of_1e_minus_7(modes):
    """The first mode's peak, 1 / (2 zeta), dwarfs the rest to a part in 1e14."""
    zeta, frequencies = 1e-7, np.arange(1, modes + 1) ** 2.0
    A = la.block_diag(*([[0, 1], [-w * w, -2 * zeta * w]] for w in frequencies))
    assert_gain(
        gain_problem(A, np.tile([[0], [1]], (modes, 1)), np.tile([1, 0], modes)), 0.5 / zeta
    )


def test_rounding_noise_in_place_of_zeros():
    rng, modes = np.random.default_rng(0), 20
    A = la.block_diag(*([[-0.01 * w, w], [-w, -0.01 * w]] for w in np.geomspace(1, 1e4, modes)))
    B, C = np.tile([[0.0], [1]], (modes, 1)), np.tile([1.0, 0], modes)
    noisy = (X + 1e-19 * rng.standard_normal(X.shape) for X in (B, C))
    assert_gain(gain_problem(A, *noisy), np.sqrt(solve(gain_problem(A, B, C), tol=1e-9).objective))


@pytest.mark.parametrize(
    ("B", "C"), [([[1], [0]], [1, 1]), ([[1], [1]], [1, 0]), ([[1], [0]], [1, 0])]
)
def test_a_plant_that_is_not_minimal(B, C):
    assert_gain(gain_problem(np.diag([-1, -2]), B, C), 1)


@pytest.mark.parametrize("pole", [0.5, -0.9, 1 - 1e-6, 0.0])
def test_discrete_gain(pole):
    constraint = Constraint(
        A=pole, B=1, M0=np.diag([1, 0]), M=[np.diag([0, -1])], time="discrete", sense="<="
    )
    assert_gain(Problem([constraint], c=[1]), 1 / (1 - abs(pole)))


def test_an_unstable_plant_has_the_peak_of_its_frequency_response():
    assert_gain(gain_problem(np.diag([1e-3, -1e3]), [[1], [1]], [1, 0]), 1e3)


SINGULAR = {
    "poles that sum to zero": (np.diag([1.0, -1]), np.ones((2, 1))),
    "the same with no input": (np.diag([1.0, -1]), np.zeros((2, 0))),
    "A = 0": (np.zeros((3, 3)), np.ones((3, 1))),
    "Jordan block": (np.eye(3, k=1) + np.eye(3), np.eye(3)[:, -1:]),
    "integrators": (np.eye(3, k=1), np.eye(3)[:, -1:]),
    "oscillator": (np.array([[0.0, 1], [-1, 0]]), np.zeros((2, 0))),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", SINGULAR)
def test_singular_lyapunov_operator_or_no_eigenbasis(name, method):
    rng, (A, B) = np.random.default_rng(0), SINGULAR[name]
    d = sum(B.shape)
    base = Problem([Constraint(A=A, B=B, M=[problems.symmetric(rng, d)])])
    costs = problems.adjoint(base, [problems.definite(rng, d)])
    problem = problems.with_slacks(base, problems.symmetric(rng, len(A)), [1], [np.eye(d)], *costs)
    result = solve(problem, method=method)
    problems.assert_optimal(problem, result)
    assert result.objective == pytest.approx(problems.by_another_solver(problem), rel=1e-6)


def with_another_x(problem, matrix, cost):
    constraints = [replace(item, M=[*item.M, matrix(item)]) for item in problem.constraints]
    return Problem(constraints, C=problem.C, c=[*problem.c, cost])


CLEAN = problems.solvable(3)
P_DIRECTION = problems.symmetric(np.random.default_rng(0), CLEAN.n)
DEPENDENT = {
    "equal": (lambda item: item.M[0], CLEAN.c[0]),
    "zero": (lambda item: 0 * item.M0, 0.0),
    "a combination": (
        lambda item: 1e6 * (item.M[0] - item.M[1] / 3),
        1e6 * (CLEAN.c[0] - CLEAN.c[1] / 3),
    ),
    "an image of P": (
        lambda item: item.sign * problems.linear_part(item, P_DIRECTION, [0, 0]),
        np.vdot(CLEAN.C, P_DIRECTION),
    ),
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", DEPENDENT)
def test_a_dependent_M_changes_nothing_at_the_same_cost(name, method):
    problem = with_another_x(CLEAN, *DEPENDENT[name])
    result = solve(problem, method=method)
    problems.assert_optimal(problem, result)
    assert result.objective == pytest.approx(solve(CLEAN).objective, rel=3e-7)


def assert_unbounded(problem):
    result = solve(problem)
    assert result.status == "unbounded"
    assert np.vdot(problem.C, result.P) + problem.c @ result.x == pytest.approx(-1)
    for constraint in problem.constraints:
        assert np.linalg.eigvalsh(problems.linear_part(constraint, result.P, result.x))[0] > -1e-9
    assert verify(problem, result).ok


@pytest.mark.parametrize("name", DEPENDENT)
def test_a_dependent_M_at_another_cost_is_unbounded(name):
    matrix, cost = DEPENDENT[name]
    assert_unbounded(with_another_x(CLEAN, matrix, 1.01 * cost + 1e-3))


def test_a_repeated_vertex_changes_nothing():
    problem = Problem([*CLEAN.constraints, *CLEAN.constraints[:2]], C=CLEAN.C, c=CLEAN.c)
    result = solve(problem)
    problems.assert_optimal(problem, result)
    assert result.objective == pytest.approx(solve(CLEAN).objective, rel=3e-7)


@pytest.mark.parametrize("method", METHODS)
def test_states_that_no_constraint_touches(method):
    small = problems.solvable(0, forms=["pencil"] * 2)
    T = np.random.default_rng(0).standard_normal((7, small.n))
    constraints = [replace(item, K=T @ item.K, E=T @ item.E) for item in small.constraints]
    result = solve(Problem(constraints, C=T @ small.C @ T.T, c=small.c), method=method)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(solve(small).objective, rel=3e-7)
    assert_unbounded(Problem(constraints, C=T @ small.C @ T.T + np.eye(7), c=small.c))


def test_a_P_that_only_the_cost_touches():
    assert_unbounded(Problem([Constraint(M0=1, M=1)], C=np.eye(2), c=[1]))
    assert solve(
        Problem([Constraint(M0=1, M=1)], C=np.zeros((2, 2)), c=[1])
    ).objective == pytest.approx(-1)


def test_passivity_with_no_interior():
    A, B, C = 1e12 * np.diag([-3.0, -2]), np.array([[0.0], [1]]), np.array([[-1.0, 2]])
    M0 = np.block([[np.zeros((2, 2)), -C.T], [-C, np.zeros((1, 1))]])
    result = solve(Problem([Constraint(A=A, B=B, M0=M0, sense="<="), Constraint(A=np.eye(2) / 2)]))
    assert (result.status, result.certificate.proved) == ("optimal", False)
    np.testing.assert_allclose(result.P @ B, C.T, rtol=1e-6)
    assert result.iterations < 30


@pytest.mark.parametrize("value", [0.0, 3.0])
def test_an_equality_as_two_inequalities(value):
    result = solve(Problem([Constraint(M0=-value, M=1, sense=s) for s in (">=", "<=")], c=[1]))
    assert (result.status, result.certificate.proved) == ("optimal", False)
    assert result.x[0] == pytest.approx(value, abs=1e-7)


def test_an_optimum_of_zero():
    result = solve(Problem([Constraint(M=1), Constraint(M0=5, M=-1)], c=[1]))
    assert result.status == "optimal"
    assert 0 <= result.objective < 1e-9


def test_an_infimum_that_is_not_attained_ends_soon_and_honestly():
    problem = Problem(
        [Constraint(M0=[[0, 1], [1, 0]], M=[np.diag([1, 0]), np.diag([0, 1])])], c=[1, 0]
    )
    result = solve(problem)
    assert result.status not in ("infeasible", "unbounded", "max_iterations")
    assert abs(result.objective) < 1e-4
    assert verify(problem, result).ok


@pytest.mark.parametrize("width", [1e-6, -1e-6])
def test_a_thin_feasible_set_is_told_from_an_empty_one(width):
    result = solve(Problem([Constraint(M0=-1, M=1), Constraint(M0=1 + width, M=-1)]))
    assert (result.status, result.certificate.proved) == (
        ("optimal", True) if width > 0 else ("infeasible", False)
    )


@pytest.mark.parametrize(
    ("constraint", "message"),
    [
        (
            {"A": 1, "B": 1, "M0": [[1, 5], [0, 1]]},
            r"constraints\[1\].M0\[0, 1\]: is 5, but entry \[1, 0\] is 0",
        ),
        (
            {"M": [[[1, 0], [0, 1]], [[1, 0], [2, 1]]]},
            r"constraints\[1\].M\[1\]\[0, 1\].*symmetric",
        ),
        ({"A": np.nan}, r"constraints\[1\].A: is nan"),
        ({"A": 1, "B": [[0, np.inf]]}, r"constraints\[1\].B\[0, 1\]: is inf"),
        ({"A": [[1j]]}, r"constraints\[1\].A\[0, 0\]: is complex"),
        ({"A": np.eye(2)}, r"constraints\[1\].A: has 2 rows, but constraints\[0\].A has 1"),
        ({"A": 1, "M0": np.eye(2)}, r"constraints\[1\].M0: is 2 x 2, but the constraint is 1 x 1"),
        ({"A": [[1, 2], [3]]}, r"constraints\[1\].A: its rows differ"),
        ({"K": 1}, r"constraints\[1\].E: is missing"),
        ({"A": 1, "K": 1, "E": 1}, "not a mixture"),
        ({}, r"constraints\[1\]: is empty"),
    ],
)
def test_bad_data_are_refused_by_place_and_cause(constraint, message):
    with pytest.raises(ProblemError, match=message):
        Problem([Constraint(A=1), Constraint(**constraint)])


def test_asymmetry_from_rounding_is_accepted():
    M0 = Problem([Constraint(M0=[[1, 0.1 + 0.2], [0.3, 1]])]).constraints[0].M0
    assert M0[0, 1] == M0[1, 0] == pytest.approx(0.3)


@pytest.mark.parametrize("pole", [1e-2, 1e-5, -1e-7])
def test_a_regulator_for_a_chain_of_near_integrators(pole):
    """The Gramians are huge here, and say nothing of the Riccati solution."""
    A, B = np.eye(3, k=1) - pole * np.eye(3), np.eye(3)[:, -1:]
    result = solve(Problem([Constraint(A=A, B=B, M0=np.eye(4))], C=-np.eye(3)))
    assert result.status == "optimal"
    X = la.solve_continuous_are(A, B, np.eye(3), np.eye(1))
    assert -result.objective == pytest.approx(X.trace(), rel=1e-6)


def lightly_damped(zeta):
    """A plant with an idle second input, and its squared gain."""
    A = la.block_diag(*([[0, 1], [-w * w, -2 * zeta * w]] for w in (1.0, 4.0, 9.0)))
    problem = gain_problem(A, np.tile([[0, 0], [1, 0]], (3, 1)), np.tile([1, 0], 3))
    return problem.constraints[0], 0.25 / zeta**2


@pytest.mark.parametrize("zeta", [1e-6, 1e-7])
@pytest.mark.parametrize(("share", "status"), [(1.01, "optimal"), (0.99, "infeasible")])
def test_a_fixed_gain_just_above_and_below_the_true_one(zeta, share, status):
    plant, squared = lightly_damped(zeta)
    result = solve(Problem([replace(plant, M0=plant.M0 + share * squared * plant.M[0], M=None)]))
    assert (result.status, result.certificate.proved) == (status, share > 1)


def test_a_huge_optimum_with_a_small_cost_on_P_is_not_called_infeasible():
    plant, squared = lightly_damped(1e-7)
    result = solve(Problem([plant], C=1e-9 * np.eye(6), c=[1]))
    assert result.status == "optimal"
    assert result.objective == pytest.approx(squared, rel=1e-6)
