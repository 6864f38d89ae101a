"""Parameters that do not vary in time: the answers, against closed forms and sampled members."""

import numpy as np
import pytest
import scipy.linalg as la

from kyp_solver import Analysis, solve, verify
from kyp_solver._linalg.tuning import tuned
from tests.solver.analysis.systems import driven_spirals, in_states, sampled, spirals


@pytest.fixture(autouse=True)
def low_degrees():
    """Higher ones run the same code, for longer."""
    with tuned(highest_degree=2):
        yield


def constant(question, vertices=None, time=None, options=None, **box):
    analysis = Analysis(question, vertices, time, constant=True, **box)
    result = solve(analysis, **options or {})
    assert verify(analysis, result).faults == ()
    assert result.constant
    return result


def crossed(a, b=None, rest=([1, 0], [1, 0])):
    """At the weights 1 - t and t, the poles are -1 +- sqrt(ab t (1 - t))."""
    return [(np.array(A), *rest) for A in ([[-1, a], [0, -1]], [[-1, 0], [b or a, -1]])]


def mass_spring():
    """Two masses, from the manual of ROLMIP, which gives the worst gain as 1.0108."""
    return [
        (
            [
                [0, 0, 1, 0],
                [0, 0, 0, 1],
                [-2 / m1, 1 / m1, -c / m1, 0],
                [1 / m2, -1 / m2, 0, -c / m2],
            ],
            [0, 0, 1 / m1, 0],
            [0, 1, 0, 0],
        )
        for m1 in (1.5, 0.5)
        for m2 in (1.25, 0.75)
        for c in (1, 3)
    ]


@tuned(most_terms=100)
@pytest.mark.slow
def test_the_published_gains_of_the_two_masses():
    result = constant("l2_gain", mass_spring())
    assert (result.degree, result.status, result.certificate.proved) == (1, "optimal", True)
    assert (result.lower_bound, result.value) == pytest.approx((1.0108, 1.0690), abs=5e-5)
    assert "limit on size" in result.warnings[0]
    assert "meet" not in result.summary


@pytest.mark.parametrize("time", ["continuous", "discrete"])
def test_stability_without_a_common_P(time):
    vertices = spirals(9) if time == "continuous" else [sampled(A) for A in spirals(9)]
    common, result = (
        solve(Analysis("stability", vertices, time)),
        constant("stability", vertices, time),
    )
    assert common.holds is False
    assert "--constant" in common.summary
    assert (result.holds, result.degree, result.answer) == (True, 1, "stable")


def test_constant_is_suggested_only_where_it_may_help():
    assert "--constant" in solve(Analysis("l2_gain", driven_spirals(5))).summary
    for vertices in [(-1, 1, 1), (-2, 1, 1)], [(-1, 1, 1), (1, 1, 1)], driven_spirals(5)[:1]:
        assert "constant" not in solve(Analysis("l2_gain", vertices)).summary


@pytest.mark.slow
def test_a_worst_case_inside_the_set():
    # At frequency 0 the gain is 1 / (1 - 2.25 t (1 - t)).
    gain, rate = constant("l2_gain", crossed(1.5)), constant("decay_rate", crossed(1.5))
    assert gain.lower_bound <= 16 / 7 <= gain.value <= gain.lower_bound * (1 + 1e-6)
    assert rate.value <= 0.25 <= rate.upper_bound <= rate.value * (1 + 1e-6)
    for result in gain, rate:
        assert (result.worst_vertex, result.worst_point) == (None, (0.5, 0.5))
        assert "The bounds meet." in result.summary


@pytest.mark.slow
def test_a_B_and_a_C_that_vary_give_what_no_vertex_has():
    # The transfer function is p (3 - p) / (s + 1), which is 0 at both ends.
    box = {"nominal": (-1, 0, 3), "parameters": [{"name": "p", "range": (0, 3), "B": 1, "C": -1}]}
    for question, norm in ("l2_gain", 2.25), ("h2_norm", 2.25 / np.sqrt(2)):
        result = constant(question, **box, options={"tol": 1e-3})
        assert result.lower_bound == pytest.approx(norm)
        assert norm <= result.value < solve(Analysis(question, **box)).value
        assert "the member with p = 1.5" in result.summary


@pytest.mark.parametrize("question", ["stability", "decay_rate", "l2_gain", "h2_norm"])
def test_an_unstable_member_between_stable_vertices_refutes(question):
    result = constant(question, crossed(2.001))
    assert (result.holds, result.answer, result.unstable_vertices) == (False, "not stable", ())
    t = result.worst_point[1] / sum(result.worst_point)
    assert 2.001**2 * t * (1 - t) > 1


