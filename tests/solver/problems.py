"""Problems for the solver's tests, and plain formulas to hold the solver against."""

import inspect
import sys
from contextlib import contextmanager
from dataclasses import replace

import cvxpy as cp
import numpy as np
import scipy.sparse as sp

from kyp_solver import Constraint, Problem

FORMS = ("continuous", "discrete", "pencil", "plain", "trace", "x")


def symmetric(rng, order):
    X = rng.standard_normal((order, order))
    return (X + X.T) / np.sqrt(2 * max(order, 1))


def definite(rng, order, rank=None):
    X = rng.standard_normal((order, order + 2 if rank is None else rank))
    return X @ X.T / order


def dense(M):
    return M.toarray() if sp.issparse(M) else M


def linear_part(constraint, P, x):
    """F(P) + G(x) with the sense applied, as the documentation defines them."""
    c, total = constraint, 0 * constraint.M0
    for k, M in enumerate(dense(c.M)):
        total = total + x[k] * M
    if c.A is not None:
        AB = np.hstack([c.A, c.B])
        E = np.eye(*AB.shape)
        discrete = c.time == "discrete"
        total = total + (AB.T @ P @ AB - E.T @ P @ E if discrete else AB.T @ P @ E + E.T @ P @ AB)
    elif c.K is not None:
        total = total + c.K.T @ P @ c.E + c.E.T @ P @ c.K
    elif c.Q is not None:
        total = total + (cp.trace if isinstance(P, cp.Expression) else np.trace)(c.Q @ P)
    return c.sign * total


def slack(constraint, P, x):
    return linear_part(constraint, P, x) + constraint.sign * constraint.M0


def adjoint(problem, Z):
    """A*(Z), from the images of unit directions."""
    n, n_x = problem.n, problem.n_x

    def pairing(P, x):
        return sum(
            np.vdot(linear_part(c, P, x), Z_i)
            for c, Z_i in zip(problem.constraints, Z, strict=True)
        )

    C = np.array([pairing(unit.reshape(n, n), np.zeros(n_x)) for unit in np.eye(n * n)]).reshape(
        n, n
    )
    return (C + C.T) / 2, np.array([pairing(np.zeros((n, n)), unit) for unit in np.eye(n_x)])


def homogeneous(rng, n, n_x, forms):
    """Random constraints of the given forms, with no M0 and no cost."""
    constraints = []
    for form in forms:
        m = int(rng.integers(1, 3))
        d = {"plain": n, "trace": 1, "x": m}.get(form, n + m)
        A, B = rng.standard_normal((n, n)) / np.sqrt(n), rng.standard_normal((n, m)) / np.sqrt(n)
        parts = {
            "continuous": {"A": A, "B": B},
            "discrete": {"A": A, "B": B, "time": "discrete"},
            "pencil": {"K": np.hstack([A, B]), "E": rng.standard_normal((n, d)) / np.sqrt(n)},
            "plain": {"A": np.eye(n) / 2},
            "trace": {"Q": symmetric(rng, n)},
            "x": {},
        }[form]
        M = [symmetric(rng, d) for _ in range(n_x)]
        constraints.append(
            Constraint(**parts, M0=np.zeros((d, d)), M=M, sense=rng.choice([">=", "<="]))
        )
    return Problem(constraints, C=np.zeros((n, n)))


def with_slacks(problem, P, x, S, C=None, c=None):
    """The problem whose M0 make the slacks at P, x equal to S."""
    constraints = [
        replace(item, M0=item.sign * (S_i - linear_part(item, P, x)))
        for item, S_i in zip(problem.constraints, S, strict=True)
    ]
    return Problem(constraints, C=problem.C if C is None else C, c=c)


def solvable(seed, n=4, n_x=2, forms=FORMS):
    """A problem that is strictly feasible on both sides."""
    rng = np.random.default_rng(seed)
    base = homogeneous(rng, n, n_x, forms)
    S, Z = ([definite(rng, len(c.M0)) for c in base.constraints] for _ in range(2))
    return with_slacks(base, symmetric(rng, n), rng.standard_normal(n_x), S, *adjoint(base, Z))


