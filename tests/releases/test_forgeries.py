"""No false figure or sentence passes `verify`, whatever else the forger changes to hide it."""

import math
import re
from dataclasses import replace
from typing import get_args

import numpy as np
import pytest

from kyp_solver import AnalysisResult, ConicResult, Status, solve, verify
from tests.releases.stored import RELEASES, cases, stored

# The true optimum, gain, norm, rate or margin, from closed forms; or else whether it holds.
TRUTHS = {
    "raw optimal": 1.0,
    "raw matrices": 1.0,
    "conic optimal": 1.0,
    "conic steps": 1.0,
    "gain alone": 10.0,
    "norm sampled": math.sqrt(7 / 3),
    "rate alone": 0.05,
    "constant gain": 2 / math.sqrt(3),
    "loop gain": 2.0,
    "loop margin": 1 / 0.7,
    "loop delay": math.pi / 2,
    "stable": True,
    "passive": True,
    "design stable": True,
    "unstable": False,
    "active sampled": False,
    "design fixed mode": False,
    "loop unstable": False,
}
FACTORS = (0.0, 1e-3, 0.5, 0.901, 1 - 1e-5, 1 + 1e-5, 1.1, 2.0**50, -1.0)
LIES = (" So it is stable.", " The bounds meet.", " Its gain is at most 0.001.")
FORGERIES = 30


def certified(result, **changes):
    return replace(result, certificate=replace(result.certificate, **changes))


def pick(rng, items):
    return items[rng.integers(len(items))]


def scaled_figure(rng, result):
    names = ("objective", "dual_objective", "value", "lower_bound", "upper_bound")
    name = pick(rng, [name for name in names if hasattr(result, name)])
    return replace(result, **{name: (getattr(result, name) or 1.0) * pick(rng, FACTORS)})


def scaled_array(rng, result):
    factor, name = pick(rng, FACTORS), pick(rng, ("P", "x", "Z", "Z"))
    if name == "Z":
        return replace(result, Z=tuple(factor * Z for Z in result.Z))
    names = [name, *["variables"] * isinstance(result, ConicResult)]
    return replace(result, **{name: factor * getattr(result, name) for name in names})


def other_verdict(rng, result):
    if not isinstance(result, AnalysisResult):
        return certified(result, proved=True)
    return replace(result, holds=pick(rng, (True, False, None)))


def hidden(rng, task, result):
    """With weaker terms, and with what `verify` itself says the errors and the words should be."""
    result = replace(result, tol=pick(rng, (result.tol, 0.1)))
    result = replace(result, status=pick(rng, (result.status,) * 4 + get_args(Status)))
    result = certified(result, rules=pick(rng, (1, 2)))
    if (fresh := verify(task, result).certificate) is not None:
        result = replace(result, certificate=replace(fresh, rules=result.certificate.rules))
    for _ in range(2):
        for fault in verify(task, result).faults:
            if found := re.fullmatch(r"the summary should read: (.*)", fault):
                result = replace(result, summary=found[1])
            elif found := re.fullmatch(r"(dual_objective) is reported as \S+, but is (\S+)", fault):
                result = replace(
                    result, dual_objective=None if found[2] == "None" else float(found[2])
                )
    return result


def falsehoods(task, result, truth, is_judged):
    """`is_judged` says that the status was held to a tolerance of 1e-7."""
    is_optimal = is_judged and result.status == "optimal"
    if not isinstance(result, AnalysisResult):
        cost = result.variables if isinstance(result, ConicResult) else result.x
        objective = task.c @ cost + sum(X.sum() for X in result.matrices.values())
        yield result.status in ("infeasible", "unbounded")
        yield result.objective != pytest.approx(objective, rel=1e-9)
        yield result.certificate.proved and result.objective < truth
        yield is_optimal and abs(result.objective - truth) > 1e-5
        return
    yield result.holds is (not truth)
    if isinstance(truth, float):
        low, high = result.lower_bound, result.value
        if result.analysis in ("decay_rate", "margin"):
            low, high = result.value, result.upper_bound
        yield (low or 0.0) > truth * (1 + 2e-8)
        yield high is not None and high < truth * (1 - 2e-8)
        yield "meet" in result.summary and high > 1.02 * low
        yield is_optimal and not task.in_feedback and abs(result.value / truth - 1) > 1e-5


