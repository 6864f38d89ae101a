"""Which of two outcomes is preferred, and what each recovery wins."""

from types import SimpleNamespace

import pytest

from benchmarks import claims, hard_cases
from kyp_solver import Problem, solve
from kyp_solver._linalg.tuning import tuned
from kyp_solver._loop.outcome import Outcome, prefer
from tests.solver import several

BETTER_STATES = object()


def outcome(words, objective=1.0):
    """From a status, with "proved" before it and "in basis" after it if they apply."""
    status = words.removeprefix("proved ").removesuffix(" in basis")
    is_proved, is_ray = words.startswith("proved"), status in ("infeasible", "unbounded")
    answer = SimpleNamespace(
        status=status,
        certificate=SimpleNamespace(proved=is_proved > is_ray, ray_proved=is_proved and is_ray),
        error=1e-7 if status == "optimal" else 1e-5,
        **dict.fromkeys("PxZ"),
    )
    certifier = SimpleNamespace(objectives=lambda *arrays: (objective, objective))
    return Outcome(answer, "", certifier, None, BETTER_STATES if "basis" in words else None)


@pytest.mark.parametrize(
    ("new", "old", "wins"),
    [
        ("proved infeasible", "optimal", True),
        ("proved unbounded", "proved optimal", True),
        # A stop takes away a claim that is only measured, and no proof.
        ("cancelled", "optimal", True),
        ("time_limit", "infeasible", True),
        ("time_limit", "numerical_error", True),
        ("cancelled", "proved almost_optimal", False),
        # One proof.
        ("proved almost_optimal", "optimal", True),
        ("proved numerical_error", "infeasible", True),
        ("proved numerical_error", "optimal", False),
        ("proved numerical_error", "unbounded", False),
        ("proved numerical_error in basis", "optimal", True),
        ("optimal", "proved numerical_error", False),
        ("optimal in basis", "proved numerical_error", False),
        ("infeasible in basis", "proved numerical_error", False),
        # No proof.
        ("optimal", "numerical_error", False),
        ("optimal in basis", "infeasible", True),
        ("numerical_error in basis", "optimal", True),
        ("optimal in basis", "optimal", False),
        ("max_iterations in basis", "optimal", False),
        # Two proofs, with equal objectives unless they are given.
        ("proved optimal", "proved almost_optimal", True),
        ("proved optimal", "proved optimal", False),
        ("proved almost_optimal", "proved optimal", False),
        ("proved almost_optimal", "proved numerical_error", True),
        (("proved numerical_error", 0.9), "proved optimal", True),
        (("proved optimal", 1.1), "proved numerical_error", False),
    ],
)
def test_prefer(new, old, wins):
    new, old = (outcome(*one) if isinstance(one, tuple) else outcome(one) for one in (new, old))
    assert prefer(new, old) is (new if wins else old)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "matrices", "with_it", "without_it"),
    [
        ("the Gramian basis", "", "right", "undecided"),
        ("the rotation", "XYW", "undecided", "false"),
    ],
)
def test_a_recovery_wins_on_a_stiff_plant(name, matrices, with_it, without_it):
    case = next(case for case in hard_cases.cases("stiff", 1) if isinstance(case.task, Problem))
    problem, events = several.repeated(case.task, matrices) if matrices else case.task, []
    with tuned(on_recovery=lambda *event: events.append(event)):
        assert claims.of_a_problem(solve(problem), case.truth) == with_it
    assert (name, True) in events
    with tuned(without={name}):
        assert claims.of_a_problem(solve(problem), case.truth) == without_it
