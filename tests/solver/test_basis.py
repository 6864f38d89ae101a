"""Answers that are certified in other states than the caller's."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import signal

from benchmarks import hard_systems
from benchmarks.exact import rational
from kyp_schema import read_result, write_result
from kyp_solver import Analysis, random_problem, solve, verify
from kyp_solver._linalg import precise
from tests.solver import problems

FILTER = signal.tf2ss(*signal.butter(8, 0.02))
TASKS = {
    name: Analysis(name, [FILTER], "discrete")
    for name in ("stability", "decay_rate", "l2_gain", "h2_norm")
}
TASKS["raw"] = TASKS["l2_gain"].problem()


@cache
def solved(name):
    result = solve(TASKS[name])
    assert (result.status, result.certificate.proved) == ("optimal", True)
    assert result.basis is not None
    return result


def is_definite(X):
    """By the signs of the characteristic polynomial's coefficients."""
    return all(coefficient > 0 for coefficient in (-X).charpoly().coeffs())


def test_the_basis_gives_an_exact_P_where_no_float_one_serves():
    result, A = solved("stability"), rational(FILTER[0])
    inverse = sum(map(rational, result.basis.T[1:]), rational(result.basis.T[0])).inv()
    P = inverse.transpose() * rational(result.basis.P) * inverse
    assert is_definite(P)
    assert is_definite(P - A.transpose() * P * A)
    np.testing.assert_allclose(result.P, np.array(P.tolist(), float), rtol=1e-14)
    assert not verify(TASKS["stability"], replace(result, basis=None)).ok
    assert any("`basis`" in warning for warning in result.warnings)


@pytest.mark.parametrize("format", ["json", "npz", "mat"])
@pytest.mark.parametrize("name", TASKS)
def test_it_is_verified_from_every_format(name, format):
    assert verify(TASKS[name], read_result(write_result(solved(name), format))).faults == ()


@pytest.mark.parametrize("name", TASKS)
def test_a_forged_basis_is_noticed(name):
    result = solved(name)
    T, P = result.basis.T, result.basis.P
    for change in ({"T": T * 1.01}, {"T": 0 * T}, {"T": T[:, :2]}, {"T": T * np.nan}, {"P": -P}):
        assert not verify(TASKS[name], replace(result, basis=replace(result.basis, **change))).ok
    assert (
        "not those of the basis" in verify(TASKS[name], replace(result, P=2 * result.P)).faults[0]
    )


@pytest.mark.parametrize("name", TASKS)
def test_the_work_in_high_precision_can_be_cancelled(name):
    stages = []

    def stop_there(step):
        stages.append(step.stage)
        return step.stage == "high precision"

    result = solve(TASKS[name], callback=stop_there)
    assert (result.status, result.basis, stages.count("high precision")) == ("cancelled", None, 1)
    assert stages[-1] == "high precision"
    assert verify(TASKS[name], result).faults == ()


@pytest.mark.parametrize("name", [*TASKS, "passivity"])
def test_an_easy_problem_does_none(name):
    system = (*hard_systems._stable(np.random.default_rng(0), 20)[:3], 1e3 * (name == "passivity"))
    task = random_problem(10, 1, 2, 0.02, 0) if name == "raw" else Analysis(name, [system])
    with problems.calls_of(precise.rationals) as calls:
        assert solve(task).status == "optimal"
    assert not calls
