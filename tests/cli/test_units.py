"""The command names its units, and honours its flags for one file as for several."""

import re
from pathlib import Path

import pytest

from kyp_schema import read_result
from tests.schema.files import as_json, as_mat

SPRING = {"A": [[0, 1], [-5, -0.2]], "B": [[0], [1]], "C": [[1, 0]]}


@pytest.mark.parametrize(
    ("flags", "row"),
    [
        ("--analysis decay_rate --time-unit hours", r"value +0\.2\d* per hour"),
        ("--analysis decay_rate", r"value +0\.2\d* per time unit"),
        ("--analysis l2_gain --time discrete", r"peak frequency +3\.14\d* rad/step"),
        ("--analysis l2_gain --time-unit minutes", r"peak frequency +\S+ rad/minute"),
    ],
)
def test_figures_have_their_units(kyp, flags, row):
    assert re.search(f"^{row}$", kyp(f"solve plant.mat -q {flags}").stdout, re.M)


def test_a_delay_has_its_unit(kyp):
    Path("loop.json").write_bytes(
        as_json({"A": -1, "B": 1, "C": -2, "uncertainty": {"kind": "delay", "bound": 2}})
    )
    output = kyp("solve loop.json -q --analysis stability --time-unit seconds").stdout
    assert re.search(r"^worst case .*: [\d.]+ seconds$", output, re.M)


def test_one_files_result_takes_its_name(kyp):
    kyp("solve plant.mat -q --analysis l2_gain --out {name}-result.mat")
    assert read_result(Path("plant-result.mat").read_bytes()).value == pytest.approx(12)
    assert "is the input" in kyp("solve plant.mat --analysis l2_gain --out {name}.mat", 2).output


def test_no_constant_lets_a_block_vary(kyp):
    Path("loop.json").write_bytes(as_json(SPRING | {"uncertainty": {"kind": "real", "bound": 4}}))
    for flag, varies in (("", False), ("--no-constant", True)):
        written = kyp(f"convert loop.json - --analysis stability {flag}").stdout
        assert ('"varying": true' in written) == varies


def test_inspecting_a_file_with_no_system(kyp):
    Path("data.mat").write_bytes(as_mat({"K": [[1, 2]]}))
    output = kyp("inspect data.mat").stdout
    assert "holds no system" in output
    assert "K  1 x 2 array" in output
