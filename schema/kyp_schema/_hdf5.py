"""MATLAB's version 7.3 files. Each variable's structure is checked before its data are read."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import h5py
from matio.subsystem import MatSubsystem
from matio.v7.matreader7 import MatRead7

from kyp_solver import ProblemError

from ._limits import NUMBER_BYTES, PART_BYTES, Budget
from ._long_lists import MANY_PARTS, passed_over
from ._tree import MODEL_CLASSES, Foreign
from ._words import shown

# MATLAB keeps the parts of cells here. They count where they are referred to.
PARTS = "#refs#"
OBJECTS = "#subsystem#"
# Its table of objects wraps each property in this many levels more.
WRAPPING = 4
FILTERS = (h5py.h5z.FILTER_DEFLATE, h5py.h5z.FILTER_SHUFFLE, h5py.h5z.FILTER_FLETCHER32)

# The classes that models are stored with: the table of objects, and the parents of older ones.
MODEL_PARTS = ("FileWrapper__", "lti", "dynamicsys")

ELSEWHERE = "points to another file or place, which is never followed"


class Reader(MatRead7):  # type: ignore[misc]
    """mat-io's reader, kept to what can be a part of a task or a result.

    Parameters
    ----------
    admit
        Is called before anything is read, once it is counted in `budget`.
    """

    def __init__(self, file: h5py.File, budget: Budget, admit: Callable[[], None]) -> None:
        super().__init__(file)
        self._budget, self._admit = budget, admit
        self._sizes: dict[Any, int] = {}
        self._has_objects = False

    def names(self) -> list[str]:
        """Those of the variables."""
        return [name for name in self.h5stream if name not in (PARTS, OBJECTS)]

    def size(self, name: str) -> int:
        """The bytes that a variable stands for, with each part counted as often as it is used."""
        place = "the file's objects" if name == OBJECTS else shown(name)
        return self._size(_member(self.h5stream, name, place), place, 0)

    def variable(self, name: str) -> Any:
        """Its value, as mat-io gives it."""
        self._count(name)
        return self.read_h5_data(self.h5stream[name])

    def read_h5_data(self, node: Any) -> Any:
        if (skipped := self._skipped(node)) is not None:
            return skipped
        try:
            return super().read_h5_data(node)
        except NotImplementedError:
            return Foreign(shown(_class(node) or "HDF5"))

    def read_opaque(self, node: Any, object_decode: int) -> Any:
        if _class(node) in MODEL_CLASSES and not self._has_objects and OBJECTS in self.h5stream:
            self._count(OBJECTS)
            self._has_objects = True
            table = self.read_struct(self.h5stream[OBJECTS])
            self.subsystem = MatSubsystem("<", raw_data=True)
            self.subsystem.load_subsystem(table)
        return super().read_opaque(node, object_decode)

    def _count(self, name: str) -> None:
        self._budget.spend(self.size(name), shown(name))
        self._admit()

    def _size(self, node: Any, place: str, depth: int) -> int:
        limits = self._budget.limits
        if node.id not in self._sizes:
            limits.check("nesting", depth - WRAPPING, place)
            total = _own_size(node, place)
            limits.check("unpacked_bytes", total, place)
            for part in _parts(node, place) if self._skipped(node) is None else ():
                total += self._size(part, place, depth + 1)
                limits.check("unpacked_bytes", total, place)
            self._sizes[node.id] = total
        return self._sizes[node.id]

    def _skipped(self, node: Any) -> Foreign | None:
        """What stands for an object that is no model, or for a long list of other data."""
        kind = _class(node)
        if "MATLAB_object_decode" in node.attrs:
            is_needed = kind in (*MODEL_CLASSES, *MODEL_PARTS) or kind.startswith("ltipack.")
            return None if is_needed else Foreign(shown(kind))
        if kind == "struct" and isinstance(node, h5py.Group):
            columns = [_member(node, name, "") for name in node]
        elif kind == "cell":
            columns = [node]
        else:
            return None
        if not all(map(_is_references, columns)) or (
            kind == "struct" and any(map(_class, columns))
        ):
            return None
        if sum(column.size for column in columns) <= MANY_PARTS:
            return None

        def first() -> Iterator[str]:
            for column in columns:
                self._budget.limits.check("unpacked_bytes", _own_size(column, ""), "")
                yield _class(self.h5stream[column[(0,) * column.ndim]])

        folder, _, name = node.name.rpartition("/")
        fields = list(node) if kind == "struct" else None
        return passed_over("" if folder.endswith(PARTS) else name, fields, first)


def _class(node: Any) -> str:
    kind = node.attrs.get("MATLAB_class", "")
    return kind.decode("latin-1") if isinstance(kind, bytes) else str(kind)


def _is_references(node: Any) -> bool:
    return isinstance(node, h5py.Dataset) and bool(h5py.check_ref_dtype(node.dtype))


def _member(group: Any, name: str, place: str) -> Any:
    if not isinstance(group.get(name, getlink=True), h5py.HardLink):
        raise ProblemError(place, ELSEWHERE)
    return group[name]


def _own_size(node: Any, place: str) -> int:
    if not isinstance(node, h5py.Dataset):
        return PART_BYTES
    settings = node.id.get_create_plist()
    if node.external or node.is_virtual:
        raise ProblemError(place, ELSEWHERE)
    if any(settings.get_filter(k)[0] not in FILTERS for k in range(settings.get_nfilters())):
        raise ProblemError(place, "is compressed in a way that MATLAB never uses")
    count = max(math.prod(node.shape or ()), math.prod(node.chunks or ()))
    each = PART_BYTES if node.dtype.hasobject else max(node.dtype.itemsize, NUMBER_BYTES)
    return int(PART_BYTES + count * each)


def _parts(node: Any, place: str) -> Iterator[Any]:
    references = [value for value in node.attrs.values() if isinstance(value, h5py.Reference)]
    if isinstance(node, h5py.Group):
        yield from (_member(node, name, place) for name in node)
    elif _is_references(node):
        references += node[...].ravel().tolist()
    yield from (node.file[reference] for reference in references)
