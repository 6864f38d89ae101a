"""The pictures' data against closed forms, and their drawing by matplotlib."""

import json
import sys
from dataclasses import asdict, replace

import numpy as np
import pytest
from flint import acb, acb_poly, ctx
from matplotlib.figure import Figure
from scipy import signal

from kyp_solver import Analysis, ProblemError, picture, plot, solve
from kyp_solver.analysis import QUESTIONS, as_file
from kyp_solver.analysis._claims.result import undecided
from tests.solver.analysis.systems import chain, random_stable, spirals
from tests.tasks import GAIN

OF_VERTICES = [name for name, question in QUESTIONS.items() if not question.needs_blocks]


def pictured(question, vertices, time=None):
    analysis = Analysis(question, vertices, time)
    return picture(analysis, result := solve(analysis)), result


def unsolved(question, vertices, time=None):
    """The picture of an answer that claims nothing."""
    analysis = Analysis(question, vertices, time)
    return picture(analysis, replace(undecided(np.eye(analysis.n)), analysis=question))


def points(drawn, role):
    (item,) = (item for item in drawn.series if item.role == role)
    return np.array(item.x), np.array(item.y)


def oscillator(damping, frequency=1.0):
    return [[0, 1], [-(frequency**2), -2 * damping * frequency]], [[0], [1]], [[1, 0]], 0


@pytest.mark.parametrize("damping", [0.3, 1e-3, 1e-6])
def test_a_resonance_is_resolved_up_to_its_peak(damping):
    drawn, result = pictured("l2_gain", [oscillator(damping, 3.0)])
    w, gain = points(drawn, "worst")
    assert gain == pytest.approx(1 / np.abs(9 - w**2 + 6j * damping * w), rel=1e-6)
    assert gain.max() == pytest.approx(1 / (18 * damping * np.sqrt(1 - damping**2)), rel=1e-6)
    assert np.count_nonzero(gain > gain.max() / 2) >= 7
    assert set(points(drawn, "bound")[1]) == {result.value}
    assert np.ravel(points(drawn, "mark")).tolist() == [result.peak_frequency, result.lower_bound]
    assert drawn.y.low < 1 / 9 < result.value < drawn.y.high


@pytest.mark.parametrize("time", ["continuous", "discrete"])
def test_each_vertex_has_its_largest_singular_value(time):
    A, B, C, D = random_stable(0, time)
    drawn, result = pictured("l2_gain", [(A, B, C, D), (A, 2 * B, C, D)], time)
    curves = [item for item in drawn.series if item.vertex is not None]
    assert [(item.vertex, item.role == "worst") for item in curves] == [(0, False), (1, True)]
    for item in curves:
        s = np.exp(1j * np.array(item.x)) if time == "discrete" else 1j * np.array(item.x)
        G = C @ np.linalg.solve(s[:, None, None] * np.eye(6) - A, (1 + item.vertex) * B[None]) + D
        assert item.y == pytest.approx(np.linalg.norm(G, 2, (1, 2)), rel=1e-9)
        assert max(item.y) <= result.value
    assert (drawn.x.high == np.pi) == (time == "discrete")


@pytest.mark.parametrize(
    ("system", "edge", "words"),
    [((-1, 1, 1, 0), "low", "at frequency 0"), ((-1, 1, -1, 2), "high", "at infinite frequency")],
)
def test_a_peak_at_zero_or_infinity_stands_at_the_edge(system, edge, words):
    drawn, _ = pictured("l2_gain", [system])
    assert points(drawn, "mark")[0] == getattr(drawn.x, edge)
    assert drawn.series[-1].label.endswith(words)
    assert 1e-3 < drawn.x.low < drawn.x.high < 1e3


def test_the_h2_norm_is_not_drawn_as_a_bound():
    drawn, result = pictured("h2_norm", [oscillator(0.01)])
    assert [item.role for item in drawn.series] == ["worst"]
    assert max(drawn.series[0].y) > result.value


@pytest.mark.parametrize("draw", [lambda *given: pictured(*given)[0], unsolved])
def test_a_filter_in_companion_form_is_not_drawn_as_noise(draw):
    a = signal.butter(12, 0.03)[1]
    A, B, C = np.vstack([-a[1:], np.eye(11, 12)]), np.eye(12, 1), np.eye(12)[-1:]
    w, gain = points(draw("l2_gain", [(A, B, C, 0)], "discrete"), "worst")
    with ctx.workprec(200):
        exact = [float(1 / abs(acb_poly(a[::-1].tolist())(acb(0, x).exp()))) for x in w]
    assert gain == pytest.approx(exact, rel=1e-6, abs=1e-9 * max(exact))


def test_poles_come_with_the_axis_and_the_proved_rate():
    drawn, result = pictured("decay_rate", spirals(2))
    x, y = points(drawn, "worst")
    assert (x, sorted(y)) == (pytest.approx([-1, -1]), pytest.approx([-1, 1]))
    assert set(points(drawn, "boundary")[0]) == {0}
    assert set(points(drawn, "bound")[0]) == {-result.value}


