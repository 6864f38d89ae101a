"""`proved` against exact rational arithmetic."""

from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse as sp

from kyp_solver import Constraint, Problem
from kyp_solver._check.constraints import margins, proves
from kyp_solver._check.enclosure import Enclosure, product, sums_of_products
from kyp_solver._check.statement import Statement

pytestmark = pytest.mark.filterwarnings("error")

FORMS = ["continuous", "discrete", "pencil", "trace", "plain", "scalar"]
NO_P, NO_X = np.zeros((0, 0)), np.zeros(0)

rational = np.vectorize(Fraction, otypes=[object])


def exact_matrix(constraint, P, x):
    P, M = rational(P), constraint.M.toarray() if sp.issparse(constraint.M) else constraint.M
    S = rational(constraint.M0) + sum(Fraction(x_k) * rational(M[k]) for k, x_k in enumerate(x))
    if constraint.A is not None:
        AB = rational(np.hstack([constraint.A, constraint.B]))
        E = rational(np.eye(*AB.shape))
        if constraint.time == "discrete":
            S = S + AB.T @ P @ AB - E.T @ P @ E
        else:
            S = S + AB.T @ P @ E + E.T @ P @ AB
    elif constraint.K is not None:
        half = rational(constraint.K).T @ P @ rational(constraint.E)
        S = S + half + half.T
    elif constraint.Q is not None:
        S = S + (rational(constraint.Q) * P).sum()
    return S * int(constraint.sign)


def is_definite(S):
    while len(S):
        if S[0, 0] <= 0:
            return False
        S = S[1:, 1:] - np.outer(S[1:, 0], S[0, 1:]) / S[0, 0]
    return True


def symmetric(rng, *shape):
    X = rng.standard_normal((*shape, shape[-1]))
    return X + X.mT


def random_terms(rng, form, spread, sparse):
    """A constraint's matrices but M0, with P and x, in units up to 10^spread either way."""
    n, m, n_x = 4, 2, 3
    d = 1 if form in ("trace", "scalar") else n + m
    t, r, units = (10.0 ** rng.uniform(-spread, spread, size) for size in (n, d, n_x))
    if form in ("continuous", "discrete"):
        r[:n] = t
    K, E = rng.standard_normal((2, n, d)) / t[:, None] * r
    terms = {
        "continuous": {"A": K[:, :n], "B": K[:, n:]},
        "discrete": {"A": K[:, :n], "B": K[:, n:], "time": "discrete"},
        "pencil": {"K": K, "E": E},
        "trace": {"Q": symmetric(rng, n) / np.outer(t, t) * r[0] ** 2},
    }.get(form, {})
    M = symmetric(rng, n_x, d) * np.outer(r, r) / units[:, None, None]
    terms["M"] = sp.coo_array(M) if sparse else M
    return terms, symmetric(rng, n) * np.outer(t, t), rng.standard_normal(n_x) * units, r


def boundary_points(rng, form, sense, spread, sparse, cancellation):
    """Problems whose M0 moves across the boundary an ulp at a time, with the exact verdicts."""
    terms, P, x, r = random_terms(rng, form, spread, sparse)

    def problem(M0):
        return Problem([Constraint(**terms, M0=M0, sense=sense)], C=np.zeros_like(P))

    sign = 1 if sense == ">=" else -1
    root = rng.standard_normal((len(r), len(r) - 1)) * r[:, None]
    rest = exact_matrix(problem(None).constraints[0], P, x)
    M0 = sign * (rational(root) @ rational(root).T / cancellation - rest).astype(float)
    for ulps in (-40, -3, -1, 0, 1, 3, 40):
        moved = problem(M0 + np.diag(sign * ulps * np.spacing(np.abs(M0.diagonal()))))
        yield moved, P, x, exact_matrix(moved.constraints[0], P, x)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("sense", "spread", "sparse", "cancellation"),
    [(">=", 0, False, 1), ("<=", 0, True, 10**10), ("<=", 30, False, 10**7), (">=", 30, True, 1)],
)
def test_verdict_is_exact_within_ulps_of_the_boundary(form, sense, spread, sparse, cancellation):
    rng = np.random.default_rng([FORMS.index(form), spread, cancellation])
    seen = set()
    for problem, P, x, S in boundary_points(rng, form, sense, spread, sparse, cancellation):
        (margin,), proved = margins(Statement.of(problem), P, x)
        assert proved == proves(Statement.of(problem), P, x) == (margin > 0) == is_definite(S)
        if proved:
            identity = rational(np.eye(len(S)))
            assert is_definite(S - Fraction(margin * 0.999) * identity)
            assert not is_definite(S - Fraction(margin * 1.001) * identity)
        seen.add(proved)
    assert seen == {True, False}


