"""The search for a bad uncertainty, and the proofs of what it finds."""

import itertools
import json
import math
from dataclasses import replace

import numpy as np
import pytest
import scipy.linalg as la

from kyp_solver import Analysis, solve
from kyp_solver.analysis._claims.proofs.balls import has_root
from kyp_solver.analysis._claims.proofs.closed_loop import defect, reached_gain
from kyp_solver.analysis._methods.worst_case.search import unstable_case, worst_factor, worst_gain
from kyp_solver.analysis._models.cases import errors_in_case, nominal_case
from kyp_solver.analysis._report.defects import in_words
from kyp_solver.analysis._task import loop_of

REAL, DYNAMIC, DELAY = ({"kind": kind, "bound": 1} for kind in ("real", "dynamic", "delay"))
LAG = {"A": [[-1]], "B": [[1]], "C": [[1]]}
INTEGRATOR = {"A": [[0]], "B": [[-1]], "C": [[1]]}


def never():
    return False


def words(defect):
    return str(in_words(defect))


def loop(plant, *blocks, time="continuous"):
    return loop_of(Analysis("stability", plant=plant, uncertainty=list(blocks), time=time))


def with_values(loop, *values):
    return tuple(entry | {"value": v} for entry, v in zip(nominal_case(loop), values, strict=True))


def closed_loop(loop, case):
    """A, B, C and D by plain algebra. A continuous delay is a chain of short all-pass lags."""
    parts = []
    for block, entry in zip(loop.blocks, case, strict=True):
        (m, p), value = block.shape, entry.get("value")
        if block.kind == "dynamic":
            n = len(entry["A"])
            shapes = {"A": (n, n), "B": (n, p), "C": (m, n), "D": (m, p)}
            parts.append([np.reshape(entry[name], shape) for name, shape in shapes.items()])
        elif block.kind != "delay" or not value:
            gain = np.eye(m) * (1 if block.kind == "delay" else value)
            parts.append([np.zeros((0, 0)), np.zeros((0, m)), np.zeros((m, 0)), gain])
        elif loop.time == "discrete":
            n = int(value)
            parts.append([np.eye(n, k=-1), np.eye(n, 1), np.eye(1, n, n - 1), np.zeros((1, 1))])
        else:
            n = 60
            rate, signs = 2 * n / value, (-1.0) ** np.arange(n)
            A = -rate * (np.eye(n) + 2 * np.tril(np.outer(signs, signs), -1))
            parts.append([A, rate * signs[:, None], -2 * signs[None], np.ones((1, 1))])
    a, b, c, d = (la.block_diag(*matrices) for matrices in zip(*parts, strict=True))
    v, (m, p), k = loop.plant, d.shape, len(a)
    A, B, C = la.block_diag(v.A, a), np.pad(v.B, ((0, k), (0, 0))), np.pad(v.C, ((0, 0), (0, k)))
    whole = np.block([[A, B[:, m:]], [C[p:], v.D[p:, m:]]])
    n, open_z = len(A), np.hstack([C[:p], v.D[:p, m:]])
    own = np.zeros((m, whole.shape[1]))
    own[:, n - k : n] = c
    w = np.linalg.solve(np.eye(m) - d @ v.D[:p, :m], d @ open_z + own)
    whole += np.vstack([B[:, :m], v.D[p:, :m]]) @ w
    whole[n - k : n] += b @ (open_z + v.D[:p, :m] @ w)
    return whole[:n, :n], whole[:n, n:], whole[n:, :n], whole[n:, n:]


def growth(loop, case):
    poles = np.linalg.eigvals(closed_loop(loop, case)[0])
    return np.abs(poles).max() - 1 if loop.time == "discrete" else poles.real.max()


def gains(loop, case, frequencies):
    (A, B, C, D), s = closed_loop(loop, case), 1j * np.reshape(frequencies, (-1, 1, 1))
    pencil = (np.exp(s) if loop.time == "discrete" else s) * np.eye(len(A)) - A
    return np.linalg.norm(C @ np.linalg.solve(pencil, B[None]) + D, 2, axis=(1, 2))


def oscillator(damping, unit=1.0):
    """x'' + 2 damping x' + x = w + u, with z = -x and y = x."""
    A, B = [[0, unit], [-1 / unit, -2 * damping]], [[0, 0], [1, 1]]
    return {"A": A, "B": B, "C": [[-1 / unit, 0], [1 / unit, 0]]}


