"""One constraint on P, beside small matrices that stay terms."""

from dataclasses import replace

import numpy as np
import pytest

from kyp_solver import Constraint, MatrixVariable, Problem, Term, estimate, solve, verify
from kyp_solver._check.certificate import Certifier
from kyp_solver._check.statement import Statement
from kyp_solver._check.verify import ALIKE, certificate_for
from kyp_solver._linalg.program import Layout
from kyp_solver._newton import one_constraint, schur
from kyp_solver._newton.realisation import Realisation
from kyp_solver._presolve import Presolved
from tests.solver import problems, several

CHAIN = np.eye(3, k=-1)
FILTERS = {
    "none": (None, "continuous"),
    "distinct poles": (CHAIN - np.diag([0.3, 3.5, 40]), "continuous"),
    "a triple pole": (CHAIN - 2.5 * np.eye(3), "continuous"),
    "a shift chain": (np.eye(12, k=-1), "discrete"),
}


def lags(n, time="continuous"):
    """A plant that peaks at frequency 0, with a gain of 1."""
    rates = np.linspace(0.1, 0.9, n)
    return np.diag((time == "discrete") - rates), rates, np.full(n, 1 / n)


def with_terms(problem, terms, matrices):
    loop, *others = problem.constraints
    constraints = [replace(loop, terms=[*loop.terms, *terms]), *others]
    return Problem(constraints, c=problem.c, matrices=[*problem.matrices, *matrices])


@pytest.mark.parametrize("enough", [0, 99])
@pytest.mark.parametrize("name", FILTERS)
def test_the_one_constraint_solve_takes_terms_and_repeated_poles(name, enough):
    rng, (F, time) = np.random.default_rng(0), FILTERS[name]
    A = rng.standard_normal((7, 7)) / 4 - (time == "continuous") * np.eye(7)
    problem = several.small_gain(A, *rng.standard_normal((2, 7)), 0.5, F, time=time)
    draw, d = rng.standard_normal, len(problem.constraints[0].M0)
    terms = [Term(k, draw((2, d)), draw((q, d))) for k, q in (("G", 1), ("H", 2), ("G", 1))]
    matrices = [MatrixVariable("G", (2, 1)), MatrixVariable("H", 2, "skew")]
    op = Layout(with_terms(problem, terms, matrices)).program().op
    realisation = Realisation(*(X[0] for X in op.in_P[0]), enough)
    if enough:
        assert (realisation.defective > 0) == (name in ("a triple pole", "a shift chain"))
    R = [np.linalg.cholesky(problems.definite(rng, group.d))[None] for group in op.groups]
    scaled, coordinates = op.scaled(R), schur.Coordinates(op.space)
    D = np.concatenate([problems.symmetric(rng, group.d).ravel() for group in op.groups])
    r = coordinates.step_out_of_basis(draw(op.unknowns))
    dy, dZ = one_constraint.factor(scaled, 0, realisation, R[0][0])(D, r)
    np.testing.assert_allclose(dZ + scaled(dy), D, atol=1e-6 * np.abs(dZ).max())
    np.testing.assert_allclose(scaled.adjoint(dZ), r, atol=1e-9 * np.abs(dZ).max())


@pytest.mark.parametrize("name", FILTERS)
def test_the_gain_is_the_small_gain_theorems(name):
    F, time = FILTERS[name]
    problem = several.small_gain(*lags(30, time), 0.75, F, time=time)
    result = solve(problem)
    assert (result.status, result.method) == ("optimal", "structured")
    assert result.objective == pytest.approx(1 / (1 - 0.75) ** 2, rel=1e-6)
    assert result.certificate.proved
    assert verify(problem, result).ok


def resonance(scale, name, damping=1e-5):
    """A loop whose optimum is four times the nominal one, and that optimum."""
    A, (c, b) = np.array([[0, 1], [-1, -2 * damping]]), np.eye(2)
    peak = 1 / (2 * damping * np.sqrt(1 - damping**2))
    return several.small_gain(A, b, c, 0.5 / peak, FILTERS[name][0], scale), (2 * peak) ** 2


@pytest.mark.parametrize("scale", [1e-5, 1, 1e5])
@pytest.mark.parametrize("name", ["none", "distinct poles"])
def test_the_balancing_sees_the_channels(name, scale):
    problem, optimum = resonance(scale, name)
    result = solve(problem)
    assert (result.status, result.certificate.proved, result.basis) == ("optimal", True, None)
    assert result.objective == pytest.approx(optimum, rel=1e-6)
    assert result.iterations < 20


