"""An answer's picture, as it is stored and sent."""

import json
import logging
from dataclasses import asdict

log = logging.getLogger("kyp.worker")


def draw(data: bytes, *, task: bytes) -> tuple[None, bytes]:
    """For a `Sandbox`: the picture of an analysis's stored result; nothing if it cannot be made."""
    # Late, as only child processes need the solver.
    from kyp_schema import Limits, read_result, read_task
    from kyp_solver import Analysis, picture

    try:
        analysis = read_task(task, limits=Limits.none())[0]
        assert isinstance(analysis, Analysis)
        drawn = asdict(picture(analysis, read_result(data)))
        return None, json.dumps(drawn, allow_nan=False, separators=(",", ":")).encode()
    except Exception:  # No fault in a picture is worth the result.
        log.exception("the picture could not be made")
        return None, b""
