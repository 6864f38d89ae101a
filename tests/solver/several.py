"""Random problems in several matrix variables, and the same by plain formulas."""

from dataclasses import replace
from itertools import product

import numpy as np

from kyp_solver import Constraint, MatrixVariable, Problem, Term
from tests.solver.problems import definite, symmetric

KINDS = ("symmetric", "general", "skew")


def of_kind(X, kind):
    return X if kind == "general" else (X + X.T) / 2 if kind == "symmetric" else (X - X.T) / 2


def value(rng, variable):
    return of_kind(rng.standard_normal(variable.shape), variable.kind)


def linear_part(constraint, x, matrices):
    total = np.tensordot(x, constraint.M, 1)
    for term in constraint.terms:
        X = matrices[term.variable]
        if term.Q is None:
            total = total + term.K.T @ X @ term.E + term.E.T @ X.T @ term.K
        else:
            total = total + np.vdot(term.Q, X)
    return constraint.sign * total


def with_known_optimum(seed, kinds=KINDS, size=4, most_terms=2, first="P"):
    """A problem that is built around a complementary pair, and its optimum."""
    rng, variables = np.random.default_rng(seed), []
    for i, kind in enumerate(kinds):
        rows = size + int(rng.integers(2))
        name = first if i == 0 and kind == "symmetric" else f"X{i}"
        variables.append(MatrixVariable(name, (rows, size if kind == "general" else rows), kind))
    point, x = {v.name: value(rng, v) for v in variables}, rng.standard_normal(2)
    costs, c, constraints = {v.name: np.zeros(v.shape) for v in variables}, np.zeros(2), []
    orders = [2 * size + 1] * 2 + [2 * size + len(kinds), 1]
    for i, d in enumerate(orders):
        terms = []
        for v in variables:
            for _ in range(rng.integers(i == 0, most_terms + 1)):
                K, E = (rng.standard_normal((k, d)) / np.sqrt(k) for k in v.shape)
                terms.append(Term(v.name, K, E) if d > 1 else Term(v.name, Q=value(rng, v)))
        M = np.array([symmetric(rng, d) for _ in x])
        item = Constraint(terms=terms, M=M, sense=rng.choice([">=", "<="]))
        U, sizes = np.linalg.eigh(definite(rng, d))[1], rng.uniform(0.5, 2, d)
        active = np.arange(d) < rng.integers(1, d // 2 + 2)
        S, Z = U * (sizes * ~active) @ U.T, U * (sizes * active) @ U.T
        constraints.append(replace(item, M0=item.sign * (S - linear_part(item, x, point))))
        c += item.sign * np.tensordot(M, Z, 2)
        for term in terms:
            gradient = 2 * term.K @ Z @ term.E.T if d > 1 else term.Q * Z
            costs[term.variable] += item.sign * gradient
    variables = [replace(v, C=of_kind(costs[v.name], v.kind)) for v in variables]
    optimum = c @ x + sum(np.vdot(v.C, point[v.name]) for v in variables)
    return Problem(constraints, c=c, matrices=variables), optimum


def repeated(problem, names):
    """A problem of A and B, with each constraint once for each of several matrices."""
    constraints = []
    for name, item in product(names, problem.constraints):
        AB = np.hstack([item.A, item.B])
        E = np.eye(*AB.shape)
        pairs = [(AB / 2, AB), (-E / 2, E)] if item.time == "discrete" else [(AB, E)]
        terms = [Term(name, *pair) for pair in pairs]
        constraints.append(Constraint(terms=terms, M0=item.M0, M=item.M, sense=item.sense))
    matrices = [MatrixVariable(name, problem.n, C=problem.C / len(names)) for name in names]
    return Problem(constraints, c=problem.c, matrices=matrices)


def small_gain(A, b, c, bound, filter_A=None, scale=1.0, time="continuous"):
    """The squared gain from w to g(v + w), where |v| <= bound |g(v + w)|, by a D scaling.

    v is measured in units of `scale`. The filter is driven in its first state, on both signals.
    """
    F = np.zeros((0, 0)) if filter_A is None else filter_A
    n, k = len(A), len(F)
    states, on_z, on_v, v, w = np.split(np.eye(n + 2 * k + 2), np.cumsum([n, k, k, 1]))
    z, first = c[None] @ states / scale, np.eye(k, 1)
    rows = [A @ states + b[:, None] * (scale * v + w), F @ on_z + first * z, F @ on_v + first * v]
    z_bands, v_bands = bound * np.vstack([z, on_z]), np.vstack([v, on_v])
    loop = Constraint(
        **dict(zip("AB", np.hsplit(np.vstack(rows), [n + 2 * k]), strict=True)),
        terms=[Term("D", z_bands - v_bands, z_bands + v_bands)],
        M0=scale**2 * z.T @ z,
        M=[-w.T @ w],
        time=time,
        sense="<=",
    )
    positive = Constraint(terms=[Term("D", np.eye(k + 1) / 2, np.eye(k + 1))])
    return Problem([loop, positive], c=[1], matrices=[MatrixVariable("D", k + 1)])
