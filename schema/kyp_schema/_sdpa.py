"""SDPA's sparse format: minimise c'y subject to ``sum_k y_k F_k - F_0 >= 0``.

A file holds the number of variables, the number of blocks, the blocks' sizes (negative for a
diagonal block), c, and then a line ``k block row column value`` for each entry of a triangle.
"""

import io
import re
from array import array
from collections.abc import Iterator
from itertools import islice

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from kyp_solver import ConicProblem, Problem, ProblemError, TooLargeError

from ._limits import NUMBER_BYTES, Limits
from ._words import shown

Lines = Iterator[tuple[int, str]]
Table = NDArray[np.float64]

_PUNCTUATION = str.maketrans(",(){}=;\ufeff\x1a", " " * 9)
_COMMENT = tuple('"*#%')
_FIELDS = ("matrix", "block", "row", "column", "value")
# SCIP-SDP's sections look like comments, but the problem is another one without them.
_SECTIONS = (
    "int(eger)?s?|integrality|bin(ar(y|ies))?|generals?|rank[ _-]?(1|one)|indicators?|sos[12]?"
    "|semi[ _-]?cont(inuous)?|objsense"
)
_EXTENSION = re.compile(
    # SCIP-SDP itself reads no further than a keyword's capitals.
    rf"\*(INTEGER|RANK1).*|\*+\s*(?i:({_SECTIONS})([ _](section|variables|constraints|blocks))?)"
    r"[\s\d*:]*"
)
# Under any other heading, such a section lists its variables or blocks as *1, *2 and so on.
_HEADING, _MEMBER = re.compile(r"\*[A-Za-z][\w-]*\*?"), re.compile(r"\*\d+(\s+\d+)*")
# So many lines of a text tell whether it is a table.
_TABLE_LINES = 50
# How much of a bad word a message quotes.
_QUOTED = 30
# However sparse the file, each entry of a triangle has a constant and a row pointer, and a copy.
_ROW_BYTES = 4 * NUMBER_BYTES


def looks_like_sdpa(text: str) -> bool:
    """Whether `text`, or its beginning, is meant as an SDPA file.

    A comment or the first count is enough, so that a later fault is told with its line.
    """
    words = [line.split()[0] for _, line in islice(_lines(text, strict=False), 2)]
    if len(words) < 2 or re.match(r"[\s\ufeff]*[{\[]", text):
        return False
    commented = re.match(r'[\s\ufeff]*["*]', text)
    return bool(commented or re.fullmatch(r"\+?[0-9]+", words[0]))


def looks_like_table(text: str) -> bool:
    """Whether `text` has rows of equally many numbers, and perhaps a heading."""
    rows = [
        line.replace('"', " ").split()
        for _, line in islice(_lines(text, strict=False), _TABLE_LINES)
    ]
    has_heading = len(rows) > 1 and all(_number(word) is None for word in rows[0])
    rows = rows[has_heading:]
    lengths = set(map(len, rows))
    # One column could as well be the start of an SDPA file.
    if len(lengths) != 1 or lengths == {1}:
        return False
    return all(_number(word) is not None for row in rows for word in row)