@pytest.mark.parametrize("case", TRUTHS)
def test_several_fields_at_once(case):
    rng, passed = np.random.default_rng(list(case.encode())), 0
    for _ in range(FORGERIES):
        task, result = stored(pick(rng, [r for r in RELEASES if case in cases(r)]), case)
        for _ in range(rng.integers(3)):
            result = pick(rng, (scaled_figure, scaled_array, other_verdict))(rng, result)
        result = hidden(rng, task, result)
        tol = pick(rng, (None, 1e-7))
        if verify(task, result, tol=tol).ok:
            passed += 1
            assert not any(falsehoods(task, result, TRUTHS[case], tol)), result
    assert 0 < passed < FORGERIES


@pytest.mark.parametrize(
    ("release", "case"), [(r, case) for r in RELEASES for case in cases(r)[::2]]
)
def test_no_edition_lets_a_sentence_be_added_or_a_figure_in_it_be_changed(release, case):
    task, result = stored(release, case)
    rng, words = np.random.default_rng(release), getattr(result, "summary", "")
    lies = [words + lie for lie in LIES if lie not in words] if words else []
    for figure in re.finditer(r"(at most|at least|pole at|pole at about|up to|=) (\d)", words):
        lies.append(f"{words[: figure.start(2)]}7{words[figure.start(2) :]}")
    for lie in lies:
        forged = certified(replace(result, summary=lie, tol=0.1), rules=pick(rng, (1, 2)))
        assert not verify(task, forged).ok, lie


@pytest.mark.parametrize("rules", [1, 2])
def test_a_huge_dual_objective_does_not_excuse_a_false_objective(rules):
    task, result = stored(2, "raw optimal")
    Z = tuple(2.0**50 * Z for Z in result.Z)
    true = replace(result, status="time_limit", Z=Z, dual_objective=2.0**50 * result.dual_objective)
    true = replace(true, certificate=replace(verify(task, true).certificate, rules=rules))
    assert verify(task, true).ok
    (fault,) = verify(task, replace(true, objective=0.001)).faults
    assert fault.startswith("objective is reported as 0.001, but is 1.0")


@pytest.mark.parametrize("tol", [None, 1e-7])
def test_an_old_edition_and_a_loose_tol_do_not_excuse_one(tol):
    task, result = stored(2, "raw optimal")
    forged = certified(replace(result, tol=0.1, objective=0.901), rules=1)
    assert "objective is reported as 0.901" in verify(task, forged, tol=tol).faults[0]


@pytest.mark.parametrize("error", ["dual_infeasibility", "gap"])
def test_an_old_edition_does_not_excuse_an_understated_error(error):
    task, result = stored(1, "raw stopped")
    assert getattr(result.certificate, error) > 1e-3
    assert error in verify(task, certified(result, **{error: 1e-9})).faults[0]


@pytest.mark.parametrize(
    ("case", "changes"),
    [
        ("gain alone", {"peak_frequency": 2.0}),
        ("active sampled", {"active_frequency": 0.1}),
        ("passive", {"allowed_shortage": (0.0,), "allowed_damping": 0.0}),
    ],
)
def test_an_old_edition_does_not_excuse_a_field_that_it_lacked(case, changes):
    task, result = stored(2, case)
    faults = verify(task, certified(replace(result, **changes), rules=1)).faults
    assert any("summary" not in fault for fault in faults)


def test_a_loose_tol_does_not_make_bounds_meet():
    task, _ = stored(2, "constant rate")
    result = solve(task, tol=0.1)
    assert result.upper_bound > 1.02 * result.value
    assert "meet" not in result.summary
    assert not verify(task, replace(result, summary=result.summary + " The bounds meet.")).ok
