"""npz files as numpy.savez writes them, and archives that it would not write."""

import io
import pickle
import zipfile

import numpy as np
import pytest

from kyp_schema import read_task
from kyp_solver import Analysis, Constraint, Options, Problem
from tests.schema.files import GAIN, PLANT, as_npz, contents, read, refusal

SECOND = GAIN | {"A": [[2]], "M": [[[1, 0], [0, 3]]]}
ONE = contents(Problem([Constraint(**GAIN)], c=[1]))
TWO = contents(Problem([Constraint(**GAIN), Constraint(**SECOND)], c=[1]))
STACKED = {name: np.array([GAIN[name], SECOND[name]]) for name in GAIN} | {"c": np.ones(1)}


def numbered(*constraints):
    return {f"{name}.{i}": v for i, parts in enumerate(constraints) for name, v in parts.items()}


def archive(members, method=zipfile.ZIP_STORED):
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w", method) as file:
        for name, data in members.items():
            file.writestr(name, data)
    return out.getvalue()


def header(shape, dtype="<f8"):
    out = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        out, {"descr": dtype, "fortran_order": False, "shape": shape}
    )
    return out.getvalue()


@pytest.mark.parametrize("save", [np.savez, np.savez_compressed])
@pytest.mark.parametrize("dtype", ["i1", "<i8", ">i4", "f2", "<f4", ">f8", "c16"])
@pytest.mark.parametrize("order", "CF")
def test_types_orders_and_compression(save, dtype, order):
    arrays = {name: np.array(value, dtype, order=order) for name, value in STACKED.items()}
    assert contents(read(as_npz(arrays, save))) == TWO


@pytest.mark.parametrize(
    "changes", [{}, {"M": GAIN["M"][0]}, {"A": 1, "B": [-1], "c": 1}, {"C": np.zeros((0, 0))}]
)
def test_one_constraint_needs_no_stack(changes):
    assert contents(read(as_npz(GAIN | {"c": [1]} | changes))) == ONE


@pytest.mark.parametrize(
    "arrays",
    [
        numbered(GAIN, SECOND) | {"c": [1]},
        STACKED | {"B": GAIN["B"], "M0": GAIN["M0"]},
        STACKED | {"M": STACKED["M"][:, 0]},
        {"c": [1], "A.0": 1, "A.1": 2, "B": -1, "M0": GAIN["M0"], "M": STACKED["M"]},
    ],
)
def test_numbered_stacked_and_shared_arrays(arrays):
    assert contents(read(as_npz(arrays))) == TWO


def test_numbers_are_ordered_as_numbers_and_words_are_read():
    constraints = [{"A": float(k), "M0": 1} for k in range(12)]
    constraints[10] |= {"sense": "<=", "time": b"discrete"}
    task = read(as_npz(numbered(*constraints)))
    assert contents(task) == contents(
        Problem(
            Constraint(**parts | ({"time": "discrete"} if "time" in parts else {}))
            for parts in constraints
        )
    )


def test_a_list_of_senses_and_one_time_for_all():
    task = read(as_npz(STACKED | {"sense": np.array([">=", "<="], ">U2"), "time": "discrete"}))
    assert [(c.sense, c.time) for c in task.constraints] == [(">=", "discrete"), ("<=", "discrete")]


def test_a_shared_list_of_matrices_runs_over_x():
    task = read(as_npz(STACKED | {"M": STACKED["M"][:, 0], "c": [1, 1]}))
    assert [item.M.tolist() for item in task.constraints] == [STACKED["M"][:, 0].tolist()] * 2


@pytest.mark.parametrize("options", [{"options": '{"tol": 0.001}'}, {"options.tol": 1e-3}])
def test_options(options):
    assert read_task(as_npz(STACKED | options))[1] == Options(tol=1e-3)


def test_a_plant_with_or_without_a_control_channel():
    expected = contents(Analysis("l2_gain", [PLANT]))
    assert contents(read(as_npz(PLANT), analysis="l2_gain")) == expected
    assert contents(read(as_npz(PLANT | {"B2": [[1], [1]], "analysis": "l2_gain"}))) == expected


def test_a_square_C_is_not_taken_for_a_cost():
    data = as_npz({"A": -np.eye(2), "B": np.eye(2), "C": np.eye(2)})
    assert "looks like a plant" in refusal(data).cause
    assert isinstance(read(data, analysis="stability"), Analysis)


@pytest.mark.parametrize(
    ("arrays", "place", "cause"),
    [
        (GAIN | {"A": [[1j]]}, "constraints[0].A[0, 0]", "complex"),
        (GAIN | {"A": [[np.nan]]}, "constraints[0].A[0, 0]", "finite"),
        (GAIN | {"A": "one"}, "constraints[0].A", "not text"),
        (GAIN | {"M_0": 1}, "M_0", "did you mean 'M0'?"),
        (numbered(GAIN) | {"sence.0": "<="}, "sence", "did you mean 'sense'?"),
        (numbered(GAIN) | {"A.2": 1}, "constraints[1]", "without gaps"),
        (numbered(GAIN) | {"A": 1}, "A", "given twice"),
        (STACKED | {"B": np.ones((3, 1, 1))}, "B", "gives 3 constraints, but there are 2 in A"),
        ({"A": STACKED["A"], "B": -1, "M": STACKED["M"][:, 0]}, "M", "Give c"),
        (PLANT, "analysis", "--analysis"),
        ({"A": PLANT["A"]}, "analysis", "--analysis"),
        (GAIN | {"e": 1}, "e", "did you mean 'E'?"),
        ({"arr_0": np.eye(2)}, "", "no system, only arr_0"),
        ({}, "", "no system and no variables"),
    ],
)
def test_bad_arrays_are_named(arrays, place, cause):
    error = refusal(as_npz(arrays))
    assert error.place == place
    assert cause in error.cause


def test_nothing_is_unpickled(tmp_path):
    class Touch:
        def __reduce__(self):
            return (tmp_path / "ran").touch, ()

    assert "never loaded" in refusal(as_npz({"A": np.array([Touch()])})).cause
    assert "damaged" in refusal(archive({"A.npy": pickle.dumps(Touch())})).cause
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (archive({"A.npy": header((10**7, 10**7))}), "claims to be 10000000 x 10000000"),
        (archive({"A.npy": header((0, 10**12)), "M0.npy": header((0, 0))}), "limit on dimension"),
        (archive({"M0.npy": header((10**12, 0, 0))}), "limit on constraints"),
        (archive({"sense.npy": header((10**12,), "<U0")}), "limit on unpacked_bytes"),
        (archive({"time.npy": header((), "<U1") + b"\xff" * 4}), "damaged"),
        (archive({"A.npy": header((1,)) + bytes(8)}, zipfile.ZIP_BZIP2), "numpy never uses"),
        (archive({"notes.txt": "hello"}), "not written by numpy.savez"),
        (as_npz(GAIN)[:-30], "cut short"),
        (header((0,)), "use numpy.savez"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_unsound_archives(data, cause):
    assert cause in refusal(data).cause
