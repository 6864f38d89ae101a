"""The published method: SQMR, both preconditioners, the step rule and whole solves."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg as la

from benchmarks import families
from kyp_solver import (
    Constraint,
    MethodError,
    Options,
    Problem,
    estimate,
    random_problem,
    solve,
    verify,
)
from kyp_solver._linalg.operator import Operator, congruences, flat
from kyp_solver._linalg.program import Layout
from kyp_solver._paper import Paper, directions, stepper
from kyp_solver._paper.preconditioners import Preconditioners
from kyp_solver._paper.sqmr import alternating_sqmr, sqmr

from .problems import adjoint, assert_optimal, definite, symmetric, with_slacks

N, M, VERTICES = 4, 2, 3


def strictly_feasible(constraints, rng):
    """The problem with these linear parts that is strictly feasible on both sides."""
    n, n_x = len(constraints[0].A), len(constraints[0].M)
    base = Problem(constraints, C=np.zeros((n, n)))
    S, Z = ([definite(rng, len(c.M0)) for c in base.constraints] for _ in range(2))
    return with_slacks(base, symmetric(rng, n), rng.standard_normal(n_x), S, *adjoint(base, Z))


def with_a_constraint_in_x(problem, rng):
    extra = Constraint(M0=np.zeros((2, 2)), M=[symmetric(rng, 2) for _ in range(problem.n_x)])
    return strictly_feasible([*problem.constraints, extra], rng)


def newton_system(rng, in_x=False):
    """An operator, a scaling R with W^-1 = RR', and a right-hand side."""
    problem = random_problem(N, M, VERTICES, 0.3, seed=0)
    op = Layout(with_a_constraint_in_x(problem, rng) if in_x else problem).program().op
    R = [np.array([definite(rng, g.d) + np.eye(g.d) for _ in range(g.count)]) for g in op.groups]
    D = flat(symmetric(rng, g.d) for g in op.groups for _ in range(g.count))
    return op, R, D, flat((symmetric(rng, N), rng.standard_normal(op.n_x)))


def matrix_of(op):
    """The operator on all of y, blind to P's antisymmetric part."""
    return np.array([op.adjoint(z) for z in symmetric_units(op)])


def symmetric_units(op):
    for unit in np.eye(op.size):
        yield flat((Z + Z.mT) / 2 for Z in op.blocks(unit))


def dense_solve(W, coupling, D, r):
    """Equation (21), with H_i = W_i (x) W_i."""
    H = la.block_diag(*(np.kron(W_i, W_i) for W_i in W))
    system = np.block([[H, coupling], [coupling.T, np.zeros((len(r), len(r)))]])
    return np.linalg.lstsq(system, flat((D, r)), rcond=1e-13)[0]


def test_sqmr_solves_an_indefinite_system_with_an_indefinite_preconditioner():
    rng = np.random.default_rng(0)
    diagonal = np.geomspace(1, 1e4, 40) * np.resize([1, -1], 40)
    B, b = np.diag(diagonal) + symmetric(rng, 40), rng.standard_normal(40)
    z, count = sqmr(lambda v: B @ v, lambda r: r / diagonal, b, 1e-10, 100)
    assert np.linalg.norm(b - B @ z) <= 1e-10
    assert count < 40
    np.testing.assert_allclose(z, np.linalg.solve(B, b), atol=1e-9)


def test_sqmr_stops_at_its_limit_and_at_a_breakdown():
    B = np.diag([1.0, -1.0, 2.0, 3.0])
    assert sqmr(lambda v: B @ v, np.copy, np.ones(4), 1e-12, 2)[1] == 2
    for b in (np.array([1.0, 1, 0, 0]), np.zeros(4)):  # <b, Bb> = 0
        z, count = sqmr(lambda v: B @ v, np.copy, b, 1e-12, 10)
        assert (count, z.any()) == (0, False)


@pytest.mark.parametrize("limit", [1, 2, 5, 100])
def test_the_alternating_form_gives_the_iterates_of_sqmr(limit):
    rng = np.random.default_rng(1)
    C, H, b = rng.standard_normal((12, 5)), definite(rng, 5), rng.standard_normal(12)
    B = np.block([[np.eye(12), C], [C.T, -H]])
    inverse, weight = (la.block_diag(np.eye(12), s * np.linalg.inv(H)) for s in (-1, 1))
    expected, expected_count = sqmr(
        lambda v: B @ v,
        lambda r: inverse @ r,
        flat((b, np.zeros(5))),
        1e-7,
        limit,
        lambda r: np.sqrt(r @ weight @ r),
    )
    z, y, count = alternating_sqmr(
        lambda y: C @ y, lambda z: C.T @ z, lambda r: np.linalg.solve(H, r), b, 1e-7, limit
    )
    assert count == expected_count
    np.testing.assert_allclose(flat((z, y)), expected, atol=1e-8)


