"""kyp solve, here and on a service."""

import gzip
import json
import socket
from pathlib import Path

import pytest

from kyp_schema import read_result
from tests.schema.files import GAIN, as_json


@pytest.fixture(params=["here", "there"])
def solve(request, kyp):
    url = "" if request.param == "here" else f"--url {request.getfixturevalue('service_url')}"
    return lambda line, *args, **settings: kyp(f"solve {url} {line}", *args, **settings)


@pytest.mark.parametrize("out", ["result.json", "result.npz", "RESULT.MAT"])
def test_the_result_is_shown_and_saved(solve, out):
    outcome = solve(f"gain.json --out {out}")
    result = read_result(Path(out).read_bytes())
    assert result.objective == pytest.approx(1, rel=1e-6)
    assert outcome.stdout.split()[:2] == ["status", "optimal"]
    rows = [line.split()[0] for line in outcome.stderr.splitlines() if line[:4].strip().isdigit()]
    assert rows == [str(k + 1) for k in range(result.iterations)]
    assert "\x1b" not in outcome.output


def test_an_sdpa_files_variables_are_shown_in_its_own_order(solve):
    # The least y1 + y2 with y1 >= 3 and y2 >= 2.
    data = "2\n1\n-2\n1 1\n0 1 1 1 3\n0 1 2 2 2\n1 1 1 1 1\n2 1 2 2 1\n"
    (line,) = (row for row in solve("-", input=data).stdout.splitlines() if "variables" in row)
    assert [float(word) for word in line.split()[1:]] == pytest.approx([3, 2], rel=1e-6)


def test_from_the_standard_input_to_the_standard_output(solve):
    outcome = solve("- --out - --quiet", input=gzip.compress(Path("gain.json").read_bytes()))
    assert json.loads(outcome.stdout)["x"] == pytest.approx([1], rel=1e-6)
    assert "preconditioner" not in outcome.stderr


@pytest.mark.parametrize(("flags", "gain"), [("", 12), ("--time discrete", 4)])
def test_a_plant_to_a_proved_gain(solve, flags, gain):
    result = json.loads(solve(f"plant.mat --analysis l2_gain {flags} --out -").stdout)
    assert result["value"] == pytest.approx(gain, rel=1e-6)
    assert result["certificate"]["proved"]


@pytest.mark.parametrize(
    ("document", "status", "code"),
    [
        ({"constraints": [{"M0": -1, "M": [1]}, {"M": [-1]}]}, "infeasible", 0),
        ({"c": [-1], "constraints": [{"M": [1]}]}, "unbounded", 0),
        ({"c": [1], "constraints": [GAIN], "options": {"max_iterations": 2}}, "max_iterations", 1),
    ],
)
def test_the_exit_code_follows_the_status(solve, document, status, code):
    assert json.loads(solve("- --out -", code, input=as_json(document)).stdout)["status"] == status


def test_a_flag_beats_a_variable_which_beats_the_file(solve):
    data = as_json({"c": [1], "constraints": [GAIN], "options": {"tol": 1e-3}})

    def tolerance(flags, **variables):
        return json.loads(solve(f"- --out - {flags}", input=data, env=variables).stdout)["tol"]

    assert tolerance("") == 1e-3
    assert tolerance("", KYP_TOL="1e-4") == 1e-4
    assert tolerance("--tol 1e-5", KYP_TOL="1e-4") == 1e-5


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("absent.json", "does not exist"),
        ("plant.mat", "--analysis l2_gain"),
        ("plant.mat --analysis l2gain", "l2_gain"),
        ("gain.json --tol 0", "tol"),
        ("gain.json --method dirct", "direct"),
        ("- --out result.json", "constraints[0].M0[0, 1]"),
    ],
)
def test_bad_input_exits_with_2(solve, line, message):
    outcome = solve(line, 2, input=as_json({"constraints": [{"M0": [[1, 5], [0, 1]]}]}))
    assert message in outcome.stderr
    assert not Path("result.json").exists()


@pytest.mark.parametrize(
    ("out", "message"),
    [
        ("absent/result.json", "No such file"),
        ("folder.json", "not a file"),
        ("result.csv", "must end in"),
        ("./gain.json", "is the input"),
    ],
)
def test_an_output_that_cannot_be_kept_is_found_before_the_solve(kyp, out, message):
    Path("folder.json").mkdir()
    (line,) = kyp(f"solve gain.json --out {out}", 2).output.splitlines()
    assert message in line


def test_an_old_result_survives_bad_input_and_keeps_its_permissions(kyp, folder):
    old = Path("result.json")
    old.write_text("old")
    old.chmod(0o600)
    kyp("solve plant.mat --out result.json", 2)
    assert old.read_text() == "old"
    kyp("solve gain.json --out result.json")
    assert (json.loads(old.read_text())["status"], old.stat().st_mode & 0o777) == ("optimal", 0o600)
    assert {path.name for path in folder.iterdir()} == {"gain.json", "plant.mat", "result.json"}


def test_a_users_text_cannot_steer_the_terminal(kyp):
    parameter = {"name": "\x1b[2Jk", "range": [0, 2], "A": 1}
    data = as_json({"analysis": "stability", "nominal": {"A": -1}, "parameters": [parameter]})
    output = kyp("solve -", input=data, color=True).output
    assert "\x1b[2J" not in output
    assert "[2Jk" in output


def test_a_key(kyp, keyed_service):
    line = f"solve gain.json --url {keyed_service.url}"
    assert "key" in kyp(f"{line} --api-key wrong", 1).stderr
    assert "optimal" in kyp(line, env={"KYP_API_KEY": "first-key"}).stdout


def test_a_service_that_is_not_there(kyp, monkeypatch):
    monkeypatch.setattr("kyp_cli._remote.FIRST_CONTACT_SECONDS", 0.1)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{deaf.getsockname()[1]}"
        assert "not available" in kyp(f"solve gain.json --url {url}", 1).stderr
    assert "must be like" in kyp("solve gain.json --url nonsense", 2).stderr
