"""MATLAB's level 5 files (saved with -v6 or -v7) to and from a tree.

`scipy.io.loadmat` trusts the types and sizes in a file: a damaged one can make it allocate without
bound, or crash the interpreter. So does mat-io, which is therefore kept in a process that takes a
second to start, and is called only for MATLAB's models. Plain arrays are read here. As in MATLAB's
``jsonencode``, a 1 x 1 matrix becomes a number, a struct a dict, and a cell array a list.
"""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from kyp_solver import ProblemError

from ._library import DAMAGED, read_with_library
from ._limits import NUMBER_BYTES, PART_BYTES, Budget
from ._tree import MODEL_CLASSES, Foreign, Sparse, as_cell, insert
from ._words import shown

HEADER_BYTES = 128
# A header ends with the version, 0x0100, and "MI", both in the file's byte order.
BYTE_ORDERS = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}

# The codes of the format: types of data, classes of arrays, and flags.
_NUMBERS = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8"}
_NUMBERS |= {12: "i8", 13: "u8"}
_ENCODINGS = {1: "latin-1", 2: "latin-1", 4: "utf-16", 16: "utf-8", 17: "utf-16", 18: "utf-32"}
_MATRIX, _COMPRESSED = 14, 15
_CELL, _STRUCT, _CHAR, _SPARSE, _NUMERIC = 1, 2, 4, 5, range(6, 16)
_OBJECT, _FUNCTION, _OPAQUE = 3, 16, 17
_COMPLEX, _LOGICAL = 0x800, 0x200
_TAG_BYTES = 8
# The most that a document uses: an M for each entry of x and each constraint.
_MOST_AXES = 4

Elements = Iterator[tuple[int, memoryview]]


def read_mat(data: bytes, budget: Budget) -> dict[str, Any]:
    """The file's variables."""
    reader = _Reader(BYTE_ORDERS[data[HEADER_BYTES - 4 : HEADER_BYTES]], budget)
    budget.spend(len(data), "the .mat file")
    tree: dict[str, Any] = {}
    with_models = []
    try:
        for kind, body in reader.elements(memoryview(data)[HEADER_BYTES:]):
            budget.spend(PART_BYTES, "the .mat file")
            element = reader.inflate(body) if kind == _COMPRESSED else (kind, body)
            reader.has_model = False
            name, value = reader.array(element, "", 0)
            if name:  # the table of objects has none
                insert(tree, name, value, budget.limits)
                with_models += [name] * reader.has_model
    except ProblemError:
        raise
    except (ValueError, LookupError, StopIteration, struct.error, zlib.error):
        raise ProblemError("", DAMAGED) from None
    return tree | read_with_library(data, "5", budget, with_models) if with_models else tree


def write_mat(tree: dict[str, Any]) -> bytes:
    """`tree` with a variable for each key."""
    from scipy.io import savemat  # slow to import, and seldom needed

    out = io.BytesIO()
    savemat(out, _for_matlab(tree), oned_as="column", long_field_names=True)
    return out.getvalue()


def _for_matlab(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _for_matlab(item) for key, item in value.items()}
    is_text = isinstance(value, tuple) and any(isinstance(item, str) for item in value)
    if isinstance(value, list) or is_text:
        cell = np.empty(len(value), object)
        for k, item in enumerate(value):
            cell[k] = _for_matlab(item)
        return cell
    if sp.issparse(value) or isinstance(value, str | bool):
        return value
    return np.zeros((0, 0)) if value is None else np.asarray(value, float)


