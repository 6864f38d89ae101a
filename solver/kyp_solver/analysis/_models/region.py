"""The set of systems that an analysis asks about, and its members."""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cache, cached_property, partial, reduce
from operator import add, attrgetter, mul
from typing import TypeAlias

import numpy as np
from flint import fmpq, fmpq_mat

from ..._check import enclosure
from ..._check.basis import enclosed
from ..._check.enclosure import Enclosure, Operand, arranged, may_be_nonzero
from ..._linalg import precise
from ..._linalg.arrays import Array
from ..._types.problem import Time
from .polytope import Polytope
from .state_feedback import closed_loop
from .system import BITS, MATRICES, System, mapped

Point: TypeAlias = tuple[float, ...]


class Region:
    """The convex hull of the vertices, or the box of the parameters.

    A *point* is what a result calls `worst_point`. A *place* is an array of numbers from 0 to 1:
    how far along its range each parameter is, or the vertices' weights.

    Parameters
    ----------
    vertices
        The nearest floats to each.
    enclosed
        Gives the vertices that claims are about. That can take long, so it is asked for late.
    parameters
        The name and the range of each, for a box.

    Attributes
    ----------
    sizes
        The number of vertices; or for each parameter, that of the distinct ends of its range.
    """

    def __init__(
        self,
        vertices: Sequence[System],
        time: Time,
        enclosed: Callable[[], Polytope],
        parameters: Sequence[tuple[str, tuple[float, float]]] = (),
    ) -> None:
        self._vertices, self._enclosed, self._parameters = vertices, enclosed, parameters
        self.time, self.count = time, len(vertices)
        self.names, self.ranges = [name for name, _ in parameters], [ends for _, ends in parameters]
        self.sizes = tuple(len(set(ends)) for ends in self.ranges) or (self.count,)
        self.dimension = len(self.ranges) or self.count

    @property
    def n(self) -> int:
        return self.nearest.n

    @cached_property
    def polytope(self) -> Polytope:
        return self._enclosed()

    @cached_property
    def nearest(self) -> Polytope:
        """Of the vertices as floats, which are at hand. It serves for sizes, and for no claim."""
        vertices = self._vertices
        return Polytope(vertices, self.time, lambda i: mapped(precise.rationals, vertices[i]))

    def with_polytope(self, enclosed: Callable[[], Polytope]) -> "Region":
        """The same set, with its vertices in other states or under a feedback."""
        return Region(self._vertices, self.time, enclosed, self._parameters)

    def closed_by(self, K: Array) -> "Region":
        """Under u = Kx. Its `polytope` raises `OverflowError` if floats cannot hold that."""
        return self.with_polytope(lambda: closed_loop(self.polytope, K))

    def corner(self, i: int) -> Point:
        """The parameters' values at vertex i of a box."""
        return tuple(
            ends[k] for ends, k in zip(self.ranges, np.unravel_index(i, self.sizes), strict=True)
        )

    def corners(self) -> Array:
        """The place of each vertex."""
        return (
            np.array(list(np.ndindex(self.sizes)), float) if self.ranges else np.eye(self.dimension)
        )

    def place_of(self, point: Point) -> Array:
        if not self.ranges:
            return np.array(point) / sum(point)
        low, high = np.transpose(self.ranges)
        return np.nan_to_num((point - low) / (high - low)).clip(0, 1)

    def point_of(self, place: Array) -> Point:
        if not self.ranges:
            return tuple((place / place.sum()).tolist())
        low, high = np.transpose(self.ranges)
        return tuple(np.clip(low * (1 - place) + high * place, low, high).tolist())

    def holds(self, point: Point) -> bool:
        if len(point) != self.dimension or not all(map(math.isfinite, point)):
            return False
        if self.ranges:
            return all(low <= p <= high for p, (low, high) in zip(point, self.ranges, strict=True))
        return min(point) >= 0 and max(point) > 0

    def weights(self, point: Point) -> dict[int, Fraction]:
        """The exact member at a point, as an affine combination of a few vertices."""
        if not self.ranges:
            shares = {i: Fraction(weight) for i, weight in enumerate(point) if weight}
            total = sum(shares.values())
            return {i: share / total for i, share in shares.items()}
        # The system is affine in the parameters, so vertex 0 and its neighbours span the box.
        found = {}
        for j, (p, (low, high)) in enumerate(zip(point, self.ranges, strict=True)):
            if p != low:
                t = (Fraction(p) - Fraction(low)) / (Fraction(high) - Fraction(low))
                found[math.prod(self.sizes[j + 1 :])] = t
        return {0: 1 - sum(found.values(), Fraction(0))} | found

    def vertex_at(self, point: Point) -> int | None:
        """The vertex that a point is, if it is one."""
        if not self.ranges:
            return int(np.argmax(point)) if np.count_nonzero(point) == 1 else None
        pairs = list(zip(point, self.ranges, strict=True))
        if any(p not in ends for p, ends in pairs):
            return None
        return int(np.ravel_multi_index([ends.index(p) for p, ends in pairs], self.sizes))

    def member(self, own: Polytope, point: Point) -> Polytope:
        """The system at a point, with no rounding of its weights or its matrices."""
        weights = {i: fmpq(w.numerator, w.denominator) for i, w in self.weights(point).items()}
        with precise.precision(BITS):
            row = enclosed(precise.balls(fmpq_mat(1, len(weights), list(weights.values()))))

        @cache
        def exact(_: int) -> System:
            parts = [mapped(partial(mul, w), own.exact(i)) for i, w in weights.items()]
            return System(*(reduce(add, map(attrgetter(name), parts)) for name in MATRICES))

        parts = ([getattr(own.vertices[i], name) for i in weights] for name in MATRICES)
        system = System(*(_combination(row, matrices) for matrices in parts))
        return Polytope([system], own.time, exact)

    def rough_member(self, polytope: Polytope, point: Point) -> Polytope:
        """The same in floats, and in the polytope's balanced states. No claim rests on it."""
        parts = [(float(w), polytope.balanced[i]) for i, w in self.weights(point).items()]
        system = System(*(sum(w * getattr(v, name) for w, v in parts) for name in MATRICES))
        exact = partial(mapped, precise.rationals, system)
        member = Polytope([system], polytope.time, lambda _: exact())
        member.scales = np.ones(polytope.n)
        return member


def _combination(row: Operand, parts: Sequence[Operand]) -> Operand:
    """With the row's weights, which add up to 1. A zero of all the parts stays an exact zero."""
    if not any(isinstance(X, Enclosure) or np.any(parts[0] != X) for X in parts):
        return parts[0]
    stack = arranged(lambda *Xs: np.array([X.ravel() for X in Xs]), *parts)
    used = may_be_nonzero(stack).any(axis=0)
    total = enclosure.product(row, stack, True)
    return total.map(lambda X: np.where(used, X[0], 0.0).reshape(parts[0].shape)).simplified()
