"""Each limit is met exactly, and before the memory is spent."""

import gzip
import tracemalloc

import numpy as np
import pytest

from kyp_schema import LimitError, Limits
from tests.schema.files import GAIN, as_json, as_mat, as_npz, cell, read, refusal

MEGABYTE = 2**20


def zeros(*shape):
    return {"shape": shape, "rows": [], "cols": [], "values": []}


def with_term(shape, name="X", **term):
    declared = {"matrices": [{"name": name, "shape": shape}]} if shape else {}
    return declared | {"constraints": [{"terms": [{"variable": name, **term}]}]}


def nested(depth):
    return cell(nested(depth - 1)) if depth else 1


@pytest.mark.parametrize(
    ("limit", "needed", "document"),
    [
        ("dimension", 2, {"constraints": [GAIN]}),
        ("dimension", 5, {"constraints": [{"A": np.eye(3), "B": np.ones((3, 2))}]}),
        ("dimension", 4, {"constraints": [{"M": [zeros(4, 4)]}]}),
        ("dimension", 3, {"analysis": "stability", "A": np.eye(3)}),
        ("dimension", 2, {"G": [[1], [0], [1]], "blocks": [2]}),
        ("dimension", 3, with_term([1, 3], K=[1, 2], E=np.ones((3, 2)))),
        ("variables", 3, {"constraints": [{"M": [1, 2, 3]}]}),
        ("variables", 3, {"constraints": [{"M": [zeros(1, 1)] * 3}]}),
        ("variables", 3, {"constraints": [{"M0": 1}], "c": [0, 0, 0]}),
        ("constraints", 3, {"constraints": [GAIN] * 3}),
        ("constraints", 3, {"analysis": "stability", "vertices": [{"A": -1}] * 3}),
        (
            "constraints",
            8,
            {
                "analysis": "stability",
                "nominal": {"A": -9},
                "parameters": [{"A": 1, "range": [0, 1], "name": "[[[[[["}] * 3,
            },
        ),
        ("nesting", 6, {"constraints": [GAIN]}),
        ("json_bytes", 28, {"constraints": [{"M0": 1}]}),
    ],
)
def test_a_limit_admits_its_value_and_no_more(limit, needed, document):
    read(as_json(document), limits=Limits(**{limit: needed}))
    error = refusal(as_json(document), limits=Limits(**{limit: needed - 1}))
    assert isinstance(error, LimitError)
    assert error.limit == limit
    assert f"limit on {limit}" in error.cause


BOMBS = {
    "gzip": lambda: gzip.compress(bytes(32 * MEGABYTE), 1),
    "npz": lambda: as_npz({"A": np.zeros((2000, 2000))}, np.savez_compressed),
    "mat": lambda: as_mat({"A": np.zeros((2000, 2000))}, do_compression=True),
    "narrow integers": lambda: as_npz({"M": np.zeros((7000, 30, 30), "i1")}, np.savez_compressed),
    "sparse": lambda: as_json({"constraints": [{"A": zeros(9000, 9000)}]}),
    "absent M0": lambda: as_json({"constraints": [{"K": zeros(1, 9000), "E": zeros(1, 9000)}]}),
    "absent C": lambda: as_json({"constraints": [{"K": zeros(9000, 1), "E": zeros(9000, 1)}]}),
    "a variable": lambda: as_json(with_term(9000, K=zeros(9000, 1), E=zeros(9000, 1))),
    "a term's M0": lambda: as_json(with_term(1, K=[0] * 9000, E=[0] * 9000)),
    "a term's C": lambda: as_json(with_term(None, "P", K=zeros(9000, 1), E=zeros(9000, 1))),
    "absent D": lambda: as_json(
        {"analysis": "l2_gain", "A": -1, "B": zeros(1, 9000), "C": zeros(9000, 1)}
    ),
    "absent h": lambda: as_json({"G": zeros(10**10, 1), "blocks": [-(10**10)]}),
    "shared": lambda: as_npz({"A": np.eye(100), "M0": np.eye(100), "sense": [">="] * 2000}),
    "box": lambda: as_json(
        {
            "analysis": "stability",
            "nominal": {"A": zeros(80, 80)},
            "parameters": [{"A": 0, "range": [0, 1]}] * 12,
        }
    ),
    "empty lists": lambda: b'{"c": [' + b"[]," * 200_000 + b"[]]}",
}


@pytest.mark.parametrize("name", BOMBS)
def test_a_small_file_cannot_take_much_memory(name):
    data, limits = BOMBS[name](), Limits(unpacked_bytes=8 * MEGABYTE)
    tracemalloc.start()
    try:
        error = refusal(data, limits=limits)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert error.limit == "unpacked_bytes"
    assert peak < limits.unpacked_bytes


@pytest.mark.parametrize(
    "data",
    [b"[" * 100_000, b'{"a":' * 100_000, as_mat({"A": nested(20)}), as_npz({"A" + ".0" * 20: 1})],
    ids=["lists", "objects", "cells", "names"],
)
def test_nesting_is_bounded_even_without_limits(data):
    assert refusal(data, limits=Limits.none()).limit == "nesting"


def test_a_sparse_list_of_matrices_costs_only_its_entries():
    stack = zeros(10**6, 100, 100) | {"layers": []}
    task = read(as_json({"constraints": [{"M": stack}]}), limits=Limits(unpacked_bytes=MEGABYTE))
    assert task.n_x == 10**6
