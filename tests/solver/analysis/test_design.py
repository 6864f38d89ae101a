"""State feedback: optimal values, gains of moderate size, and claims that hold on the whole set."""

import math
import re
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
import scipy.linalg as la

from kyp_solver import Analysis, Parameter, ProblemError, estimate, picture, solve, verify

# x' = x + w + u and z = (x, u).
PLANT = {"A": 1.0, "B": 1.0, "C": [[1.0], [0.0]], "B2": 1.0, "D12": [0.0, 1.0]}
TIMES = ("continuous", "discrete")


def designed(question, vertices=None, time=None, options=(), **more):
    analysis = Analysis(question, vertices, time, design="state_feedback", **more)
    result = solve(analysis, **dict(options))
    assert verify(analysis, result).faults == ()
    return analysis, result


def random_plant(random, n=3, m=2):
    shapes = {"A": (n, n), "B": (n, 2), "B2": (n, m), "C": (m + 1, n), "D12": (m + 1, m)}
    return {name: random.normal(size=shape) for name, shape in shapes.items()}


def regulator(plant, time):
    """The H2 optimal gain and norm."""
    A, B, B2, C, D12 = (plant[name] for name in ("A", "B", "B2", "C", "D12"))
    R, S = D12.T @ D12, C.T @ D12
    if time == "discrete":
        X = la.solve_discrete_are(A, B2, C.T @ C, R, s=S)
        R, S = R + B2.T @ X @ B2, S + A.T @ X @ B2
    else:
        X = la.solve_continuous_are(A, B2, C.T @ C, R, s=S)
        S = S + X @ B2
    return -np.linalg.solve(R, S.T), math.sqrt(np.trace(B.T @ X @ B))


@pytest.mark.parametrize("time", TIMES)
@pytest.mark.parametrize("method", ["auto", "direct"])
@pytest.mark.slow
def test_the_h2_design_is_the_regulator_in_any_units(time, method):
    plant = random_plant(np.random.default_rng(1))
    K, norm = regulator(plant, time)
    x, u = np.array([1e-5, 1.0, 1e4]), np.array([1e3, 1e-4])
    rows = 1 / x[:, None]
    units = {"A": rows * x, "B": rows, "B2": rows * u, "C": x, "D12": u}
    moved = {name: plant[name] * unit for name, unit in units.items()}
    _, result = designed("h2_norm", [moved], time, {"method": method})
    assert (result.status, result.design) == ("optimal", "state_feedback")
    assert norm <= result.value <= norm * (1 + 1e-5)
    assert result.K * u[:, None] / x == pytest.approx(K, abs=1e-2)


@pytest.mark.parametrize(
    ("time", "poles", "best"),
    [
        # The gain is sqrt(1 + K^2) / |a + K|, or that over 1 - |a + K|.
        ("continuous", [-1.0], math.sqrt(0.5)),
        ("continuous", [1.0], 1.0),
        ("continuous", [1e-9], 1.0),
        ("continuous", [-1.0, 2.0], 1.0),
        ("discrete", [2.0], math.sqrt(5)),
        ("discrete", [1.5, 2.5], 2 * math.sqrt(5)),
    ],
)
@pytest.mark.slow
def test_the_gain_is_near_the_best_even_if_no_K_attains_that(time, poles, best):
    _, result = designed("l2_gain", [PLANT | {"A": a} for a in poles], time)
    assert result.status == "optimal"
    assert not result.warnings
    assert best <= result.value <= best * 1.001
    assert abs(result.K.item()) < 1e4
    measured = re.search(r"measured, but not proved, to be (\S+),", result.summary)[1]
    assert float(measured) == pytest.approx(best, rel=2e-4)


def test_a_mode_on_the_axis_that_z_misses_is_moved():
    plant = {"A": np.diag([1.0, 0.0]), "B": [1, 0], "B2": [1, 1], "C": [[1, 0], [0, 0]]}
    _, result = designed("h2_norm", [plant | {"D12": [0, 1]}])
    assert result.value == pytest.approx(math.sqrt(1 + math.sqrt(2)), rel=1e-3)


@pytest.mark.parametrize(
    ("question", "time"),
    [
        ("decay_rate", "discrete"),
        *((name, "continuous") for name in ("decay_rate", "l2_gain", "h2_norm")),
    ],
)
@pytest.mark.slow
def test_where_there_is_no_best_value_the_gain_is_moderate(question, time):
    _, result = designed(question, [PLANT | {"D12": 0}], time)
    assert result.holds
    assert abs(result.K.item()) < 300
    assert "harsher K" in result.warnings[0]
    assert result.value > 2 if question == "decay_rate" else result.value < 0.2


