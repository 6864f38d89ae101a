"""The command, run in a folder of its own that holds a few inputs."""

import os
from pathlib import Path

import pytest
from click.testing import CliRunner

from kyp_cli import main
from tests.schema.files import GAIN, as_json, as_mat


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    for name in [name for name in os.environ if name.startswith("KYP_")]:
        monkeypatch.delenv(name)
    monkeypatch.chdir(tmp_path)
    Path("gain.json").write_bytes(as_json({"c": [1], "constraints": [GAIN]}))
    # 3/(s + 0.25), whose gain is 12; in discrete time 3/(z + 0.25), whose gain is 4.
    Path("plant.mat").write_bytes(as_mat({"A": -0.25, "B": 1, "C": 3, "D": 0}))
    return tmp_path


@pytest.fixture
def kyp():
    def run(line, code=0, **settings):
        outcome = CliRunner().invoke(main, line, catch_exceptions=False, **settings)
        assert outcome.exit_code == code, outcome.output
        return outcome

    return run
