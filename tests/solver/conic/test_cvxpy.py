"""The CVXPY plug-in, against CVXPY's own solver tests and against Clarabel."""

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.tests import solver_test_helpers as standard

from kyp_solver.cvxpy import KYP

N, M = 4, 2
# Left out: lp_7 needs SDPA's multiple precision, and lp_bound_attr a solver with its own bounds.
STANDARD = [
    *(getattr(standard.StandardTestLPs, f"test_lp_{k}") for k in range(7)),
    *(test for name, test in vars(standard.StandardTestSDPs).items() if name.startswith("test_")),
    standard.StandardTestInfeasibleProblems.test_lp_ineq_constraints,
    standard.StandardTestInfeasibleProblems.test_lp_eq_constraints,
    standard.StandardTestInfeasibleProblems.test_psd_cone,
]


@pytest.mark.filterwarnings("ignore:The problem has an expression with dimension")
@pytest.mark.parametrize("test", STANDARD, ids=lambda test: test.__name__)
def test_standard(test):
    test(KYP())


def plant():
    rng = np.random.default_rng(3)
    A = rng.standard_normal((N, N)) / 4
    return A - np.eye(N), rng.standard_normal((N, M)), rng.standard_normal((M, N))


def symmetric():
    return cp.Variable((N, N), symmetric=True)


def bounded_real(A, B, C):
    gamma, P = cp.Variable(), symmetric()
    vertices = [
        cp.bmat([[A_i.T @ P + P @ A_i + C.T @ C, P @ B], [B.T @ P, -gamma * np.eye(M)]]) << 0
        for A_i in (A, A + 0.1 * np.eye(N, k=1))
    ]
    return cp.Minimize(gamma), [P >> 0, *vertices]


def inputs_first(A, B, C):
    P, gamma = cp.Variable((N, N), PSD=True), cp.Variable()
    diagonal, zero = -gamma * np.eye(M), np.zeros((M, M))
    rows = [[diagonal, B.T @ P, zero], [P @ B, A.T @ P + P @ A, C.T], [zero, C, diagonal]]
    return cp.Minimize(gamma), [cp.bmat(rows) << 0]


def discrete_gain(A, B, C):
    A, P, gamma = A + np.eye(N), symmetric(), cp.Variable()
    rows = [
        [A.T @ P @ A - P + C.T @ C, A.T @ P @ B],
        [B.T @ P @ A, B.T @ P @ B - gamma * np.eye(M)],
    ]
    return cp.Minimize(gamma), [cp.bmat(rows) << 0]


def h2_norm(A, B, C):
    P, W = symmetric(), cp.Variable((M, M), symmetric=True)
    return cp.Minimize(cp.trace(W)), [A.T @ P + P @ A << -C.T @ C, B.T @ P @ B << W]


def state_feedback(A, B, C):
    Y, Q = cp.Variable((M, N)), symmetric()
    closed = (A + 0.5 * np.eye(N)) @ Q + B @ Y
    return cp.Minimize(cp.trace(Q)), [closed + closed.T << -np.eye(N), Q >> 0, cp.abs(Y) <= 0.3]


def normalised(A, B, C):
    P, t = symmetric(), cp.Variable()
    return cp.Maximize(t + 5), [A.T @ P + P @ A << -t * np.eye(N), cp.trace(P) == 1, P[0, 1] <= 0]


def positive_real(A, B, C):
    P = symmetric()
    return cp.Minimize(cp.trace(P)), [A.T @ P + P @ A << 0, P @ B[:, 0] == B[:, 0]]


def symmetry_as_a_constraint(A, B, C):
    P = cp.Variable((N, N))
    return cp.Minimize(cp.trace(P)), [P == P.T, A.T @ P + P @ A << -np.eye(N)]


def slack_matrix(A, B, C):
    P, S = symmetric(), symmetric()
    return cp.Minimize(cp.trace(P)), [-np.eye(N) == A.T @ P + P @ A + S, S >> 0, P >> 0]


