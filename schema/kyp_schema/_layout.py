"""Rearrange what people save into a document: npz and .mat files keep a variable for each matrix.

Such a variable is numbered (``A.0``, ``A.1``), or stacked, or a cell array, or one matrix that all
the constraints or vertices share.
"""

from collections.abc import Collection
from difflib import get_close_matches
from typing import Any

import numpy as np

from kyp_solver import ProblemError
from kyp_solver.analysis import DESIGNS

from ._blocks import holds_blocks, refuse_misnamed, structs, with_plant
from ._choice import account, chosen, listed, sample_time, time_base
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
from ._fields import Document
from ._foreign import ADVICE
from ._json import read_json
from ._limits import PART_BYTES, Budget, Limits
from ._matrices import dense
from ._time import with_sample_time
from ._tree import Foreign, Model, Unread, check_no_gap, in_order, is_empty, numbered, refuse_unread
from ._unpack import Container
from ._words import QUOTED, SAMPLE_TIME, dimensions, refuse_unknown, shown
from ._workspace import GENERALISED, find_systems, shape_of

Tree = dict[str, Any]

_RAW_ONLY = ("c", "M0", "M", "K", "Q", "sense", "terms")
_SQUARE = ("A", "Q", "M0", "M")
_SYSTEMS = {"vertices", "nominal", "parameters", "plant"}
_RAW_KEYS = (*ProblemDocument.model_fields, *ConstraintDocument.model_fields)
_OF_THE_TASK = AnalysisDocument.model_fields.keys()
_SETTINGS: tuple[str, ...] = (
    "analysis",
    "constant",
    "design",
    "uncertainty",
    "time",
    "time_unit",
    "options",
)
_SETTINGS += ("format_version",)
_KEYS = {*_RAW_KEYS, *_OF_THE_TASK, *PlantDocument.model_fields, *ConicDocument.model_fields}
_KEYS |= OptionsDocument.model_fields.keys()
_MATRIX_KEYS = {name for name in _KEYS if len(name) <= len("D12")} - {"Ts"}
_LISTS: dict[str, type[Document]] = {
    "constraints": ConstraintDocument,
    "vertices": SystemDocument,
    "nominal": SystemDocument,
}
# The most that a document uses: an M for each entry of x and each constraint.
_MOST_AXES = 4
# A name that is this similar to a key may be meant for it.
_MISSPELT = 0.8


def arrange(
    tree: Tree, container: Container, asked: Tree, limits: Limits
) -> tuple[type[TaskDocument], Tree]:
    """The model that `tree` stands for, and `tree` in that model's layout."""
    model, arranged = _arranged(dict(tree), container, asked, limits)
    # A file that itself has both vertices and blocks is left for the solver to refuse.
    has_own = not is_empty(arranged.get("uncertainty")) and "vertices" not in tree
    if has_own or "uncertainty" in asked:
        arranged = with_plant(arranged)
    return model, arranged


def _arranged(
    tree: Tree, container: Container, asked: Tree, limits: Limits
) -> tuple[type[TaskDocument], Tree]:
    if is_workspace(tree, container, asked):
        return AnalysisDocument, _from_workspace(tree, container, asked, limits)
    if container != "json":
        tree = {name: value for name, value in tree.items() if not _is_unrelated(name, value)}
        refuse_unread(tree)
    for name in tree.keys() & _SYSTEMS:
        for system in structs(tree[name]):
            system |= _polynomials(system, is_ours=container == "mat" and "format_version" in tree)
    if "system" in asked:
        raise ProblemError("system", "picks one of several systems, but this file states its task")
    for name in OptionsDocument.model_fields:
        if name in tree:
            raise ProblemError(name, "is an option, so it belongs in 'options'")
    if tree.keys() & _SYSTEMS or (container == "json" and not tree.keys() & {"constraints", "G"}):
        tree = with_sample_time(tree)
    if container != "json":
        tree = _unflattened(tree, limits)
    if "constraints" in tree:
        if container == "mat":
            _stacks_first(tree["constraints"])
        return ProblemDocument, tree
    if tree.keys() & _SYSTEMS:
        return AnalysisDocument, tree
    if tree.keys() & {"G", "h", "blocks"} and not tree.keys() & {"A", "M0"}:
        return ConicDocument, tree
    if container == "json":
        return _from_json(tree, "analysis" in asked or "analysis" in tree)
    refuse_unknown(tree, _RAW_KEYS)
    if "terms" in tree:  # A list of them could run over the constraints, or be those of one.
        example = "constraints(1).terms(1).K" if container == "mat" else "constraints.0.terms.0.K"
        raise ProblemError("terms", f"belong to a constraint in 'constraints', as in {example}")
    return ProblemDocument, _gathered(tree, "constraints", ConstraintDocument, container, limits)