@pytest.mark.parametrize(
    ("plant", "block", "time", "least", "factor"),
    [
        (LAG, REAL, "continuous", 0, 1),
        ({"num": [1], "den": [1, 1, 1]}, DYNAMIC, "continuous", 0, math.sqrt(3) / 2),
        (
            {"num": [-1], "den": [1, 3, 3, 1]},
            {"kind": "slope", "range": [0, 2]},
            "continuous",
            0,
            4,
        ),
        (LAG | {"A": [[0.5]]}, {"kind": "sector", "range": [-1, 0]}, "discrete", 0, 1.5),
        (INTEGRATOR, DELAY, "continuous", 0, math.pi / 2),
        (INTEGRATOR | {"B": [[-1e9]]}, DELAY | {"bound": 1e-12}, "continuous", 0, 500 * math.pi),
        # x' = x - 2 x(t - tau) is unstable without its feedback.
        ({"A": [[1]], "B": [[-2]], "C": [[1]]}, DELAY, "continuous", 0, math.pi / 27**0.5),
        # x+ = x - g x(t - tau) is stable while g < 2 sin(pi / (4 tau + 2)).
        ({"A": [[1]], "B": [[-0.1]], "C": [[1]]}, DELAY | {"bound": 3}, "discrete", 0, 16 / 3),
        ({"A": [[1]], "B": [[-0.001]], "C": [[1]]}, DELAY, "discrete", 0, 1571),
        # An integrator and two lags bear gains from 0 to 2.
        (
            {"num": [-1], "den": [1, 2, 1, 0]},
            {"kind": "real", "range": [0.1, 0.5]},
            "continuous",
            1,
            4,
        ),
        # One parameter twice in a row gives a double pole with one eigenvector.
        (
            {"A": [[-1, 0], [1, -1]], "B": np.eye(2), "C": np.eye(2)},
            REAL | {"size": 2},
            "continuous",
            0,
            1,
        ),
    ],
)
def test_the_least_factor_has_its_closed_form(plant, block, time, least, factor):
    given = loop(plant, block, time=time)
    worst = worst_factor(given, least, never)
    assert factor <= worst.bound <= factor * (1 + 1e-7)
    assert not list(errors_in_case(given.scaled(worst.bound), worst.case))
    assert worst.defect == defect(given.scaled(worst.bound), worst.case)
    assert worst.defect.kind in ("unstable", "unstable near")


def test_no_factor_upsets_a_passive_loop():
    assert worst_factor(loop(LAG, {"kind": "sector", "range": [-1, 0]}), 0, never) is None
    assert worst_factor(loop(LAG | {"B": [[0.5]]}, DELAY), 0, never) is None


def test_a_pole_on_the_axis_at_the_end_of_a_range_is_found():
    assert unstable_case(loop(LAG, REAL), never).defect.kind == "on the axis"
    assert unstable_case(loop(LAG, REAL | {"bound": 1 - 1e-15}), never) is None


@pytest.mark.parametrize("unit", [1.0, 1e9])
def test_a_sharp_peak_is_followed_as_it_moves(unit):
    worst = worst_gain(loop(oscillator(1e-6, unit), REAL | {"bound": 0.36}), never)
    assert worst.case[0]["value"] == -0.36
    assert worst.bound == pytest.approx(1 / (2e-6 * 0.8), rel=1e-8)


def test_the_worst_case_may_lie_inside_the_range():
    """Two resonances in a row are worst where the one that moves meets the other."""
    A = [[0, 1, 0, 0], [-1, -2e-3, 0, 0], [0, 0, 0, 1], [1, 0, -1.21, -2e-3]]
    plant = {"A": A, "B": [[0, 0], [1, 1], [0, 0], [0, 0]], "C": [[-1, 0, 0, 0], [0, 0, 1, 0]]}
    worst = worst_gain(loop(plant, REAL | {"bound": 0.5}), never)
    assert worst.case[0]["value"] == pytest.approx(0.21, abs=1e-5)
    assert worst.bound == pytest.approx(1 / 2.2e-3**2, rel=1e-5)


@pytest.mark.slow
def test_two_delays_that_do_harm_only_together_are_found():
    A, B = np.diag([-0.1, 0]), np.array([[1, 2, -2], [-2, 2, 2]])
    C = np.array([[-0.2, -0.2], [0.3, -0.1], [-0.2, 0.3]])
    w = np.linspace(0, np.pi, 2000)
    G = C @ np.linalg.solve(np.exp(1j * w)[:, None, None] * np.eye(2) - A, B)
    highest = 0
    for steps in itertools.product(range(3), repeat=2):
        inverse = np.exp(1j * np.outer(w, steps))[:, None] * np.eye(2)
        T = G[:, 2:, 2:] + G[:, 2:, :2] @ np.linalg.solve(inverse - G[:, :2, :2], G[:, :2, 2:])
        highest = max(highest, np.abs(T).max())
    own = loop((A, B, C, 0), *[DELAY | {"bound": 2}] * 2, time="discrete")
    assert worst_gain(own, never).bound == pytest.approx(highest, rel=1e-3)


