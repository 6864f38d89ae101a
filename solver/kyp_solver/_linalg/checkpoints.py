"""Lets a long step be broken off from within its inner loops, which know nothing of the caller."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

# Work that takes less than this is finished, and longer work is looked at this often.
LOOK_SECONDS = 0.2


class Stopped(Exception):
    """The caller cancelled, or time ran out, during work that has no iterate to show."""


@dataclass
class _Watch:
    must_stop: Callable[[], object]
    next_look: float


_watch: ContextVar[_Watch | None] = ContextVar("watch", default=None)


@contextmanager
def watched(must_stop: Callable[[], object]) -> Iterator[None]:
    """Within the block, `checkpoint` raises `Stopped` once `must_stop` says so."""
    token = _watch.set(_Watch(must_stop, time.perf_counter() + LOOK_SECONDS))
    try:
        yield
    finally:
        _watch.reset(token)


def checkpoint() -> None:
    """A place at which the work may be dropped."""
    if (watch := _watch.get()) and (now := time.perf_counter()) >= watch.next_look:
        watch.next_look = now + LOOK_SECONDS
        if watch.must_stop():
            raise Stopped