def read_sdpa(text: str, limits: Limits) -> ConicProblem:
    """The problem in an SDPA sparse file. A `ProblemError` names the line at fault."""
    lines = _lines(text, strict=True)
    first, variables = _count(lines, "the number of variables", least=0)
    second, count = _count(lines, "the number of blocks", least=1, after=first)
    limits.check("variables", variables, f"line {first}")
    limits.check("constraints", count, f"line {second}")
    number, sizes = _numbers(lines, count, "the block sizes", after=second)
    if not all(size.is_integer() and size for size in sizes):
        raise ProblemError(f"line {number}", "block sizes must be whole numbers other than 0")
    blocks = [int(size) for size in sizes]
    heights = [size * (size + 1) // 2 if size > 0 else -size for size in blocks]
    limits.check("dimension", max(blocks), f"line {number}")
    limits.check("constraints", sum(max(-size, 1) for size in blocks), f"line {number}")
    limits.check("unpacked_bytes", _ROW_BYTES * sum(heights), f"line {number}")
    _, c = _numbers(lines, variables, "the costs", after=number)
    table, numbers = _entries(lines)
    _check_entries(table, numbers, variables, np.array(blocks))

    k, block, i, j = (table[:, :4] - [0, 1, 1, 1]).astype(np.int64).T
    low, high, d = np.minimum(i, j), np.maximum(i, j), np.array(blocks)[block]
    starts = np.r_[0, np.cumsum(heights)]
    row = starts[block] + np.where(d < 0, low, low * (2 * d - low - 1) // 2 + high)
    kept = _once(row * (variables + 1) + k, i > j, table[:, 4], numbers)
    try:
        F = sp.csr_array((table[kept, 4], (row[kept], k[kept])), shape=(starts[-1], variables + 1))
        return ConicProblem(c, F[:, 1:], -F[:, [0]].toarray(), blocks)
    except MemoryError:
        raise TooLargeError(f"line {number}", "blocks this large do not fit in memory") from None


def write_sdpa(problem: Problem | ConicProblem) -> bytes:
    """`problem` as an SDPA sparse file, with every digit.

    A `Problem`'s variables are the upper triangle of P, row by row, and then x. The format has no
    equalities, so they become pairs of inequalities in a last, diagonal block.
    """
    conic = ConicProblem.from_problem(problem) if isinstance(problem, Problem) else problem
    F = sp.hstack([sp.csr_array(-conic.h[:, None]), conic.G], format="csr")
    blocks, equal = list(conic.blocks), F[: conic.equalities]
    if conic.equalities:
        blocks.append(-2 * conic.equalities)
    entries = sp.vstack([F[conic.equalities :], equal, -equal]).tocsc().tocoo()
    places = [
        f"{block} {i + 1} {j + 1}"
        for block, size in enumerate(blocks, 1)
        for i in range(abs(size))
        for j in range(i, size if size > 0 else i + 1)
    ]
    out = io.StringIO()
    out.write(f"{len(conic.c)}\n{len(blocks)}\n")
    for values in (blocks, conic.c.tolist()):
        out.write(" ".join(map(repr, values)) + "\n")
    triples = zip(entries.col.tolist(), entries.row.tolist(), entries.data.tolist(), strict=True)
    out.writelines(f"{k} {places[row]} {value!r}\n" for k, row, value in triples)
    return out.getvalue().encode()


def _lines(text: str, *, strict: bool) -> Lines:
    """The numbered lines that hold data, without their punctuation."""
    stream = io.BytesIO(text.translate(_PUNCTUATION).encode(errors="replace"))
    comment = ""
    for number, raw in enumerate(io.TextIOWrapper(stream, encoding="utf-8"), 1):
        line = raw.strip()
        if line and not line.startswith(_COMMENT):
            comment = ""
            yield number, line
        elif strict and line:
            is_member = _MEMBER.fullmatch(line) and _HEADING.fullmatch(comment)
            if is_member or _EXTENSION.fullmatch(line):
                section = shown(comment if is_member else line)
                cause = f"the section {section} is not supported, and it is another problem without"
                raise ProblemError(f"line {number}", f"{cause} it; to solve that one, remove it")
            comment = line


def _number(word: str) -> float | None:
    try:
        return float(word.lower().replace("d", "e"))  # Fortran writes 1.0D+00
    except ValueError:
        return None


def _unexpected(number: int, word: str, expected: str) -> ProblemError:
    return ProblemError(f"line {number}", f"expected {expected}, but found {word[:_QUOTED]!r}")


def _next(lines: Lines, expected: str, after: int) -> tuple[int, str]:
    for item in lines:
        return item
    raise ProblemError(f"line {after}" if after else "", f"the file ends before {expected}")


def _count(lines: Lines, expected: str, least: int, after: int = 0) -> tuple[int, int]:
    """The next line and the count that opens it. The format lets any remark follow it."""
    number, line = _next(lines, expected, after)
    word = line.split(maxsplit=1)[0]
    value = _number(word)
    if value is None or not value.is_integer() or value < least:
        raise _unexpected(number, word, expected)
    return number, int(value)


def _numbers(lines: Lines, count: int, name: str, after: int) -> tuple[int, "array[float]"]:
    """`count` numbers from one line or several, and the last of those lines."""
    values, number = array("d"), 0
    while len(values) < count:
        first = number
        number, line = _next(lines, f"{name} are complete", number or after)
        for match in re.finditer(r"\S+", line):
            value = _number(match[0])
            if len(values) == count:
                if value is None:
                    break
                cause = f"{name} should be {count} numbers, but there are more"
                hint = f", unless line {first} has too few" if first else ""
                raise ProblemError(f"line {number}", cause + hint)
            if value is None or not np.isfinite(value):
                raise _unexpected(number, match[0], f"{name}, {count} finite numbers")
            values.append(value)
    return number, values


def _entries(lines: Lines) -> tuple[Table, "array[int]"]:
    """A row of five numbers for each entry, and the lines that they came from."""
    values, numbers = array("d"), array("q")
    for number, line in lines:
        words = line.split(maxsplit=len(_FIELDS) + 1)
        try:
            k, block, i, j, value = map(float, words)
            values.extend((k, block, i, j, value))
        except ValueError:
            values.extend(_unusual_entry(number, words))
        numbers.append(number)
    return np.reshape(values, (-1, len(_FIELDS))), numbers


def _unusual_entry(number: int, words: list[str]) -> Iterator[float]:
    for word, field in zip(words, _FIELDS, strict=False):
        if (value := _number(word)) is None:
            raise _unexpected(number, word, f"a number for the {field}")
        yield value
    remark = words[len(_FIELDS) :]
    if len(words) < len(_FIELDS) or (remark and _number(remark[0]) is not None):
        raise ProblemError(f"line {number}", f"an entry is five numbers: {', '.join(_FIELDS)}")


def _check_entries(
    table: Table, numbers: "array[int]", variables: int, blocks: NDArray[np.int64]
) -> None:
    def check(column: int, least: int, most: int | NDArray[np.int64]) -> None:
        values = table[:, column]
        for at in np.flatnonzero((values != np.floor(values)) | (values < least) | (values > most)):
            span = f"a whole number from {least} to {np.broadcast_to(most, len(values))[at]}"
            cause = f"the {_FIELDS[column]} is {values[at]:g}, but must be {span}"
            raise ProblemError(f"line {numbers[at]}", cause)

    check(0, 0, variables)
    check(1, 1, len(blocks))
    size = blocks[table[:, 1].astype(int) - 1]
    check(2, 1, np.abs(size))
    check(3, 1, np.abs(size))
    for bad, cause in (
        (~np.isfinite(table[:, 4]), "the value must be finite"),
        (
            (size < 0) & (table[:, 2] != table[:, 3]),
            "the block is diagonal, so the row and the column must be equal",
        ),
    ):
        if bad.any():
            raise ProblemError(f"line {numbers[bad.argmax()]}", cause)


def _once(
    keys: NDArray[np.int64], lower: NDArray[np.bool_], values: Table, numbers: "array[int]"
) -> NDArray[np.intp]:
    """One line for each entry. Only its mirror image, with the same value, may repeat it.

    Other readers add repeats up, keep the last or refuse them, so no meaning can be assumed.
    """
    order = np.lexsort((lower, keys))
    before, after = order[:-1], order[1:]
    same = keys[before] == keys[after]
    bad = same & ((lower[before] == lower[after]) | (values[before] != values[after]))
    if bad.any():
        first, second = sorted(numbers[side[bad.argmax()]] for side in (before, after))
        raise ProblemError(f"line {second}", f"this entry was already given on line {first}")
    return np.r_[order[:1], after[~same]]
