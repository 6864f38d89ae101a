"""npz archives to and from a tree. A dot in a member's name is a step down the tree.

`numpy.load` allocates whatever a header asks for, so each header is checked here first.
"""

import io
import math
import struct
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from functools import lru_cache
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from kyp_solver import ProblemError

from ._limits import NUMBER_BYTES, PART_BYTES, Budget
from ._tree import Unread, insert
from ._words import dimensions, shown

# zipfile bounds its output for these two only, and numpy writes no others.
_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
_DIRECTORY_ENTRY = b"PK\x01\x02"
# numpy's own bound.
_LONGEST_HEADER = 10_000
# An array is filled in pieces, so that it is never in memory twice.
_PIECE_BYTES = 2**18
# To open a member takes longer than to read so few bytes, so those are cut from the archive itself.
_SMALL_BYTES = 4096
# The lengths of the name and the extra field, which lie between a member's header and its data.
_LOCAL_HEADER = struct.Struct("<26x2H")


def read_npz(data: bytes, budget: Budget) -> dict[str, Any]:
    """The archive's arrays. Single numbers and strings become Python's own."""
    tree: dict[str, Any] = {}
    name = ""
    # Counted in the bytes, since zipfile lists every member as soon as it opens an archive.
    budget.spend(PART_BYTES * data.count(_DIRECTORY_ENTRY), "the npz file")
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # numpy remarks on old and on odd headers
            members = archive.infolist()
            values = {}
            # Smallest first, so that a large one that is not needed cannot crowd out the rest.
            for member in sorted(members, key=lambda member: member.file_size):
                name = member.filename.removesuffix(".npy")
                try:
                    values[member] = _member(data, archive, member, shown(name), budget)
                except ProblemError as error:
                    values[member] = Unread.of(error)
            for member in members:
                insert(tree, member.filename.removesuffix(".npy"), values[member], budget.limits)
    except (ProblemError, MemoryError):
        raise
    except Exception:
        # Between them, zipfile, zlib and numpy's header parser raise a dozen unrelated types.
        cause = "the npz file is damaged or cut short, or was not written by numpy.savez"
        raise ProblemError(shown(name), cause) from None
    return tree


def write_npz(tree: dict[str, Any]) -> bytes:
    """`tree` as an archive. The items of a list are numbered."""
    out = io.BytesIO()
    with zipfile.ZipFile(out, "w") as archive:
        for name, value in _members(tree):
            # ZipInfo's fixed date makes equal tasks give equal bytes.
            with archive.open(zipfile.ZipInfo(f"{name}.npy"), "w", force_zip64=True) as stream:
                npy.write_array(stream, np.asarray(value), allow_pickle=False)
    return out.getvalue()


def _member(
    data: bytes, archive: zipfile.ZipFile, member: zipfile.ZipInfo, place: str, budget: Budget
) -> Any:
    if member.compress_type not in _METHODS:
        raise ProblemError(place, "is compressed in a way that numpy never uses")
    budget.spend(member.file_size, place)
    if member.compress_type == zipfile.ZIP_STORED and member.file_size <= _SMALL_BYTES:
        start = member.header_offset + _LOCAL_HEADER.size
        start += sum(_LOCAL_HEADER.unpack_from(data, member.header_offset))
        if zlib.crc32(content := data[start : start + member.file_size]) == member.CRC:
            return _array(io.BytesIO(content), member.file_size, place, budget)
    with archive.open(member) as stream:
        return _array(stream, member.file_size, place, budget)


def _array(stream: IO[bytes], size: int, place: str, budget: Budget) -> Any:
    head = stream.read(npy.MAGIC_LEN)
    if not head.startswith(npy.MAGIC_PREFIX):
        raise ProblemError(place, "is no array: it is damaged, or was not written by numpy.savez")
    width = 2 if npy.read_magic(io.BytesIO(head)) == (1, 0) else 4
    length = stream.read(width)
    text = stream.read(min(int.from_bytes(length, "little"), _LONGEST_HEADER))
    shape, is_fortran, dtype = _header(head + length + text)
    if dtype.kind in "mM":
        raise ProblemError(place, "holds dates or durations; save plain numbers")
    if dtype.kind not in "biufcSU":
        cause = "holds Python objects or records, which are never loaded; save plain arrays"
        raise ProblemError(place, f"{cause}, numbered as A.0, A.1, ... if their sizes differ")
    if min(shape, default=0) < 0 or math.prod(shape) * dtype.itemsize != size - stream.tell():
        cause = f"claims to be {shown(dimensions(shape))}, but its data have another size"
        raise ProblemError(place, cause)
    if dtype.kind in "SU":
        budget.spend(PART_BYTES * math.prod(length or 1 for length in shape), place)
    budget.spend(max(NUMBER_BYTES - dtype.itemsize, 0) * math.prod(shape), place)
    array = np.ndarray(math.prod(shape), dtype)
    buffer = array.view(np.uint8).data if array.nbytes else memoryview(b"")
    for start in range(0, len(buffer), _PIECE_BYTES):
        piece = buffer[start : start + _PIECE_BYTES]
        piece[:] = stream.read(len(piece))
    array = array.reshape(shape, order="F" if is_fortran else "C")
    if dtype.kind in "SU":
        try:
            return _texts(array)
        except UnicodeDecodeError:
            raise ProblemError(place, "is damaged, or holds bytes that are no text") from None
    return array.item() if array.ndim == 0 and dtype.kind != "c" else array


@lru_cache(maxsize=256)
def _header(data: bytes) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    """Parsing one takes far longer than reading a small array, and a sweep repeats a few."""
    stream = io.BytesIO(data)
    first, later = npy.read_array_header_1_0, npy.read_array_header_2_0
    return {(1, 0): first, (2, 0): later, (3, 0): later}[npy.read_magic(stream)](stream)


def _texts(array: Any) -> Any:
    if array.ndim:
        return [_texts(array[k, ...]) for k in range(len(array))]
    # Decoding the bytes refuses what is no character; numpy would build a broken str of it.
    order = "be" if array.dtype.str[0] == ">" else "le"
    encoding = "utf-8" if array.dtype.kind == "S" else f"utf-32-{order}"
    return array.tobytes().decode(encoding).rstrip("\0")


def _members(node: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in node.items() if isinstance(node, dict) else enumerate(node):
        if isinstance(value, dict | list):
            yield from _members(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value
