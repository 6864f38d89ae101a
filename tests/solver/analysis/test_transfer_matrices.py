"""The states of a transfer matrix, and layouts that could mean two things."""

from functools import reduce

import numpy as np
import pytest
from flint import fmpq_mat
from scipy import signal

from kyp_solver import Analysis, ProblemError, solve, verify
from kyp_solver.analysis._task import with_copies
from tests.solver.analysis.systems import answer
from tests.solver.analysis.test_one_response import assert_response, cell

INTEGRATOR = {"num": [[[-1], [-1]], [[1], [1]]], "den": [1, 0]}


def entrywise(num, den):
    return lambda s: np.array(
        [
            [np.polyval(top, s) / np.polyval(bottom, s) for top, bottom in zip(*rows, strict=True)]
            for rows in zip(num, den, strict=True)
        ]
    )


def mcmillan_degree(v):
    """The rank of the Hankel matrix, in rationals."""
    n, (p, m) = v.A.nrows(), (v.D.nrows(), v.D.ncols())
    markov = [(v.C * v.A**k * v.B).tolist() for k in range(2 * n)]
    rows = [[x for k in range(n) for x in markov[i + k][r]] for i in range(n) for r in range(p)]
    return fmpq_mat(n * p, n * m, [x for row in rows for x in row]).rank()


def test_a_shared_integrator_is_one_state_and_the_loop_is_stable():
    # x' = -x(t - tau) + u and y = x, whose gain is 1 at zero frequency.
    task = Analysis("l2_gain", plant=INTEGRATOR, uncertainty={"kind": "delay", "bound": 0.5})
    result = solve(task)
    assert (task.n, with_copies(task).n, task.notes) == (1, 2, ())
    assert 1 <= result.value < 1.01
    assert verify(task, result).ok


@pytest.mark.parametrize("seed", range(40))
def test_entries_in_lowest_terms_get_their_mcmillan_degree(seed):
    random = np.random.default_rng(seed)
    factors = [[1, 0], [1, 0], [2, 1], [1, -3], [1, 1, 1], [1, 0, 4]]
    p, m = random.integers(1, 4, 2)

    def polynomial(choices, most):
        chosen = random.integers(len(choices), size=random.integers(most + 1))
        return reduce(np.polymul, (choices[k] for k in chosen), np.ones(1))

    den = [[polynomial(factors, 3) for _ in range(m)] for _ in range(p)]
    num = [[random.choice([1, 2]) * polynomial([[1, 5]], len(d) > 1) for d in row] for row in den]
    task = Analysis("l2_gain", {"num": num, "den": den})
    assert_response(task, entrywise(num, den), "")
    assert task.n == mcmillan_degree((with_copies(task) or task).models[0].exact())


def test_a_plant_with_an_integrator_in_each_entry():
    random = np.random.default_rng(0)
    num = random.uniform(1, 2, (4, 4, 1))
    den = np.dstack([random.uniform(1, 90, (4, 4)), np.ones((4, 4)), np.zeros((4, 4))])
    task = Analysis("l2_gain", {"num": num, "den": den})
    assert task.n == 16 + 4
    assert_response(task, entrywise(num, den), "")
    assert np.abs(task.vertices[0].A).max() < 10


def test_poles_that_differ_in_the_last_bit_are_not_copies():
    den = [[[1, 1], [1, 1 + 2.0**-52]]]
    assert Analysis("l2_gain", {"num": [[[1], [1]]], "den": den}).n == 2
    assert Analysis("l2_gain", {"num": [[[1], [1]], [[1], [1 + 2.0**-52]]], "den": [1, 1]}).n == 2


def test_a_copy_that_rounding_has_split_off_gets_a_warning():
    A, B, C = [[0.3, 0.7], [0.1, -1.9]], [[0.3, 1], [0.7, 0.1]], [[1, 0.3], [0.9, 0.7]]
    columns = [signal.ss2tf(A, B, C, np.zeros((2, 2)), j) for j in range(2)]
    plant = {"num": np.stack([num for num, _ in columns], axis=1), "den": columns[0][1]}
    block = {"kind": "real", "bound": 1}
    (note,) = Analysis("stability", plant=plant, uncertainty=block).notes
    assert "a mode near 0.3314" in note
    twice = {"num": [[[1], [2]], [[3], [4]]], "den": [1, -1]}
    assert not Analysis("stability", plant=twice, uncertainty=block).notes


