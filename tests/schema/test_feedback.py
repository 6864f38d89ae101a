"""How a file, or its reader, gives a plant and the uncertainty in its feedback."""

import json

import numpy as np
import pytest

from kyp_schema import LimitError, Limits, inspect_file, read_result, write_result, write_task
from kyp_solver import Analysis, ProblemError, Uncertainty
from tests.schema.files import GAIN, as_json, as_mat, as_npz, cell, contents, read, refusal
from tests.schema.files import sample_results as results

PLANT = {"A": -np.eye(2), "B": np.arange(6.0).reshape(2, 3), "C": np.ones((3, 2))}
BLOCKS = [{"kind": "real", "range": [1, 2], "varying": True}, {"kind": "delay", "bound": 0.5}]
TEXT = json.dumps(BLOCKS)
EXPECTED = contents(Analysis("l2_gain", plant=PLANT, uncertainty=BLOCKS))
# Each element of a struct array has every field, and [] in those that were not set.
STRUCTS = np.array(
    [("real", [1, 2], 1.0, np.zeros((0, 0))), ("Delay", *[np.zeros((0, 0))] * 2, 0.5)],
    [(name, object) for name in ("kind", "range", "varying", "bound")],
)
NUMBERED = {f"uncertainty.{k}.{key}": item[key] for k, item in enumerate(BLOCKS) for key in item}


@pytest.mark.parametrize(
    "data",
    [
        as_json({"plant": PLANT, "uncertainty": BLOCKS, "options": {"tol": 1e-5}}),
        as_json(PLANT | {"uncertainty": BLOCKS}),
        as_mat({"plant": PLANT, "uncertainty": STRUCTS}),
        as_mat({"plant": PLANT | {"Ts": 0}, "uncertainty": cell(*BLOCKS), "mass": 2}),
        as_mat(PLANT | {"uncertainty": TEXT}),
        as_npz(PLANT | NUMBERED),
        as_npz({f"plant.{name}": X for name, X in PLANT.items()} | {"uncertainty": TEXT}),
    ],
    ids=range(7),
)
def test_a_file_may_hold_the_blocks(data):
    assert contents(read(data, analysis="l2_gain")) == EXPECTED
    (entry,) = inspect_file(data).systems
    assert entry.blocks == ["real 0", "delay 1"]


@pytest.mark.parametrize("blocks", [TEXT, BLOCKS, tuple(Uncertainty(**item) for item in BLOCKS)])
def test_the_readers_blocks_replace_the_files(blocks):
    other = {"uncertainty": {"kind": "sector", "range": [0, 1]}}
    files = [as_json({"vertices": [PLANT]}), as_json({"plant": PLANT}), as_npz(PLANT)]
    for data in (*files, as_json({"plant": PLANT} | other), as_mat(PLANT | other)):
        assert contents(read(data, analysis="l2_gain", uncertainty=blocks)) == EXPECTED


def test_a_workspace_may_have_its_own_plant_and_uncertainty():
    task = read(as_mat({"plant": PLANT, "uncertainty": 0.1}), analysis="l2_gain")
    assert (task.uncertainty, task.notes) == ((), ("Left aside: uncertainty.",))
    named = as_json({"plant": PLANT, "model": {"A": -1}})
    assert read(named, analysis="stability", system="plant").n == 2
    assert read(named, analysis="margin", system="plant", uncertainty=TEXT).in_feedback


@pytest.mark.parametrize(
    ("data", "blocks", "place", "cause"),
    [
        (as_npz(PLANT), None, "uncertainty", "--uncertainty"),
        (as_npz(PLANT), "[]", "uncertainty", "at least one"),
        (as_npz(PLANT), "", "uncertainty", "not valid JSON"),
        (as_npz(PLANT), "[{kind: real}]", "uncertainty", "column 3"),
        (as_npz(PLANT), [{"kind": "dealy"}], "uncertainty[0].kind", "'delay'"),
        (as_npz(PLANT), [{"kind": "real", "bounds": 1}], "uncertainty[0].bounds", "'bound'"),
        (as_npz(PLANT), [{"kind": "real", "bound": True}], "uncertainty[0].bound", "one number"),
        (as_npz(PLANT), BLOCKS * 2, "uncertainty[3].size", "'delay 3' does not fit"),
        (as_npz(PLANT | {"A": [-np.eye(2)] * 3}), TEXT, "uncertainty", "3 vertices"),
        (as_mat(PLANT | {"blocks": STRUCTS}), None, "blocks", "call it 'uncertainty'"),
        (as_mat({"A": -1, "B1": 1, "B2": 1, "C1": 1, "C2": 1}), TEXT, "A", "one B, C and D"),
        (as_json({"plant": PLANT, "uncertanty": BLOCKS}), None, "uncertanty", "'uncertainty'"),
        (as_json({"plant": PLANT | {"D": [1, 2]}}), TEXT, "plant.D", "3 x 3"),
        (as_json({"constraints": [GAIN]}), TEXT, "analysis", "raw problem"),
    ],
    ids=range(14),
)
def test_a_refusal_names_the_place_and_the_cause(data, blocks, place, cause):
    error = refusal(data, analysis="margin", uncertainty=blocks)
    assert (error.place, cause in error.cause) == (place, True)


def test_the_plant_and_the_blocks_are_within_the_limits():
    data = as_json({"analysis": "margin", "plant": PLANT, "uncertainty": BLOCKS})
    for limits, place in ((Limits(dimension=4), "plant"), (Limits(constraints=1), "uncertainty")):
        error = refusal(data, limits=limits)
        assert (type(error), error.place) == (LimitError, place)


def test_a_box_of_many_parameters_has_no_corners_to_count():
    box = {"nominal": {"A": -1}, "parameters": [{"range": [0, 0.01], "A": 1}] * 40}
    task = read(as_json(box), analysis="stability")
    assert task.in_feedback
    assert contents(read(write_task(task))) == contents(task)


def test_a_filter_of_no_poles_stays_fixed():
    task = Analysis("margin", plant=PLANT, uncertainty=BLOCKS[1] | {"poles": []})
    assert read(write_task(task, format="json")).uncertainty[0].order == 0


def test_only_a_result_about_feedback_has_its_keys():
    assert "worst_case" not in json.loads(write_result(results()["analysis"]))
    assert json.loads(write_result(results()["no worst case"]))["worst_case"] is None


@pytest.mark.parametrize(("k", "key"), [(0, "value"), (1, "C")])
def test_a_worst_case_of_the_wrong_shape_is_refused(k, key):
    document = json.loads(write_result(results()["feedback"]))
    document["worst_case"][k][key] = [1, 2]
    with pytest.raises(ProblemError) as caught:
        read_result(as_json(document))
    assert caught.value.place == f"worst_case[{k}].{key}"
