"""What mat-io returns, as a tree. MATLAB's ss, tf and zpk objects become `Model`s."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from matio.utils.converters.matstring import mat_to_string
from matio.utils.matclass import MatlabCanonicalEmpty, MatlabFunction, MatlabObject

from kyp_solver import ProblemError

from ._limits import NUMBER_BYTES, PART_BYTES, Budget
from ._tree import MODEL_CLASSES, Foreign, Model, Sparse, Unread, as_cell
from ._words import shown

# What MATLAB leaves empty in a model whose unit nobody has set.
DEFAULT_UNIT = "seconds"
# Those of dx/dt = dx0 + A (x - x0) + B (u - u0) and y = y0 + C (x - x0) + D (u - u0).
OFFSETS = ("dx0", "x0", "u0", "y0")


def as_tree(value: Any, place: str, budget: Budget, depth: int = 0) -> Any:
    """In the forms that `read_mat` gives."""
    try:
        return _converted(value, place, budget, depth)
    except ProblemError as error:
        return Unread.of(error)


def _converted(value: Any, place: str, budget: Budget, depth: int) -> Any:
    budget.limits.check("nesting", depth, place)
    budget.spend(PART_BYTES, place)
    if isinstance(value, Foreign | Unread):
        return value
    if value is None or isinstance(value, MatlabCanonicalEmpty):
        return []
    if sp.issparse(value):
        value.check_format() if hasattr(value, "check_format") else None
        entries = value.tocoo()
        budget.spend(3 * NUMBER_BYTES * entries.nnz, place)
        return Sparse(
            entries.shape, tuple(axis.astype(np.int64) for axis in entries.coords), entries.data
        )
    if isinstance(value, MatlabFunction):
        return Foreign("function_handle")
    kind = getattr(value, "classname", "")
    if kind in MODEL_CLASSES and (isinstance(value, MatlabObject) or hasattr(value, "properties")):
        return _model(value, place, budget)
    if not isinstance(value, np.ndarray) or (kind and not _holds_models(value)):
        return Foreign(shown(kind or type(value).__name__))
    if value.dtype.kind == "U":
        rows = [row.rstrip() if value.size > 1 else row for row in value.ravel().tolist()]
        return rows if len(rows) > 1 else "".join(rows)
    if not value.dtype.hasobject:
        budget.spend(max(NUMBER_BYTES, value.itemsize) * value.size, place)
        if value.size == 1 and value.dtype.kind != "c":
            return value.item()
        return [] if value.shape == (0, 0) else np.asarray(value)
    items = value.ravel(order="F")
    if value.dtype.names is None:
        parts = [as_tree(item, f"{place}[{k}]", budget, depth + 1) for k, item in enumerate(items)]
        return as_cell(parts, value.shape)
    structs = [
        {
            name: as_tree(item[name], f"{place}.{shown(name)}", budget, depth + 1)
            for name in value.dtype.names
        }
        for item in items
    ]
    return structs[0] if len(structs) == 1 else structs


def _holds_models(array: Any) -> bool:
    return array.classname in MODEL_CLASSES and array.dtype == object


def _model(value: Any, place: str, budget: Budget) -> Model | Foreign:
    """An array of models is one object, with a record for each."""
    try:
        properties = _properties(value)
        records = [_fields(record) for record in _records(properties["Data"])]
        budget.limits.check("constraints", len(records), place)
        (period,) = {float(record["Ts"].item()) for record in records}
        time = {"Ts": period, "time_unit": _text(properties.get("TimeUnit")) or DEFAULT_UNIT}
        systems = [_system(value.classname, record, place, budget) | time for record in records]
        delays = (_fields(item) for record in records for item in _records(record["Delay"]))
        has_delay = any(
            part.size if name == "Internal" else part.any()
            for parts in delays
            for name, part in parts.items()
        )
        has_offsets = any(np.any(record.get(name, 0)) for record in records for name in OFFSETS)
    except ProblemError:
        raise
    except (LookupError, TypeError, AttributeError, ValueError):  # a layout that we do not know
        return Foreign(value.classname)
    return Model(value.classname, systems, period, has_delay, has_offsets)


def _properties(value: Any) -> dict[str, Any]:
    """An object of an older MATLAB holds what it inherits in a field named for the parent."""
    if not isinstance(value, MatlabObject):
        return {name.removesuffix("_"): item for name, item in dict(value.properties).items()}
    (record,) = np.asarray(value).flat
    found = _fields(record)
    for parent in found.keys() & {"lti", "dynamicsys"}:
        found = _properties(found[parent]) | found
    return found


def _text(value: Any) -> str:
    """Of characters, or of a MATLAB string."""
    if getattr(value, "classname", "") == "string":
        value = mat_to_string(value.properties, byte_order="<")
    if value is None or isinstance(value, MatlabCanonicalEmpty) or not value.size:
        return ""
    return str(value.item())


def _records(value: Any) -> Any:
    return value.ravel(order="F") if isinstance(value, np.ndarray) else [value]


def _fields(record: Any) -> dict[str, Any]:
    if hasattr(record, "properties"):
        return dict(record.properties)
    return {name: record[name] for name in record.dtype.names}


def _system(kind: str, record: dict[str, Any], place: str, budget: Budget) -> dict[str, Any]:
    def table(cell: Any) -> list[list[Any]]:
        budget.spend(sum(PART_BYTES + 2 * NUMBER_BYTES * np.size(X) for X in cell.flat), place)
        return [
            [np.ravel(X) if isinstance(X, np.ndarray) else np.zeros(0) for X in row] for row in cell
        ]

    if kind == "ss":
        return {name.upper(): _converted(record[name], place, budget, 0) for name in "abcde"}
    if kind == "tf":
        return {name: table(record[name]) for name in ("num", "den")}
    roots = {"zeros": table(record["z"]), "poles": table(record["p"])}
    if record["k"].size == 1:
        return {name: entries[0][0] for name, entries in roots.items()} | {"gain": record["k"]}
    return roots | {"gain": np.asarray(record["k"])}
