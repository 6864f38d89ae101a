"""`verify` fails on a result that was tampered with."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from kyp_solver import Analysis, solve, verify
from tests.solver.analysis.systems import chain, driven_spirals, spirals

ANALYSES = {
    "stable": Analysis("stability", spirals(5.8)),
    "rate": Analysis("decay_rate", spirals(2)),
    "gain": Analysis("l2_gain", driven_spirals(3)),
    "norm": Analysis("h2_norm", driven_spirals(3)),
    "strictly passive": Analysis("passivity", driven_spirals(3, D=1)),
    "passive": Analysis("passivity", [chain(2, 0.1)]),
    "no common P": Analysis("stability", spirals(5.9)),
    "unstable": Analysis("l2_gain", [(-1, 1, 1), (1, 1, 1)]),
    "active": Analysis("passivity", [(-1, 1, 1), (-1, 1, -1)]),
    "no common storage": Analysis("passivity", [(-1, 1, 1), (-1, 1, 2)]),
}
TRUE, FALSE = list(ANALYSES)[:6], list(ANALYSES)[6:]
VALUED = ["rate", "gain", "norm"]


@cache
def solved(name):
    result = solve(ANALYSES[name])
    assert result.holds is (name in TRUE)
    assert verify(ANALYSES[name], result).ok
    return result


def faults(name, **changes):
    return " ".join(verify(ANALYSES[name], replace(solved(name), **changes)).faults)


@pytest.mark.parametrize("name", ANALYSES)
def test_holds(name):
    assert faults(name, holds=name in FALSE)
    assert faults(name, holds=None)


@pytest.mark.parametrize("name", TRUE)
def test_a_forged_refutation(name):
    result = solved(name)
    certificate = replace(result.certificate, proved=False, dual_infeasibility=0.0)
    forged = {"holds": False, "status": "infeasible", "value": None, "certificate": certificate}
    assert "Z does not show it" in faults(name, **forged, worst_vertex=None)
    assert "vertex 0 does not show it" in faults(name, **forged, worst_vertex=0)


@pytest.mark.parametrize("name", TRUE)
def test_P(name):
    P = solved(name).P
    for forged in (0 * P, -P, P + 3 * np.diag([P[0, 0], *[0] * (len(P) - 1)])):
        assert "P does not show" in faults(name, P=forged)
    assert "shape" in faults(name, P=P[:1, :1])
    assert "finite" in faults(name, P=P * np.nan)


@pytest.mark.parametrize("name", VALUED)
@pytest.mark.parametrize("factor", [1 - 1e-6, 1 + 1e-6, -1, np.inf])
def test_value(name, factor):
    assert faults(name, value=solved(name).value * factor)


@pytest.mark.parametrize("name", FALSE)
def test_Z(name):
    assert "Z does not show it" in faults(name, Z=tuple(-Z for Z in solved(name).Z))


def test_a_worse_rate_cannot_pass_as_the_best():
    result = solved("rate")
    lowered = {"value": result.value / 2, "objective": result.value / 2}
    assert "needs a gap" in faults("rate", **lowered)
    assert "Z does not show" in faults("rate", **lowered, dual_objective=result.value / 2)


def test_the_allowance_does_not_cover_a_vertex_that_is_active():
    result = solve(Analysis("passivity", [(-1, 1, 1, 0)]))
    assert result.holds
    assert not verify(Analysis("passivity", [(-1, 1, 1, -1e-12)]), result).ok


def test_the_other_claims():
    assert "lower_bound" in faults("gain", lower_bound=solved("gain").value)
    assert "upper_bound" in faults("rate", upper_bound=0.7)
    assert "unstable vertices" in faults("stable", unstable_vertices=(1,))
    assert "has none" in faults("unstable", value=1.0)
    assert "does not exist" in faults("unstable", worst_vertex=2)
    assert "proved" in faults(
        "passive", certificate=replace(solved("passive").certificate, proved=True)
    )
    assert "margins" in faults("stable", P=2 * solved("stable").P)


def test_the_result_of_another_task():
    assert not verify(ANALYSES["norm"], solved("gain")).ok
    assert not verify(ANALYSES["gain"], solve(ANALYSES["gain"].problem())).ok
    assert not verify(Analysis("stability", spirals(5.9)), solved("stable")).ok
    assert not verify(Analysis("stability", spirals(5.8)), solved("no common P")).ok


def forgeries(value):
    """Other values for one field."""
    if isinstance(value, bool):
        return [not value]
    if isinstance(value, int):
        return [value + 1 if value > 1 else 1 - value, None]
    if isinstance(value, float):
        return [1.5 * value + 1e-3]
    if isinstance(value, str):
        return [value + " And more.", value[1:]]
    if isinstance(value, dict):
        return [{"X": np.eye(2)}]
    if isinstance(value, tuple):
        return [value[1:] if value else (0,)]
    return [1] if value is None else [np.append(value, 1.0) if value.ndim == 1 else 2 * value + 1]


@pytest.mark.parametrize("name", ANALYSES)
def test_every_field_is_checked(name):
    result = solved(name)
    # These say how the solve went, or have tests of their own.
    reports = {"iterations", "seconds", "tol", "warnings", "status", "method", "analysis"}
    for field, value in vars(result).items():
        if field in {*reports, "certificate", "basis"}:
            continue
        for forged in forgeries(value) if field != "Z" or value else [(np.eye(len(result.P)),)]:
            assert faults(name, **{field: forged}), (field, forged)
    for field, value in vars(result.certificate).items():
        for forged in forgeries(value) if field != "rules" else [3]:
            assert faults(name, certificate=replace(result.certificate, **{field: forged})), field
    for report in ({"iterations": -1}, {"seconds": np.nan}, {"tol": 0.0}, {"method": "magic"}):
        assert faults(name, **report)


def test_a_larger_allowance_is_not_accepted():
    assert "P does not show" in faults("passive", allowed_shortage=(1e-8,))
    assert "P does not show" in faults("passive", allowed_damping=1e-8)


def test_a_summary_from_before_constant_was_suggested_still_passes():
    claim, _, suggestion = solved("no common P").summary.partition(" If the system does not vary")
    assert suggestion
    assert not faults("no common P", summary=claim)