def test_a_peak_at_infinity_is_reached():
    """The response is s / (s + 1), over 1 - delta / 2."""
    plant = {"A": [[-1]], "B": [[0, 1]], "C": [[-1], [-1]], "D": [[0.5, 1], [0.5, 1]]}
    for block in REAL, DYNAMIC:
        assert worst_gain(loop(plant, block), never).bound == pytest.approx(2, rel=1e-10)


@pytest.mark.slow
def test_thirty_parameters_find_their_corner():
    signs = np.random.default_rng(0).choice([-1.0, 1.0], 30)
    plant = {"A": [[-1]], "B": [[*signs, 1]], "C": np.ones((31, 1))}
    given = loop(plant, *[REAL | {"bound": 0.03}] * 30)
    worst = worst_gain(given, never)
    assert worst.bound == pytest.approx(10, rel=1e-10)
    stopped = solve(
        Analysis("l2_gain", plant=plant, uncertainty=[REAL | {"bound": 0.03}] * 30),
        callback=lambda row: row.stage == "worst case",
    )
    assert ", and 25 more blocks, the gain is at least" in stopped.summary
    assert worst_factor(given, 0, never).bound == pytest.approx(1 / 0.9, rel=1e-7)


@pytest.mark.parametrize("size", [1, 2])
def test_a_singular_feedthrough_between_two_floats_is_named(size):
    """Nothing but the algebraic loop is wrong, and at size 2 the determinant keeps its sign."""
    D = la.block_diag(0, 3 * np.eye(size))
    plant = {"A": [[-1]], "B": np.zeros((1, size + 1)), "C": np.zeros((size + 1, 1)), "D": D}
    given = loop(plant, REAL | {"name": "idle"}, REAL | {"name": "gain", "size": size})
    for worst in unstable_case(given, never), worst_factor(given, 0, never):
        assert worst.case[1]["value"] == pytest.approx(1 / 3, rel=1e-11)
        assert words(worst.defect).startswith(
            "is not well posed: the direct feedthrough around gain "
        )
    assert not defect(given, with_values(given, 0, 0.3333))
    assert not defect(given, with_values(given, 0, 0.3334))


def test_an_unstable_case_is_preferred_and_its_cause_is_named():
    given = loop(LAG | {"C": [[-1]], "D": [[1.5]]}, {"kind": "real", "range": [0, 1]})
    worst = unstable_case(given, never)
    assert words(worst.defect).startswith("is unstable, with a pole at 1; ")
    assert "not well posed" in words(worst.defect)


def test_any_delay_upsets_an_algebraic_loop_of_a_gain_above_one():
    given = loop(LAG | {"B": [[-1]], "D": [[-2]]}, DELAY)
    assert words(unstable_case(given, never).defect).startswith("is unstable")
    assert 0 < worst_factor(given, 0, never).bound < 1e-8
    assert unstable_case(loop(LAG | {"B": [[-0.1]], "D": [[-0.5]]}, DELAY), never) is None


def test_a_delay_is_unstable_only_beyond_its_margin():
    given = loop(INTEGRATOR, DELAY | {"bound": 100})
    for share in 0.0, 0.5, 1 - 1e-9, 1 + 1e-9, 2.0, 30.0:
        assert bool(defect(given, with_values(given, share * math.pi / 2))) == (share > 1)


def test_a_vanishing_delay_does_not_hide_a_pole():
    given = loop(LAG | {"B": [[0.5, 0.501]], "C": [[1], [1]]}, DELAY, REAL)
    assert (
        words(defect(given, with_values(given, 1e-30, 1)))
        == "is unstable, with a pole at about 0.001"
    )


def test_a_disc_is_proved_to_hold_a_pole_only_if_it_does():
    given = loop(LAG, REAL | {"bound": 2})
    case = with_values(given, 2.0)
    assert has_root(given, given.nominal, case, 1 + 1e-14j, 1e-8)
    for miss in 1.001e-8, -1.001e-8, 1.001e-8j, 1e-3:
        assert not has_root(given, given.nominal, case, 1 + miss + 0j, 1e-8)


@pytest.mark.parametrize("time", ["continuous", "discrete"])
def test_the_gain_of_a_dynamic_block_is_proved_to_the_last_digits(time):
    """1 / (s^2 + s + 1) peaks at 2 / sqrt(3), and 1 / (z^2 + 1/4) at 4/3."""
    last, peak = ([-1, -1], 2 / 3**0.5) if time == "continuous" else ([-0.25, 0], 4 / 3)
    entry = {"A": [[0, 1], last], "B": [[0], [1]], "C": [[1, 0]], "D": [[0]]}
    for share in 1 - 1e-14, 1 + 1e-14:
        given = loop(LAG, DYNAMIC | {"bound": share * peak}, time=time)
        assert any(errors_in_case(given, [nominal_case(given)[0] | entry])) == (share < 1)
    unstable = nominal_case(given)[0] | {"A": [[2]], "B": [[1e-9]], "C": [[1e-9]]}
    assert "stable" in next(errors_in_case(given, [unstable]))


