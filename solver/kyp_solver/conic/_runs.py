"""Guesses at runs of consecutive variables that are a matrix. None is trusted unconfirmed.

If a block holds t terms K'XE + E'X'K, the gradient of u'(block)u in X is a sum of the (Ku)(Eu)'.
Its rank is at most t, or 2t if X is symmetric or skew. So a matrix grows from its first entries, a
row at a time, for as long as its gradients keep a low rank.
"""

from bisect import bisect_left
from collections.abc import Callable, Iterator
from functools import cache, lru_cache, partial
from typing import NamedTuple

import numpy as np

from .._linalg.arrays import Array
from .._linalg.checkpoints import checkpoint
from ._blocks import Block
from ._structure import Placement, pattern
from ._triangle import Indices, largest_order, multiplicity, upper

# What a variable off the diagonal is multiplied by to give its entry: as CVXPY and YALMIP write it,
# in an orthonormal basis, and as the sum of an entry and its mirror image.
OFF_DIAGONAL_SCALES = (1.0, 0.5**0.5, 0.5)
# A relative size that counts as zero in the tests of rank. Files often keep only six digits, and a
# gradient's terms may cancel a few more. A guess that this lets through is still to be confirmed.
NEGLIGIBLE = 1e-3
# One random u passes about one start in a hundred by chance.
PROBES = 3
# A block is probed unless each of its variables is in this many of those that were already.
COVER = 3
# Beyond this many probed blocks, which then share few variables, their gradients are added up.
MOST_BLOCKS = 48
# The numbers of terms that are sought.
TERMS = (1, 2, 3)
# Each false start costs a search, so no more than this many are tried at a time, and a search
# takes up no new one after this many tests.
MOST_STARTS, MOST_TESTS = 24, 120
# A rectangular matrix is sought behind up to this many other variables.
SKIPPED = 3
# No shorter run is examined. Nor is a run followed beyond this many times the variables of the
# fullest block, since some block must hold most of a matrix.
SHORTEST, LONGEST = 6, 8


class Triangle(NamedTuple):
    """A way to store a symmetric or skew matrix, by rows that grow or, if `backwards`, shrink."""

    sign: int
    scale: float
    backwards: bool

    def least(self, terms: int) -> int:
        """The least order at which that many terms show in the rank."""
        return 2 * terms + 1 + (self.sign < 0)

    def length(self, n: int) -> int:
        return n * (n + self.sign) // 2


TRIANGLES = [
    Triangle(sign, scale, backwards)
    for sign, scale in [*((1, scale) for scale in OFF_DIAGONAL_SCALES), (-1, 1.0)]
    for backwards in (True, False)
]


