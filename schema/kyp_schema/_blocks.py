"""The blocks of uncertainty, in a file and beside one."""

from typing import Any

from kyp_solver import ProblemError, Uncertainty
from kyp_solver.analysis import KINDS

from ._json import read_json
from ._limits import Budget, Limits
from ._tree import in_order, is_empty, numbered
from ._words import shown

Tree = dict[str, Any]


def as_blocks(given: Any, limits: Limits) -> Any:
    """A document's `uncertainty`, from JSON text, numbered parts or the solver's own type."""
    given = list(given) if isinstance(given, tuple) else given
    if isinstance(given, str):
        try:
            given = read_json(given, Budget(limits))
        except ProblemError as error:
            if error.place:
                error.cause = f"at {error.place}, {error.cause}"
            error.place = "uncertainty"
            raise
    if is_empty(given):  # To take it for none would answer another question.
        raise ProblemError("uncertainty", "must be a list of at least one block")
    items = in_order(given, "uncertainty")
    items = items if isinstance(items, list) else [items]
    return [vars(item) if isinstance(item, Uncertainty) else item for item in items]


def holds_blocks(value: Any) -> bool:
    """Whether a variable called uncertainty is meant for us. It may be a tolerance, or a remark."""
    if isinstance(value, str):
        return value.lstrip().startswith(("[", "{"))
    return any(item.keys() & {"kind", "bound", "range"} for item in structs(value))


def refuse_misnamed(variables: Tree) -> None:
    """Blocks that were left aside would give the answer for a plant that has no uncertainty."""
    for name, value in variables.items():
        kinds = (item.get("kind") for item in structs(value))
        if any(isinstance(kind, str) and kind.strip().lower() in KINDS for kind in kinds):
            raise ProblemError(shown(name), "looks like a list of blocks; call it 'uncertainty'")


def with_plant(tree: Tree) -> Tree:
    """`tree` with its one system as the plant, for the blocks to act on."""
    if is_empty(vertices := tree.get("vertices")) or not is_empty(tree.get("plant")):
        return tree
    first, *others = vertices if isinstance(vertices, list) else [vertices]
    if others:
        cause = f"acts on one plant, but the file gives {len(others) + 1} vertices"
        raise ProblemError("uncertainty", cause)
    return tree | {"vertices": None, "plant": first}


def structs(value: Any) -> list[Tree]:
    """The items of a list of structs, however it is written."""
    parts = numbered(value)
    items = parts.values() if parts else value if isinstance(value, list) else [value]
    return [item for item in items if isinstance(item, dict)]
