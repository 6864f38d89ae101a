"""`kyp solve` on several files, here and on a service."""

import csv
from pathlib import Path

import pytest
from click.testing import CliRunner

from kyp_cli import main
from kyp_schema import read_result, write_task
from kyp_solver import Analysis
from tests.tasks import gain

NAMES = ["=cmd|x.npz", "+1.npz", " @a;-b.npz", '"\t=é\n.npz']


def solve(*words):
    return CliRunner().invoke(main, ["solve", *words])


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for k, name in enumerate(NAMES, 1):
        Path(name).write_bytes(write_task(gain(k)))
    Path("plant.npz").write_bytes(write_task(Analysis("l2_gain", {"A": -1, "B": 1, "C": 3})))
    Path("bad.json").write_text('{"=x": 1, "constraints": [{"A": 1}]}')
    Path("out").mkdir()


@pytest.fixture(params=["here", "service"])
def where(request):
    return ["--url", request.getfixturevalue("service_url")] if request.param == "service" else []


def test_a_bad_file_has_its_row_and_the_others_are_solved_and_saved(where):
    outcome = solve(NAMES[0], "bad.json", "plant.npz", "--out", "out/{name}.mat", *where)
    heading, *rows = outcome.stdout.splitlines()
    assert outcome.exit_code == 2
    assert [row.split()[1] for row in rows] == ["optimal", "error", "optimal"]
    assert rows[2].index("gain <= 3") == heading.index("answer")
    assert read_result(Path("out/plant.mat").read_bytes()).value == pytest.approx(3)
    assert len(list(Path("out").iterdir())) == 2


def test_in_csv_no_name_or_error_is_a_formula_and_numbers_are_numbers(where):
    outcome = solve("--csv", *where, *NAMES, "bad.json")
    lines = outcome.stdout.splitlines()
    rows = list(csv.DictReader(lines, quoting=csv.QUOTE_NONNUMERIC))
    assert [row["value"] for row in rows[:4]] == pytest.approx([1, 2, 3, 4])
    assert (rows[0]["file"], rows[4]["answer"][:3]) == ("'=cmd|x.npz", "'=x")
    for delimiter in ",;":
        cells = [cell for row in csv.reader(lines, delimiter=delimiter) for cell in row]
        assert not any(cell.lstrip().startswith(tuple("=+-@")) for cell in cells)


def test_the_exit_code_is_that_of_the_worst(where):
    assert solve(*NAMES[:2], *where).exit_code == 0
    assert solve(*NAMES[:2], "--max-iterations", "1", *where).exit_code == 1


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["bad.json", "--out", "result.json"], "{name}"),
        (["bad.json", "--out", "{name}.json"], "would replace the input"),
        (["./plant.npz", "--out", "out/{name}.json"], "would replace that of"),
        (["bad.json", "--plot", "a.png"], "one file"),
        (["--tag", "a"], "--url"),
    ],
)
def test_nothing_is_solved_if_a_result_could_be_lost(words, message):
    outcome = solve("plant.npz", *words)
    assert (outcome.exit_code, outcome.stdout) == (2, "")
    assert message in outcome.stderr
