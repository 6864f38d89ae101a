"""Which long cells and struct arrays are read. Each item takes time, and most such are logs."""

import re
from collections.abc import Callable, Collection, Iterable

import numpy as np

from ._tree import MODEL_CLASSES, Foreign
from ._workspace import find_systems

# A list with more items or fields than this is long.
MANY_PARTS = 200
# The lists in documents and results, other than a system's matrices.
_KEYS = {"constraints", "vertices", "parameters", "uncertainty", "matrices", "terms", "notes"}
_KEYS |= {"Q", "G", "h", "blocks", "sense", "time", "zeros", "poles", "gain"}
_KEYS |= {"Z", "T", "warnings", "worst_case", "filter_poles", "block_names"}
# What `find_systems` can take for a part of a system.
_MATRIX = re.compile("^[A-EMKa-e]|[A-Ea-e]$|(?i:num|den)")


def passed_over(
    name: str, fields: Collection[str] | None, first: Callable[[], Iterable[str]]
) -> Foreign | None:
    """What stands for a long list that holds no part of a task, to judge by its first item.

    Parameters
    ----------
    name
        That of the variable or the field. An item of a cell has none.
    fields
        Those of a struct array; None for a cell.
    first
        Gives MATLAB's class for the first item, or for each of its fields.
    """
    if name in _KEYS or (fields is None and _MATRIX.search(name)):
        return None
    if fields and ("kind" in fields or find_systems(dict.fromkeys(fields, np.eye(2)))):
        return None
    kinds = set(first())
    # A cell within a cell may be a constraint's M, or a model's coefficients.
    may_be_matrices = fields is None and not name and kinds != {"char"}
    if may_be_matrices or kinds & {"struct", "cell", *MODEL_CLASSES}:
        return None
    return Foreign(f"long {'cell' if fields is None else 'struct'} array")
