"""What runs in a worker's child process: bytes of a task in, bytes of a result out."""

import contextlib
import math
import os
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from kyp_schema import Limits, read_task, write_result
from kyp_solver import ProblemError, Progress, solve

_BLAS = ThreadpoolController().select(user_api="blas")


def solve_stored(
    data: bytes, *, neighbours: int, threads: int | None, ask: Callable[[dict[str, Any]], bool]
) -> tuple[tuple[str | None, str | None], bytes]:
    """Solve a stored task, as one of `neighbours` workers on this machine.

    `ask` is given each step, and says whether to stop. Returns the result's status, or else why
    the solver refused the task, and the result as npz.
    """
    try:
        task, options = read_task(data, limits=Limits.none())
        with _BLAS.limit(limits=threads or thread_share(neighbours)):
            result = solve(task, options, callback=lambda step: ask(_row(step)))
    except ProblemError as error:
        return (None, str(error)), b""
    return (result.status, None), write_result(result, "npz")


def thread_share(neighbours: int) -> int:
    """An equal part of the cores, within a container's quota and BLAS's own setting."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    bounds = [(cores or 1) // neighbours, *(library["num_threads"] for library in _BLAS.info())]
    with contextlib.suppress(OSError, ValueError):
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        bounds.append(int(quota) // int(period))  # Without a quota the file says "max".
    return max(1, min(bounds))


def _row(step: Progress) -> dict[str, Any]:
    return {name: _plain(value) for name, value in asdict(step).items()}


def _plain(value: object) -> object:
    """The value as JSON can hold it."""
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value