class _Reader:
    def __init__(self, order: str, budget: Budget) -> None:
        self.order, self.budget, self.has_model = order, budget, False

    def elements(self, data: memoryview) -> Elements:
        """The type and the bytes of each element."""
        at = 0
        while at < len(data):
            kind, size = struct.unpack_from(f"{self.order}II", data, at)
            if kind >> 16:  # up to four bytes share the tag with their type and size
                kind, size, start, end = kind & 0xFFFF, kind >> 16, at + 4, at + _TAG_BYTES
            else:
                start = at + _TAG_BYTES
                end = start + size + (0 if kind == _COMPRESSED else -size % _TAG_BYTES)
            _expect(start + size <= min(end, len(data)))
            yield kind, data[start : start + size]
            at = end

    def inflate(self, body: memoryview) -> tuple[int, memoryview]:
        stream = zlib.decompressobj()
        kind, size = struct.unpack(f"{self.order}II", stream.decompress(body, _TAG_BYTES))
        self.budget.spend(size, "the .mat file")
        # Asking for a little more makes zlib reach the end of the stream, and its checksum.
        data = stream.decompress(stream.unconsumed_tail, size + _TAG_BYTES)
        _expect(stream.eof)
        return kind, memoryview(data)[:size]

    def array(self, element: tuple[int, memoryview], place: str, depth: int) -> tuple[str, Any]:
        """The name and the value of an array."""
        _expect(element[0] == _MATRIX)
        if not element[1]:
            return "", []
        self.budget.limits.check("nesting", depth, place)
        parts = self.elements(element[1])
        flags = int(self.integers(parts)[0])
        kind = flags & 0xFF
        if kind == _OPAQUE:
            name, _, label = [str(next(parts)[1], "latin-1") for _ in range(3)]
            self.has_model |= label in MODEL_CLASSES
            return name, Foreign(shown(label))
        _expect(kind in (_CELL, _STRUCT, _CHAR, _SPARSE, *_NUMERIC, _OBJECT, _FUNCTION))
        lengths = self.integers(parts)
        name = str(next(parts)[1], "latin-1")
        place = place or shown(name)
        if kind in (_OBJECT, _FUNCTION):
            label = str(next(parts)[1], "latin-1") if kind == _OBJECT else "function_handle"
            return name, Foreign(shown(label))
        if len(lengths) > _MOST_AXES:
            raise ProblemError(place, f"has {len(lengths)} dimensions, which is too many")
        shape = tuple(lengths.tolist())
        _expect(len(shape) >= 2 and min(shape) >= 0)
        if kind == _CHAR:
            return name, self.text(parts, shape, place)
        if kind == _SPARSE:
            return name, self.sparse(parts, shape, flags, place)
        if kind in (_CELL, _STRUCT):
            return name, self.container(parts, shape, kind, place, depth + 1)
        values = self.values(parts, flags, place).reshape(shape, order="F")
        if shape == (1, 1) and not flags & _COMPLEX:
            return name, bool(values.item()) if flags & _LOGICAL else values.item()
        return name, [] if shape == (0, 0) else values

    def numbers(self, parts: Elements) -> NDArray[Any]:
        kind, body = next(parts)
        return np.frombuffer(body, self.order + _NUMBERS[kind])

    def integers(self, parts: Elements) -> NDArray[Any]:
        numbers = self.numbers(parts)
        _expect(numbers.dtype.kind in "iu" and numbers.itemsize == 4)
        return numbers

    def values(self, parts: Elements, flags: int, place: str) -> NDArray[Any]:
        real = self.numbers(parts)
        if not flags & _COMPLEX:
            self.budget.spend((NUMBER_BYTES - real.itemsize) * len(real), place)
            return real
        self.budget.spend(2 * NUMBER_BYTES * len(real), place)
        values = real.astype(complex)
        values.imag = self.numbers(parts)
        return values

    def text(self, parts: Elements, shape: tuple[int, ...], place: str) -> str | list[str]:
        if 0 in shape:
            return ""
        kind, body = next(parts)
        encoding = _ENCODINGS[kind]
        if encoding in ("utf-16", "utf-32"):
            encoding += "-le" if self.order == "<" else "-be"
        text, rows = str(body, encoding, "replace"), shape[0]
        self.budget.spend(PART_BYTES * rows, place)
        _expect(rows <= len(text))
        return text if rows == 1 else [text[row::rows].rstrip() for row in range(rows)]

    def sparse(self, parts: Elements, shape: tuple[int, ...], flags: int, place: str) -> Sparse:
        rows, starts = self.integers(parts), self.integers(parts)
        _expect(len(shape) == 2 and len(starts) == shape[1] + 1 and starts[0] == 0)
        count = int(starts[-1])
        _expect(bool((starts[1:] >= starts[:-1]).all()) and count <= len(rows))
        self.budget.spend(NUMBER_BYTES * (count + len(starts)), place)
        # MATLAB labels a logical matrix's bytes as doubles; they are all true anyway.
        values = np.ones(count) if flags & _LOGICAL else self.values(parts, flags, place)[:count]
        rows = rows[:count].astype(np.int64)
        _expect(len(values) == count and bool(((rows >= 0) & (rows < shape[0])).all()))
        return Sparse(shape, (rows, np.repeat(np.arange(shape[1]), np.diff(starts))), values)

    def container(
        self, parts: Elements, shape: tuple[int, ...], kind: int, place: str, depth: int
    ) -> Any:
        count, names = math.prod(shape), self.field_names(parts, place) if kind == _STRUCT else []
        self.budget.spend(PART_BYTES * count * max(len(names), 1), place)
        items = []
        for k in range(count):
            here = place if kind == _STRUCT and count == 1 else f"{place}[{k}]"
            if kind == _CELL:
                items.append(self.array(next(parts), here, depth)[1])
            else:
                fields = [self.array(next(parts), f"{here}.{shown(n)}", depth)[1] for n in names]
                items.append(dict(zip(names, fields, strict=True)))
        if kind == _STRUCT:
            return items[0] if count == 1 else items
        return as_cell(items, shape)

    def field_names(self, parts: Elements, place: str) -> list[str]:
        width, text = int(self.integers(parts)[0]), str(next(parts)[1], "latin-1")
        starts = range(0, len(text), max(width, 1))
        self.budget.spend(PART_BYTES * len(starts), place)
        names = [text[at : at + width].partition("\0")[0] for at in starts]
        if len(set(names)) < len(names):
            raise ProblemError(place, "has two fields of one name")
        return names


def _expect(condition: bool) -> None:
    if not condition:
        raise ValueError
