"""Files that mat-io and HDF5 would trust are refused, and the reader lives on."""

import io

import h5py
import numpy as np
import pytest

from kyp_schema import LimitError, Limits
from kyp_schema._hdf5 import Reader
from kyp_schema._limits import Budget
from kyp_solver import ProblemError
from tests.schema.files import PLANT, as_mat, refusal
from tests.schema.matlab import saved, ss


def hdf5(fill):
    """A version 7.3 file."""
    out = io.BytesIO()
    with h5py.File(out, "w", userblock_size=512) as file:
        fill(file)
    return b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM" + out.getvalue()[128:]


def structural_fault(data, in_the_child):
    """The reader's process takes a second to start, so most files go straight to its check."""
    if in_the_child:
        return refusal(data, analysis="stability")
    reader = Reader(h5py.File(io.BytesIO(data)), Budget(Limits()), lambda: None)
    with pytest.raises(ProblemError) as caught:
        reader.size(*reader.names())
    return caught.value


def variable(group, name, kind="double", **settings):
    dataset = group.create_dataset(name, **settings)
    dataset.attrs["MATLAB_class"] = np.bytes_(kind)
    return dataset


def cells(file, depth, width):
    inner = variable(file.require_group("#refs#"), "leaf", data=[[1.0]])
    for k in range(depth):
        place = file if k == depth - 1 else file["#refs#"]
        inner = variable(place, f"c{k}", "cell", data=[[inner.ref] * width], dtype=h5py.ref_dtype)


@pytest.mark.parametrize("way", ["link", "storage", "virtual", "storage in a cell"])
def test_no_other_file_is_read(way, tmp_path):
    other, raw = tmp_path / "other.h5", tmp_path / "raw"
    raw.write_bytes(np.array([-1.0]).tobytes())
    with h5py.File(other, "w") as file:
        variable(file, "A", data=[[-1.0]])

    def fill(file):
        stored = {"shape": (1, 1), "dtype": float, "external": [(str(raw), 0, 8)]}
        if way == "link":
            file["A"] = h5py.ExternalLink(str(other), "A")
        elif way == "virtual":
            layout = h5py.VirtualLayout((1, 1), float)
            layout[:] = h5py.VirtualSource(str(other), "A", (1, 1))
            file.create_virtual_dataset("A", layout)
        elif way == "storage":
            variable(file, "A", **stored)
        else:
            part = variable(file.create_group("#refs#"), "a", **stored)
            variable(file, "A", "cell", data=[[part.ref]], dtype=h5py.ref_dtype)

    error = structural_fault(hdf5(fill), in_the_child=way == "storage")
    assert (error.place, "never followed" in error.cause) == ("A", True)


def own_part(file):
    cell = variable(file, "A", "cell", shape=(1, 1), dtype=h5py.ref_dtype)
    cell[0, 0] = cell.ref


@pytest.mark.parametrize(
    ("fill", "limit"),
    [
        (
            lambda file: variable(file, "A", shape=(10**6, 10**6), dtype=float, chunks=(9, 9)),
            "unpacked_bytes",
        ),
        (lambda file: cells(file, 12, 10), "unpacked_bytes"),
        (lambda file: cells(file, 50, 1), "nesting"),
        (own_part, "nesting"),
    ],
    ids=["huge", "doubling", "deep", "circular"],
)
def test_a_small_file_cannot_stand_for_too_much(fill, limit):
    error = structural_fault(hdf5(fill), in_the_child=fill is own_part)
    assert isinstance(error, LimitError)
    assert error.limit == limit


def test_a_model_is_held_to_the_limits():
    data = saved({"plant": ss({"A": -np.eye(9)})})
    assert refusal(data, analysis="stability", limits=Limits(dimension=8)).limit == "dimension"


def test_a_version_4_matrix_that_claims_gigabytes():
    data = bytearray(as_mat({"A": [[1.0]]}, format="4"))
    data[4:12] = np.array([30_000, 30_000], "<i4").tobytes()
    assert "damaged" in refusal(bytes(data), analysis="stability").cause


@pytest.mark.parametrize("version", ["v7", "v7.3"])
def test_a_file_that_is_cut_short(version):
    data = saved({"plant": ss(PLANT)}, version)
    assert "damaged" in refusal(data[: len(data) * 2 // 3], analysis="stability").cause


def test_a_reader_that_spins_is_stopped(monkeypatch, tmp_path):
    package = tmp_path / "matio"
    package.mkdir()
    (package / "__init__.py").write_text("while True: pass")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr("kyp_schema._library.SECONDS", 1)
    monkeypatch.setattr("kyp_schema._library.PATIENCE", 2)
    assert "in time" in refusal(as_mat(PLANT, format="4"), analysis="stability").cause
