"""Terms K'XE + E'X'K whose sum may be a given flat map F, from a few products with F.

The gradient of u'F(X)u in X is L(u) S L(u)', where L(u) is linear in u and has a column for each K
and each E, and S is small and constant. One u fixes S. The derivatives there give L, but for a
rotation in each of its d directions, and a second u gives those. A rectangular X counts as the
corner of a symmetric matrix.
"""

from collections.abc import Iterator
from typing import TypeAlias

import numpy as np

from .._linalg.arrays import Array, largest, norm
from ._operator import FlatOperator
from ._structure import EXACT

Terms: TypeAlias = list[tuple[Array, Array]]

# More terms of one variable in one block are rare, and take a large matrix to be told apart.
MOST_TERMS = 4
# Shares of the largest singular value that count as zero: in exact data, and in six digits.
FINE, COARSE = 1e-11, 1e-4
# Newton's method for the rotation takes at most this many steps.
MOST_STEPS = 40
# Sets of pivots that are tried for the sparsest basis, and how independent each pivot must be.
TRIALS, INDEPENDENT = 5, 0.05


def factorisations(F: FlatOperator, rng: np.random.Generator) -> Iterator[Terms]:
    """Guesses, each for X in the `units` of F."""
    (left, right, T), sign = F.units, F.variable.sign
    u, v = rng.uniform(1, 2, (2, F.d)) * rng.choice([-1, 1], (2, F.d))

    def gradients(u: Array) -> Array:
        G = F.gradients(T * u) * np.outer(left, right) * T[:, None, None]
        if sign:
            return G
        whole = np.zeros((F.d, *[len(left) + len(right)] * 2))
        whole[:, : F.n, F.n :] = G / 2
        return whole + whole.mT

    at_u = gradients(u)
    U, values, _ = np.linalg.svd(np.tensordot(u, at_u, 1))
    for rank in dict.fromkeys(
        np.count_nonzero(values > zero * values[0]) for zero in (COARSE, FINE)
    ):
        if 0 < rank <= 2 * MOST_TERMS and (sign > 0 or rank % 2 == 0):
            roots = np.sqrt(values[:rank])
            L, S = _factors(U[:, :rank], roots, u, at_u, v, gradients(v), sign or 1, rng)
            if np.isfinite(L).all():
                yield _square_terms(L, S, sign, rng) if sign else _corner_terms(L, S, F.n, rng)


