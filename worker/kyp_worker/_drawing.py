"""An answer's picture, as it is stored and sent."""

import json
import logging
from dataclasses import asdict
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from kyp_solver import Result, Task

log = logging.getLogger("kyp.worker")


def picture_json(task: "Task", result: "Result") -> str | None:
    """None if the task is no analysis, or the picture cannot be made."""
    from kyp_solver import Analysis, picture  # Late, as only child processes need the solver.

    if not isinstance(task, Analysis):
        return None
    try:
        return json.dumps(asdict(picture(task, result)), allow_nan=False, separators=(",", ":"))
    except Exception:  # No fault in a picture is worth the result.
        log.exception("the picture could not be made")
        return None


def draw(data: bytes, *, task: bytes) -> tuple[None, bytes]:
    """For a `Sandbox`: the picture of a stored result; nothing if it cannot be made."""
    from kyp_schema import Limits, read_result, read_task

    drawn = picture_json(read_task(task, limits=Limits.none())[0], read_result(data))
    return None, (drawn or "").encode()
