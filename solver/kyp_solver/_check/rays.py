"""Proofs that a problem has no feasible point, or a direction along which its cost falls for ever.

A ray Z of infeasibility must satisfy equations, A*(Z) = 0, and no float does. So we prove that an
exact ray lies near it. With Z = LL', look for one of the form L(I + D)L'. The equations are linear
in D, and if their least solution is provably small, I + D is definite and <M0, Z> stays negative.

References
----------
C. Jansson, D. Chaykin and C. Keil, Rigorous error bounds for the optimal value in semidefinite
programming, SIAM J. Numer. Anal. 46, 2007.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from .._linalg.arrays import Array, largest, scale_both_sides
from .._linalg.operator import flat
from .._linalg.space import NamedSpace, Slot
from .._types.matrices import Term
from .._types.problem import Constraint
from .constraints import constraint_matrix
from .definite import is_positive
from .enclosure import (
    RADIUS_ROUNDING,
    UNDERFLOW,
    UNIT_ROUNDOFF,
    Enclosure,
    arranged,
    inner_product,
    may_be_nonzero,
    product,
    side_by_side,
)
from .statement import Statement

# The equations are factored densely. This many multiplications are one constraint of 70 states.
MOST_WORK = 2e10
# And this many entries take 1 GB, with their bounds and copies.
MOST_ENTRIES = 1e7
# Shares by which the diagonal of a matrix may have to rise to make up for its rounding.
RAISES = (0.0, 2.0**-50, 2.0**-46, 2.0**-42, 2.0**-36)


def factor(Z: Array) -> Array:
    """L such that LL' is Z but for rounding, and without any negative part that it has."""
    root = np.sqrt(np.maximum(Z.diagonal(), 0.0))
    rows = np.flatnonzero(root)
    correlations = scale_both_sides(1 / root[rows], Z[np.ix_(rows, rows)])
    if not np.isfinite(correlations).all():
        return np.zeros((len(Z), 0))
    values, vectors = np.linalg.eigh(correlations)
    L = np.zeros((len(Z), np.count_nonzero(values > 0)))
    L[rows] = root[rows, None] * (vectors * np.sqrt(np.abs(values)))[:, values > 0]
    return L


def semidefinite(Z: Array) -> Array:
    """Z with its diagonal raised, as little as makes it provably semidefinite; or else zero."""
    rows = np.ix_(*[Z.any(axis=1)] * 2)
    for share in RAISES if Z.any() else ():
        raised = Z + np.diag(share * Z.diagonal())
        if is_positive(lambda _: Enclosure.of(raised[rows])):  # noqa: B023 (it is called at once)
            return raised
    return np.zeros(Z.shape)