def is_workspace(tree: Tree, container: Container, asked: Collection[str]) -> bool:
    """Whether `tree` is someone's variables, with systems among them, and no document of ours."""
    has_blocks = "uncertainty" in asked or holds_blocks(tree.get("uncertainty"))
    if has_blocks and "system" not in asked and _states_plant(tree, container):
        return False
    if container == "json":
        known = {*_RAW_KEYS, *AnalysisDocument.model_fields, *PlantDocument.model_fields}
        # A system may have the name of a matrix.
        named = {name for name in tree.keys() & _MATRIX_KEYS if _is_named_system(tree[name])}
        is_named = not (tree.keys() - named) & (known - {*_SETTINGS, "Ts", "plant"})
        # One unknown key is more likely a misspelt one.
        is_plain = "system" in asked or sum(isinstance(value, dict) for value in tree.values()) > 1
        return is_named and (is_plain or bool(named)) and _has_systems(tree, container)
    lists = {name: tree[name] for name in _LISTS if _is_list_of_ours(tree.get(name))}
    if any(_has_own_keys(name, value) for name, value in lists.items()):
        return False
    if lists and not _has_systems({k: v for k, v in tree.items() if k not in lists}, container):
        return False
    asks_of_systems = "analysis" in (*asked, *tree) or "system" in asked
    names = {name for name, value in tree.items() if not _is_unrelated(name, value)}
    if any(_is_model(tree[name]) for name in tree.keys() - _LISTS.keys() - {"terms", "matrices"}):
        return not ("M0" in names and _is_numeric(tree["M0"]) and not asks_of_systems)
    is_raw = names <= {*_RAW_KEYS, *OptionsDocument.model_fields}
    if "M0" in tree and (is_raw or not asks_of_systems):
        return False
    if is_raw and tree.keys() & _RAW_ONLY:
        return asks_of_systems and ("M" not in tree or "K" in tree)
    if not tree.keys() & _KEYS or (asks_of_systems and not {"G", "blocks"} <= tree.keys()):
        return True
    return _has_systems(tree, container)


def states_task(tree: Tree, container: Container) -> bool:
    """Whether `tree` is plainly meant as a document of ours, though it may be a faulty one."""
    if container == "json":
        return bool(tree.keys() & {*_SYSTEMS, "constraints", "A", "M0", "num", "poles", "blocks"})
    has_list = any(_has_own_keys(name, tree.get(name)) for name in _LISTS)
    return has_list or "format_version" in tree or {"A", "M0"} <= tree.keys()


def _has_systems(tree: Tree, container: Container) -> bool:
    return bool(find_systems(as_workspace(tree, container)))


def _is_named_system(value: Any) -> bool:
    return isinstance(value, dict) and _has_systems(value, "json")


def _is_list_of_ours(value: Any) -> bool:
    return isinstance(value, dict | list) and bool(value) and not _holds_model(value)


def _has_own_keys(name: str, value: Any) -> bool:
    """A workspace may have a controller's constraints, or the nominal values of its parameters."""
    return any(item.keys() & _LISTS[name].model_fields.keys() for item in structs(value))


def _is_model(value: Any) -> bool:
    """Whether this is an object or a struct that is a system, whatever it is called."""
    if isinstance(value, Foreign):
        return value.kind in ADVICE
    is_struct = (
        isinstance(value, dict) and not numbered(value) and bool(value.keys() & {"A", "num"})
    )
    return (
        isinstance(value, Model)
        or _holds_model(value)
        or (is_struct and _has_systems(value, "mat"))
    )


