"""Whatever a file holds, a reader gives a sound answer or a ProblemError, and nothing else."""

import gzip
import io
import json
import zipfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from kyp_schema import Limits, read_result, read_task, write_result, write_task
from kyp_schema._documents import (
    AnalysisDocument,
    ConicDocument,
    ConstraintDocument,
    ParameterDocument,
    ProblemDocument,
    TermDocument,
    VariableDocument,
)
from kyp_schema._matrices import SparseMatrix
from kyp_solver import Constraint, Problem, ProblemError
from tests.schema.files import (
    GAIN,
    OPTIONS,
    PLANT,
    as_json,
    as_mat,
    as_npz,
    cell,
    contents,
    read,
    sample_results,
    sample_tasks,
)

pytestmark = pytest.mark.filterwarnings("error")
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=120)

LIMITS = Limits(unpacked_bytes=2**24)
TASKS, RESULTS = list(sample_tasks().values()), list(sample_results().values())
MODELS = (ProblemDocument, ConstraintDocument, AnalysisDocument, ParameterDocument, ConicDocument)
MODELS += (TermDocument, VariableDocument, SparseMatrix)
KEYS = st.sampled_from(sorted({key for m in MODELS for key in m.model_fields}))
WORDS = st.sampled_from(["", "discrete", "<=", "stability", "l2_gain", "{}", "1"])
LEAVES = st.none() | st.booleans() | st.integers() | st.integers(0, 3) | st.floats() | WORDS
VALUES = st.recursive(
    LEAVES, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner), max_leaves=6
)
ARRAYS = arrays.arrays(
    st.sampled_from(["f8", "i1", "?", "c16"]),
    arrays.array_shapes(min_dims=0, max_dims=4, min_side=0, max_side=2),
)


def check_task(data):
    """What is accepted is a task that can be stored and read again."""
    try:
        task, options = read_task(data, limits=LIMITS)
    except ProblemError as error:
        message = str(error)
    else:
        assert repr(read(write_task(task, options))) == repr(task)
        return
    assert message.isprintable()


def check_result(data):
    try:
        result = read_result(data, limits=LIMITS)
    except ProblemError as error:
        message = str(error)
    else:
        assert json.loads(write_result(result))["status"] == result.status
        return
    assert message.isprintable()


def damaged(data, rng):
    data = bytearray(data)
    for at in rng.integers(len(data), size=rng.integers(1, 4)):
        data[at] = rng.choice([0, 1, 255, rng.integers(20), rng.integers(256)])
    return bytes(data[: rng.integers(len(data))] if rng.random() < 0.1 else data)


def with_a_damaged_member(data, rng):
    """Damage that the archive's checksums do not show."""
    out = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as source, zipfile.ZipFile(out, "w") as target:
        victim = rng.choice(source.namelist())
        for name in source.namelist():
            member = source.read(name)
            target.writestr(name, damaged(member, rng) if name == victim else member)
    return out.getvalue()


def replace_a_part(document, draw):
    node, key = None, None
    value = document
    while isinstance(value, dict | list) and value and (node is None or draw(st.integers(0, 3))):
        node = value
        key = draw(st.sampled_from(list(node) if isinstance(node, dict) else range(len(node))))
        value = node[key]
    node[draw(KEYS) if isinstance(node, dict) and draw(st.booleans()) else key] = draw(VALUES)
    return as_json(document)


@pytest.mark.parametrize(
    ("format", "damage"),
    [
        ("json", damaged),
        ("json", lambda data, rng: damaged(gzip.compress(data, mtime=0), rng)),
        ("mat", damaged),
        ("npz", damaged),
        ("npz", with_a_damaged_member),
    ],
)
def test_damaged_files(format, damage):
    rng = np.random.default_rng(0)
    for check, write, samples in (
        (check_task, write_task, TASKS),
        (check_result, write_result, RESULTS),
    ):
        for sample in samples:
            data = write(sample, format=format)
            for _ in range(20):
                check(damage(data, rng))


@seeded
@given(st.sampled_from(TASKS), st.data())
def test_a_task_with_any_part_replaced(task, data):
    check_task(replace_a_part(json.loads(write_task(task, OPTIONS, "json")), data.draw))


@seeded
@given(st.sampled_from(RESULTS), st.data())
def test_a_result_with_any_part_replaced(result, data):
    check_result(replace_a_part(json.loads(write_result(result)), data.draw))


@seeded
@given(
    st.sampled_from([GAIN, PLANT | {"analysis": "l2_gain"}, {"G": [[1]], "blocks": [1]}]),
    st.dictionaries(KEYS | KEYS.map("{}.0".format), ARRAYS | WORDS, max_size=2),
    st.booleans(),
)
def test_variables_of_any_shape(base, changes, in_cells):
    check_task(as_npz(base | changes))
    check_task(as_mat(base | {k: cell(v, v) if in_cells else v for k, v in changes.items()}))


@settings(seeded, max_examples=40)
@given(
    arrays.arrays(float, (3, 4), elements=st.floats(allow_nan=False, allow_infinity=False)),
    st.sampled_from(["json", "npz", "mat"]),
)
def test_every_finite_number_survives(matrix, format):
    task = Problem([Constraint(A=matrix[:, :3], B=matrix[:, 3:])])
    assert contents(read(write_task(task, format=format))) == contents(task)