@pytest.mark.parametrize("num", [[1, -1], [[[1, -1], [2, -2]], [[1, -1], [2, -2]]]])
def test_a_factor_written_above_and_below_stays_once_with_a_warning(num):
    result = answer("stability", {"num": num, "den": [1, 0, -1]})
    assert (result.holds, result.states) == (False, 2)
    assert any("degree 1 in both" in warning for warning in result.warnings)


def test_a_common_denominator_adds_no_mode():
    task = Analysis("l2_gain", {"num": [[[1, 1], [0]], [[0], [1, 0]]], "den": [1, 1, 0]})
    assert (task.n, task.notes) == (2, ())


def test_a_minimal_companion_form_keeps_its_states():
    task = Analysis("l2_gain", {"num": [[[1], [2]], [[3], [4]]], "den": [2, 1]})
    assert with_copies(task) is None
    assert task.vertices[0].C.tolist() == [[0.5, 1], [1.5, 2]]


def test_vertices_keep_states_that_mean_the_same():
    vertices = [{"num": [[[1], [1]], [[1], [k]]], "den": [1, 1]} for k in (1, 2)]
    assert Analysis("l2_gain", vertices).n == 2
    assert Analysis("l2_gain", [vertices[0], (-1, [[1, 1]], [[1], [1]])]).n == 1


def test_copies_too_many_to_remove_are_refused_in_feedback():
    plant = {"num": np.ones((2, 2, 1)), "den": np.random.default_rng(0).uniform(1, 2, 200)}
    assert "copies" in Analysis("l2_gain", plant).notes[0]
    with pytest.raises(ProblemError, match="give it in state space"):
        Analysis("stability", plant=plant, uncertainty={"kind": "real", "bound": 1})


@pytest.mark.parametrize(
    ("system", "gain", "shape"),
    [
        (signal.TransferFunction([[3], [4]], [1, 1]), 5, (2, 1)),
        ({"num": [[[3]], [[4]]], "den": [[1], [1], [0.25]]}, 20, (2, 1)),
        ({"num": cell([[[1], [2]], [[3], [4]]]), "den": [[1, 1]]}, 5.464985704, (2, 2)),
        ({"num": cell([[[3], [4]]]), "den": [[1, 1]]}, 5, (1, 2)),
        ({"poles": cell([[[-1], [-1]]]), "gain": [[3, 4]]}, 5, (1, 2)),
    ],
)
def test_a_documented_layout_is_followed(system, gain, shape):
    result = answer("l2_gain", system)
    assert result.value == pytest.approx(gain, rel=1e-6)
    assert (result.outputs, result.inputs) == shape


@pytest.mark.parametrize(
    ("system", "key", "cause"),
    [
        ({"num": [[3], [4]], "den": [1, 1]}, "num", "one polynomial or a constant for each of 2"),
        ({"num": [[0, 3], [0, 4]], "den": [[1], [2]]}, "den", "one polynomial or a constant"),
        ({"num": np.array([[1, 2], [3, 4]], object), "den": [1, 1]}, "num", "each entry or rows"),
        ({"num": cell([[[1], [1, 2]]])[0], "den": [1, 1]}, "num", "inputs or outputs"),
        ({"poles": [[-1, 2], [-1, -2]], "gain": 1}, "poles", "pairs .* or all real roots"),
        ({"poles": [[-1, 0]], "gain": 1}, "poles", "pairs"),
        ({"poles": [-1] * 4, "zeros": [[1, 2], [1, -2]], "gain": 1}, "zeros", "pairs"),
        ({"num": [1], "den": np.ones(1002)}, "den", "more than 1000 states"),
        ({"poles": np.zeros(1001), "gain": 1}, "poles", "more than 1000 states"),
        ({"poles": -np.logspace(-300, 0, 700), "gain": 1}, "", "too wide a range"),
        ({"num": np.ones((200, 200, 1)), "den": [1]}, "num", "more than 50,000"),
    ],
)
def test_what_is_ambiguous_or_too_large_is_refused(system, key, cause):
    with pytest.raises(ProblemError, match=cause) as caught:
        Analysis("l2_gain", [system])
    assert caught.value.place == f"vertices[0].{key}".rstrip(".")


def test_the_greatest_order_is_read():
    assert Analysis("l2_gain", {"num": [1], "den": np.ones(1001)}).n == 1000
    (v,) = Analysis("l2_gain", {"poles": np.full(1000, -0.125), "gain": 1}).vertices
    assert v.A[0, :2].tolist() == [-125, -499500 / 64]
