"""One member of a loop's blocks, as an answer gives it: its checks and its response."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np
import scipy.linalg as la

from ..._linalg.arrays import Array
from .loop import Loop
from .members import constant, is_within
from .system import MATRICES, System
from .uncertainty import Uncertainty

# `AnalysisResult.worst_case`.
Case: TypeAlias = tuple[dict[str, Any], ...]

# The gain of a dynamic block is proved in rationals, up to this order. The search needs 4.
MOST_STATES = 8


def entry_of(block: Uncertainty, member: Any) -> dict[str, Any]:
    """From a dynamic block's system, or else from one value or a value for each channel."""
    if block.kind == "dynamic":
        parts = {name: (getattr(member, name) + 0.0).tolist() for name in MATRICES}
    elif block.kind in ("sector", "slope"):
        parts = {"value": (np.zeros(block.size) + member).tolist()}
    else:
        parts = {"value": np.asarray(member, float).item() + 0.0}
    return {"name": block.name, "kind": block.kind, **parts}


def nominal_case(loop: Loop) -> Case:
    """The member that gives `loop.nominal`."""
    return tuple(
        entry_of(block, constant(np.zeros(block.shape)))
        if block.kind == "dynamic"
        else entry_of(block, 0.0 if block.kind == "delay" else centre)
        for block, centre in zip(loop.blocks, loop.centres, strict=True)
    )


def system_of(block: Uncertainty, entry: Mapping[str, Any]) -> System:
    """What the block is, but for any delay."""
    if block.kind != "dynamic":
        return constant(np.eye(block.size) * (1.0 if block.kind == "delay" else entry["value"]))
    shapes = _shapes(block, len(entry["A"]))
    return System(*(np.array(entry[name], float).reshape(shapes[name]) for name in MATRICES))


def delay_of(block: Uncertainty, entry: Mapping[str, Any]) -> float:
    return float(entry["value"]) if block.kind == "delay" else 0.0


def centre_of(loop: Loop) -> Array:
    """The gain from z to w in the nominal loop."""
    pairs = zip(loop.centres, loop.blocks, strict=True)
    return la.block_diag(*(centre * np.eye(*block.shape) for centre, block in pairs))


def errors_in_case(loop: Loop, case: Any) -> Iterator[str]:
    """Why `case`, which may be anything, is not proved to be a member of the loop's blocks."""
    if not isinstance(case, list | tuple) or len(case) != len(loop.blocks):
        yield f"worst_case must have one entry for each of the {len(loop.blocks)} blocks"
        return
    for k, (block, entry) in enumerate(zip(loop.blocks, case, strict=True)):
        if fault := _error_in(loop, block, entry):
            yield f"worst_case[{k}] {fault}"


def _error_in(loop: Loop, block: Uncertainty, entry: Any) -> str:
    labels = {"name": block.name, "kind": block.kind}
    if not isinstance(entry, Mapping) or not all(
        isinstance(entry.get(key), str) and entry[key] == label for key, label in labels.items()
    ):
        return f"must have the name and the kind of the {block.kind} block '{block.name}'"
    if block.kind == "dynamic":
        if not isinstance(A := entry.get("A"), list | tuple) or len(A) > MOST_STATES:
            return f"must have the rows of A, and at most {MOST_STATES} of them"
        for name, shape in _shapes(block, len(A)).items():
            if not _has_shape(entry.get(name), shape):
                return f"must have {shape[0]} rows of {shape[1]} finite numbers in {name}"
        if is_within(system_of(block, entry), block.bound, loop.time):
            return ""
        return f"is not proved to be stable with a gain of at most {block.bound:.7g}"
    value, (low, high) = entry.get("value"), block.ends
    if block.kind in ("sector", "slope"):
        if not _has_shape(value, (block.size,)):
            return f"must have a list of {block.size} finite slopes as its value"
    elif not _has_shape(value, ()):
        return "must have one finite number as its value"
    values = np.array(value, float)
    if not ((low <= values) & (values <= high)).all():
        return f"has a value outside the range from {low:.7g} to {high:.7g}"
    if loop.time == "discrete" and delay_of(block, entry) % 1:
        return "must be a whole number of steps"
    return ""


def _shapes(block: Uncertainty, n: int) -> dict[str, tuple[int, int]]:
    rows, columns = block.shape
    return {"A": (n, n), "B": (n, columns), "C": (rows, n), "D": (rows, columns)}


def _has_shape(value: Any, shape: tuple[int, ...]) -> bool:
    """Whether these are nested lists of numbers that float64 holds exactly."""
    if shape:
        return (
            isinstance(value, list | tuple)
            and (len(value) == shape[0] or not (value or all(shape)))
            and all(_has_shape(item, shape[1:]) for item in value)
        )
    if isinstance(value, int):
        return not isinstance(value, bool) and abs(value) <= 2**53
    return isinstance(value, float) and math.isfinite(value)


def departures(loop: Loop, case: Case, points: Any) -> Any:
    """The case's responses less the nominal gain. In discrete time s stands for exp(s)."""
    s = np.asarray(points, complex)[:, None, None]
    stack = np.zeros((len(s), loop.w[-1].stop, loop.z[-1].stop), complex)
    for block, entry, w, z in zip(loop.blocks, case, loop.w, loop.z, strict=True):
        v = system_of(block, entry)
        stack[:, w, z] = v.D * np.exp(-s * delay_of(block, entry))
        if len(v.A):
            pencil = (np.exp(s) if loop.time == "discrete" else s) * np.eye(len(v.A)) - v.A
            stack[:, w, z] += v.C @ solved(pencil, v.B[None])
    return stack - centre_of(loop)


def solved(M: Any, right: Any) -> Any:
    """M^-1 right for stacks; NaN where M is singular."""
    try:
        return np.linalg.solve(M, right)
    except np.linalg.LinAlgError:
        is_regular = (np.abs(np.linalg.slogdet(M)[1]) < np.inf)[..., None, None]
        found = np.linalg.solve(np.where(is_regular, M, np.eye(M.shape[-1])), right)
        return np.where(is_regular, found, np.nan)
