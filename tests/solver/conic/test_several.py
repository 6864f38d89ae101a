"""CVXPY models in several matrix variables: each is found, and the optimum is Clarabel's."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.linalg as la

from benchmarks.lmi_families import FAMILIES, lyapunov, plant
from kyp_solver import ConicProblem, solve
from kyp_solver.conic._plan import corrected, primal
from kyp_solver.cvxpy import KYP
from tests.solver import several
from tests.solver.conic.test_detection import assert_same_problem, lowered

N = 6


def finite_frequency(n, rng):
    """Hermitian matrices: the gain between the frequencies 1 and 2."""
    A, B, C = plant(n, rng, 1, 1, -0.5)
    F, E, square = np.hstack([A, B]), np.eye(n, n + 1), cp.Variable()
    P, Q = (cp.Variable((n, n), hermitian=True) for _ in range(2))
    half = F.T @ (P + 1.5j * Q) @ E
    supply = square * la.block_diag(0 * A, 1) - la.block_diag(C.T @ C, 0)
    row = half + half.H - F.T @ Q @ F - 2 * E.T @ Q @ E << supply
    return cp.Problem(cp.Minimize(square), [row, Q >> 0])


def pole_region(n, rng):
    """A rectangular matrix with two terms in a block: poles in a cone."""
    A, B, _ = plant(n, rng, 3, 1, 0.1)
    X, Y, t = lyapunov(n), cp.Variable((3, n)), cp.Variable()
    M = A @ X + B @ Y
    cone = cp.bmat([[2 * (M + M.T), M - M.T], [M.T - M, 2 * (M + M.T)]])
    rows = [X >> np.eye(n), X << t * np.eye(n), cone << -np.eye(2 * n), cp.abs(Y[0, 0]) <= 3]
    return cp.Problem(cp.Minimize(t), [*rows, cp.bmat([[5 * X, M], [M.T, 5 * X]]) >> 0])


MODELS = {name: family for name, (family, _) in FAMILIES.items()}
MODELS |= {"finite_frequency": finite_frequency, "pole_region": pole_region}
SQUARE = (N, N)


@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")  # Clarabel's
@pytest.mark.parametrize(
    ("name", "n", "shapes"),
    [
        ("discrete_schur", N, [SQUARE]),
        ("state_feedback", 10, [(10, 10), (2, 10)]),
        ("affine_P", 4, [(4, 4)] * 4),
        ("delay", N, [SQUARE] * 3),
        ("output_feedback", N, [SQUARE] * 2),
        ("noise_shaper", N, [SQUARE] * 3),
        ("finite_frequency", N, [SQUARE] * 4),
        ("pole_region", N, [SQUARE, (3, N)]),
    ],
)
def test_every_matrix_is_found(name, n, shapes):
    model = MODELS[name](n, np.random.default_rng(0))
    expected = model.solve(solver=cp.CLARABEL)
    assert model.solve(solver=KYP()) == pytest.approx(expected, rel=1e-5)
    result = model.solver_stats.extra_stats
    assert (result.status, result.certificate.proved) == ("optimal", True)
    assert [X.shape for X in (result.P, *result.matrices.values())] == shapes


def test_a_flattened_problem_gets_its_matrices_back():
    problem, _ = several.with_known_optimum(0, size=8)
    conic = ConicProblem.from_problem(problem)
    lowering, found = lowered(conic)
    assert_same_problem(conic, lowering, found)
    assert (found.n, found.n_x) == (problem.n, problem.n_x)
    assert [item.kind for item in found.matrices] == ["general", "skew"]


def test_several_matrices_that_were_rounded_to_six_digits():
    conic = ConicProblem.from_problem(several.with_known_optimum(0, size=5, most_terms=1)[0])
    conic.G.data[:] = [float(f"{value:.6g}") for value in conic.G.data]
    lowering, problem = lowered(conic)
    assert len(problem.matrices) == 2
    # The correction makes the fitted problem agree with the given one, at that point.
    inner = solve(problem)
    mended = ConicProblem.from_problem(corrected(lowering, inner))
    y = primal(lowering, inner)
    parts = (found.variable.value(y)[found.variable.free] for found in lowering.structure.matrices)
    unknowns = np.r_[next(parts), inner.x, *parts]
    slacks = mended.G @ unknowns + mended.h, conic.G @ y + conic.h
    np.testing.assert_allclose(*map(np.sort, slacks), atol=1e-11)


def test_the_schur_form_gets_the_methods_of_one_P():
    model = FAMILIES["discrete_schur"][0](N, np.random.default_rng(1))
    expected, names = model.solve(solver=cp.CLARABEL), []
    solver = KYP(method="iterative", callback=lambda step: names.append(step.preconditioner))
    assert model.solve(solver=solver) == pytest.approx(expected, rel=1e-6)
    assert names[0].startswith("jacobi")


@pytest.mark.slow
@pytest.mark.parametrize("taps", [16, 25])
def test_a_tiny_optimum_with_a_drifting_solution_is_reached(taps):
    model = FAMILIES["noise_shaper"][0](taps, None)
    expected = model.solve(solver=cp.CLARABEL)  # to its absolute tolerance
    assert model.solve(solver=KYP()) == pytest.approx(expected, abs=1e-8)
    assert model.status == cp.OPTIMAL


def test_log_det_is_refused_with_a_model_that_works():
    X, limit = lyapunov(3), np.diag([1.0, 2.0, 4.0]) + 0.5
    with pytest.raises(cp.SolverError, match=r"log_det(?s:.*)geo_mean"):
        cp.Problem(cp.Maximize(cp.log_det(X)), [X << limit]).solve(solver=KYP())
    L = cp.vec_to_upper_tri(cp.Variable(6)).T
    row = cp.bmat([[X, L], [L.T, cp.diag(cp.diag(L))]]) >> 0
    root = cp.Problem(cp.Maximize(cp.geo_mean(cp.diag(L))), [X << limit, row]).solve(solver=KYP())
    assert root**3 == pytest.approx(la.det(limit), rel=1e-5)
