"""Tell a file's format from its content, and read it into a tree."""

import gzip
import io
import json
import zlib
from typing import Any, Literal

from kyp_solver import ProblemError

from ._json import read_json
from ._limits import Budget, Limits
from ._mat import BYTE_ORDERS, HEADER_BYTES, read_mat
from ._npz import read_npz

Container = Literal["json", "npz", "mat", "text"]

_GZIP = b"\x1f\x8b"
# A .gz file may be compressed once more on its way through HTTP.
_GZIP_LAYERS = 2
_CHUNK_BYTES = 2**20
_SAVE_AGAIN = "save it again with save('plant.mat', 'A', 'B', 'C', 'D', '-v7'), naming your own"
_NEAR_MISSES = {
    b"MATLAB 7.3": f"this is a MATLAB v7.3 (HDF5) file; {_SAVE_AGAIN} variables",
    b"\x89HDF": f"this is an HDF5 file; in MATLAB or Octave, {_SAVE_AGAIN} variables",
    b"# Created by Octave": f"this is Octave's text format; {_SAVE_AGAIN} variables",
    b"Octave-1-": f"this is Octave's binary format; {_SAVE_AGAIN} variables",
    b"MATLAB 5.0": "the .mat file is damaged or cut short",
    b"\x93NUMPY": "this is one array from numpy.save; use numpy.savez, with a name for each array",
}


def unpack(data: bytes, limits: Limits) -> tuple[Container, Any]:
    """The format and the tree of a file. For text that is not JSON, the tree is that text."""
    for _ in range(_GZIP_LAYERS):
        if data.startswith(_GZIP):
            data = _gunzip(data, limits)
    container = _binary_container(data)
    if container:
        return container, (read_npz if container == "npz" else read_mat)(data, Budget(limits))
    for start, cause in _NEAR_MISSES.items():
        if data.startswith(start):
            raise ProblemError("", cause)
    _check_size(len(data), data, limits)
    # What is not UTF can only stand in a comment or a name, where a stand-in does no harm.
    text = data.decode(json.detect_encoding(data), errors="replace").lstrip("\ufeff")
    first = text.lstrip()[:1]
    if not first:
        raise ProblemError("", "the file is empty")
    if first in "{[":
        # Old Windows tools end a file with Ctrl-Z, and C programs with a zero.
        return "json", read_json(text.rstrip("\x1a\0"), Budget(limits))
    return "text", text


def _binary_container(head: bytes) -> Literal["npz", "mat"] | None:
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return "npz"
    return "mat" if head[HEADER_BYTES - 4 : HEADER_BYTES] in BYTE_ORDERS else None


def _check_size(size: int, head: bytes, limits: Limits) -> None:
    limits.check("unpacked_bytes", size, "the file")
    if not (_binary_container(head) or head.startswith(_GZIP)):
        limits.check("json_bytes", size, "the file's text")


def _gunzip(data: bytes, limits: Limits) -> bytes:
    """Measure first and keep nothing, so that a bomb costs no memory."""
    try:
        with gzip.open(io.BytesIO(data)) as stream:
            head = stream.read(HEADER_BYTES)
            while stream.read(_CHUNK_BYTES):
                _check_size(stream.tell(), head, limits)
            size = stream.tell()
            stream.seek(0)
            return stream.read(size)
    except (OSError, EOFError, zlib.error):
        raise ProblemError("", "the gzip data are damaged or cut short") from None