class Runs:
    """Searches the variables that are `free`, which the caller narrows as it finds matrices."""

    def __init__(self, blocks: list[Block], free: Array, rng: np.random.Generator) -> None:
        self._free, self._tried, self._tests = free, set[tuple[object, ...]](), 0
        self._longest = LONGEST * max(np.count_nonzero(block.counts) for block in blocks)
        covered, probed, signature = np.zeros(len(free), int), [], np.zeros(len(free))
        for block in blocks:
            checkpoint()
            present = block.counts > 0
            signature += rng.random() * present
            if (covered[present] < COVER).any():
                covered += present
                probed.append(block)
        # Where the blocks change at every few variables, that says nothing of a matrix.
        changes = np.flatnonzero(np.diff(signature))
        is_long = np.diff(np.r_[-1, changes, len(free) - 1]) >= SHORTEST
        self._changes = np.isin(np.arange(len(free) - 1), changes[is_long[:-1] | is_long[1:]])
        rows = np.zeros((min(len(probed), MOST_BLOCKS), PROBES, len(free)))
        for i, block in enumerate(probed):
            u = rng.uniform(1, 2, (PROBES, block.d)) * rng.choice([-1, 1], (PROBES, block.d))
            weights = (u[:, :, None] * u[:, None] * multiplicity(block.d))[:, *upper(block.d)]
            rows[i % MOST_BLOCKS] += weights @ block.G
        self._gradients = np.nan_to_num(rows.reshape(-1, len(free)), posinf=0.0, neginf=0.0)

    def searches(self) -> Iterator[Callable[[], list[Placement]]]:
        """From cheap to dear. Each gives new guesses, the likeliest first."""
        for triangles in (TRIANGLES[:1], TRIANGLES):
            yield partial(self._sorted, partial(self._triangles_at_edges, triangles))
        yield partial(self._sorted, partial(self._rectangles, TERMS[:1], 0))
        yield partial(self._sorted, self._triangles_anywhere)
        yield partial(self._sorted, partial(self._rectangles, TERMS[:1], SKIPPED))
        yield partial(self._sorted, partial(self._rectangles, TERMS, SKIPPED))

    def _sorted(self, search: Callable[[], Iterator[tuple[int, Placement]]]) -> list[Placement]:
        """A further term always allows a further row, which alone is no gain."""

        self._tests = 0

        def worth(item: tuple[int, Placement]) -> float:
            return min(item[1].index.shape) * (max(item[1].index.shape) - 2.5 * item[0])

        found = {
            X.index.tobytes() + X.scale.tobytes(): X
            for _, X in sorted(search(), key=worth, reverse=True)
        }
        return list(found.values())

    def _run(self, start: int, backwards: bool) -> Indices:
        """The free variables from `start` on."""
        run = np.arange(start, -1, -1) if backwards else np.arange(start, len(self._free))
        return run[: np.append(self._free[run[: self._longest]], False).argmin()]

    def _edges(self, backwards: bool, skipped: int) -> Iterator[Indices]:
        """The runs that start where the free variables do, or where their blocks change."""
        breaks = self._changes | (self._free[1:] != self._free[:-1])
        edges = np.flatnonzero(
            self._free & (np.r_[breaks, True] if backwards else np.r_[True, breaks])
        )
        # Those with a long stretch behind them come first.
        gaps = np.diff(np.r_[-1, edges] if backwards else np.r_[edges, len(self._free)])
        for start in edges[np.argsort(-gaps, kind="stable")][:MOST_STARTS]:
            run = self._run(start, backwards)
            yield from (run[k:] for k in range(min(skipped + 1, len(run) - SHORTEST + 1)))

    def _is_new(self, *key: object) -> bool:
        """Whether a start is still to be tried, and the search has the patience for it."""
        if key in self._tried or self._tests >= MOST_TESTS:
            return False
        self._tried.add(key)
        return True

    def _rank(self, index: Indices, weights: Array | float = 1.0) -> float:
        checkpoint()
        self._tests += 1
        return _rank(self._gradients[:, index] * weights)

    def _triangles_at_edges(self, triangles: list[Triangle]) -> Iterator[tuple[int, Placement]]:
        for triangle in triangles:
            for run in self._edges(triangle.backwards, 0):
                yield from self._triangles(run, triangle)

    def _triangles_anywhere(self) -> Iterator[tuple[int, Placement]]:
        for triangle in TRIANGLES:
            for terms in TERMS[:2]:
                for start in self._starts(triangle, triangle.least(terms)):
                    yield from self._triangles(self._run(start, triangle.backwards), triangle)

    def _starts(self, triangle: Triangle, n: int) -> Indices:
        """Where a triangle of order n is singular in every block, and all but fills one."""
        size, (index, weights) = triangle.length(n), _growing(n, triangle)
        steps = np.arange(size) * (-1 if triangle.backwards else 1)
        starts = np.flatnonzero(np.convolve(self._free, np.ones(size), "valid") == size)
        if len(self._free) < size or not len(starts):
            return starts[:0]
        # One may be missing: the entry of an integrator is not in its Lyapunov equation.
        totals = np.pad(np.cumsum(self._gradients != 0, axis=1), ((0, 0), (1, 0)))
        starts = starts[(totals[:, starts + size] - totals[:, starts] >= size - 1).any(axis=0)]
        starts += (size - 1) * triangle.backwards
        worst = np.zeros(len(starts))
        for gradient in self._gradients:
            checkpoint()
            if not len(starts):
                break
            present = np.count_nonzero(windows := gradient[starts[:, None] + steps], axis=1)
            S = _evened(windows[present > 0][:, index] * weights)
            bound = np.linalg.norm(S, axis=2).prod(axis=1) + np.finfo(float).tiny
            share = (np.abs(np.linalg.det(S)) / bound) ** (1.0 if triangle.sign > 0 else 0.5)
            worst[present > 0] = np.maximum(worst[present > 0], share)
            kept = np.flatnonzero(worst <= NEGLIGIBLE)
            starts, worst = starts[kept], worst[kept]
        return starts[np.argsort(worst)][:MOST_STARTS]

    def _triangles(self, run: Indices, triangle: Triangle) -> Iterator[tuple[int, Placement]]:
        if not self._is_new(run[0], triangle):
            return
        limit = largest_order(len(run)) + (triangle.sign < 0)

        @cache
        def rank(n: int) -> float:
            index, weights = _growing(n, triangle)
            return self._rank(run[index], weights)

        for terms in TERMS:
            least = triangle.least(terms)
            n = _grown(lambda n: rank(n) > 2 * terms, least, limit)  # noqa: B023 (called at once)
            # The test of rank also passes for a few rows made of whichever variables follow.
            for size in range(n, max(n - terms - 1, least) - 1, -1):
                index, weights = _growing(size, triangle)
                index, scale = run[index], np.sign(weights) * triangle.scale ** (1 - np.eye(size))
                step = -1 if triangle.backwards else 1
                yield (
                    terms,
                    Placement(
                        index[::step, ::step],
                        scale[::step, ::step] * (step if triangle.sign < 0 else 1),
                        triangle.sign,
                    ),
                )

    def _rectangles(self, counts: tuple[int, ...], skipped: int) -> Iterator[tuple[int, Placement]]:
        for backwards in (False, True):
            for run in self._edges(backwards, skipped):
                for terms in counts:
                    if self._is_new(run[0], backwards, terms):
                        yield from self._rectangle(run, terms, -1 if backwards else 1)

    def _rectangle(self, run: Indices, terms: int, step: int) -> Iterator[tuple[int, Placement]]:
        """A column is as long as the first period at which both ends of the first ones fit."""
        checkpoint()
        k, self._tests = terms + 1, self._tests + 1
        periods = np.arange(k, len(run) // k + 1)
        present = self._gradients[self._gradients[:, run[: k * k]].any(axis=1)]
        for gradient in present[: COVER * PROBES]:
            for at_end in (0, 1):
                rows = np.arange(k) + at_end * (periods[:, None] - k)
                S = _evened(gradient[run[rows[:, :, None] + periods[:, None, None] * np.arange(k)]])
                bound = np.linalg.norm(S, axis=2).prod(axis=1)
                periods = periods[np.abs(np.linalg.det(S)) <= NEGLIGIBLE * bound]
            if not len(periods):
                return
        for m in periods[:SKIPPED].tolist():

            def index(columns: int, m: int = m) -> Indices:
                return run[: m * columns].reshape(columns, m)

            def is_too_large(columns: int) -> bool:
                return self._rank(index(columns)) > terms

            q = _grown(is_too_large, k, len(run) // m)
            for columns in range(q, max(q - terms, k) - 1, -1):
                yield terms, Placement(index(columns).T[::step, ::step], np.ones((m, columns)), 0)


@lru_cache(maxsize=256)
def _growing(n: int, triangle: Triangle) -> tuple[Indices, Array]:
    """Where each entry is in a triangle whose rows grow, and what its gradient is multiplied by."""
    index, shares = pattern(n, n, triangle.sign)
    weights = shares / triangle.scale ** (1 - np.eye(n))
    return np.where(shares, triangle.length(n) - 1 - index[::-1, ::-1], 0), weights


def _evened(S: Array) -> Array:
    """Each matrix of a stack, with rows and columns of like size."""
    for _ in range(2):
        rows, columns = (np.sqrt(np.abs(S).max(axis=k, keepdims=True)) for k in (2, 1))
        S = S / np.where(rows > 0, rows, 1.0) / np.where(columns > 0, columns, 1.0)
    return S


def _rank(S: Array) -> float:
    """The greatest in a stack; infinite if the last row is in no block."""
    if not S[:, -1].any():
        return np.inf
    S = _evened(S[S.any(axis=(1, 2))])
    squares = np.linalg.eigvalsh(S @ S.mT if S.shape[1] < S.shape[2] else S.mT @ S)
    return int(np.count_nonzero(squares > NEGLIGIBLE**2 * squares[:, -1:], axis=1).max())


def _grown(is_too_large: Callable[[int], bool], least: int, limit: int) -> int:
    """The largest size that is not too large; 0 if there is none. Doubling keeps a miss cheap."""
    if least > limit or is_too_large(least):
        return 0
    while 2 * least <= limit and not is_too_large(2 * least):
        least *= 2
    return least + bisect_left(range(least + 1, min(2 * least, limit + 1)), True, key=is_too_large)
