"""JSON text to and from a tree of dicts, lists and arrays."""

import json
import re
from typing import Any

import numpy as np
from pydantic_core import to_json

from kyp_solver import ProblemError

from ._limits import Budget
from ._words import QUOTED, shown

# The closing quote is optional so that an unclosed string is scanned once, not once per quote.
_STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_STEPS = bytes.maketrans(b"[{]}", b"\x01\x01\xff\xff")
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))
# What Python spends on an empty list or dict, which is only two bytes of text.
_CONTAINER_BYTES = 80


def read_json(text: str, budget: Budget) -> Any:
    """The value in `text`."""
    _check_brackets(text, budget)
    try:
        return json.loads(text, object_pairs_hook=_object)
    except json.JSONDecodeError as error:
        cause = f"is not valid JSON: {_fault(text, error)}"
        raise ProblemError(f"line {error.lineno}, column {error.colno}", cause) from None
    except ProblemError:
        raise
    except ValueError:
        raise ProblemError("", "the JSON holds an integer with thousands of digits") from None


def write_json(tree: Any) -> bytes:
    """`tree` with a line for each key. A number that is not finite is written as null."""
    return _laid_out(tree, b"\n") + b"\n"


def _fault(text: str, error: json.JSONDecodeError) -> str:
    found = text[error.pos : error.pos + QUOTED].partition("\n")[0]
    if found.startswith(("]", "}")) and text[: error.pos].rstrip().endswith(","):
        return f"a trailing comma stands before this {found[0]}"
    where = f"at '{shown(found)}'" if error.pos < len(text) else "at the end of the file"
    return f"{error.msg.lower().removesuffix(' at')} {where}"


def _check_brackets(text: str, budget: Budget) -> None:
    brackets = _STRING.sub(b"", text.encode(errors="replace")).translate(_STEPS, _NOT_BRACKETS)
    budget.spend(_CONTAINER_BYTES * brackets.count(1), "the JSON's lists and objects")
    depth = np.cumsum(np.frombuffer(brackets, np.int8), dtype=np.int32).max(initial=0)
    budget.limits.check("nesting", int(depth), "the JSON's depth")


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for key, value in pairs:
        if key in found:
            raise ProblemError(shown(key), "is given twice in one object")
        found[key] = value
    return found


def _laid_out(value: Any, margin: bytes) -> bytes:
    inner = margin + b"  "
    if isinstance(value, dict) and value:
        items = [to_json(key) + b": " + _laid_out(item, inner) for key, item in value.items()]
        brackets = b"{}"
    elif isinstance(value, list) and any(isinstance(item, dict | np.ndarray) for item in value):
        items, brackets = [_laid_out(item, inner) for item in value], b"[]"
    else:
        return to_json(value, inf_nan_mode="null", fallback=lambda array: array.tolist())
    return b"".join([brackets[:1], inner, (b"," + inner).join(items), margin, brackets[1:]])
