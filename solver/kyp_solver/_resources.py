"""The machine's memory and BLAS threads."""

import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Any

import scipy.linalg  # noqa: F401  (loads scipy's own BLAS, so that the controller finds it)
from threadpoolctl import ThreadpoolController

# Below this order, waking a second thread costs more than a product saves.
THREADED_PRODUCT = 150
# The same for a Cholesky factorisation.
THREADED_FACTOR = 600
# Assumed where the system does not say.
DEFAULT_MEMORY = 4 << 30

_allowed: ContextVar[int] = ContextVar("allowed_threads", default=0)


def available_memory() -> int:
    """Bytes that this process could still take: the least of the machine's and the container's."""
    found = []
    with suppress(OSError, ValueError, AttributeError):
        found.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(OSError, ValueError, IndexError):
        found.append(
            1024 * int(Path("/proc/meminfo").read_text().split("MemAvailable:")[1].split()[0])
        )
    for limit in ("memory.max", "memory/memory.limit_in_bytes"):  # cgroups 2 and 1
        with suppress(OSError, ValueError):
            found.append(int(Path("/sys/fs/cgroup", limit).read_text()))
    return min(found, default=DEFAULT_MEMORY)


@cache
def _blas() -> Any:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def solve_threads(order: int) -> Iterator[None]:
    """Hold BLAS to one thread while the matrices are of a small `order`."""
    allowed = min((pool.num_threads for pool in _blas().lib_controllers), default=1)
    token = _allowed.set(allowed)
    try:
        with _blas().limit(limits=1) if order < THREADED_PRODUCT and allowed > 1 else nullcontext():
            yield
    finally:
        _allowed.reset(token)


def factor_threads(order: int) -> AbstractContextManager[Any]:
    """Give a large factorisation all the threads that the process had before the solve."""
    allowed = _allowed.get()
    return (
        _blas().limit(limits=allowed) if order >= THREADED_FACTOR and allowed > 1 else nullcontext()
    )
