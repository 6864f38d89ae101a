"""What is written reads back exactly, today and in every later release."""

import io
import json
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

from kyp_schema import ResultDocument, read_result, read_task, write_result, write_task
from kyp_solver import ConicProblem, ProblemError
from tests.schema.files import (
    OPTIONS,
    as_json,
    contents,
    read,
    refusal,
    sample_results,
    sample_tasks,
)

TASKS, RESULTS = sample_tasks(), sample_results()
# The first release wrote these from the samples. They must never be written again.
VERSION_1 = Path(__file__).parent / "version-1"

every_format = pytest.mark.parametrize("format", ["json", "npz", "mat"])


@every_format
@pytest.mark.parametrize("name", TASKS)
def test_a_task_reads_back_exactly(name, format):
    task, options = read_task(write_task(TASKS[name], OPTIONS, format))
    assert (contents(task), options) == (contents(TASKS[name]), OPTIONS)


@every_format
@pytest.mark.parametrize("name", RESULTS)
def test_a_result_reads_back_exactly(name, format):
    assert contents(read_result(write_result(RESULTS[name], format))) == contents(RESULTS[name])


@every_format
@pytest.mark.parametrize("name", ["problem", "vertices", "box", "conic"])
def test_tasks_of_version_1_still_open(name, format):
    task, options = read_task((VERSION_1 / f"task-{name}.{format}").read_bytes())
    assert (contents(task), options) == (contents(TASKS[name]), OPTIONS)


@pytest.mark.parametrize("format", ["json", "npz"])
@pytest.mark.parametrize("name", ["problem", "vertices", "box", "conic"])
def test_a_task_that_the_first_release_could_state_is_written_as_it_wrote_it(name, format):
    written = write_task(TASKS[name], OPTIONS, format)
    assert written == (VERSION_1 / f"task-{name}.{format}").read_bytes()


@every_format
@pytest.mark.parametrize("name", ["ray", "analysis", "conic"])
def test_results_of_version_1_still_open(name, format):
    result = read_result((VERSION_1 / f"result-{name}.{format}").read_bytes())
    assert contents(result) == contents(RESULTS[name])


@every_format
def test_sparse_matrices_stay_sparse(format):
    task = read(write_task(TASKS["problem"], format=format))
    assert [sp.issparse(item.M) for item in task.constraints[:3]] == [True, False, False]


def test_sdpa_holds_problems_but_no_analysis():
    expected = ConicProblem.from_problem(TASKS["no-x"])
    assert contents(read(write_task(TASKS["no-x"], format="sdpa"))) == contents(expected)
    with pytest.raises(ProblemError, match="raw problem"):
        write_task(TASKS["box"], format="sdpa")


def test_numpy_alone_reads_an_npz_result():
    with np.load(io.BytesIO(write_result(RESULTS["analysis"], "npz"))) as file:
        assert sorted(file) == ["P", "Z.0", "report", "x"]
        assert file["Z.0"].tolist() == RESULTS["analysis"].Z[0].tolist()
        report = json.loads(str(file["report"]))
    assert (report["status"], report["holds"], report["format_version"]) == ("optimal", True, 1)


def test_scipy_alone_reads_a_mat_result():
    file = scipy.io.loadmat(io.BytesIO(write_result(RESULTS["ray"], "mat")), simplify_cells=True)
    assert (file["status"], file["objective"].size, file["Z"][11]) == ("infeasible", 0, 11)
    assert file["certificate"]["dual_infeasibility"] == 1e-9


@pytest.mark.parametrize("name", RESULTS)
def test_the_schema_describes_every_key_of_a_result(name):
    described = ResultDocument.model_json_schema()["properties"]
    assert json.loads(write_result(RESULTS[name])).keys() <= described.keys()


def test_what_is_not_finite_is_null_in_json():
    plain = RESULTS["plain"]
    certificate = replace(plain.certificate, gap=math.inf, margins=(math.nan,))
    data = write_result(
        replace(plain, objective=np.float64("-inf"), x=np.array([np.nan]), certificate=certificate)
    )
    written = json.loads(data, parse_constant=pytest.fail)
    assert (written["objective"], written["x"], written["certificate"]["gap"]) == (
        None,
        [None],
        None,
    )
    assert math.isnan(read_result(data).certificate.margins[0])


def test_a_result_may_have_keys_from_a_later_release_but_not_a_later_version():
    written = json.loads(write_result(RESULTS["plain"]))
    assert read_result(as_json(written | {"new": 1})).status == "optimal"
    with pytest.raises(ProblemError, match="later release"):
        read_result(as_json(written | {"format_version": 2}))


@every_format
def test_a_problem_and_a_result_are_not_taken_for_each_other(format):
    assert "holds a result" in refusal(write_result(RESULTS["plain"], format)).cause
    with pytest.raises(ProblemError, match="holds no result"):
        read_result(write_task(TASKS["problem"], format=format))


def test_an_unknown_format_is_refused():
    with pytest.raises(ProblemError, match="did you mean 'json'"):
        write_result(RESULTS["plain"], "jsn")