def equal_multipliers(A, B, C):
    P, x = symmetric(), cp.Variable(N)
    return cp.Minimize(cp.trace(P)), [A.T @ P + P @ A + cp.diag(x) << 0, cp.sum(x) == 2, x >= 0.1]


def schur_complement(A, B, C):
    A, P = A + np.eye(N), symmetric()
    return cp.Minimize(cp.trace(P)), [cp.bmat([[P - np.eye(N), A.T @ P], [P @ A, P]]) >> 0]


def second_order_cone(A, B, C):
    P, x = symmetric(), cp.Variable(N)
    return cp.Minimize(cp.trace(P) + 3 * cp.norm(x - 1)), [A.T @ P + P @ A + cp.diag(x) << 0]


def model_of(build):
    return cp.Problem(*build(*plant()))


@pytest.mark.parametrize(
    ("build", "order"),
    [
        (bounded_real, N),
        (inputs_first, N),
        (discrete_gain, N),
        (h2_norm, N),
        (state_feedback, N),
        (normalised, N),
        (positive_real, N),
        (symmetry_as_a_constraint, N),
        (slack_matrix, N),
        (equal_multipliers, N),
        (second_order_cone, N),
        (schur_complement, 0),
    ],
)
def test_control_models(build, order):
    model = model_of(build)
    expected = model.solve(solver=cp.CLARABEL)
    assert model.solve(solver=KYP()) == pytest.approx(expected, rel=1e-6)
    result = model.solver_stats.extra_stats
    assert (model.status, len(result.P)) == (cp.OPTIMAL, order)
    assert any("plain SDP" in warning for warning in result.warnings) == (order == 0)
    assert max(np.max(constraint.violation()) for constraint in model.constraints) < 1e-6


@pytest.mark.parametrize("build", [bounded_real, normalised, equal_multipliers, slack_matrix])
def test_duals_agree_with_clarabel(build):
    ours, theirs = model_of(build), model_of(build)
    ours.solve(solver=KYP(tol=1e-9))
    theirs.solve(solver=cp.CLARABEL)
    for found, expected in zip(ours.constraints, theirs.constraints, strict=True):
        first, second = np.atleast_2d(found.dual_value, expected.dual_value)
        if build is slack_matrix:  # only the symmetric part of its equality's dual is determined
            first, second = first + first.T, second + second.T
        np.testing.assert_allclose(first, second, atol=1e-3 * (1 + abs(second).max()))


def test_infeasible_and_unbounded():
    A, P = plant()[0], symmetric()
    unstable = cp.Problem(cp.Minimize(0), [A.T @ P + P @ A >> np.eye(N), P >> 0])
    assert (unstable.solve(solver=KYP()), unstable.status) == (np.inf, cp.INFEASIBLE)
    stable = cp.Problem(cp.Maximize(cp.trace(P)), [A.T @ P + P @ A << 0])
    assert (stable.solve(solver=KYP()), stable.status) == (np.inf, cp.UNBOUNDED)


@pytest.mark.parametrize("where", ["solver", "call"])
def test_options_are_taken_and_a_limit_is_not_called_optimal(where):
    model, limit = model_of(bounded_real), {"max_iterations": 2}
    solver, given = (KYP(**limit), {}) if where == "solver" else (KYP(max_iterations=50), limit)
    with pytest.warns(UserWarning, match="inaccurate"):
        model.solve(solver=solver, **given)
    assert (model.status, model.solver_stats.num_iters) == (cp.USER_LIMIT, 2)


def test_a_misspelt_option_is_refused():
    with pytest.raises(cp.SolverError, match=r"max_iters.*max_iterations"):
        model_of(bounded_real).solve(solver=KYP(), max_iters=5)