def test_a_set_that_touches_the_boundary_at_no_float_is_left_undecided():
    # The poles are -1 +- sqrt(1 - (3p - 1)^2), which reach 0 at p = 1/3 alone.
    parameters = [{"range": (0, 0.6), "A": [[0, 3], [-3, 0]]}]
    result = constant("stability", nominal={"A": [[-1, 0], [2, -1]]}, parameters=parameters)
    assert (result.holds, result.status) == (None, "numerical_error")
    assert "too nearly so to tell" in result.warnings[0]


@pytest.mark.slow
def test_passivity():
    assert solve(Analysis("passivity", driven_spirals(9, D=5))).holds is False
    assert constant("passivity", driven_spirals(9, D=5)).degree == 1
    weak = constant("passivity", driven_spirals(9))
    assert weak.holds is None
    assert "D + D' is singular" in weak.warnings[0]
    # Each vertex has BC = 0.4, and halfway BC is -3.8.
    active = constant("passivity", [(-1, 4, 0.1, 0.1), (-1, -0.1, -4, 0.1)])
    assert (active.answer, len(active.worst_point)) == ("not passive", 2)


@tuned(highest_degree=8)
@pytest.mark.slow
def test_the_raising_ends_when_it_gains_little():
    vertices = [(sampled(A), *rest) for A, *rest in driven_spirals(9, D=1)]
    result = constant("h2_norm", vertices, "discrete", {"tol": 1e-5})
    assert (result.status, result.degree < 8) == ("optimal", True)
    assert result.value < 1.01 * result.lower_bound
    assert "stopped improving" in result.warnings[0]


@tuned(most_terms=16)
def test_of_many_parameters_P_depends_on_those_that_matter():
    first, second = spirals(9)
    slight = {"range": (0, 0.01), "A": np.eye(2)}
    parameters = [slight, {"range": (0, 1), "A": second - first}, slight]
    result = constant("stability", nominal=first, parameters=parameters)
    assert list(result.matrices) == ["P_000", "P_010"]


def test_one_vertex_is_answered_as_ever():
    result, common = constant("l2_gain", [(-1, 1, 3)]), solve(Analysis("l2_gain", [(-1, 1, 3)]))
    assert (result.degree, result.value, result.summary) == (0, common.value, common.summary)


def test_too_little_memory_ends_the_raising():
    result = constant("l2_gain", mass_spring(), options={"memory_limit": 200_000})
    assert (result.holds, result.degree) == (True, 0)
    assert result.value == solve(Analysis("l2_gain", mass_spring())).value
    assert "memory" in result.warnings[0]


@pytest.mark.parametrize(("stage", "degree"), [("l2_gain", 0), ("degree 1", 0), ("degree 2", 1)])
def test_a_cancelled_solve_keeps_what_it_has_proved(stage, degree):
    options = {"callback": lambda step: step.stage == stage}
    result = constant("l2_gain", driven_spirals(9), options=options)
    assert (result.status, result.degree, result.holds) == ("cancelled", degree, degree or None)


def rebuilt(analysis, matrices, point):
    """P at a point, as docs/constant.md says."""
    cut = matrices["cut"][0] if "cut" in matrices else None
    names = [name for name in matrices if name.startswith("P_")]
    if analysis.parameters:
        digits = np.array([[int(digit, 36) for digit in name[2:]] for name in names])
        weights = np.ones(len(names))
        for j, (k, p) in enumerate(zip(digits.T, point, strict=True)):
            (low, high), g = analysis.parameters[j].range, k.max()
            if cut is not None and low < cut[j] < high:
                g //= 2
                low, high, k = (low, cut[j], k) if p <= cut[j] else (cut[j], high, k - g)
            t = (p - low) / (high - low)
            weights *= [t**i * (1 - t) ** (g - i) if 0 <= i <= g else 0 for i in k]
    else:
        w = np.array(point)
        if cut is not None:
            s = (w[cut > 0] / cut[cut > 0]).min()
            w = np.append(w - s * cut, s * cut.sum())
        weights = [w[[int(i) for i in name.split("_")[1:]]].prod() for name in names]
    total = sum(weight * matrices[name] for weight, name in zip(weights, names, strict=True))
    inverse = np.linalg.inv(matrices.get("T", np.eye(analysis.n)))
    return inverse.T @ total @ inverse


