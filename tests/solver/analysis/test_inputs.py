"""The forms that an analysis's systems may take, and those that are refused."""

import control
import numpy as np
import pytest
import scipy.signal
import scipy.sparse as sp

from kyp_solver import Analysis, Parameter, ProblemError, System, TooLargeError, estimate, solve

A, B, C, D = [[0, 1], [-2, -3]], [[0], [1]], [[1, 0]], [[0]]
SPREAD = {"range": [-1, 1], "A": 1}


@pytest.mark.parametrize(
    "vertices",
    [
        [(A, B, C, D)],
        [[A, B, C, D]],
        [System(sp.csr_array(A), [0, 1], [1, 0], 0)],
        {"A": A, "B": B, "C": C, "D": []},
        System(A, B, C),
        control.ss(A, B, C, D),
        [scipy.signal.StateSpace(A, B, C, D)],
    ],
)
def test_every_form_gives_the_same_vertex(vertices):
    analysis = Analysis("l2_gain", vertices)
    (vertex,) = analysis.vertices
    assert [getattr(vertex, name).tolist() for name in "ABCD"] == [A, B, C, D]
    assert analysis.time == "continuous"


@pytest.mark.parametrize(
    ("vertices", "count"), [(np.array(A), 1), (np.array([A] * 3), 3), ([A], 1)]
)
def test_stability_needs_only_A(vertices, count):
    assert [v.A.tolist() for v in Analysis("stability", vertices).vertices] == [A] * count


@pytest.mark.parametrize(
    "system",
    [control.ss(A, B, C, D, True), control.ss(A, B, C, D, 0.1), scipy.signal.dlti(A, B, C, D)],
)
def test_an_object_brings_its_time_base(system):
    assert Analysis("stability", system).time == "discrete"
    with pytest.raises(ProblemError, match=r"vertices\[0\]: is in discrete time"):
        Analysis("stability", system, "continuous")


def test_an_object_without_a_time_base_takes_the_one_given():
    assert Analysis("stability", control.ss(A, B, C, D, None), "discrete").time == "discrete"


def test_a_box_is_expanded_to_its_corners():
    parameters = [
        {"range": [1, 2], "A": -1},
        Parameter(range=(5, 5), C=1),
        Parameter(range=(0, 3), B=1, D=2),
    ]
    analysis = Analysis("l2_gain", nominal=(-1, 1, 0), parameters=parameters)
    found = [[getattr(v, name).item() for name in "ABCD"] for v in analysis.vertices]
    assert found == [[-2, 1, 5, 0], [-2, 4, 5, 6], [-3, 1, 5, 0], [-3, 4, 5, 6]]


def test_the_answer_names_a_corner_by_its_parameters():
    parameters = [Parameter(name="k", range=(0, 3), A=1)]
    result = solve(Analysis("stability", nominal={"A": -1}, parameters=parameters))
    assert "vertex 1 (k = 3) is unstable, with a pole at 2" in result.summary


@pytest.mark.parametrize(
    ("arguments", "place", "cause"),
    [
        ({"analysis": "l2gain", "vertices": [A]}, "analysis", "did you mean l2_gain"),
        ({"vertices": []}, "vertices", "at least one"),
        ({}, "vertices", "give these"),
        ({"vertices": [A], "time": "sampled"}, "time", "'discrete'"),
        ({"vertices": [A, [[0, np.nan], [1, 1]]]}, "vertices[1].A[0, 1]", "finite"),
        ({"vertices": [[[1j]]]}, "vertices[0].A[0, 0]", "complex"),
        ({"vertices": [A, -1]}, "vertices[1].A", "vertices[0].A is 2 x 2"),
        ({"vertices": [{"a": A}]}, "vertices[0].a", "did you mean A"),
        ({"vertices": [{"B": B}]}, "vertices[0].A", "missing"),
        ({"vertices": [(A, B, [[1, 2, 3]])]}, "vertices[0].C", "2 columns"),
        ({"vertices": [(A, B, C, [[1, 2]])]}, "vertices[0].D", "1 x 1"),
        ({"vertices": [(A, np.eye(2), np.eye(2), 1)]}, "vertices[0].D", "2 x 2"),
        ({"analysis": "h2_norm", "vertices": [(A, B)]}, "vertices[0].C", "h2_norm needs it"),
        ({"analysis": "passivity", "vertices": [(A, B, np.eye(2))]}, "vertices[0].C", "as many"),
        ({"vertices": control.frd([1, 2], [1, 2])}, "vertices[0]", "fit a state-space model"),
        ({"vertices": [control.ss(A, B, C, D, dt) for dt in (1, 2)]}, "vertices[1]", "sampling"),
        ({"vertices": [A], "nominal": A}, "vertices", "not both"),
        ({"parameters": [SPREAD]}, "nominal", "missing"),
        ({"nominal": np.eye(100), "parameters": [SPREAD] * 12}, "parameters", "the limit is 33,"),
        ({"nominal": A, "parameters": [SPREAD]}, "parameters[0].A", "nominal.A is 2 x 2"),
        ({"nominal": -1, "parameters": [{"range": [1, 0]}]}, "parameters[0].range", "least"),
        ({"nominal": -1, "parameters": [{"range": [0, 1]}]}, "parameters[0]", "changes nothing"),
        ({"nominal": -1, "parameters": [{"rang": [0, 1]}]}, "parameters[0].rang", "mean range"),
    ],
)
def test_bad_input_is_refused_by_place_and_cause(arguments, place, cause):
    with pytest.raises(ProblemError) as caught:
        Analysis(**{"analysis": "stability", **arguments})
    assert caught.value.place == place
    assert cause in caught.value.cause


def test_the_estimate_has_the_sizes_of_the_raw_problem():
    found = estimate(Analysis("l2_gain", [(A, B, C)] * 3))
    assert (found.n, found.n_x, found.sizes) == (2, 1, (3, 3, 3))


def test_a_huge_constraint_is_refused_before_it_is_stated():
    with pytest.raises(TooLargeError, match="GB"):
        estimate(Analysis("l2_gain", [(-1, np.ones((1, 10**6)), 1)]))


def test_stability_does_not_mind_inputs_that_differ_in_number():
    assert solve(Analysis("stability", [{"A": -1, "B": [[1, 1]], "C": 1}, {"A": -2}])).holds
