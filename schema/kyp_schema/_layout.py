"""Rearrange what people save into a document: npz and .mat files keep a variable for each matrix.

Such a variable is numbered (``A.0``, ``A.1``), or stacked, or a cell array, or one matrix that all
the constraints or vertices share.
"""

from typing import Any

import numpy as np

from kyp_solver import ProblemError

from ._documents import (
    AnalysisDocument,
    ConicDocument,
    ConstraintDocument,
    OptionsDocument,
    PlantDocument,
    ProblemDocument,
    SystemDocument,
    TaskDocument,
)
from ._json import read_json
from ._limits import PART_BYTES, Budget, Limits
from ._tree import check_no_gap, in_order, is_empty, numbered
from ._unpack import Container
from ._words import dimensions, refuse_unknown

Tree = dict[str, Any]

_RAW_ONLY = ("c", "M0", "M", "K", "Q", "sense")
_SQUARE = ("A", "Q", "M0", "M")
# Model libraries save a generalised plant's control channel beside A, B, C and D. It stays open.
_CONTROL_CHANNEL = ("B2", "C2", "D12", "D21", "D22")


def arrange(
    tree: Tree, container: Container, analysis_asked: bool, limits: Limits
) -> tuple[type[TaskDocument], Tree]:
    """The model that `tree` stands for, and `tree` in that model's layout."""
    for name in OptionsDocument.model_fields:
        if name in tree:
            raise ProblemError(name, "is an option, so it belongs in 'options'")
    if container != "json":
        tree = _unflattened(tree, limits)
    if "constraints" in tree:
        if container == "mat":
            _stacks_first(tree["constraints"])
        return ProblemDocument, tree
    if tree.keys() & {"vertices", "nominal", "parameters"}:
        return AnalysisDocument, tree
    if tree.keys() & {"G", "h", "blocks"} and not tree.keys() & {"A", "M0"}:
        return ConicDocument, tree
    analysis_asked |= "analysis" in tree
    if container == "json":
        return _from_json(tree, analysis_asked)
    if _is_plant(tree, container, analysis_asked):
        tree = {key: value for key, value in tree.items() if key not in _CONTROL_CHANNEL}
        refuse_unknown(tree, [*PlantDocument.model_fields, *AnalysisDocument.model_fields])
        return AnalysisDocument, _gathered(tree, "vertices", SystemDocument, container, limits)
    refuse_unknown(tree, [*ProblemDocument.model_fields, *ConstraintDocument.model_fields])
    return ProblemDocument, _gathered(tree, "constraints", ConstraintDocument, container, limits)


def _unflattened(tree: Tree, limits: Limits) -> Tree:
    tree = dict(tree)
    if isinstance(tree.get("options"), str):
        try:
            tree["options"] = read_json(tree["options"], Budget(limits))
        except ProblemError as error:
            error.place = "options"
            raise
    for name in ("constraints", "vertices", "parameters"):
        if name in tree:
            tree[name] = in_order(tree[name], name)
    return tree


def _from_json(tree: Tree, analysis_asked: bool) -> tuple[type[TaskDocument], Tree]:
    """JSON with no list of constraints or vertices is one system, or a mistake."""
    for name in _RAW_ONLY:
        if name in tree and name in ConstraintDocument.model_fields:
            raise ProblemError(name, "belongs to a constraint, in the list 'constraints'")
    known = AnalysisDocument.model_fields | PlantDocument.model_fields
    if "A" not in tree:
        refuse_unknown(tree, ProblemDocument.model_fields | known)
        return (AnalysisDocument if analysis_asked else ProblemDocument), tree
    refuse_unknown(tree, known)
    system = {name: tree.pop(name) for name in SystemDocument.model_fields if name in tree}
    return AnalysisDocument, tree | {"vertices": [system]}


