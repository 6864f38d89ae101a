"""A result's answer in a few words, its repr, and its table in a notebook."""

import math
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest

from kyp_solver import Analysis, ConicProblem, Constraint, MatrixVariable, Problem, Term, solve
from tests.solver.analysis.systems import chain, spirals
from tests.tasks import GAIN


@pytest.mark.parametrize(
    ("task", "answer"),
    [
        (Analysis("stability", spirals(2)), "stable"),
        (Analysis("stability", spirals(9)), "no common P"),
        (Analysis("stability", [np.eye(2)]), "not stable"),
        (Analysis("decay_rate", [(-math.pi,)]), "decay rate >= 3.141"),
        (Analysis("l2_gain", [(-1, 1, math.e, 0)]), "gain <= 2.719"),
        (Analysis("l2_gain", [(1, 1, 1, 0)]), "not stable"),
        (Analysis("h2_norm", [(-1, 1, 1, 0)]), "H2 norm <= 0.7072"),
        (Analysis("h2_norm", [(-1, 1, 1, 1)]), "infinite H2 norm"),
        (Analysis("passivity", [(-1, 1, 1, 1)]), "passive"),
        (Analysis("passivity", [(-1, 1, -2, 1)]), "not passive"),
        (GAIN, "optimal: 4"),
        (Problem([Constraint(M0=-1, M=[1]), Constraint(M=[-1])], c=[0]), "infeasible"),
    ],
)
def test_the_answer_in_a_few_words(task, answer):
    assert solve(task).answer == answer


def test_an_analysis_that_was_stopped_is_undecided():
    assert repr(solve(Analysis("stability", spirals(5.82)), max_iterations=1)).startswith("undec")


@pytest.mark.parametrize(
    ("task", "start"),
    [
        (Analysis("l2_gain", [chain(10, 0.1)]), "gain <= "),
        (GAIN, "optimal: 4"),
        (ConicProblem(c=[1], G=[[1], [0], [1]], h=[0, 1, 0], blocks=[2]), "optimal: 1"),
    ],
)
def test_a_repr_starts_with_the_answer_and_fits_a_screen(task, start):
    result = replace(solve(task), warnings=("Take care. " * 100,) * 9)
    lines = repr(result).splitlines()
    assert lines[0].startswith(start)
    assert type(result).__name__ in lines[0]
    assert len(lines) <= 24
    assert max(map(len, lines)) <= 80


def test_a_notebook_gets_a_table_in_which_text_stays_text():
    result = solve(Analysis("l2_gain", [(-1, 1, math.e, 0)]))
    result = replace(result, read="Read <script>a & b</script>.")
    rows = {row[0].text: row[1].text for row in ElementTree.fromstring(result._repr_html_())}
    assert next(iter(rows)) == "answer"
    assert float(rows["lower_bound"].split(",")[0]) <= math.e <= float(rows["answer"].split()[-1])
    assert (rows["summary"], rows["read"]) == (result.summary, result.read)


def test_a_design_shows_its_K_or_why_there_is_none():
    def designed(*vertices):
        return solve(Analysis("stability", vertices, design="state_feedback"))

    result = designed({"A": 1, "B2": 1})
    assert f"[{result.K[0, 0]:.7g}]" in repr(result)
    assert designed({"A": np.diag([1, 2]), "B2": [1, 0]}).answer == "not stabilisable"
    assert designed({"A": 1, "B2": 1}, {"A": 1, "B2": -1}).answer == "no common design"


def test_named_matrices_are_listed_with_their_shapes():
    constraint = Constraint(terms=[Term("X", np.eye(2) / 2, np.eye(2))], M0=-np.eye(2))
    raw = solve(Problem([constraint], matrices=[MatrixVariable("X", 2, C=np.eye(2))]))
    assert "X 2 x 2" in repr(raw)
    assert "P 0 x 0" not in repr(raw)
    shown = repr(solve(Analysis("stability", spirals(9), constant=True)))
    assert "P_0 2 x 2, P_1 2 x 2" in shown
    assert "1, for constant parameters" in shown