def proves_infeasible(problem: Statement, Z: Sequence[Array]) -> bool:
    """Whether an exact ray of infeasibility is proved to lie near Z."""
    pairs = [(item, factor(Z_i)) for item, Z_i in zip(problem.constraints, Z, strict=True)]
    pairs = [(item, L) for item, L in pairs if L.size]
    if not pairs:
        return False
    space, used = problem.space, np.zeros(problem.space.length, bool)
    for item, L in pairs:
        _mark_unknowns(space, item, L.any(axis=1), used)
    entries = [
        np.nonzero(np.triu(s.of(used), s.sign < 0) if s.sign else s.of(used)) for s in space.slots
    ]
    ks = np.flatnonzero(used[space.x])
    rows = sum(L.shape[1] * (L.shape[1] + 1) // 2 for _, L in pairs)
    columns = sum(len(a) for a, _ in entries) + len(ks)
    if columns > rows or rows * columns**2 > MOST_WORK or rows * columns > MOST_ENTRIES:
        return False
    parts = [_equations(space, item, L, entries, ks) for item, L in pairs]
    both = Enclosure.of(arranged(lambda *blocks: np.vstack(blocks), *parts))
    constant, G = both.map(lambda X: X[:, :1]), both.map(lambda X: X[:, 1:])
    identity = np.concatenate([np.equal(*np.triu_indices(L.shape[1])) for _, L in pairs])
    size = _correction_size(G, identity.astype(float)[:, None])
    gain = -inner_product(constant, identity.astype(float)[:, None]).upper.item()
    return size < 1 and size * _length(constant) < gain


def proves_unbounded(problem: Statement, P: Array, x: Array) -> bool:
    """Whether P and x lower the cost, and F(P) + G(x) is semidefinite in every constraint.

    Each must be definite, but for the rows that are zero because all their terms are.
    """

    def active_part(item: Constraint, rows: Array, accurate: bool) -> Enclosure:
        return constraint_matrix(item, P, x, accurate).map(lambda S: S[np.ix_(rows, rows)])

    if not (inner_product(problem.C, P) + inner_product(problem.c, x)).upper.item() < 0:
        return False
    for item in map(homogeneous, problem.constraints):
        rows = _active_rows(problem.space, item, flat((P, x)) != 0)
        if rows.any() and not is_positive(partial(active_part, item, rows)):
            return False
    return True


def homogeneous(item: Constraint) -> Constraint:
    return replace(item, M0=np.zeros(item.M0.shape))


def terms_of(item: Constraint) -> list[Term]:
    """F(P) and the other terms, without the constraint's sense."""
    own = Term("P", item.K, item.E, item.Q)
    if item.A is not None:
        AB = side_by_side(item.A, item.B)
        identity = np.eye(*AB.shape)
        own = Term("P", AB, identity)
        if item.time == "discrete":
            own = Term("P", (Enclosure.of(AB) - identity) * 0.5, Enclosure.of(AB) + identity)
    return [term for term in (own, *item.terms) if term.K is not None or term.Q is not None]


def _entries_of_M(item: Constraint) -> tuple[Array, ...]:
    return item.M.coords if sp.issparse(item.M) else np.nonzero(may_be_nonzero(item.M))


def _mark_unknowns(space: NamedSpace, item: Constraint, rows: Any, used: Array) -> None:
    """Mark the entries of y that enter these rows. The equations of the others read 0 = 0."""
    k, i, j = _entries_of_M(item)
    used[space.x][k[rows[i] & rows[j]]] = True
    for term in terms_of(item):
        if term.Q is None:
            K, E = (may_be_nonzero(X)[:, rows].any(axis=1) for X in (term.K, term.E))
        marks = np.outer(K, E) if term.Q is None else may_be_nonzero(term.Q)
        slot = space.slot(term.variable)
        slot.of(used)[:] |= marks | marks.T if slot.sign else marks


def _active_rows(space: NamedSpace, item: Constraint, used: Array) -> Array:
    k, i, _ = _entries_of_M(item)
    rows = np.isin(np.arange(item.M0.shape[0]), i[used[space.x][k]])
    for term in terms_of(item):
        X = space.slot(term.variable).of(used)
        if term.Q is not None:
            rows |= (may_be_nonzero(term.Q) & X).any()
            continue
        K, E = may_be_nonzero(term.K), may_be_nonzero(term.E)
        for left, between, right in ((K, X, E), (E, X.T, K)):
            rows |= left[between[:, right.any(axis=1)].any(axis=1)].any(axis=0)
    return rows


def _equations(
    space: NamedSpace, item: Constraint, L: Array, entries: list[tuple[Array, ...]], ks: Array
) -> Enclosure:
    """The upper triangle of L'XL as a column, for X = M0 and the coefficient of each unknown."""
    i, j = np.triu_indices(L.shape[1])
    d, inner = len(L), np.frexp(np.abs(L).max(axis=1))[1]
    M = item.M.reshape(-1, d * d).tocsr()[ks].toarray() if sp.issparse(item.M) else None
    stack = arranged(
        lambda M0, M: np.concatenate([M0, M.reshape(-1, d)]),
        item.M0,
        arranged(lambda M: M[ks], item.M) if M is None else M,
    )
    half = product(stack, L, True, inner).map(lambda X: X.reshape(1 + len(ks), d, -1).mT)
    whole = product(half.map(lambda X: X.reshape(-1, d)), L, True, inner)
    given = whole.map(lambda X: X.reshape(1 + len(ks), L.shape[1], -1)[:, i, j].T)
    in_X = [Enclosure.of(np.zeros((len(i), len(a)))) for a, _ in entries]
    for term in terms_of(item):
        v = space.index[term.variable]
        in_X[v] += _coefficients(term, space.slots[v], L, inner, *entries[v])
    columns = Enclosure.of(side_by_side(given, *in_X))
    return columns if item.sign > 0 else -columns


def _coefficients(term: Term, slot: Slot, L: Array, inner: Array, a: Array, b: Array) -> Enclosure:
    """A term's part of those columns, for the entries (a, b) of its variable and their mirrors."""
    if term.Q is not None:
        Q = Enclosure.of(arranged(lambda Q: Q[a, b][None], term.Q))
        return Q * L.item() * L.item() * (1.0 + abs(slot.sign))
    i, j = np.triu_indices(L.shape[1])
    K, E = (product(X, L, True, inner).T for X in (term.K, term.E))

    def total(U: Array, V: Array, sign: int = abs(slot.sign)) -> Array:
        plain = U[i][:, a] * V[j][:, b] + U[j][:, a] * V[i][:, b]
        return plain + sign * (U[i][:, b] * V[j][:, a] + U[j][:, b] * V[i][:, a]) if sign else plain

    spread = total(K.error + 8 * UNIT_ROUNDOFF * np.abs(K.high), E.magnitude)
    spread += total(K.magnitude, E.error) + 12 * UNDERFLOW
    return Enclosure(total(K.high, E.high, slot.sign), np.zeros(spread.shape), spread)


def _correction_size(G: Enclosure, identity: Array) -> float:
    """A bound on the norm of the least D with G'(identity + D) = 0."""
    if not G.shape[1]:
        return 0.0
    if not np.isfinite(G.high).all():
        return np.inf
    X, singular = la.lapack.dtrtri(np.linalg.qr(G.high, mode="r"))
    if singular or not largest(X) < np.inf:
        return np.inf
    # The columns of Q span those of G, and no singular value of Q is below 1/2.
    Q = product(G, X, False)
    if not _length(product(Q.T, Q, False) - np.eye(len(X))) < 0.75:
        return np.inf
    return 2 * _length(product(Q.T, identity, False))


def _length(X: Enclosure) -> float:
    """A bound on the Frobenius norm."""
    return RADIUS_ROUNDING * float(la.norm(X.magnitude.ravel(), check_finite=False))
