"""Budgets and thresholds that only tests and benchmarks change. No claim depends on any."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from typing import Any


@dataclass(frozen=True, kw_only=True)
class Tuning:
    """Each field's reason is beside the code that reads it."""

    # The search for a P that depends on constant parameters
    highest_degree: int = 8
    most_terms: int = 5_000


_tuning = ContextVar("tuning", default=Tuning())  # noqa: B039 (it is frozen)


def tuning() -> Tuning:
    return _tuning.get()


@contextmanager
def tuned(**changes: Any) -> Iterator[None]:
    """Solves within the block use these values."""
    token = _tuning.set(replace(tuning(), **changes))
    try:
        yield
    finally:
        _tuning.reset(token)
