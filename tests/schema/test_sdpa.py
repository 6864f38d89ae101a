"""SDPA sparse files: as real tools write them, as they go wrong, and there and back."""

import contextlib

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from kyp_schema._limits import LimitError, Limits
from kyp_schema._sdpa import looks_like_sdpa, read_sdpa, write_sdpa
from kyp_solver import ConicProblem, Constraint, Problem, ProblemError

# Minimise y1 + 2.5 y2 subject to [y1, -1; -1, y2] >= 0, y1 >= 0.5 and y2 <= 4.
CLEAN = """2
2
2 -2
1 2.5
0 1 1 2 1
0 2 1 1 0.5
0 2 2 2 -4
1 1 1 1 1
1 2 1 1 1
2 1 2 2 1
2 2 2 2 -1
"""
ENTRIES = CLEAN.split("\n", 4)[4]


def read(text, **limits):
    return read_sdpa(text, Limits(**limits))


def assert_equal(first, second):
    assert (first.blocks, first.equalities) == (second.blocks, second.equalities)
    np.testing.assert_array_equal(first.c, second.c)
    np.testing.assert_array_equal(first.h, second.h)
    np.testing.assert_array_equal(first.G.toarray(), second.G.toarray())


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        '"A title, with 3 numbers"\n* and a remark\n\n' + CLEAN,
        "2 = mDIM\n2=nBLOCK\n(2, -2) = bLOCKsTRUCT\n{+1.0,+2.5e0}\n" + ENTRIES,
        "2\n2\n2\n-2\n{1,\n2.5}\n" + ENTRIES,
        "\ufeff" + CLEAN.replace("\n", "\r\n") + "\x1a",
        CLEAN.replace("\n", "\r").replace(" ", "\t"),
        CLEAN.replace("2.5", "0.25D+01").replace("-4", "-4.0d0"),
        CLEAN.replace("0 1 1 2 1", "0, 1, 2, 1, 1  * the lower triangle"),
        CLEAN + "* both triangles\n0 1 2 1 1",
    ],
)
def test_files_as_tools_write_them(text):
    G = [[1, 0], [0, 0], [0, 1], [1, 0], [0, -1]]
    assert looks_like_sdpa(text)
    assert_equal(read(text), ConicProblem([1, 2.5], G, [0, -1, 0, -0.5, 4], [2, -2]))


@pytest.mark.parametrize("text", ["", '{"c": [1]}', "{\n1\n}", "[1,\n2]", "A,B\n1,2\n", "5"])
def test_other_text_is_not_taken_for_sdpa(text):
    assert not looks_like_sdpa(text)


@pytest.mark.parametrize(
    ("old", "new", "line", "cause"),
    [
        ("2\n2\n", "* title\ntwo\n2\n", 2, "number of variables"),
        ("2\n2\n", "* comments and blanks count\n\n2\n0\n", 4, "number of blocks"),
        ("2\n2\n", "2\nx\n", 2, "number of blocks"),
        ("1 2.5\n" + ENTRIES, "", 3, "ends before"),
        ("2 -2\n", "2 0\n", 3, "other than 0"),
        ("2 -2\n", "2 -2 3\n", 3, "there are more"),
        ("1 2.5\n", "1\n", 5, "line 4 has too few"),
        ("1 2.5\n", "1 nan\n", 4, "finite"),
        ("1 2.5\n" + ENTRIES, "1\n", 4, "ends before"),
        ("1 1 1 1 1", "1 1 1 1", 8, "five numbers"),
        ("1 1 1 1 1", "1 1 1 1 1,5", 8, "five numbers"),
        ("1 1 1 1 1", "1 1 1 1 one", 8, "'one'"),
        ("1 1 1 1 1", "1 1 1 1 1e999", 8, "finite"),
        ("1 1 1 1 1", "3 1 1 1 1", 8, "matrix is 3"),
        ("1 1 1 1 1", "1 3 1 1 1", 8, "block is 3"),
        ("1 1 1 1 1", "1 1 0 1 1", 8, "row is 0"),
        ("1 1 1 1 1", "1 1 1 1.5 1", 8, "column is 1.5"),
        ("1 1 1 1 1", "1 2 1 2 1", 8, "diagonal"),
        ("1 1 1 1 1", "0 1 1 2 1", 8, "already given on line 5"),
        ("1 1 1 1 1", "0 1 2 1 7", 8, "already given on line 5"),
        ("2 2 2 2 -1\n", "2 2 2 2 -1\n*INTEGER\n*1\n", 12, "not supported"),
    ],
)
def test_a_fault_is_given_its_line(old, new, line, cause):
    text = CLEAN.replace(old, new, 1)
    assert looks_like_sdpa(text)
    with pytest.raises(ProblemError, match=cause) as caught:
        read(text)
    assert caught.value.place == f"line {line}"


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        ("2000000\n1\n", "variables"),
        ("1\n2000000\n", "constraints"),
        ("1\n1\n-2000000\n", "constraints"),
        ("1\n1\n2000000\n", "dimension"),
        ("1\n3\n9000 9000 9000\n", "unpacked_bytes"),
    ],
)
def test_sizes_are_checked_before_memory_is_spent(text, limit):
    with pytest.raises(LimitError) as caught:
        read(text)
    assert caught.value.limit == limit


@settings(derandomize=True, max_examples=200, deadline=None)
@given(
    st.integers(0, len(CLEAN)), st.integers(0, 4), st.text('0123456789-+.ed \n,{*"nai', max_size=4)
)
def test_a_damaged_file_is_read_or_refused(at, removed, inserted):
    with contextlib.suppress(ProblemError):
        problem = read(CLEAN[:at] + inserted + CLEAN[at + removed :], dimension=50)
        assert_equal(read(write_sdpa(problem).decode()), problem)


def test_a_problem_is_written_with_every_digit():
    third = 1 / 3
    problem = Problem(
        [
            Constraint(A=[[third]], B=[[2]], M0=[[1, 0], [0, 0]], M=[[0, 0], [0, -1]], sense="<="),
            Constraint(A=[[3]], time="discrete"),
            Constraint(Q=[[5]], M0=[[7]]),
        ],
        C=[[third]],
        c=[1],
    )
    G = [[-2 * third, 0], [-2, 0], [0, 1], [8, 0], [5, 0]]
    expected = ConicProblem([third, 1], G, [-1, 0, 0, 0, 7], [2, -2])
    assert_equal(read(write_sdpa(problem).decode()), expected)


def test_equalities_are_written_as_pairs():
    problem = ConicProblem([1], [[2], [1]], [-6, 0], [1], equalities=1)
    expected = ConicProblem([1], [[1], [2], [-2]], [0, -6, 6], [1, -2])
    assert_equal(read(write_sdpa(problem).decode()), expected)
