"""Searches for the worst member of the set in floats. It only says where to try a proof."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress

import numpy as np

from ...._linalg.arrays import Array
from ...._linalg.checkpoints import checkpoint
from ..._models.polytope import Polytope
from ..._models.region import Point, Region

# The samples, and the members that one local search may try, for a system of few states.
SAMPLES, EVALUATIONS = 64, 150
# Larger ones get fewer, so that the cubes of their orders add up to this: a few seconds.
CUBES = 2e7
FEWEST = 4
# So many of the best places start a local search.
STARTS = 3
# One among many vertices moves the weights of only this many.
MOST_MOVED = 12
# The step of a finite difference, and the gain below which a local search ends.
STEP, FLAT = 1e-7, 1e-11
# A point is named with the first of these numbers of digits that loses no more than `FLAT`.
DIGITS = (2, 4, 7, 10)


class _Enough(Exception):
    """A local search has used its share of the work, or cannot go on."""


class Maximiser:
    """Maximises a measure, which is given each member as the only vertex of a polytope."""

    def __init__(
        self, region: Region, polytope: Polytope, measure: Callable[[Polytope], float]
    ) -> None:
        self._region, self._polytope, self._measure = region, polytope, measure
        self._random = np.random.default_rng(0)
        self._share = min(CUBES / polytope.n**3 / (SAMPLES + STARTS * EVALUATIONS), 1.0)
        self._seen: dict[Point, float] = {}
        self._places: dict[Point, Array] = {}
        self._refined: set[Point] = set()

    @property
    def height(self) -> float:
        """The greatest measure so far."""
        return max(self._seen.values(), default=-math.inf)

    def best(self) -> Iterator[Point]:
        """The best point so far: first with few digits, if those are as good."""
        point = self._first_best()
        for digits in DIGITS:
            short = tuple(float(f"{p:.{digits}g}") for p in point)
            if short != point and self._region.holds(short) and self._at(short) >= self._near:
                yield short
                break
        yield point

    def best_place(self) -> Array:
        return self._places[self._first_best()]

    def search(self, hints: Iterable[Array]) -> None:
        """Try these places, and at first the vertices and some samples. Then refine the best."""
        region, places = self._region, list(hints)
        if not self._seen:
            places = [*region.corners(), *places, *self._samples()]
        fresh = {region.point_of(place): self._visit(place) for place in places}
        starts = sorted(fresh.keys() - self._refined, key=lambda point: (-fresh[point], point))
        for point in starts[: STARTS if self._share == 1 else 1]:
            if math.isfinite(fresh[point]):
                self._refined.add(point)
                self._refine(self._places[point], abs(fresh[point]) or 1.0)

    @property
    def _near(self) -> float:
        return self.height - FLAT * abs(self.height)

    def _first_best(self) -> Point:
        """The vertices were seen first, so they win a tie."""
        near = self._near
        return next(point for point, height in self._seen.items() if height >= near)

    def _samples(self) -> Iterator[Array]:
        """The centre, and places of which most lie on an edge or a small face."""
        size, random = self._region.dimension, self._random
        yield np.full(size, 0.5)
        for k in range(max(int(SAMPLES * self._share), FEWEST)):
            free = random.permutation(size)[: (1, 2, 1, size)[k % 4] + (not self._region.ranges)]
            place = random.integers(2, size=size) * float(bool(self._region.ranges))
            place[free] = random.beta(0.6, 0.6, len(free))
            yield place

    def _refine(self, start: Array, scale: float) -> None:
        # Imported here, since it adds 17 MB to every process that never asks this question.
        from scipy.optimize import minimize

        moved, budget = (
            self._movable(start),
            iter(range(max(int(EVALUATIONS * self._share), FEWEST))),
        )

        def cost(part: Array) -> float:
            place = start.copy()
            place[moved] = part
            if next(budget, None) is None or not (self._region.ranges or place.any()):
                raise _Enough
            if not math.isfinite(found := self._visit(place)):
                raise _Enough
            return -found / scale

        options = {"eps": STEP, "ftol": FLAT, "gtol": math.sqrt(FLAT)}
        with suppress(_Enough):
            bounds = [(0.0, 1.0)] * len(moved)
            minimize(cost, start[moved], method="L-BFGS-B", bounds=bounds, options=options)

    def _movable(self, start: Array) -> Sequence[int]:
        """The vertices that have weight, and then the worst ones."""
        if len(start) <= MOST_MOVED:
            return list(range(len(start)))
        region = self._region
        heights = [self._seen[region.point_of(place)] for place in region.corners()]
        return list(np.lexsort(np.array([heights, start]))[-MOST_MOVED:])

    def _visit(self, place: Array) -> float:
        if (point := self._region.point_of(place)) not in self._seen:
            self._seen[point], self._places[point] = self._at(point), place
        return self._seen[point]

    def _at(self, point: Point) -> float:
        checkpoint()
        try:
            found = self._measure(self._region.rough_member(self._polytope, point))
        except (np.linalg.LinAlgError, ValueError):
            return -math.inf
        return found if math.isfinite(found) else -math.inf
