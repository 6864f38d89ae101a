"""Poles that no feedback moves, found exactly.

They are those of A on the quotient by the span of B2, A B2, A^2 B2, ... A plant is stabilisable
exactly if they are all stable.
"""

from collections.abc import Iterator
from contextlib import suppress
from functools import cache, partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from flint import nmod_mat
from scipy.sparse.csgraph import dijkstra

from ...._check.enclosure import Enclosure, Operand, arranged, may_be_nonzero, rounded
from ...._linalg import precise
from ...._linalg.arrays import Array
from ...._linalg.checkpoints import tick
from ...._linalg.precise import Rationals
from ..._models.poles import Poles, components, growth
from ..._models.polytope import Polytope
from ..._models.system import BITS, as_enclosure

# A rank modulo this prime is quickly found, and is never more than the true one.
PRIME = 2**61 - 1
# The exact span is sought only if its vectors have at most so many bits, and entries: some seconds.
MOST_BITS, MOST_ENTRIES = 2e8, 1e6
# Poles whose growth differs by a smaller share of their size are equally at fault.
SAME = 1e-6


def fixed_modes(plants: Polytope, i: int) -> list[complex]:
    """The worst poles of vertex i that are proved to be fixed and not stable, if we find any."""
    v, t = plants.vertices[i], plants.scales
    whole = cache(partial(plants.exact, i))

    def exact(name: str, rows: Any, columns: Any) -> Rationals:
        X, at = getattr(v, name), np.ix_(rows, columns)
        if isinstance(X, Enclosure):
            return precise.from_entries(precise.entries(getattr(whole(), name))[at])
        return precise.rationals(X[at])

    def part(states: Any) -> tuple[Operand, Array, Any]:
        A = arranged(lambda X: X[np.ix_(states, states)], v.A)
        return A, t[states], cache(partial(exact, "A", states, states))

    def poles(A: Operand, scales: Array, exactly: Any) -> Poles:
        return Poles(A, scales, exactly, plants.time)

    links = may_be_nonzero(v.A)
    blocks = [block for block in components(links, "strong") if not poles(*part(block)).is_stable]
    if not blocks:
        return []
    driven = _reached(links.T, np.flatnonzero(may_be_nonzero(v.B2).any(axis=1)))
    parts = [part(block) for block in blocks if not driven[block[0]]]
    # The left eigenvectors of those blocks are zero on the states that do not lead to them.
    kept = np.flatnonzero(driven & _reached(links, np.concatenate(blocks)))
    are_floats = not any(isinstance(X, Enclosure) for X in (v.A, v.B2))
    if 0 < len(kept) <= 4 * precise.MOST_STATES and (are_floats or plants.n <= precise.MOST_STATES):
        B2 = exact("B2", kept, range(v.B2.shape[1]))
        for A, free in _uncontrollable(exact("A", kept, kept), B2):
            with suppress(OverflowError):
                parts.append((as_enclosure(A), t[kept[free]], partial(lambda X: X, A)))
    found = [
        _located(A, scales, exactly)
        for A, scales, exactly in parts
        if poles(A, scales, exactly).defect
    ]
    if not found:
        return []
    values = sorted(
        (complex(s.real, abs(s.imag)) for s in np.concatenate(found)),
        key=lambda s: (-growth(s, plants.time), s.imag, -s.real),
    )
    worst = growth(values[0], plants.time) - SAME * abs(values[0])
    return [s for s in values if growth(s, plants.time) >= worst]


def quotient(span: Rationals) -> tuple[Rationals, Rationals, Any]:
    """A basis of the rows' span, as columns; a map N onto the quotient; the states that N keeps."""
    echelon, rank = span.rref()
    rows = precise.entries(echelon)[:rank]
    pivots = (rows != 0).argmax(axis=1)
    free = np.setdiff1d(np.arange(span.ncols()), pivots)
    N = np.eye(span.ncols(), dtype=object)[free]
    N[:, pivots] = -rows[:, free].T
    return precise.from_entries(rows.T), precise.from_entries(N), free


def columns(X: Rationals, which: Any) -> Rationals:
    return precise.from_entries(precise.entries(X)[:, which])


def stacked(blocks: list[Rationals]) -> Rationals:
    return precise.from_entries(np.vstack([precise.entries(X) for X in blocks]))


def _reached(links: Array, starts: Any) -> Array:
    """Which states a path from these leads to."""
    if not len(starts):
        return np.zeros(len(links), bool)
    return np.isfinite(dijkstra(sp.csr_array(links), indices=starts, min_only=True))


def _uncontrollable(A: Rationals, B2: Rationals) -> Iterator[tuple[Rationals, Any]]:
    """A on the quotient and its states, unless that is empty or out of reach."""
    n, (step, block) = A.nrows(), (X.transpose().numer_denom()[0] for X in (A, B2))
    independent = _spanning(nmod_mat(step, PRIME), nmod_mat(block, PRIME))
    if independent is None:
        return
    rank = len(independent)
    powers = max(independent, default=0) // block.nrows() + 1
    if rank * n * powers * max(entry.bit_length() for entry in step.entries()) > MOST_BITS:
        return
    rows: list[Any] = []
    for _ in range(powers):
        rows += block.tolist()
        block *= step
        tick(powers * n * n * block.nrows())
    basis, N, free = quotient(
        precise.from_entries(np.array([rows[k] for k in independent], object).reshape(rank, n))
    )
    # The prime may have hidden a direction.
    if not any((N * B2).entries()) and not any((N * A * basis).entries()):
        yield columns(N * A, free), free


def _spanning(step: Any, block: Any) -> list[int] | None:
    """Which rows of block, block step, ... span them all; None if that may be everything."""
    n, count, entries = step.nrows(), 0, list[Any]()
    while len(entries) < MOST_ENTRIES:
        for _ in range(count or 1):
            entries += block.entries()
            block *= step
            tick(n * n * block.nrows())
        count = 2 * count or 1
        echelon, rank = nmod_mat(len(entries) // n, n, entries, PRIME).transpose().rref()
        if rank == n:
            break
        found = [next(k for k, entry in enumerate(row) if entry) for row in echelon.tolist()[:rank]]
        if max(found, default=-1) < (count - 1) * block.nrows():  # the last power added nothing
            return found
    return None


def _located(A: Operand, scales: Array, exact: Any) -> Any:
    if len(scales) > precise.MOST_STATES:
        return np.linalg.eigvals(rounded(A) / scales[:, None] * scales).astype(complex)
    with precise.precision(BITS):
        roots = [root for root, _ in exact().charpoly().complex_roots()]
        parts = [[0.0 if x.contains(0) else float(x) for x in (s.real, s.imag)] for s in roots]
    return np.array(parts) @ [1, 1j]