@pytest.mark.parametrize("accurate", [False, True])
@pytest.mark.parametrize("exponents", [(0, 0), (-30, 30), (-560, -500), (-1070, 400)])
def test_enclosures_hold_the_exact_value(accurate, exponents):
    rng = np.random.default_rng(abs(sum(exponents)))
    X, Y, W = np.ldexp(
        rng.standard_normal((3, 6, 6)), rng.integers(*exponents, (3, 6, 6), endpoint=True)
    )
    W /= np.abs(W).max()
    XY = product(X, Y, accurate, rng.integers(-9, 9, 6))
    x, y, w = rational(X), rational(Y), rational(W)
    rows = np.repeat(np.arange(6), 6)
    for found, exact in [
        (XY, x @ y),
        (product(XY, W, accurate), x @ y @ w),
        (product(W, XY, accurate), w @ x @ y),
        (product(Enclosure.of(W) * 0.1, XY, accurate), w @ x @ y * Fraction(0.1)),
        (XY * 0.1 - Enclosure.of(X), x @ y * Fraction(0.1) - x),
        (sums_of_products(X.ravel(), Y.ravel(), rows, 6, accurate), (x * y).sum(axis=1)),
    ]:
        error = abs(rational(found.high) + rational(found.low) - exact)
        assert (error <= rational(found.radius)).all()


def test_a_condition_number_beyond_float64_is_decided():
    # Consecutive Fibonacci numbers have the determinant +1 or -1, and these have 14 digits.
    fibonacci = [0, 1]
    while len(fibonacci) < 70:
        fibonacci.append(fibonacci[-1] + fibonacci[-2])
    for k in (64, 65):
        a, b, c = fibonacci[k : k + 3]
        (margin,), proved = margins(
            Statement.of(Problem([Constraint(M0=[[a, b], [b, c]])])), NO_P, NO_X
        )
        assert proved == (a * c - b * b == 1)
        assert not proved or margin == pytest.approx(1 / (a + c), rel=1e-3, abs=0)


@pytest.mark.parametrize("lowest", [1e-9, 1e-12, 1e-14])
def test_the_margin_after_a_congruence_has_its_digits(lowest):
    U = np.linalg.qr(np.random.default_rng(0).standard_normal((12, 12)))[0]
    S = U * np.geomspace(1, lowest, 12) @ U.T
    S = S + S.T
    (margin,), proved = margins(Statement.of(Problem([Constraint(M0=S)])), NO_P, NO_X)
    assert proved
    for share in (0.9999, 1.0001):
        assert is_definite(rational(S) - rational(share * margin * np.eye(12))) == (share < 1)


def test_a_singular_matrix_is_never_proved():
    rng = np.random.default_rng(0)
    for d in range(1, 30):
        root = rng.integers(-99, 99, (d, d - 1))
        assert not proves(Statement.of(Problem([Constraint(M0=root @ root.T)])), NO_P, NO_X)


def test_the_margin_of_a_graded_matrix_is_relatively_accurate():
    scales = np.array([1e60, 1e-60, 1.0])
    S = (np.eye(3) + 1) * np.outer(scales, scales)
    (margin,), _ = margins(Statement.of(Problem([Constraint(M0=S)])), NO_P, NO_X)
    assert margin == pytest.approx(4 / 3 * 1e-120, rel=1e-12, abs=0)


def test_a_violated_constraint_reports_its_eigenvalue():
    problem = Problem([Constraint(M0=[[1, 2], [2, 1]]), Constraint(M0=3, sense="<=")])
    found, proved = margins(Statement.of(problem), NO_P, NO_X)
    assert found == pytest.approx((-1, -3))
    assert not proved


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("d", [1, 2])
def test_overflow_and_underflow_prove_nothing_false(sparse, d):
    for coefficients, x in [
        ([1e200, -1.1e200], [1e200, 1e200]),
        # In units of the least subnormal, 0.6 + 0.6 - 1.4 rounds to 1 + 1 - 1.
        (np.ldexp([0.6, 0.6, -1.4], -537), np.ldexp([1.0, 1.0, 1.0], -537)),
    ]:
        M = np.multiply.outer(coefficients, np.eye(d))
        problem = Problem([Constraint(M=sp.coo_array(M) if sparse else M)])
        (margin,), proved = margins(Statement.of(problem), NO_P, np.array(x))
        assert not proved
        assert -np.inf < margin <= 0


@pytest.mark.parametrize("P", [[[np.nan, 0], [0, 1]], [[np.inf, 0], [0, 1]], [[1, 0.1], [0, 1]]])
def test_only_a_finite_symmetric_P_is_a_point(P):
    problem = Problem([Constraint(A=np.eye(2))])
    assert not proves(Statement.of(problem), np.array(P), NO_X)
    assert not margins(Statement.of(problem), np.array(P), NO_X)[1]


def test_many_linear_inequalities_keep_their_order():
    bounds = [Constraint(M0=-k, M=[1.0]) for k in range(50)]
    problem = Problem([*bounds[:20], Constraint(A=0.5), *bounds[20:]])
    found, proved = margins(Statement.of(problem), np.array([[7.0]]), np.array([49.0]))
    assert found == pytest.approx([*range(49, 29, -1), 7, *range(29, -1, -1)], rel=1e-15)
    assert not proved
    assert proves(Statement.of(problem), np.array([[7.0]]), np.nextafter([49.0], 50))