def test_discrete_poles_come_with_circles():
    drawn, _ = pictured("decay_rate", [np.diag([0.5, 0, -0.25])], "discrete")
    assert sorted(points(drawn, "worst")[0]) == pytest.approx([-0.25, 0, 0.5])
    assert np.hypot(*points(drawn, "boundary")) == pytest.approx(1)
    assert np.hypot(*points(drawn, "bound")) == pytest.approx(0.5, rel=1e-5)
    assert drawn.same_scale


def test_a_slow_unstable_pole_stands_clear_of_the_axis_beside_a_fast_one():
    drawn, _ = pictured("stability", [np.diag([1e-3, -1e5])])
    assert drawn.x.scale == "asinh"
    low, pole, high = np.arcsinh(np.array([drawn.x.low, 1e-3, drawn.x.high]) / drawn.x.linear_width)
    assert pole / (high - low) > 0.02
    assert not any(item.role == "bound" for item in drawn.series)


def test_passivity_is_the_least_eigenvalue_and_marks_where_energy_is_given_out():
    drawn, result = pictured("passivity", [(-np.eye(2), np.eye(2), np.diag([1, -2]), np.eye(2))])
    w, least = points(drawn, "worst")
    assert least == pytest.approx(2 - 4 / (1 + w**2), abs=1e-12)
    x, y = points(drawn, "mark")
    assert x == max(result.active_frequency, drawn.x.low)
    assert y == pytest.approx(2 - 4 / (1 + x**2))
    assert y < 0


def test_a_lossless_system_is_drawn_at_zero():
    assert not points(pictured("passivity", [chain(4, 0)])[0], "worst")[1].any()


def test_of_many_vertices_the_decisive_ones_are_drawn():
    drawn, result = pictured("l2_gain", [(-1, 1, 3 if k == 17 else 1, 0) for k in range(50)])
    vertices = [item.vertex for item in drawn.series if item.vertex is not None]
    assert len(vertices) == 16
    assert vertices[-1] == result.worst_vertex == 17
    assert set(result.binding_vertices) <= set(vertices)
    assert "16 of the 50 vertices" in drawn.note


@pytest.mark.slow
def test_hundreds_of_states_take_few_points_and_keep_every_resonance():
    w, _ = points(unsolved("l2_gain", [chain(150, 1e-4)]), "worst")
    modes = 2 * np.sin(np.arange(1, 151) * np.pi / 302)
    assert np.abs(w[:, None] / modes - 1).min(axis=0).max() < 1e-7
    assert len(w) <= 1500


@pytest.mark.parametrize("time", ["continuous", "discrete"])
@pytest.mark.parametrize("question", OF_VERTICES)
def test_extreme_numbers_give_a_finite_picture(question, time):
    turn, column = np.array([[-1, 1], [-1, -1]]), np.ones((2, 1))
    systems = [(0, 0, 0, 0), (0, 1, 1, 0), (1, 1, 1, 0), (-1, 1, 1, 0), (-1, 1, 0, 1e-320)]
    for size in (1e-320, 1e-200, 1e200, 1.7e308):
        systems += [
            (size * turn, column, column.T, 0),
            (turn, size * column, size * column.T, size),
        ]
    for system in systems:
        drawn = unsolved(question, [system], time)
        json.dumps(asdict(drawn), allow_nan=False)
        for axis in (drawn.x, drawn.y):
            assert (0 if axis.scale == "log" else -np.inf) < axis.low < axis.high


def test_only_an_analysis_and_its_own_answer_have_a_picture():
    with pytest.raises(ProblemError, match="raw problem"):
        picture(GAIN, solve(GAIN))
    with pytest.raises(ProblemError, match="not the answer"):
        picture(Analysis("stability", [-np.eye(3)]), solve(Analysis("stability", spirals(2))))


@pytest.mark.slow
@pytest.mark.parametrize("question", OF_VERTICES)
def test_matplotlib_draws_the_same_data(question):
    analysis, ax = Analysis(question, [oscillator(1e-3)]), Figure().add_subplot()
    drawn = picture(analysis, result := solve(analysis))
    assert plot(analysis, result, ax) is ax
    assert [tuple(line.get_ydata()) for line in ax.lines] == [item.y for item in drawn.series]
    assert (ax.get_xscale(), ax.get_xlim()) == (drawn.x.scale, (drawn.x.low, drawn.x.high))
    assert (ax.get_yscale(), ax.get_ylim()) == (drawn.y.scale, (drawn.y.low, drawn.y.high))
    assert as_file(drawn, "png").startswith(b"\x89PNG")


def test_without_matplotlib_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    analysis = Analysis("stability", spirals(2))
    with pytest.raises(ImportError, match=r"kypsolve\[plot\]"):
        plot(analysis, solve(analysis))


@pytest.mark.slow
def test_the_worst_member_of_a_set_is_drawn_through_its_peak():
    # The gain of (1 + p)(1 - p) / (s + 1)^2 is largest inside the range.
    nominal = {"A": [[-1, 1], [0, -1]], "B": [0, 1], "C": [1, 0]}
    parameter = {"range": (-0.5, 0.5), "B": [0, 1], "C": [-1, 0]}
    analysis = Analysis("l2_gain", nominal=nominal, parameters=[parameter], constant=True)
    (member,) = (item for item in picture(analysis, solve(analysis)).series if item.role == "worst")
    assert (member.vertex, max(member.y)) == (None, pytest.approx(1.0, rel=1e-2))
