"""Problems in several matrix variables."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg as la
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from benchmarks import claims, hard_cases
from kyp_solver import (
    ConicProblem,
    Constraint,
    MatrixVariable,
    Problem,
    ProblemError,
    Term,
    TooLargeError,
    estimate,
    solve,
    verify,
)
from kyp_solver._linalg import cholesky
from kyp_solver._linalg.program import Layout
from kyp_solver._newton import schur
from kyp_solver._presolve._fold import folded
from kyp_solver._presolve._lead import promoted
from tests.solver import several

I2 = np.eye(2)


@pytest.mark.parametrize("at_once", [0, 10**9])
@pytest.mark.parametrize("kinds", [several.KINDS, ("general", "skew", "symmetric", "general")])
def test_the_operator_and_its_schur_matrix_follow_the_formulas(tune, kinds, at_once):
    tune(entries_at_once=at_once)
    problem, rng = several.with_known_optimum(1, kinds, size=3)[0], np.random.default_rng(0)
    layout = Layout(problem)
    op, space = layout.program().op, layout.space
    coordinates = schur.Coordinates(op.space)
    directions = np.array([coordinates.step_out_of_basis(unit) for unit in np.eye(op.unknowns)])
    y = rng.standard_normal(op.unknowns) @ directions
    parts = space.parts(*op.split(y))
    for item, S in zip(problem.constraints, layout.unstacked(op.blocks(op(y))), strict=True):
        np.testing.assert_allclose(S, several.linear_part(item, parts["x"], parts["matrices"]))
    A, z = np.array([op(y) for y in directions]), op(y)
    np.testing.assert_allclose(directions @ op.adjoint(z), A @ z)
    H = schur.schur_matrix(op, np.float64, out=np.full((len(A), len(A)), np.nan))
    np.testing.assert_allclose(np.tril(H), np.tril(A @ A.T), atol=1e-10)
    rows = [schur.operator_rows(g, coordinates).swapaxes(0, 1) for g in op.groups]
    np.testing.assert_allclose(np.hstack([X.reshape(len(A), -1) for X in rows]), A, atol=1e-12)


@pytest.mark.parametrize("panel", [4, None])
def test_the_factor_skips_only_zeros(panel):
    rng, rows = np.random.default_rng(0), []
    for names in ("A", "BC", "D", "CE"):
        terms = [Term(name, *rng.standard_normal((2, 3, 7))) for name in names]
        rows.append(Constraint(terms=terms, M=np.eye(7)))
    op = Layout(Problem(rows, matrices=[MatrixVariable(k, 3) for k in "ABCDE"])).program().op
    assert schur.envelope(op, 1) == [(0, 0), (6, 6), (18, 18), (24, 12), (30, 0)]
    H = schur.schur_matrix(op, np.float64)
    expected = np.linalg.cholesky(H)
    assert cholesky.factor_upper(H.T, schur.envelope(op, 1), panel)
    np.testing.assert_allclose(np.tril(H), expected, atol=1e-10)


def test_folding_keeps_the_problem():
    problem = several.with_known_optimum(2, ("general", "symmetric", "skew"), most_terms=1)[0]
    program = Layout(problem).program()
    first, undo_first = promoted(program, 2)
    one, undo_second = folded(first)

    def undo(y):
        return undo_first(undo_second(y))

    coordinates = schur.Coordinates(one.op.space)
    y = coordinates.step_out_of_basis(np.random.default_rng(0).standard_normal(one.op.unknowns))
    np.testing.assert_allclose(one.op(y), program.op(undo(y)), atol=1e-12)
    assert one.cost @ y == pytest.approx(program.cost @ undo(y))


@pytest.mark.slow
@settings(max_examples=8, deadline=None, derandomize=True, database=None)
@given(
    seed=st.integers(0, 10**6),
    kinds=st.lists(st.sampled_from(several.KINDS), min_size=1, max_size=3),
    size=st.integers(2, 5),
    most_terms=st.integers(1, 3),
    first=st.sampled_from(["P", "Q"]),
)
def test_the_optimum_is_that_of_the_flat_form(seed, kinds, size, most_terms, first):
    problem, optimum = several.with_known_optimum(seed, kinds, size, most_terms, first)
    result = solve(problem)
    assert result.status == "optimal"
    assert verify(problem, result).ok
    flat = solve(ConicProblem.from_problem(problem))
    assert [result.objective, flat.objective] == pytest.approx([optimum] * 2, rel=1e-5, abs=1e-6)
    for item in problem.constraints:
        S = several.linear_part(item, result.x, result.matrices) + item.sign * item.M0
        assert np.linalg.eigvalsh(S)[0] > -1e-6


def regulator(A, B, units=1.0):
    """The least H2 cost of u = Y Q^-1 x, with unit weights and noise on each state."""
    n, m = B.shape
    T = np.diag(np.geomspace(1 / units, units, n))
    A, B, C = T @ A @ la.inv(T), T @ B, la.inv(T)
    top, bottom = np.split(np.eye(m + n), [m])
    lyapunov = [Term("Q", A.T, np.eye(n)), Term("Y", B.T, np.eye(n))]
    effort = [Term("W", top / 2, top), Term("Y", top, bottom), Term("Q", bottom / 2, bottom)]
    return Problem(
        [Constraint(terms=lyapunov, M0=T @ T, sense="<="), Constraint(terms=effort)],
        matrices=[
            MatrixVariable("Q", n, C=C @ C),
            MatrixVariable("Y", (m, n)),
            MatrixVariable("W", m, C=np.eye(m)),
        ],
    )


@pytest.mark.parametrize(
    ("m", "units", "method"),
    [(4, 1, "auto"), (4, 1e6, "auto"), (1, 1e6, "auto"), (4, 1, "iterative"), (4, 1, "direct")],
)
def test_a_regulator_is_riccatis(m, units, method):
    A, B = np.hsplit(np.random.default_rng(0).standard_normal((6, 6 + m)), [6])
    problem, X = regulator(A, B, units), la.solve_continuous_are(A, B, np.eye(6), np.eye(m))
    result = solve(problem, method=method)
    assert (result.status, result.certificate.proved, result.P.size) == ("optimal", True, 0)
    assert result.objective == pytest.approx(X.trace(), rel=1e-6)
    K = (
        result.matrices["Y"]
        @ np.linalg.inv(result.matrices["Q"])
        * np.geomspace(1 / units, units, 6)
    )
    np.testing.assert_allclose(K, -B.T @ X, atol=1e-2 * np.abs(X).max())
    assert verify(problem, result).ok


def test_rays_are_proved():
    A, B = np.diag([1.0, -1.0, -2.0]), np.array([[0.0], [1.0], [1.0]])
    result = solve(problem := regulator(A, B))
    assert (result.status, result.certificate.ray_proved) == ("infeasible", True)
    assert verify(problem, result).ok
    # Any X with a definite symmetric part, and a cost that pays for it.
    X = MatrixVariable("X", (2, 2), "general", C=-I2)
    result = solve(problem := Problem([Constraint(terms=[Term("X", I2, I2)], M0=I2)], matrices=[X]))
    assert (result.status, result.certificate.ray_proved) == ("unbounded", True)
    assert result.matrices["X"].trace() == pytest.approx(1)
    assert verify(problem, result).ok


def test_a_part_that_no_constraint_sees_is_harmless_unless_it_pays():
    rng = np.random.default_rng(0)
    sees_symmetric_part = [Constraint(terms=[Term("X", np.eye(5) / 2, np.eye(5))], M0=-np.eye(5))]
    C = np.eye(5)
    result = solve(Problem(sees_symmetric_part, matrices=[MatrixVariable("X", 5, "general", C)]))
    assert (result.status, result.objective) == ("optimal", pytest.approx(5))
    C = C + np.triu(rng.random((5, 5)), 1)
    result = solve(Problem(sees_symmetric_part, matrices=[MatrixVariable("X", 5, "general", C)]))
    assert result.status == "unbounded"


def test_each_matrix_is_checked():
    problem = several.with_known_optimum(0)[0]
    result = solve(problem)
    assert verify(problem, result).ok
    for name, X in result.matrices.items():
        for forged in (2 * X, X[1:], np.full(X.shape, np.nan), X + 1e-13 * np.eye(*X.shape, 1)):
            is_harmless = name == "X1" and forged.shape == X.shape and np.allclose(forged, X)
            matrices = result.matrices | {name: forged}
            assert is_harmless or not verify(problem, replace(result, matrices=matrices)).ok
    assert not verify(problem, replace(result, matrices={})).ok


def test_the_estimate_counts_every_matrix():
    n, identity = 100, np.eye(100)
    terms = [Term(name, identity, identity) for name in "XY" for _ in range(2)]
    problem = Problem([Constraint(terms=terms)], matrices=[MatrixVariable(k, n) for k in "XY"])
    assert 1 < estimate(problem).memory / (8 * (n * (n + 1)) ** 2) < 1.2
    with pytest.raises(TooLargeError):
        solve(problem, memory_limit=5 * 10**8)


@pytest.mark.parametrize(
    ("variable", "term", "message"),
    [
        (("X", 2), Term("Y", I2, I2), r"terms\[0\].variable: must name one of the matrices: P, X"),
        (("X", 3), Term("X", I2, I2), r"terms\[0\].K: is 2 x 2, but must have 3 rows"),
        (("X", 2), Term("X", I2, np.ones((2, 3))), r"terms\[0\].E: has 3 columns, but K has 2"),
        (("X", 2), Term("X", I2), r"terms\[0\]: must have K and E, or Q alone"),
        (("X", 2), Term("X", Q=I2), r"M0: is 2 x 2, but the constraint is 1 x 1"),
        (("X", 2), Term("P", I2, I2), r"matrices\[0\]: X is in no constraint"),
        (("X", (2, 2)), Term("X", I2, I2), r"matrices\[0\].kind: is needed for a square shape"),
        (("X", (2, 3), "skew"), Term("X", I2, I2), r"shape: is 2 x 3, but a skew X is square"),
        (("X", 2.5), Term("X", I2, I2), r"matrices\[0\].shape: must be a whole number"),
        (("X", 2, "skew", I2), Term("X", I2, I2), r"matrices\[0\].C: must be skew"),
        (("P", 2, "general"), Term("P", I2, I2), r"kind: must be symmetric for P"),
        (("a b", 2), Term("a b", I2, I2), r"matrices\[0\].name: must be a letter"),
    ],
)
def test_bad_input_is_named(variable, term, message):
    with pytest.raises(ProblemError, match=message):
        Problem([Constraint(terms=[term], M0=I2)], matrices=[MatrixVariable(*variable)])


@pytest.mark.slow
@pytest.mark.parametrize("as_term", [False, True])
def test_a_small_multiplier_keeps_the_second_solve_in_better_states(as_term):
    """A Butterworth filter has the gain 1. W stands for the price of its input."""
    A, B, C, D = signal.tf2ss(*signal.butter(8, 0.02))
    AB, CD, (x, u) = np.hstack([A, B]), np.hstack([C, D]), np.vsplit(np.eye(9), [8])
    price = Term("W", -u / 2, u)
    stated = {"A": A, "B": B, "time": "discrete", "terms": [price]}
    if as_term:
        stated = {"terms": [Term("P", (AB - x) / 2, AB + x), price]}
    gain = Constraint(**stated, M0=CD.T @ CD, sense="<=")
    problem = Problem([gain], matrices=[MatrixVariable("W", 1, C=1), MatrixVariable("P", 8)])
    result = solve(problem)
    assert (result.certificate.proved, result.basis is None) == (True, False)
    assert result.matrices["W"].item() == pytest.approx(1, rel=1e-3)
    assert verify(problem, result).faults == ()


@pytest.mark.parametrize(("method", "tol"), [("auto", 1e-7), ("iterative", 1e-7), ("paper", 1e-3)])
def test_a_small_multiplier_keeps_the_methods_of_one_P(method, tol):
    A, B = np.diag(-np.arange(1.0, 31)), np.ones((30, 2))
    u = np.eye(32)[30:]
    gain = Constraint(
        A=-A, B=-B, M0=la.block_diag(-np.eye(30), 0 * I2), terms=[Term("W", u / 2, u)]
    )
    result = solve(Problem([gain], matrices=[MatrixVariable("W", 2, C=I2)]), method=method, tol=tol)
    assert (result.status, result.method) == ("optimal", method.replace("auto", "structured"))
    assert result.objective == pytest.approx(np.sum(la.solve(A, B) ** 2), rel=10 * tol)


def test_a_chain_of_squares_is_not_taken_for_zero():
    """Khachiyan's: each matrix is at least the square of the last."""
    top, bottom = np.vsplit(np.eye(4), 2)
    rows = [Constraint(terms=[Term("X0", I2 / 2, I2)], M0=-2 * I2)]
    for k in range(6):
        terms = [Term(f"X{k + 1}", top / 2, top), Term(f"X{k}", top, bottom)]
        rows.append(Constraint(terms=terms, M0=bottom.T @ bottom))
    matrices = [MatrixVariable(f"X{k}", 2, C=I2 * (k == 6)) for k in range(7)]
    assert solve(Problem(rows, matrices=matrices)).objective == pytest.approx(2.0**65, rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "seed", "is_solved"),
    [("integrators", 3, True), ("stiff", 1, False), ("dense", 1, False), ("digital", 4, False)],
)
def test_ill_conditioned_plants_get_no_false_claim(family, seed, is_solved):
    """Each raw problem is stated three times over, for three matrices."""
    for case in hard_cases.cases(family, seed):
        if isinstance(case.task, Problem):
            result = solve(several.repeated(case.task, "XYW"))
            assert claims.of_a_problem(result, case.truth) != claims.FALSE
            assert result.status == "optimal" or not (is_solved and case.task.n_x)


def test_an_optimum_of_zero_is_reached():
    rows = [Constraint(terms=[Term(k, I2 / 2, I2)], M0=(k == "Y") * I2) for k in "XY"]
    result = solve(Problem(rows, matrices=[MatrixVariable("X", 2, C=I2), MatrixVariable("Y", 2)]))
    assert (result.status, result.objective) == ("optimal", pytest.approx(0, abs=1e-12))