def _is_plant(tree: Tree, container: Container, analysis_asked: bool) -> bool:
    """A, B and C could be either: in a raw problem C is the cost of P."""
    if tree.keys() & {"M0", "M"}:
        return False
    if analysis_asked or tree.keys() & {"D", "Ts"}:
        return True
    if tree.keys() & _RAW_ONLY:
        return False
    if container == "mat":
        return True
    cost: tuple[int, ...] = getattr(tree.get("C"), "shape", ())
    has_cost = len(cost) == 2 and cost[0] == cost[1]
    return getattr(tree.get("A"), "ndim", None) == 2 and not has_cost


def _gathered(tree: Tree, key: str, model: Any, container: Container, limits: Limits) -> Tree:
    """`tree` with the variables that are fields of `model` dealt out into a list under `key`."""
    given = {name: tree[name] for name in model.model_fields if not is_empty(tree.get(name))}
    rest = {name: value for name, value in tree.items() if name not in model.model_fields}
    if container == "mat" and _stacked_last(given):
        given = {name: _axes_first(value) for name, value in given.items()}
    lists = {name: value for name, value in given.items() if _is_stack(name, value)}
    lengths = {name: len(value) for name, value in lists.items()}
    parts = {name: part for name, value in given.items() if (part := numbered(value))}
    numbers = set().union(*parts.values())
    check_no_gap(numbers, key)
    if numbers:
        lengths = {"the numbered arrays": len(numbers), **lengths}
    origin, count = next(iter(lengths.items()), ("", 1 if given else 0))
    limits.check("constraints", count, key)
    for name, length in lengths.items():
        if length != count:
            raise ProblemError(name, f"gives {length} {key}, but there are {count} in {origin}")
    if "M" in given and _one_for_each(given["M"], count, tree.get("c")):
        lists["M"] = given["M"]
    parts |= {name: dict(enumerate(value)) for name, value in lists.items()}
    shared = {name: value for name, value in given.items() if name not in parts}
    for name, value in shared.items():
        if isinstance(value, dict) and count > 1:
            raise ProblemError(name, f"must be numbered {name}.0, {name}.1, ... to be sparse")
        if isinstance(value, list):
            limits.check("unpacked_bytes", count * len(value) * PART_BYTES, name)
    items = [
        shared | {name: part[k] for name, part in parts.items() if k in part} for k in range(count)
    ]
    return rest | {key: items}


def _is_stack(name: str, value: Any) -> bool:
    """Whether `value` plainly has an item for each constraint or vertex."""
    if name != "M":
        return isinstance(value, list) or getattr(value, "ndim", 0) == 3
    if isinstance(value, list):
        return any(isinstance(item, list) or getattr(item, "ndim", 0) == 3 for item in value)
    return getattr(value, "ndim", 0) == 4


def _one_for_each(matrices: Any, count: int, cost: Any) -> bool:
    """Whether M, given as a plain list of matrices, runs over the constraints and not over x."""
    is_list = isinstance(matrices, list) or getattr(matrices, "ndim", 0) == 3
    if not is_list or _is_stack("M", matrices) or count == 1 or len(matrices) != count:
        return False
    if is_empty(cost):
        cause = f"holds {count} matrices: one for each constraint, or for each entry of x? Give c"
        raise ProblemError("M", cause)
    return getattr(cost, "size", 1) == 1


def _stacked_last(given: Tree) -> bool:
    """MATLAB stacks on the last axes, but a file from scipy's savemat may have numpy's order."""
    for name in _SQUARE:
        shape: tuple[int, ...] = getattr(given.get(name), "shape", ())
        if len(shape) > 2 and shape[0] != shape[1]:
            if shape[-1] != shape[-2]:
                raise ProblemError(name, f"is {dimensions(shape)}: its matrices must be square")
            return False
    return True


def _axes_first(value: Any) -> Any:
    """MATLAB's (row, column, k, constraint) as (constraint, k, row, column)."""
    if isinstance(value, list):
        return [_axes_first(item) for item in value]
    return value.T.mT if isinstance(value, np.ndarray) and value.ndim > 2 else value


def _stacks_first(constraints: Any) -> None:
    for item in constraints if isinstance(constraints, list) else [constraints]:
        if isinstance(item, dict) and "M" in item and _stacked_last({"M": item["M"]}):
            item["M"] = _axes_first(item["M"])