def test_what_is_no_member_gets_a_fault():
    plant = {"A": [[0.5]], "B": np.zeros((1, 5)), "C": np.zeros((6, 1))}
    sector = {"kind": "sector", "range": [1, 2], "size": 2}
    given = loop(plant, REAL, DELAY, sector, DYNAMIC | {"size": [1, 2]}, time="discrete")
    good = nominal_case(given)
    assert not list(errors_in_case(given, json.loads(json.dumps(good))))
    junk = [None, True, "1", math.nan, math.inf, 10**400, 1j, {}, [[]], [[1], [1, 2]], np.ones(2)]
    changes = [(k, key, bad) for k, x in enumerate(good) for key in x for bad in junk]
    changes += [(0, "value", 1 + 1e-15), (1, "value", 0.5), (1, "value", 2), (2, "value", 1.5)]
    changes += [(2, "value", [1, 0.9]), (3, "D", [[0.8, 0.6000001]]), (3, "A", [[0] * 99] * 99)]
    for k, key, bad in changes:
        case = [entry | {key: bad} if i == k else entry for i, entry in enumerate(good)]
        if (key, type(bad)) != ("C", list) or bad != [[]]:
            (fault,) = errors_in_case(given, case)
            assert fault.startswith(f"worst_case[{k}] ")
    for case in [*junk, good[:3], [None] * 4]:
        assert any(errors_in_case(given, case))


def test_a_search_that_must_stop_returns_only_what_is_proved():
    given = loop(oscillator(0.1), DYNAMIC | {"bound": 0.1})
    for calls in 0, 1, 3, 10:
        count = itertools.count()
        worst = worst_gain(given, lambda: next(count) >= calls)  # noqa: B023
        assert (worst is None) == (not calls)
        assert not worst or worst.bound <= reached_gain(given, worst.case, worst.frequency)[0]


MIXES = [
    [REAL, REAL | {"size": 2}],
    [DYNAMIC | {"size": [2, 3]}],
    [{"kind": "slope", "range": [0, 1], "size": 2}, DYNAMIC],
    [DELAY | {"bound": 4}, REAL],
]


@pytest.mark.slow
@pytest.mark.parametrize("time", ["continuous", "discrete"])
@pytest.mark.parametrize("seed", range(len(MIXES)))
def test_each_case_is_a_member_that_reaches_its_bound(seed, time):
    rng, n = np.random.default_rng(seed), 20 if seed == 2 else 5
    A = rng.standard_normal((n, n))
    A -= (np.linalg.eigvals(A).real.max() + 0.5) * np.eye(n)
    A = la.expm(A / 2) if time == "discrete" else A
    B, C = 0.05 * rng.standard_normal((n, 5)), rng.standard_normal((5, n))
    whole = loop({"A": A, "B": B, "C": C, "D": 0.1 * rng.random((5, 5))}, *MIXES[seed], time=time)
    edge = worst_factor(whole, 0, never)
    assert not list(errors_in_case(whole.scaled(edge.bound), edge.case))
    assert growth(whole, edge.case) > (-1e-4 if seed == 3 and time == "continuous" else 0)
    assert growth(whole, unstable_case(whole.scaled(1.5 * edge.bound), never).case) > 0

    given = whole.scaled(0.8 * edge.bound)
    worst = worst_gain(given, never)
    assert not worst.defect
    assert not list(errors_in_case(given, json.loads(json.dumps(worst.case))))
    assert worst.bound <= reached_gain(given, worst.case, worst.frequency)[0]
    reached = gains(given, worst.case, worst.frequency)[0]
    assert reached == pytest.approx(worst.bound, rel=1e-3 if seed == 3 else 1e-9)

    frequencies = np.linspace(0, np.pi, 40)
    for _ in range(6):
        sample = list(nominal_case(given))
        for entry, block in zip(sample, given.blocks, strict=True):
            if block.kind == "dynamic":
                D = rng.standard_normal(block.shape)
                entry["D"] = block.bound * D / np.linalg.norm(D, 2)
            else:
                entry["value"] = rng.choice(block.ends, np.shape(entry["value"]))
        assert growth(given, sample) < 0
        assert gains(given, sample, frequencies).max() <= worst.bound * (1 + 1e-9)

    t = 10.0 ** rng.integers(-8, 8, n)
    plant = replace(whole.plant, A=A / t[:, None] * t, B=B / t[:, None], C=C * t)
    other = worst_factor(loop(plant, *MIXES[seed], time=time), 0, never)
    assert other.bound == pytest.approx(edge.bound, rel=1e-7)