@pytest.mark.parametrize("in_x", [False, True])
def test_preconditioner_I_solves_the_mean_constraint_with_scalar_scalings(in_x):
    op, R, D, r = newton_system(np.random.default_rng(2), in_x)
    W = [np.linalg.inv(X @ X.T) for stack in R for X in stack]
    W[:VERTICES] = [(N + M) / np.trace(np.linalg.inv(X)) * np.eye(N + M) for X in W[:VERTICES]]
    coupling = matrix_of(op)
    vertices = coupling[: op.groups[0].size].reshape(VERTICES, -1, len(r))
    vertices[:] = vertices.mean(axis=0)
    found = Preconditioners(op).first(R)(D, r)
    np.testing.assert_allclose(flat(found), dense_solve(W, coupling, D, r), atol=1e-7)


@pytest.mark.parametrize("in_x", [False, True])
def test_preconditioner_II_solves_the_system_in_which_the_heaviest_constraint_is_coupled(in_x):
    op, R, D, r = newton_system(np.random.default_rng(3), in_x)
    R[0][1] *= 2
    coupling = matrix_of(op.scaled(R))
    coupling[: op.groups[0].size].reshape(VERTICES, -1)[[0, 2]] = 0.0
    W = [np.eye(g.d) for g in op.groups for _ in range(g.count)]
    found = Preconditioners(op).second(R)(D, r)
    np.testing.assert_allclose(flat(found), dense_solve(W, coupling, D, r), atol=1e-8)


def test_the_form_of_preconditioner_II_that_keeps_x_drops_only_P():
    op, R, D, r = newton_system(np.random.default_rng(3), in_x=True)
    R[0][1] *= 2
    coupling = matrix_of(op.scaled(R))
    coupling[: op.groups[0].size].reshape(VERTICES, -1, len(r))[[0, 2], :, : N * N] = 0.0
    W = [np.eye(g.d) for g in op.groups for _ in range(g.count)]
    found = Preconditioners(op).second(R).keeping_x()(D, r)
    np.testing.assert_allclose(flat(found), dense_solve(W, coupling, D, r), atol=1e-8)


def test_the_first_direction_meets_its_tolerance():
    op, R, D, r = newton_system(np.random.default_rng(4))
    op = Operator(N, [op.groups[0].members([0, 0, 0])])
    R = [np.eye(N + M) + 0.01 * R[0]]
    W = [np.linalg.inv(R[0] @ R[0].mT)]
    dZ, dy, count = directions.first_direction(op, W, Preconditioners(op).first(R), D, r, 1e-8)
    assert count < directions.FIRST_LIMIT
    assert np.linalg.norm(flat((congruences(W, dZ) + op(dy) - D, op.adjoint(dZ) - r))) <= 1e-8


@pytest.mark.parametrize("tolerance", [1.0, 1e-8])
def test_the_second_direction_meets_the_dual_equations_however_loose_its_tolerance(tolerance):
    op, R, D, r = newton_system(np.random.default_rng(5), in_x=True)
    second, scaled = Preconditioners(op).second(R), op.scaled(R)
    dZ, dy, _ = directions.second_direction(scaled, second, D, r, 4.0, tolerance)
    np.testing.assert_allclose(scaled.adjoint(dZ), r, atol=1e-9)
    assert 2 * np.linalg.norm(dZ + scaled(dy) - D) <= tolerance


def test_steps_backtrack_into_the_neighbourhood_from_the_published_start():
    problem = random_problem(6, 2, 3, 0.01, seed=0)
    program = Layout(problem).program()
    method, order = Paper(program), 3 * 8
    last = method.iterate
    np.testing.assert_array_equal(last.y, flat((np.eye(6), np.zeros(3))))
    for constraint, Z in zip(problem.constraints, program.op.blocks(last.z)[0], strict=True):
        ratios = 8 * (1 + abs(problem.c)) / (1 + np.linalg.norm(constraint.M, axis=(1, 2)))
        np.testing.assert_allclose(Z, max(10, *ratios) * np.eye(8))
    for j in range(20):
        point, sigma = method.step(), (0.01, 0.9)[j % 2]
        assert point.preconditioner == ("I" if j < 10 else "II")
        assert point.step == pytest.approx(0.9 ** round(np.log(point.step) / np.log(0.9)))
        assert point.complementarity <= (1 - point.step * 0.01 * (1 - sigma)) * last.complementarity
        last = point
    (S,), (Z,) = (program.op.blocks(v) for v in (program.op(last.y) + program.M0, last.z))
    products = np.linalg.eigvals(Z @ S).real
    assert products.sum() == pytest.approx(last.complementarity)
    assert products.min() >= stepper.ETA * last.complementarity / order


