"""The scalar search, on functions whose limit is known."""

import math
from itertools import chain

import pytest

from kyp_solver.analysis._search.bracket import Bracket

LIMIT, WIDTH = math.sqrt(2), 1e-7


def searched(step, low=0.0, top=10.0, guess=None, holds=lambda x: x < LIMIT):
    bracket, tried = Bracket(low, top, WIDTH), []
    for x in chain(bracket.trials(guess), bracket.refutations()):
        assert 0 < x <= top
        tried.append(x)
        bracket.note(x, holds(x), step(x))
    return bracket, tried


@pytest.mark.parametrize(
    ("step", "most"),
    [
        pytest.param(lambda x: (2 - x * x) / (2 * x), 8, id="a simple root"),
        pytest.param(lambda x: (LIMIT - x) / 3, 20, id="a triple root"),
        pytest.param(lambda x: math.nan, 28, id="no steps"),
        pytest.param(lambda x: x - LIMIT, 56, id="steps the wrong way"),
        pytest.param(lambda x: 2 * (LIMIT - x), 56, id="steps that cycle"),
        pytest.param(lambda x: 0.0, 56, id="steps that stand still"),
    ],
)
def test_the_limit_is_enclosed_whatever_the_steps(step, most):
    bracket, tried = searched(step, guess=10.0)
    assert bracket.low < LIMIT <= bracket.refuted <= bracket.low * (1 + WIDTH)
    assert len(tried) <= most


def test_a_limit_at_the_top_takes_one_trial():
    bracket, tried = searched(lambda x: math.nan, top=LIMIT, guess=LIMIT)
    assert (len(tried), bracket.refuted) == (1, None)
    assert bracket.low == pytest.approx(LIMIT, rel=WIDTH)


def test_a_property_that_always_holds_is_proved_at_the_top():
    bracket, tried = searched(lambda x: math.inf, top=1e9, guess=1.0, holds=lambda x: True)
    assert (bracket.low, len(tried)) == (1e9, 6)


def test_rounding_that_hides_the_top_is_found_in_few_trials():
    edge = LIMIT * (1 - 1e-6)
    bracket, tried = Bracket(0.1, LIMIT, WIDTH), 0
    for x in bracket.trials(LIMIT):
        bracket.note(x, x < edge or None)
        tried += 1
    assert edge / (1 + WIDTH) <= bracket.low < edge
    assert (bracket.refuted, tried <= 10) == (None, True)


def test_an_undecided_trial_refutes_nothing():
    def holds(x):
        return None if abs(x - LIMIT) < 1e-5 else x < LIMIT

    bracket, _ = searched(lambda x: LIMIT - x, guess=10.0, holds=holds)
    assert LIMIT - 1.1e-5 < bracket.low <= LIMIT - 1e-5
    assert LIMIT + 1e-5 <= bracket.refuted < LIMIT + 2e-4


def test_a_proof_may_reach_beyond_its_trial():
    bracket = Bracket(1.0, 4.0, 0.01)
    bracket.note(2.0, True, reach=3.99)
    assert (bracket.low, list(bracket.trials())) == (3.99, [])
