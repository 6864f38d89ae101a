"""The machine's memory and BLAS threads."""

import os
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from contextvars import ContextVar
from functools import cache, lru_cache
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
    return _available_memory(int(time.monotonic()))


@lru_cache(maxsize=1)
def _available_memory(second: int) -> int:
    """Looked up once a second, since that takes as long as a step of a small problem."""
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
    """Hold BLAS to one thread where more would not help matrices of this `order`.

    numpy's and scipy's wheels each bring a BLAS, and the idle threads of one spin on the cores that
    the other needs. Products go through numpy, so scipy's gets threads only for large factors.
    """
    pools = _blas().lib_controllers
    allowed = min((pool.num_threads for pool in pools), default=1)
    held = [pool for pool in pools if order < THREADED_PRODUCT or _is_scipys(pool)]
    token = _allowed.set(allowed)
    try:
        with _threads(held, 1):
            yield
    finally:
        _allowed.reset(token)


def factor_threads(order: int) -> AbstractContextManager[None]:
    """Give a large factorisation all the threads that the process had before the solve."""
    wanted = order >= THREADED_FACTOR and _allowed.get() > 1
    return _threads(_blas().lib_controllers if wanted else [], _allowed.get())


def _is_scipys(pool: Any) -> bool:
    return any(part in ("scipy", "scipy.libs") for part in Path(pool.filepath).parts[-3:-1])


@contextmanager
def _threads(pools: list[Any], count: int) -> Iterator[None]:
    before = [pool.num_threads for pool in pools]
    for pool in pools:
        pool.set_num_threads(count)
    try:
        yield
    finally:
        for pool, number in zip(pools, before, strict=True):
            pool.set_num_threads(number)