def test_what_cannot_be_solved_is_refused_in_cvxpy_s_way():
    x, k = cp.Variable(), cp.Variable(integer=True)
    for model, solver in (
        (cp.Problem(cp.Minimize(cp.exp(x))), KYP()),
        (cp.Problem(cp.Minimize(k), [k >= 0]), KYP()),
        (model_of(bounded_real), KYP(memory_limit=100)),
    ):
        with pytest.raises(cp.SolverError):
            model.solve(solver=solver)


def test_only_verbose_prints(capsys):
    steps = []
    model_of(bounded_real).solve(solver=KYP())
    assert capsys.readouterr().out == ""
    model_of(bounded_real).solve(solver=KYP(callback=steps.append), verbose=True)
    out = capsys.readouterr().out
    assert f"{steps[-1].objective:.7e}" in out
    assert "P is 4 x 4" in out


def test_a_parameter_can_change():
    a, P = cp.Parameter(), cp.Variable((2, 2), symmetric=True)
    model, solver = cp.Problem(cp.Minimize(cp.trace(P)), [2 * a * P >> np.eye(2)]), KYP()
    for a.value in (1.0, 4.0):
        assert model.solve(solver=solver) == pytest.approx(1 / a.value)


def test_an_infinite_bound_always_holds_or_never():
    x = cp.Variable(2)
    bounds = [x <= [np.inf, 1], x >= [-np.inf, 0], x[0] <= 3 - x[1]]
    model = cp.Problem(cp.Maximize(x[0] + 2 * x[1]), bounds)
    assert model.solve(solver=KYP()) == pytest.approx(4)
    np.testing.assert_allclose(bounds[0].dual_value, [0, 1], atol=1e-6)
    never = cp.Problem(cp.Minimize(x[1]), [x <= [-np.inf, 1], x >= 0])
    assert (never.solve(solver=KYP()), never.status) == (np.inf, cp.INFEASIBLE)
    with pytest.raises(cp.SolverError, match="only the bound of a linear inequality"):
        cp.Problem(cp.Minimize(0), [x == [np.inf, 1]]).solve(solver=KYP())


def test_a_model_that_is_primal_and_dual_infeasible_is_not_unbounded():
    x, P = cp.Variable(2), cp.Variable((2, 2), symmetric=True)
    for cost, constraints in (
        (-x[0] - x[1], [x[0] - x[1] >= 1, x[1] - x[0] >= 1, x >= 0]),
        (x[0], [x[1] >= 1, x[1] <= 0]),
        (x[0], [P >> np.eye(2), cp.trace(P) <= 1]),
    ):
        model = cp.Problem(cp.Minimize(cost), constraints)
        assert (model.solve(solver=KYP()), model.status) == (np.inf, cp.INFEASIBLE)


def test_a_ray_alone_does_not_make_a_model_unbounded():
    # [y 1; 1 0] is never semidefinite, but comes as near as one likes, so no ray shows that.
    x, y = cp.Variable(), cp.Variable()
    model = cp.Problem(cp.Minimize(x), [cp.bmat([[y, 1], [1, 0]]) >> 0])
    with pytest.warns(UserWarning, match="infeasible or unbounded"):
        model.solve(solver=KYP(max_iterations=2))
    assert model.status == "infeasible_or_unbounded"


def test_the_reason_reaches_the_user():
    k, y = cp.Variable(integer=True), cp.Variable(2)
    with pytest.raises(cp.SolverError, match="mixed-integer"):
        cp.Problem(cp.Minimize(k), [k >= 0]).solve(solver=KYP())
    # The primal optimum is 0 and the dual one is -1.
    gap = cp.bmat([[0, y[0], 0], [y[0], y[1], 0], [0, 0, y[0] + 1]]) >> 0
    with pytest.raises(cp.SolverError, match=r"could not decide .* iterations\. \w"):
        cp.Problem(cp.Minimize(y[0]), [gap]).solve(solver=KYP())