def _factors(
    U: Array,
    roots: Array,
    u: Array,
    at_u: Array,
    v: Array,
    at_v: Array,
    sign: int,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """A stack L and an orthogonal S, with F(X) the sum of S[s, t] L[s]' X L[t]."""
    base, dual = U * roots, U / roots
    mixed = 2 * at_u @ dual
    inner = dual.T @ mixed / 2
    S, L = np.tensordot(u, inner, 1), mixed - base @ inner  # L is d x n x r
    i, j = np.triu_indices(len(S), int(sign > 0))
    rotations = np.zeros((len(i), *S.shape))
    rotations[np.arange(len(i)), i, j] = 1.0
    rotations -= sign * rotations.mT.copy()
    if len(rotations):
        start = np.tensordot(v, L, 1)
        W = np.linalg.qr(np.hstack([base, start]))[0]  # all that follows lies in this span
        moves, targets = W.T @ base @ rotations, W.T @ at_v @ W
        at = _rotated(W.T @ start, moves, S, np.tensordot(v, targets, 1), sign, rng)
        if np.isnan(at).any():
            return at, S
        errors = 2 * targets - _derivative(W.T @ L, at, S, sign)
        angles = _least_squares(_derivative(moves, at, S, sign), errors)
        L = L + base @ np.tensordot(angles, rotations, 1)
    return L.transpose(2, 1, 0), S


def _derivative(change: Array, at: Array, S: Array, sign: int) -> Array:
    half = change @ S @ at.T
    return half + sign * half.mT


def _least_squares(directions: Array, targets: Array) -> Array:
    """For each target, the weights of the directions."""
    A, b = (X.reshape(len(X), -1).T for X in (directions, targets))
    return np.linalg.lstsq(A, b, rcond=FINE)[0].T


def _rotated(
    L: Array, moves: Array, S: Array, target: Array, sign: int, rng: np.random.Generator
) -> Array:
    """L plus the mixture of `moves` that makes LSL' the target; NaN if we find none."""
    # Outside the leading corner the equations are linear, and they mostly settle it.
    mask = np.ones(target.shape)
    mask[: len(S), : len(S)] = 0.0
    size, errors = norm(target), list[float]()
    for count in range(MOST_STEPS):
        errors.append(norm(error := target - L @ S @ L.T) / size)
        # Newton's method halves the error at least, once it has come near a root.
        is_slow = count > 1 and not errors[-1] < errors[-2] / 2
        if count and (errors[-1] < EXACT / 1e3 or (is_slow and (errors[-1] < COARSE or count > 6))):
            break
        if count == 1 and errors[-1] > COARSE:  # we may be midway between two roots
            L = L + np.tensordot(rng.standard_normal(len(moves)), moves, 1)
            continue
        slopes = _derivative(moves, L, S, sign) * (1.0 if count else mask)
        if largest(slopes) > FINE * size:
            L = L + np.tensordot(_least_squares(slopes, error[None])[0], moves, 1)
    return L if errors[-1] < COARSE else np.full(L.shape, np.nan)


def _square_terms(L: Array, S: Array, sign: int, rng: np.random.Generator) -> Terms:
    if len(L) == 1:
        return [(S[0, 0] * L[0] / 2, L[0])]
    if len(L) == 2 and sign > 0 and np.linalg.det(S) < 0:  # a difference of squares is one term
        values, U = np.linalg.eigh(S)
        minus, plus = np.tensordot((U * np.sqrt(np.abs(values))).T, L, 1)
        return [((plus + minus) / 2**0.5, (plus - minus) / 2**0.5)]
    pivots, basis = _sparsest(L, rng)
    S = pivots.T @ S @ pivots
    S = np.tril(S, -1) + np.diag(S.diagonal() / 2)
    sizes = np.abs(basis).max(axis=(1, 2))
    weights = np.abs(S) * np.outer(sizes, sizes)
    S[weights < EXACT * weights.max()] = 0.0
    terms = zip(np.tensordot(S.T, basis, 1), basis, strict=True)
    return [(cleaned(K), E) for K, E in terms if K.any()]


def _corner_terms(L: Array, S: Array, rows: int, rng: np.random.Generator) -> Terms:
    K, E, options = L[:, :rows], np.tensordot(S, L[:, rows:], 1), []
    for order in (1, -1):
        first, second = (K, E)[::order]
        U = np.linalg.svd(first.reshape(len(L), -1), full_matrices=False)[0][:, : len(L) // 2]
        pivots, basis = _sparsest(np.tensordot(U.T, first, 1), rng)
        partners = map(cleaned, np.tensordot((U @ pivots).T, second, 1))
        options.append(
            [(X, Y) if order > 0 else (Y, X) for X, Y in zip(basis, partners, strict=True)]
        )
    return min(options, key=lambda terms: sum(np.count_nonzero(X) for pair in terms for X in pair))


def _sparsest(L: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Small C and a stack B, sparsest first, with L = CB. It finds the rows of the identity.

    Pivots that are drawn at random are mostly entries of the dense matrices, where those are zero.
    """
    entries = L.reshape(len(L), -1)
    lengths = np.linalg.norm(entries, axis=0)
    present = np.flatnonzero(lengths > COARSE * lengths.max())
    found = []
    for _ in range(TRIALS if len(L) > 1 else 1):
        rest, chosen = entries[:, present] / lengths[present], []
        for _ in range(len(L)):
            left = np.linalg.norm(rest, axis=0)
            k = (rng.random(len(left)) * (left >= min(INDEPENDENT, left.max()))).argmax()
            rest -= np.outer(rest[:, k], rest[:, k] @ rest / left[k] ** 2)
            chosen.append(present[k])
        pivots = entries[:, chosen]
        basis = np.array([cleaned(B) for B in (np.linalg.inv(pivots) @ entries).reshape(L.shape)])
        counts = np.count_nonzero(basis, axis=(1, 2))
        found.append((np.sqrt(counts).sum(), pivots[:, counts.argsort()], basis[counts.argsort()]))
    return min(found, key=lambda item: item[0])[1:]


def cleaned(X: Array) -> Array:
    """X with exact zeros where the model has them, since the scaling reads those."""
    return np.where(np.abs(X) > EXACT * largest(X), X, 0.0)