@pytest.mark.parametrize(
    ("vertices", "time", "best"),
    [
        ([{"A": [[1, 1], [0, -2]], "B2": [1, 0]}], "continuous", 2.0),
        ([{"A": a, "B2": 1} for a in (1.5, 2.5)], "discrete", math.log(2)),
    ],
)
@pytest.mark.slow
def test_a_decay_rate_reaches_its_limit(vertices, time, best):
    _, result = designed("decay_rate", vertices, time)
    assert best * 0.999 <= result.value <= best
    assert not result.warnings


def test_a_stable_plant_gets_a_gentle_gain():
    _, result = designed("stability", [{"A": [[0, 1], [-1e4, -20]], "B2": [0, 1]}])
    assert result.holds
    assert np.abs(result.K).max() < 1


def test_an_output_that_the_control_cancels():
    _, result = designed("l2_gain", [PLANT | {"C": 3.0, "D12": 1.0}])
    assert result.status == "optimal"
    assert result.value < 1e-6


def test_the_claim_is_about_the_unrounded_loop():
    """In floats 3 K + 1 is 0, but no float K makes it so exactly."""
    _, result = designed("l2_gain", [{"A": -1, "B": 1, "C": 1, "B2": [[0.0]], "D12": 3}])
    assert 3 * result.K.item() + 1 == 0
    exact = abs(3 * Fraction(result.K.item()) + 1)
    assert 0 < result.lower_bound <= exact <= result.value


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.slow
def test_no_member_of_a_box_breaks_a_claim(seed):
    random = np.random.default_rng(seed)
    question = ("stability", "decay_rate", "l2_gain", "h2_norm")[seed % 4]
    time, nominal = TIMES[seed // 4], random_plant(random, n=2, m=1)
    nominal |= {"E": np.eye(2) + 0.3 * random.normal(size=(2, 2))}
    changes = {name: X * random.normal(size=X.shape) for name, X in nominal.items() if name != "E"}
    parts = [{name: changes[name] for name in names} for names in (("A", "B", "C"), ("B2", "D12"))]
    if question == "decay_rate":  # which takes a solve for each rate, so it gets fewer corners
        parts = [changes]
    parameters = [Parameter(range=(-0.03, 0.03), **part) for part in parts]
    _, result = designed(
        question, None, time, {"tol": 1e-4}, nominal=nominal, parameters=parameters
    )
    assert result.holds
    w = np.append(0, np.logspace(-2, 3, 300))
    s = np.exp(2j * np.arctan(w)) if time == "discrete" else 1j * w
    for point in np.clip(random.uniform(-0.05, 0.05, (20, len(parts))), -0.03, 0.03):
        v = dict(nominal)
        for p, part in zip(point, parts, strict=True):
            v |= {name: v[name] + p * X for name, X in part.items()}
        A, B = (np.linalg.solve(v["E"], X) for X in (v["A"] + v["B2"] @ result.K, v["B"]))
        C, poles = v["C"] + v["D12"] @ result.K, np.linalg.eigvals(A)
        rate = -(np.log(np.abs(poles)) if time == "discrete" else poles.real).max()
        assert rate > (result.value if question == "decay_rate" else 0)
        if question == "l2_gain":
            G = C @ np.linalg.inv(s[:, None, None] * np.eye(2) - A) @ B
            assert np.linalg.norm(G, 2, (1, 2)).max() <= result.value
        if question == "h2_norm":
            if time == "discrete":
                W = la.solve_discrete_lyapunov(A, B @ B.T)
            else:
                W = la.solve_continuous_lyapunov(A, -B @ B.T)
            assert np.trace(C @ W @ C.T) <= result.value**2


def hidden_mode(n, pole):
    """A dense plant with exactly one pole that the control does not reach."""
    random = np.random.default_rng(n)
    A, B2 = (np.round(random.normal(size=shape) * 2**20) / 2**20 for shape in ((n, n), (n, 1)))
    A[-1], B2[-1], T = pole * np.eye(n)[-1], 0, np.eye(n)
    T[-1, :-1] = random.integers(1, 3, n - 1)
    return {"A": T @ A @ (2 * np.eye(n) - T), "B2": T @ B2}


@pytest.mark.parametrize(
    ("plant", "time", "mode"),
    [
        ({"A": [[1, 1], [0, 2]], "B2": [1, 0]}, "continuous", (2, 0)),
        ({"A": [[0, 1, 0], [-4, 0, 0], [1, 0, -1]], "B2": [0, 0, 1]}, "continuous", (0, 2)),
        ({"E": [[3, 1], [1, 2]], "A": [[3, 1], [1, 2]], "B2": [1, 1]}, "discrete", (1, 0)),
        (hidden_mode(30, 0.75), "continuous", (0.75, 0)),
        (hidden_mode(5, -1.5), "discrete", (-1.5, 0)),
    ],
)
def test_a_mode_out_of_reach_is_named(plant, time, mode):
    _, result = designed("decay_rate", [plant], time)
    assert (result.holds, result.status, result.K) == (False, "infeasible", None)
    assert (result.fixed_mode, result.answer) == (mode, "not stabilisable")


def test_the_corner_at_fault_is_named():
    fading = Parameter(name="b", range=(-1, 0), B2=1)
    _, result = designed("l2_gain", nominal=PLANT, parameters=[fading])
    assert result.worst_vertex == 0
    assert "vertex 0 (b = -1)" in result.summary


def test_a_stable_mode_out_of_reach_does_no_harm():
    assert designed("stability", [hidden_mode(5, -1.5)])[1].holds


@pytest.mark.slow
def test_a_mode_that_is_nearly_out_of_reach_is_not_refuted():
    _, result = designed("stability", [{"A": np.diag([1, 1 + 2.0**-50]), "B2": [1, 1]}])
    assert result.holds is None
    assert "barely reaches the mode at 1" in result.warnings[0]
    assert designed("stability", [{"A": np.diag([1, 2]), "B2": [1, 1e-30]}])[1].holds


@pytest.mark.parametrize("time", TIMES)
@pytest.mark.parametrize(
    "vertices",
    [
        [{"A": 2, "B2": sign} for sign in (1, -1)],
        [{"A": [[2, sign], [0, 0]], "B2": [0, 1]} for sign in (1, -1)],
    ],
)
def test_vertices_that_need_opposite_gains_have_no_common_design(vertices, time):
    analysis, result = designed("stability", vertices, time)
    assert (result.holds, result.fixed_mode, result.answer) == (False, (), "no common design")
    assert not verify(analysis, replace(result, Z=(3 * result.Z[0], *result.Z[1:]))).ok
    alike = Analysis("stability", [vertices[0]] * 2, time, design="state_feedback")
    assert not verify(alike, result).ok


def test_no_feedback_mends_a_direct_term():
    _, result = designed("h2_norm", [PLANT, PLANT | {"D": [1, 0]}])
    assert (result.holds, result.worst_vertex) == (False, 1)
    assert "has a D" in result.summary


def test_verify_refuses_each_false_field():
    analysis, result = designed("h2_norm", [PLANT])
    changes = [
        {"K": result.K * 1.01},
        {"K": None},
        {"K": np.zeros((1, 2))},
        {"K": np.array([[np.nan]])},
        {"design": None},
        {"value": result.value * 0.99},
        {"lower_bound": result.value * 1.01},
        {"fixed_mode": (1.0, 0.0)},
        {"summary": result.summary.replace("to be 1.55", "to be 1.56")},
        {"summary": result.summary.partition(". ")[2]},
    ]
    assert [change for change in changes if verify(analysis, replace(result, **change)).ok] == []
    assert not verify(Analysis("h2_norm", [(1, 1, [[1], [0]])]), result).ok

    stuck, result = designed("h2_norm", [PLANT, PLANT | {"B2": [[0.0]]}])
    changes = [
        {"fixed_mode": (1.1, 0.0)},
        {"fixed_mode": ()},
        {"worst_vertex": 0},
        {"worst_vertex": None},
        {"K": np.ones((1, 1))},
        {"Z": (np.ones((1, 1)),)},
        {"status": "optimal"},
        {"holds": None},
        {"unstable_vertices": (0, 1)},
        {"summary": "All is well."},
    ]
    assert [change for change in changes if verify(stuck, replace(result, **change)).ok] == []
    faint = Analysis("h2_norm", [PLANT, PLANT | {"B2": 1e-300}], design="state_feedback")
    assert not verify(faint, result).ok


@pytest.mark.parametrize("vertices", [[PLANT], [PLANT, PLANT | {"A": 2}]])
def test_a_design_can_be_cancelled(vertices):
    _, result = designed("l2_gain", vertices, options={"callback": lambda row: row.iteration > 2})
    assert (result.status, result.holds, result.iterations) == ("cancelled", None, 3)


def test_the_raw_problem_gives_the_same_design():
    analysis = Analysis("h2_norm", [PLANT, PLANT | {"A": -1}], design="state_feedback")
    problem = analysis.problem()
    result = solve(problem)
    assert result.objective == pytest.approx(1 + math.sqrt(2), rel=1e-6)
    K = result.matrices["Y"] / result.matrices["Q"]
    assert K.item() == pytest.approx(-1 - math.sqrt(2), rel=1e-2)
    assert estimate(analysis).sizes == estimate(problem).sizes
    with pytest.raises(ProblemError, match="rate: goes with decay_rate"):
        analysis.problem(rate=1.0)


def test_the_picture_shows_the_closed_loop():
    analysis, result = designed("stability", [PLANT])
    drawn = picture(analysis, result)
    assert drawn.title == "Poles, closed loop"
    assert drawn.series[-1].x == pytest.approx((1 + result.K.item(),))
    with pytest.raises(ProblemError, match="K: is missing"):
        picture(analysis, replace(result, K=None))
    drawn = picture(*designed("stability", [PLANT | {"B2": [[0.0]]}]))
    assert (drawn.title, drawn.series[-1].x) == ("Poles, open loop", (1.0,))
