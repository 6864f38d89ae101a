"""Finite numbers of any size end in an answer that stands, or in a refusal."""

import numpy as np
import pytest

from kyp_solver import Analysis, ConicProblem, Constraint, Problem, ProblemError, solve, verify
from kyp_solver.analysis import QUESTIONS

OF_POLYTOPES = [name for name, question in QUESTIONS.items() if not question.needs_blocks]
POWERS = [-320, -300, -150, -30, 0, 0, 0, 0, 30, 150, 307]


def task(kind, random):
    n, time = random.integers(1, 4), random.choice(["continuous", "discrete"]).item()

    def draw(*shape):
        powers = random.choice(POWERS, random.choice([1, shape[1]])) * (random.random() < 0.5)
        return random.standard_normal(shape) * 10.0**powers * (random.random(shape) < 0.8)

    A = draw(n, n)
    A = A if random.random() < 0.3 else np.triu(A, 1) - np.diag(np.abs(np.tanh(A.diagonal())))
    if kind == "loop":
        block = {"kind": str(random.choice(["real", "dynamic", "delay"])), "bound": 1, "order": 0}
        plant = A, draw(n, 2), draw(2, n), draw(2, 2) * (random.random() < 0.3)
        return Analysis("l2_gain", time=time, plant=plant, uncertainty=[block])
    if kind in OF_POLYTOPES:
        return Analysis(kind, [(A, draw(n, 1), draw(1, n))], time)
    M0, M = (np.triu(X) + np.triu(X, 1).T for X in (draw(n + 1, n + 1), draw(n + 1, n + 1)))
    problem = Problem([Constraint(A=A, B=draw(n, 1), M0=M0, M=[M], time=time)], c=draw(1, 1)[0])
    return problem if kind == "raw" else ConicProblem.from_problem(problem)


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", [*OF_POLYTOPES, "loop", "raw", "conic"])
def test_no_traceback_and_no_line_from_lapack(kind, capfd):
    random, answered = np.random.default_rng(0), 0
    for _ in range(25):
        try:
            with np.errstate(all="ignore"):
                drawn = task(kind, random)
            result = solve(drawn)
        except ProblemError:
            continue
        answered += 1
        assert verify(drawn, result).faults == ()
    assert answered >= 10
    assert capfd.readouterr() == ("", "")