def test_a_result_that_was_measured_with_all_matrices_alike_still_verifies():
    problem = resonance(1.0, "distinct poles")[0]
    result, alike = solve(problem, tol=1e-4), Certifier(Statement.of(problem), alike=True)
    result = replace(result, certificate=certificate_for(alike, result), status="numerical_error")
    assert verify(problem, result).remarks[-1] == ALIKE
    assert verify(problem, result).ok
    assert not verify(problem, replace(result, x=result.x / 2)).ok


def test_jacobi_takes_over_with_the_terms(tune):
    tune(least_separation=np.inf)
    result = solve(several.small_gain(*lags(8), 0.5), method="iterative")
    assert (result.status, result.objective) == ("optimal", pytest.approx(4, rel=1e-6))


@pytest.mark.slow
def test_a_large_problem_without_a_proof_is_solved_once():
    problem = several.small_gain(*lags(101), 0.5)
    # x = 5 leaves no interior.
    level = [Constraint(M0=[[-5]], M=[1], sense=sense) for sense in (">=", "<=")]
    problem, rows = Problem([*problem.constraints, *level], c=[1], matrices=problem.matrices), []
    result = solve(problem, callback=rows.append)
    assert (result.status, result.certificate.proved) == ("optimal", False)
    assert result.objective == pytest.approx(5, rel=1e-6)
    assert {(row.stage, row.preconditioner) for row in rows} == {("", "one-constraint")}


def test_another_matrix_may_lead():
    problem = several.small_gain(*lags(25), 0.5)
    loop, positive = problem.constraints
    AB = np.hstack([loop.A, loop.B])
    terms = [*loop.terms, Term("X", AB, np.eye(*AB.shape))]
    loop = Constraint(terms=terms, M0=loop.M0, M=loop.M, sense="<=")
    result = solve(
        Problem([loop, positive], c=[1], matrices=[*problem.matrices, MatrixVariable("X", 25)])
    )
    assert (result.status, result.method) == ("optimal", "structured")
    assert result.objective == pytest.approx(4, rel=1e-6)


@pytest.mark.parametrize(("order", "is_multiplier"), [(4, True), (5, False), (8, False)])
def test_a_second_plants_large_lyapunov_matrix_is_no_multiplier(order, is_multiplier):
    def gain(n, name, peak):
        A, b, c = lags(n)
        terms = [Term(name, np.column_stack([A, b]), np.eye(n, n + 1))]
        y, u = peak * np.append(c, 0), np.eye(n + 1)[n]
        return Constraint(terms=terms, M0=np.outer(y, y), M=[-np.outer(u, u)], sense="<=")

    matrices = [MatrixVariable("P", 8), MatrixVariable("X", order)]
    problem = Problem([gain(8, "P", 1), gain(order, "X", 3)], c=[1], matrices=matrices)
    program = Layout(problem).program()
    assert program.op.has_multipliers == is_multiplier
    assert Presolved(program, 1e9, None).program.op.has_multipliers == is_multiplier
    assert solve(problem).objective == pytest.approx(9, rel=1e-6)


@pytest.mark.parametrize("cost", [0, 1])
def test_a_multiplier_that_P_cancels_is_found(cost):
    problem = several.small_gain(*lags(30), 0.5)
    AB = np.hstack([problem.constraints[0].A, problem.constraints[0].B])
    mix = np.random.default_rng(0).standard_normal((2, 30))
    terms = [Term("Y", mix @ AB, mix @ np.eye(*AB.shape))]
    problem = with_terms(problem, terms, [MatrixVariable("Y", 2, C=cost * np.eye(2))])
    presolved = Presolved(Layout(problem).program(), 1e9, None)
    assert presolved.program.op.groups[-1].count == 6  # each of its unknowns is held both ways
    result = solve(problem)
    assert (result.status, result.objective) == (
        ("unbounded", None) if cost else ("optimal", pytest.approx(4, rel=1e-6))
    )


def test_the_estimate_writes_no_multiplier_out():
    small, large = (
        estimate(several.small_gain(*lags(300), 0.5, -np.eye(k))).memory for k in (1, 20)
    )
    assert large < 1.5 * small