@pytest.mark.slow
@pytest.mark.parametrize(("n", "m", "vertices"), [(10, 1, 5), (10, 7, 2), (16, 3, 5), (25, 3, 2)])
def test_the_papers_family_is_solved_to_the_papers_tolerance(n, m, vertices):
    problem = random_problem(n, m, vertices, 0.01, seed=1)
    result = solve(problem, method="paper", tol=1e-3)
    assert (result.status, result.method, result.certificate.proved) == ("optimal", "paper", True)
    assert verify(problem, result).ok
    assert result.objective == pytest.approx(solve(problem, method="direct").objective, rel=1e-3)


@pytest.mark.parametrize("vertices", [1, 3])
def test_small_problems_agree_with_the_direct_method_at_the_default_tolerance(vertices):
    rng = np.random.default_rng(6)
    problem = with_a_constraint_in_x(random_problem(5, 2, vertices, 0.05, seed=2), rng)
    result = solve(problem, method="paper")
    assert_optimal(problem, result)
    assert result.objective == pytest.approx(solve(problem, method="direct").objective, rel=1e-6)


@pytest.mark.parametrize(
    ("A", "B"),
    [
        pytest.param(np.diag([1.0, -1]), [[1], [1]], id="eigenvalues that sum to zero"),
        pytest.param(np.zeros((2, 2)), np.eye(2), id="zero"),
        pytest.param(np.zeros((2, 2)), [[1], [1]], id="zero and uncontrollable"),
        pytest.param(np.eye(3, k=1), [[0], [0], [1]], id="nilpotent"),
        pytest.param(np.eye(3, k=1) - np.eye(3), [[0], [0], [1]], id="Jordan block"),
        pytest.param(np.eye(3, k=1) - np.eye(3), [[1], [0], [0]], id="uncontrollable Jordan block"),
    ],
)
def test_a_singular_lyapunov_operator_or_no_eigenbasis(A, B):
    rng, d = np.random.default_rng(7), sum(np.shape(B))
    linear = Constraint(A=A, B=B, M0=np.zeros((d, d)), M=[symmetric(rng, d)])
    problem = strictly_feasible([linear], rng)
    assert_optimal(problem, solve(problem, method="paper"))


@pytest.mark.slow
def test_each_vertex_may_have_a_multiplier_of_its_own():
    vertices = random_problem(6, 2, 3, 0.05, seed=0).constraints
    own = [replace(c, M=c.M * np.eye(3)[i, :, None, None]) for i, c in enumerate(vertices)]
    problem = strictly_feasible(own, np.random.default_rng(0))
    result = solve(problem, method="paper", tol=1e-3)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(solve(problem).objective, rel=1e-3)


@pytest.mark.slow
def test_short_steps_on_an_infeasible_problem_share_one_limit(tune):
    tune(most_sqmr_iterations=1000)
    problem, rows = families.gain(10, 2, 4, 1.5, seed=0), []
    assert solve(problem).status == "infeasible"
    assert solve(problem, method="paper", callback=rows.append).status == "numerical_error"
    assert max(row.inner_iterations for row in rows) < 1000
    assert sum(row.inner_iterations for row in rows) < 3000


def test_when_sqmr_runs_out_the_solve_ends_at_once_with_its_best_iterate(tune):
    tune(most_sqmr_iterations=100)
    problem, rows = random_problem(16, 3, 5, 0.01, seed=0), []
    result = solve(problem, method="paper", callback=rows.append)
    assert result.status == "numerical_error"
    assert [row.iteration for row in rows if row.inner_iterations > 100] == [len(rows)]
    assert result.objective == pytest.approx(solve(problem).objective, rel=0.05)
    assert "'auto'" in result.warnings[0]


VERTEX = Constraint(A=-np.eye(2), B=np.ones((2, 1)), M0=np.eye(3))


@pytest.mark.parametrize(
    ("constraints", "message"),
    [
        ([VERTEX, replace(VERTEX, time="discrete")], r"constraints\[1\].*discrete time"),
        ([Constraint(K=np.ones((2, 3)), E=np.eye(2, 3), M0=np.eye(3))], r"\[0\].*not given by A"),
        ([VERTEX, Constraint(Q=np.eye(2), M0=1)], r"constraints\[1\].*not given by A"),
        ([VERTEX, Constraint(A=np.eye(2), M0=np.eye(2))], r"constraints\[1\].*differs in size"),
        ([Constraint(A=np.zeros((2, 2)), M0=np.eye(2))], "none involves P"),
    ],
)
def test_other_forms_are_refused_with_the_reason(constraints, message):
    problem = Problem(constraints, C=np.zeros((2, 2)))
    for function in (solve, estimate):
        with pytest.raises(MethodError, match=message):
            function(problem, Options(method="paper"))