def _is_numeric(value: Any) -> bool:
    return shape_of(value) is not None


def _is_unrelated(name: str, value: Any) -> bool:
    """Whether a variable cannot be a misspelt key, since no key takes its like."""
    is_odd = isinstance(value, Foreign | Unread) or getattr(value, "ndim", 0) > _MOST_AXES
    return is_odd and not _is_model(value) and not _is_like(name, _KEYS)


def _is_like(word: str, known: Collection[str]) -> bool:
    return bool(get_close_matches(word[:QUOTED], known, cutoff=_MISSPELT))


def _states_plant(tree: Tree, container: Container) -> bool:
    """A workspace too may have a variable called plant: an object, or a struct among others."""
    if not isinstance(plant := tree.get("plant"), dict):
        return False
    return container == "json" or (
        tree.keys() <= AnalysisDocument.model_fields.keys()
        and plant.keys() <= SystemDocument.model_fields.keys()
    )


def as_workspace(tree: Any, container: Container) -> Any:
    """JSON's lists of numbers as arrays, as the other formats have them."""
    if container != "json" or not isinstance(tree, dict | list):
        return tree
    if isinstance(tree, dict):
        return {key: as_workspace(value, container) for key, value in tree.items()}
    try:
        return dense(tree) if tree else tree
    except ProblemError:
        return [as_workspace(item, container) for item in tree]


def _holds_model(value: Any) -> bool:
    return isinstance(value, list) and any(isinstance(item, Model) for item in value)


def _from_workspace(tree: Tree, container: Container, asked: Tree, limits: Limits) -> Tree:
    settings = {name: tree[name] for name in _SETTINGS if _is_setting(name, tree)}
    if container == "json" and "Ts" in (tree := with_sample_time(tree)):
        settings["Ts"] = tree["Ts"]
    refuse_unread(settings)
    variables = {key: tree[key] for key in tree if key == "time" or key not in settings}
    parameters = structs(variables.get("parameters"))
    if any("range" in item and item.keys() & set("ABCD") for item in parameters):
        cause = "is missing, and parameters need it: save it as a struct with A, B, C and D"
        raise ProblemError("nominal", cause)
    for_design = "design" in asked or "design" in settings
    if not (has_blocks := "uncertainty" in asked or "uncertainty" in settings):
        refuse_misnamed(variables)
    if not (found := find_systems(as_workspace(variables, container), for_design=for_design)):
        refuse_unread(variables)
        names = listed([shown(name) for name in tree])
        held = f", only {names}" if names else " and no variables"
        cause = "save A, B, C and D, or num and den, or an ss, tf or zpk object"
        raise ProblemError("", f"the file holds no system{held}: {cause}")
    choice = chosen(found, asked.get("system"))
    if choice.fault is not None:
        raise ProblemError(shown(choice.fault[0]), choice.fault[1])
    if container != "json":
        refuse_unread(choice.systems)
    if has_blocks and choice.remark == GENERALISED:
        cause = (
            "has its inputs or outputs in several matrices, which leaves the blocks' channels in "
            "doubt; save one B, C and D, with the blocks' channels first"
        )
        raise ProblemError(shown(choice.name), cause)
    own = settings.get("time") if choice.owns_period else None
    if time := time_base(choice, found, asked.get("time", own)):
        settings["time"] = time
    if period := sample_time(choice, time):
        settings["Ts"] = period
    vertices = []
    for system in choice.systems:
        if "A" in system and container != "json":
            vertices += _gathered(system, "vertices", SystemDocument, container, limits)["vertices"]
        else:
            vertices.append(system | _polynomials(system, is_ours=False))
        limits.check("constraints", len(vertices), "vertices")
    for name in () if time or len(vertices) == 1 else filter(SAMPLE_TIME.fullmatch, variables):
        if getattr(variables[name], "size", 0) == len(vertices):
            cause = "may be a sample time for each vertex; give one for all, or say --time"
            raise ProblemError(shown(name), cause)
    stated = [name for name in settings if name != "Ts" or container == "json"]
    source, notes = account(choice, tree, stated, time)
    return _unflattened(settings, limits) | {"vertices": vertices, "source": source, "notes": notes}


