"""`verify` passes what the solver returns, and fails it once anything has been tampered with."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from kyp_solver import solve, verify
from tests.solver import problems

ENDINGS = {
    "optimal": (problems.solvable, {}),
    "almost_optimal": (problems.solvable, {"tol": 1e-17}),
    "infeasible": (problems.infeasible, {}),
    "unbounded": (problems.unbounded, {}),
    "max_iterations": (problems.solvable, {"max_iterations": 3}),
    "time_limit": (problems.solvable, {"time_limit": 1e-9}),
    "cancelled": (problems.solvable, {"callback": lambda row: True}),
    "numerical_error": (problems.solvable, {"max_iterations": 2}),
}


@cache
def ending(status):
    build, options = ENDINGS[status]
    problem = build(0)
    result = solve(problem, **options)
    if status == "numerical_error":  # it claims what max_iterations does
        result = replace(result, status=status)
    assert result.status == status
    return problem, result


def certificate(result, **changes):
    return replace(result, certificate=replace(result.certificate, **changes))


PRIMAL = {
    "P": lambda r: replace(r, P=r.P - 100 * np.eye(len(r.P))),
    "x": lambda r: replace(r, x=r.x - 100),
    "zero": lambda r: replace(r, P=0 * r.P, x=0 * r.x),
    "margins": lambda r: certificate(r, margins=tuple(2 * m + 1 for m in r.certificate.margins)),
}
DUAL = {
    "Z": lambda r: replace(r, Z=(r.Z[0] + np.eye(len(r.Z[0])), *r.Z[1:])),
    "-Z": lambda r: replace(r, Z=tuple(-Z for Z in r.Z)),
    "no Z": lambda r: replace(r, Z=tuple(0 * Z for Z in r.Z)),
}
ANY = {
    "objective": lambda r: replace(r, objective=(r.objective or 1.0) * (1 + 1e-6)),
    "shape": lambda r: replace(r, Z=r.Z[1:]),
    "nan": lambda r: replace(r, x=r.x * np.nan),
    "asymmetric": lambda r: replace(r, P=r.P + np.eye(len(r.P), k=1)),
    "gap": lambda r: certificate(r, gap=2 * (r.certificate.gap or 0) + 1e-6),
}


@pytest.mark.parametrize("status", ENDINGS)
def test_tampering_is_found(status):
    problem, result = ending(status)
    assert verify(problem, result).faults == ()
    changes = (
        ANY | (PRIMAL if status != "infeasible" else {}) | (DUAL if status != "unbounded" else {})
    )
    assert [name for name, change in changes.items() if verify(problem, change(result)).ok] == []


@pytest.mark.parametrize("status", ENDINGS)
def test_a_status_cannot_be_swapped_for_a_claim(status):
    problem, result = ending(status)
    claims = {"optimal", "infeasible", "unbounded"} - {status}
    assert [claim for claim in claims if verify(problem, replace(result, status=claim)).ok] == []


def test_a_small_move_fails_even_with_its_figures_made_to_match():
    problem, result = ending("optimal")
    x = result.x - 1e-4 * problem.c
    moved = replace(result, x=x, objective=np.vdot(problem.C, result.P) + problem.c @ x)
    moved = replace(moved, certificate=verify(problem, moved).certificate)
    (fault,) = verify(problem, moved).faults
    assert "'optimal' needs errors of at most 1.0e-07" in fault


def test_proved_cannot_be_claimed():
    problem, result = ending("cancelled")
    assert not result.certificate.proved
    (fault, *_) = verify(problem, certificate(result, proved=True)).faults
    assert "reported as proved" in fault


def test_a_stricter_tolerance_can_be_asked_for():
    problem = problems.solvable(0)
    result = solve(problem, tol=1e-2)
    assert verify(problem, result).ok
    assert not verify(problem, result, tol=1e-9).ok