def with_known_optimum(seed, n=4, n_x=2, forms=FORMS):
    """A problem built around a complementary pair, and its optimum."""
    rng = np.random.default_rng(seed)
    base, S, Z = homogeneous(rng, n, n_x, forms), [], []
    for constraint in base.constraints:
        d = len(constraint.M0)
        U, values = np.linalg.qr(rng.standard_normal((d, d))).Q, rng.uniform(0.5, 2, d)
        active = np.arange(d) < rng.integers(0, d // 2 + 1)
        S.append(U * (values * ~active) @ U.T)
        Z.append(U * (values * active) @ U.T)
    P, x = symmetric(rng, n), rng.standard_normal(n_x)
    C, c = adjoint(base, Z)
    return with_slacks(base, P, x, S, C, c), np.vdot(C, P) + c @ x


def infeasible(seed, n=4, n_x=2, forms=FORMS):
    """A solvable problem, and one more constraint that asks for less than its dual bound."""
    rng = np.random.default_rng(seed)
    problem = solvable(seed, n, n_x, forms)
    Z = [definite(rng, len(c.M0)) for c in problem.constraints]
    C, c = adjoint(problem, Z)
    bound = sum(
        np.vdot(item.sign * item.M0, Z_i) for item, Z_i in zip(problem.constraints, Z, strict=True)
    )
    cut = Constraint(Q=C, M=c, M0=bound + rng.uniform(0.01, 1), sense="<=")
    return Problem([*problem.constraints, cut], C=problem.C, c=problem.c)


def unbounded(seed, n=4, n_x=2, forms=FORMS):
    """A feasible problem whose last entry of x, with some P, loosens every constraint and pays."""
    rng = np.random.default_rng(seed)
    problem = solvable(seed, n, n_x, forms)
    P, x = symmetric(rng, n), rng.standard_normal(n_x)
    constraints = []
    for item in problem.constraints:
        extra = item.sign * (definite(rng, len(item.M0)) - linear_part(item, P, x))
        constraints.append(replace(item, M=[*dense(item.M), extra]))
    price = -np.vdot(problem.C, P) - problem.c @ x - rng.uniform(0.01, 1)
    return Problem(constraints, C=problem.C, c=[*problem.c, price])


def by_another_solver(problem):
    """The optimum that SCS finds."""
    P, x = cp.Variable((problem.n, problem.n), symmetric=True), cp.Variable(max(problem.n_x, 1))
    cost = cp.trace(problem.C @ P) + (problem.c @ x if problem.n_x else 0)
    model = cp.Problem(cp.Minimize(cost), [slack(c, P, x) >> 0 for c in problem.constraints])
    model.solve(solver=cp.SCS, eps=1e-9)
    assert model.status == cp.OPTIMAL
    return model.value


def assert_optimal(problem, result, tol=1e-6):
    """Check the optimality conditions with the plain formulas above."""
    assert result.status == "optimal"
    for constraint, Z in zip(problem.constraints, result.Z, strict=True):
        assert np.linalg.eigvalsh(slack(constraint, result.P, result.x))[0] >= -tol
        assert np.linalg.eigvalsh(Z)[0] >= -tol
    C, c = adjoint(problem, result.Z)
    np.testing.assert_allclose(C, problem.C, atol=tol * (1 + np.linalg.norm(problem.C)))
    np.testing.assert_allclose(c, problem.c, atol=tol * (1 + np.linalg.norm(problem.c)))
    primal = np.vdot(problem.C, result.P) + problem.c @ result.x
    dual = -sum(
        np.vdot(c.sign * c.M0, Z) for c, Z in zip(problem.constraints, result.Z, strict=True)
    )
    assert abs(primal - dual) <= tol * (1 + abs(primal))


@contextmanager
def calls_of(function):
    """The arguments of each call of a Python function within the block, which changes nothing."""
    calls, code, before = [], inspect.unwrap(function).__code__, sys.getprofile()

    def watch(frame, event, _):
        if event == "call" and frame.f_code is code:
            calls.append(dict(frame.f_locals))

    sys.setprofile(watch)
    try:
        yield calls
    finally:
        sys.setprofile(before)