def _is_setting(name: str, tree: Tree) -> bool:
    """A workspace may have a vector of times, a constant, or the options of another solver."""
    value = tree.get(name)
    is_for_us = isinstance(tree.get("analysis"), str)
    if isinstance(value, Unread):
        return name != "time"
    if name == "time" and isinstance(value, str) and any(map(str.isdigit, value)):
        return False  # of day
    if name == "options" and isinstance(value, str) and not is_for_us:
        return value.lstrip().startswith("{")
    if name == "constant" and isinstance(value, int | float):
        return isinstance(value, bool) or (
            value in (0, 1) and (is_for_us or holds_blocks(tree.get("uncertainty")))
        )
    if name in ("constant", "design") and not is_for_us:
        words = DESIGNS if name == "design" else ("true", "false")
        return isinstance(value, str) and _is_like(value.strip().lower(), words)
    if isinstance(value, Foreign) and value.kind == "string":
        raise ProblemError(name, "is a MATLAB string; put text in 'single quotes'")
    if name == "uncertainty":
        return holds_blocks(value) or (is_for_us and isinstance(value, dict | list))
    if name == "options" and isinstance(value, dict):
        return bool(value.keys() & OptionsDocument.model_fields.keys())
    return isinstance(value, int | float if name == "format_version" else str)


def _unflattened(tree: Tree, limits: Limits) -> Tree:
    tree = dict(tree)
    if isinstance(tree.get("options"), str):
        try:
            tree["options"] = read_json(tree["options"], Budget(limits))
        except ProblemError as error:
            error.place = "options"
            raise
    for name in ("constraints", "vertices", "parameters", "notes", "matrices"):
        if name in tree:
            tree[name] = in_order(tree[name], name)
    if isinstance(constraints := tree.get("constraints"), list):
        tree["constraints"] = [
            item | {"terms": in_order(item["terms"], f"constraints[{i}].terms")}
            if isinstance(item, dict) and "terms" in item
            else item
            for i, item in enumerate(constraints)
        ]
    return tree


def _from_json(tree: Tree, analysis_asked: bool) -> tuple[type[TaskDocument], Tree]:
    """JSON with no list of constraints or vertices is one system, or a mistake."""
    is_second_order = {"M", "K"} <= tree.keys() and not tree.keys() & {"A", "M0"}
    for name in () if is_second_order else _RAW_ONLY:
        if name in tree and name in ConstraintDocument.model_fields:
            raise ProblemError(name, "belongs to a constraint, in the list 'constraints'")
    known = AnalysisDocument.model_fields | PlantDocument.model_fields
    if not tree.keys() & {"A", "D", "M", "num", "den", "poles", "gain"}:
        refuse_unknown(tree, ProblemDocument.model_fields | known)
        return (
            AnalysisDocument if analysis_asked or "uncertainty" in tree else ProblemDocument
        ), tree
    refuse_unknown(tree, known)
    own = [name for name in SystemDocument.model_fields if name not in _OF_THE_TASK]
    system = {name: tree.pop(name) for name in own if name in tree}
    return AnalysisDocument, tree | {"vertices": [system]}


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


def _polynomials(system: Tree, *, is_ours: bool) -> Tree:
    """num and den, flat, if both are columns that cannot be a constant for each output.

    They cannot if their lengths differ, or if `write_task` saved them, which it does as columns.
    """
    shapes = {key: getattr(system.get(key), "shape", ()) for key in ("num", "den")}
    are_columns = all(shape[1:] == (1,) for shape in shapes.values())
    if are_columns and (is_ours or 1 < shapes["den"][0] != shapes["num"][0]):
        return {key: system[key].ravel() for key in shapes if isinstance(system[key], np.ndarray)}
    return {}


def _stacks_first(constraints: Any) -> None:
    for item in constraints if isinstance(constraints, list) else [constraints]:
        if isinstance(item, dict) and "M" in item and _stacked_last({"M": item["M"]}):
            item["M"] = _axes_first(item["M"])
