"""The monomials of a polynomial on a product of simplices, which may be cut into pieces at a point.

The vertices are one simplex, and each parameter is one with two corners. A system is linear in the
weights of each simplex, and P is a homogeneous polynomial in them.

A test of coefficients is exact only at the corners. So a simplex may be given one more corner, at
the worst member, which takes the place of each of those around it in turn. In no piece do all of
those have weight, so the monomials that have them all drop out, and nothing else changes.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from functools import cache, cached_property
from itertools import combinations_with_replacement, product
from typing import Any, TypeAlias

import numpy as np

from ..._models.region import Point, Region

# For each simplex, the corners whose weights are multiplied: in order, and with repeats.
Monomial: TypeAlias = tuple[tuple[int, ...], ...]
Degrees: TypeAlias = tuple[int, ...]

# A name has one digit of this base for each parameter.
BASE = 36


class Pieces:
    """A region, cut at a point of it or not at all.

    Attributes
    ----------
    around
        For each simplex, the corners that the cut lies between; none if it is not cut.
    sizes
        The number of corners of each simplex. That of the cut comes last.
    """

    def __init__(self, region: Region, cut: Point = ()) -> None:
        self.region, self.cut = region, cut
        around = [set[int]() for _ in region.sizes]
        if cut and region.ranges:
            around = [
                {0, 1} if a < p < b else set() for p, (a, b) in zip(cut, region.ranges, strict=True)
            ]
        elif np.count_nonzero(cut) > 1:
            around = [set(np.flatnonzero(cut).tolist())]
        self.around = around
        self.sizes = tuple(N + bool(ends) for N, ends in zip(region.sizes, around, strict=True))

    @cached_property
    def corners(self) -> list[Monomial]:
        return self.monomials((1,) * len(self.sizes))

    def monomials(self, degrees: Degrees) -> list[Monomial]:
        pairs = zip(self.sizes, degrees, strict=True)
        every = product(*(combinations_with_replacement(range(N), g) for N, g in pairs))
        return list(filter(self._stays, every))

    def count(self, degrees: Degrees) -> int:
        """The number of `monomials`."""

        def every(N: int, g: int) -> int:
            return math.comb(N + g - 1, g) if g >= 0 else 0

        simplices = zip(self.sizes, degrees, map(len, self.around), strict=True)
        return math.prod(every(N, g) - every(N, g - k) * bool(k) for N, g, k in simplices)

    def products(
        self, left: Iterable[tuple[Any, Monomial]], right: Iterable[tuple[Any, Monomial]]
    ) -> dict[Monomial, list[tuple[Any, Any]]]:
        """For each product of two labelled monomials, in order, the labels of its factors."""
        found = defaultdict(list)
        for (i, first), (j, second) in product(left, right):
            k = tuple(tuple(sorted(a + b)) for a, b in zip(first, second, strict=True))
            if self._stays(k):
                found[k].append((i, j))
        return dict(sorted(found.items()))

    def name(self, k: Monomial) -> str:
        """That of P's coefficient: the corners, or how far along each parameter it lies."""
        if not self.region.ranges:
            return "P_" + "_".join(map(str, k[0]))
        parts = zip(k, self.around, strict=True)
        steps = (part.count(1) * (2 if ends else 1) + part.count(2) for part, ends in parts)
        return "P_" + "".join(np.base_repr(step, BASE).lower() for step in steps)

    def degrees_of(self, names: Iterable[str]) -> Degrees:
        """Those that a P with such coefficients would have. They may be any text."""
        last = max(names, default="").removeprefix("P_")
        if not self.region.ranges:
            return (last.count("_") + 1,)
        digits = last.ljust(len(self.sizes), "0")
        steps = (int(digit, BASE) if digit.isascii() and digit.isalnum() else 0 for digit in digits)
        return tuple(
            step // (2 if ends else 1) for ends, step in zip(self.around, steps, strict=False)
        )

    def point_of(self, k: Monomial) -> Point:
        """The mean of a monomial's corners, where it is largest. For a corner it is exact."""
        region, cut = self.region, np.array(self.cut)
        if not region.ranges:
            counts = np.bincount(k[0], minlength=region.dimension + 1)
            found = counts[:-1] + (counts[-1] * cut / cut.sum() if counts[-1] else 0.0)
            return self.cut if k[0] == (region.dimension,) else tuple(found.tolist())
        nodes = (np.append(ends, cut[j : j + 1]) for j, ends in enumerate(region.ranges))
        return tuple(float(node[list(part)].mean()) for node, part in zip(nodes, k, strict=True))

    def _stays(self, k: Monomial) -> bool:
        return not any(
            ends and ends <= set(part) for ends, part in zip(self.around, k, strict=True)
        )


def multiplicity(k: Monomial) -> int:
    """The coefficient of a monomial in the polynomial of its degrees that is 1 on the whole set."""
    return math.prod(map(_multinomial, k))


@cache
def _multinomial(part: tuple[int, ...]) -> int:
    return math.factorial(len(part)) // math.prod(map(math.factorial, Counter(part).values()))
