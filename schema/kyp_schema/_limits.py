"""How much a file may ask of the process that reads it."""

import sys
from dataclasses import dataclass, fields
from typing import Self

from kyp_solver import ProblemError

# Bytes in a float64, which every number becomes.
NUMBER_BYTES = 8
# What a member, cell or field is counted as besides its data, so that their number is bounded too.
PART_BYTES = 1024


class LimitError(ProblemError):
    """The input is past one of the `Limits`.

    Attributes
    ----------
    limit
        The name of that limit.
    """

    def __init__(self, place: str, cause: str, limit: str = "") -> None:
        super().__init__(place, cause)
        self.limit = limit


@dataclass(frozen=True, kw_only=True)
class Limits:
    """Bounds that a reader checks before it spends the memory concerned.

    Attributes
    ----------
    unpacked_bytes
        The file once it is decompressed, and also the arrays that it stands for.
    json_bytes
        The text of a JSON or SDPA file. It takes about ten times its size to parse.
    dimension
        The order of P, or of one constraint.
    variables
        The length of x.
    constraints
        The number of constraints, vertices or blocks.
    nesting
        The depth of lists, objects, cells and structs.

    Examples
    --------
    >>> Limits(dimension=100).check("dimension", 101, "A")
    Traceback (most recent call last):
    kyp_schema._limits.LimitError: A: 101 is above the limit on dimension, which is 100
    """

    unpacked_bytes: int = 2**31
    json_bytes: int = 2**28
    dimension: int = 10_000
    variables: int = 1_000_000
    constraints: int = 10_000
    nesting: int = 16

    @classmethod
    def none(cls) -> Self:
        """No bound on any size, for one's own files. Nesting stays bounded."""
        return cls(**{field.name: sys.maxsize for field in fields(cls) if field.name != "nesting"})

    def check(self, limit: str, value: int, place: str) -> None:
        """Raise a `LimitError` at `place` if `value` is above the named limit."""
        if value > (bound := getattr(self, limit)):
            size = f"{value:,}" if value <= sys.maxsize else "the size"
            cause = f"{size} is above the limit on {limit}, which is {bound:,}"
            raise LimitError(place, cause, limit)


DEFAULT_LIMITS = Limits()
NO_LIMITS = Limits.none()


class Budget:
    """A running total of bytes, so that many small parts cannot pass the limit together."""

    def __init__(self, limits: Limits) -> None:
        self.limits = limits
        self.spent = 0

    def spend(self, size: int, place: str) -> None:
        """Count `size` bytes that are about to be allocated for `place`."""
        self.limits.check("unpacked_bytes", self.spent + size, place)
        self.spent += size
