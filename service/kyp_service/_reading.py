"""What runs in the API's child processes: the work on files that could stall or crash it."""

from dataclasses import dataclass, replace
from typing import Any, Literal

from kyp_schema import LimitError, Limits, read_result, read_task, write_result, write_task
from kyp_schema.jobs import Validation
from kyp_solver import Analysis, Options, Problem, ProblemError, Task, estimate


@dataclass(frozen=True)
class Refusal:
    """Why an upload is not accepted, with the HTTP status that says so."""

    status: int
    place: str
    cause: str


def validate(data: bytes, **arguments: Any) -> tuple[Validation | Refusal, bytes]:
    """Check an upload."""
    try:
        return _admit(data, **arguments)[0], b""
    except ProblemError as error:
        return _refusal(error), b""


def prepare(data: bytes, **arguments: Any) -> tuple[Validation | Refusal, bytes]:
    """Check an upload, and write its task and options in the one form that is stored."""
    try:
        validation, task, options = _admit(data, **arguments)
    except ProblemError as error:
        return _refusal(error), b""
    return validation, write_task(task, options, "npz")


def convert_result(data: bytes, format: Literal["json", "mat"]) -> tuple[None, bytes]:
    """Write a stored result in another format."""
    return None, write_result(read_result(data), format)


def _admit(
    data: bytes, *, limits: Limits, max_memory: int, **query: Any
) -> tuple[Validation, Task, Options]:
    task, options = read_task(data, limits=limits, **query)
    if options.memory_limit is not None:
        options = replace(options, memory_limit=min(options.memory_limit, max_memory))
    size = estimate(task, options)
    if size.memory > max_memory:
        limit = f"the limit of {max_memory} (KYP_MAX_MEMORY_BYTES)"
        raise ProblemError("", f"the solve needs {size.memory} bytes of memory, above {limit}")
    return Validation.model_validate({**vars(size), "kind": _kind(task)}), task, options


def _kind(task: Task) -> str:
    if isinstance(task, Analysis):
        return task.analysis
    return "problem" if isinstance(task, Problem) else "conic"


def _refusal(error: ProblemError) -> Refusal:
    place = error.place or "body"
    if not isinstance(error, LimitError):
        return Refusal(422, place, error.cause)
    status = 413 if error.limit.endswith("_bytes") else 422
    return Refusal(status, place, f"{error.cause} (KYP_MAX_{error.limit.upper()})")