def random_set(rng, question, time, is_box):
    """An analysis of spirals that are bent at random, and a function that draws a member."""
    D = 0 if question == "h2_norm" and time == "continuous" else 6
    centre = [
        np.array(X, float).reshape(shape)
        for X, shape in (([1, 0], (2, 1)), ([1, 0], (1, 2)), (D, (1, 1)))
    ]
    ends = [A if time == "continuous" else sampled(A) for A in spirals(rng.uniform(4, 8))]

    def bend(A):
        return [
            0.02 * rng.normal(size=(2, 2)) + A,
            *(0.2 * rng.normal(size=X.shape) * X.any() for X in centre),
        ]

    if is_box:
        nominal, parts = [ends[0], *centre], [bend(ends[1] - ends[0]), bend(0)]
        ranges = [(0, 1), (-1 / 3, 0.7)]
        parameters = [
            dict(zip("ABCD", part, strict=True), range=r)
            for part, r in zip(parts, ranges, strict=True)
        ]
        analysis = Analysis(
            question, None, time, nominal=tuple(nominal), parameters=parameters, constant=True
        )
    else:
        nominal, parts = [np.zeros((2, 2)), *centre], [bend(A) for A in (*ends, ends[0] / 2)]
        vertices = [tuple(X + Y for X, Y in zip(nominal, part, strict=True)) for part in parts]
        analysis = Analysis(question, vertices, time, constant=True)

    def draw():
        point = (
            [low + (high - low) * rng.beta(0.4, 0.4) for low, high in ranges]
            if is_box
            else rng.dirichlet([0.4] * 3)
        )
        return point, [
            X + np.tensordot(point, Ys, 1) for X, *Ys in zip(nominal, *parts, strict=True)
        ]

    return analysis, draw


@pytest.mark.parametrize(
    ("question", "time", "is_box"),
    [
        ("decay_rate", "continuous", True),
        ("decay_rate", "discrete", False),
        ("l2_gain", "continuous", False),
        ("l2_gain", "discrete", True),
        ("h2_norm", "continuous", True),
        ("h2_norm", "discrete", False),
        ("passivity", "continuous", True),
        ("passivity", "discrete", True),
    ],
)
@pytest.mark.slow
def test_no_sampled_member_breaks_a_claim(question, time, is_box):
    rng = np.random.default_rng([len(question), len(time), is_box])
    analysis, draw = random_set(rng, question, time, is_box)
    with tuned(most_terms=(16 if is_box else 9) if question == "decay_rate" else 60):
        result = solve(analysis, tol=1e-3)
    assert verify(analysis, result).faults == ()
    assert result.degree
    is_discrete, w = time == "discrete", np.linspace(0, np.pi, 60)
    for point, (A, B, C, D) in (draw() for _ in range(25)):
        s = (np.exp(1j * w) if is_discrete else 1j * w)[:, None, None]
        G, poles = C @ np.linalg.solve(s * np.eye(2) - A, B) + D, np.linalg.eigvals(A)
        rate = -np.log(np.abs(poles).max()) if is_discrete else -poles.real.max()
        P = rebuilt(analysis, result.matrices, point)
        assert la.eigvalsh(P)[0] > 0 < rate
        assert la.eigvalsh(A.T @ P @ A - P if is_discrete else A.T @ P + P @ A)[-1] < 0
        if question == "h2_norm":
            Q = C.T @ C
            W = la.solve_discrete_lyapunov(A.T, Q) if is_discrete else la.solve_lyapunov(A.T, -Q)
            assert B.T @ W @ B + D * D <= B.T @ P @ B + D * D <= result.value**2
        elif question == "passivity":
            assert G.real.min() > 0
        else:
            assert (
                np.abs(G).max() <= result.value if question == "l2_gain" else result.value <= rate
            )


@pytest.mark.parametrize("is_box", [False, True])
@pytest.mark.slow
def test_a_P_in_pieces_and_other_states_can_be_rebuilt(is_box):
    T = np.array([[1, 1], [1, 1 + 2.0**-18]])
    first, second = (in_states((sampled(A), np.eye(2), np.eye(2), 0), T)[0] for A in spirals(20))
    box = {"nominal": first, "parameters": [{"range": (0, 1), "A": second - first}]}
    analysis = Analysis(
        "stability",
        time="discrete",
        constant=True,
        **box if is_box else {"vertices": [first, second]},
    )
    result = solve(analysis)
    assert verify(analysis, result).faults == ()
    assert {"T", "cut"} <= result.matrices.keys()
    coefficients = {name: X for name, X in result.matrices.items() if name != "T"}
    for t in np.linspace(0, 1, 21):
        A = np.linalg.solve(
            result.matrices["T"], (first + t * (second - first)) @ result.matrices["T"]
        )
        P = rebuilt(analysis, coefficients, [t] if is_box else [1 - t, t])
        assert la.eigvalsh(A.T @ P @ A - P)[-1] < 0 < la.eigvalsh(P)[0]


def test_there_is_no_one_raw_problem():
    with pytest.raises(ValueError, match="constant: takes a problem for each degree"):
        Analysis("stability", [-1, -2], constant=True).problem()
