"""Recover A and B, or terms K and E, from the flat map of a matrix variable into a block."""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from .._linalg.arrays import Array
from .._types.matrices import Term
from .._types.problem import Constraint, Time
from ._factorise import cleaned, factorisations
from ._operator import FlatOperator
from ._structure import EXACT, Fit
from ._triangle import Indices

# The mismatch, relative to the terms of an entry, that data rounded to six digits can show.
ROUNDED = 2e-5
# A later guess, which is less specific, must fit this many times closer to be preferred.
MUCH_CLOSER = 1e3
# A wrong fit that matches on one random P is a coincidence; on two it is out of the question.
TRIALS = 2


def fit(F: FlatOperator, rng: np.random.Generator) -> tuple[Fit, float] | None:
    """The most specific form that F is confirmed to have, and its relative mismatch."""
    found = None
    for guess in _guesses(F, rng):
        mismatch = float(np.max([_mismatch(F, guess, rng) for _ in range(TRIALS)]))
        if mismatch <= EXACT:
            return guess, mismatch
        if mismatch <= (found[1] / MUCH_CLOSER if found else ROUNDED):
            found = guess, mismatch
    return found


def _mismatch(F: FlatOperator, guess: Fit, rng: np.random.Generator) -> float:
    X = F.variable.at_random(rng)
    return guess.mismatch(X, F(X), F.magnitudes(np.abs(X)))


def _guesses(F: FlatOperator, rng: np.random.Generator) -> Iterator[Fit]:
    is_symmetric = F.variable.sign > 0
    if is_symmetric:
        yield from _continuous(F, _centres(F))
    L, R, T = F.units
    left, right = np.outer(L, T), np.outer(R, T)
    # A second u makes up for one whose Ku and Eu happen to be small or nearly parallel.
    for terms in chain(factorisations(F, rng), factorisations(F, rng)):
        if not (is_symmetric and len(terms) == 1):
            given = [Term("P", K / left, E / right) for K, E in terms]
            yield Fit(Constraint(terms=given), np.arange(F.d))
            continue
        K, E = (_cleaned(factor, F) for factor in terms[0])
        for factor in (E, K):
            yield from _continuous(F, np.abs(factor).argmax(axis=1))
        # A chain of delays can be read backwards too; the states usually come first.
        yield from sorted(_discrete(F, K, E, left), key=lambda guess: guess.order[0])
        K, E = sorted((K, E), key=np.count_nonzero, reverse=True)
        yield Fit(Constraint(K=K / left, E=E / left), np.arange(F.d))


def _centres(F: FlatOperator) -> Indices:
    """Where each state sits if F is A'P + PA: in the row that holds all of F(e_i e_i')."""
    i, a, b, _ = F.diagonal
    touched = np.zeros((F.n, F.d))
    np.add.at(touched, (i, a), 1)
    np.add.at(touched, (i, b), a != b)
    centres = touched == touched.max(axis=1, keepdims=True)
    # A lone entry has two such rows, and the other one tends to be taken by another state.
    for _ in range(F.n):
        sure = centres.sum(axis=1) == 1
        taken = np.outer(~sure, centres[sure].any(axis=0))
        if not (centres & taken).any():
            break
        centres &= ~taken
    return centres.argmax(axis=1)


def _continuous(F: FlatOperator, position: Indices) -> Iterator[Fit]:
    """A and B copied from the data, with the states at `position`."""
    i, a, b, value = F.diagonal
    if ((a == position[i]) | (b == position[i])).all():
        AB = np.zeros((F.n, F.d))
        AB[i, a + b - position[i]] = np.where(a == b, value / 2, value)
        yield from _state_space(AB, position, "continuous", 1)


def _discrete(F: FlatOperator, K: Array, E: Array, units: Array) -> Iterator[Fit]:
    """The discrete form, if K/t + tE or K/t - tE is made of rows of the identity for some t.

    Then K = +-t^2 E in all but one entry of each row, which gives t.
    """
    row = np.count_nonzero(K * E, axis=1).argmax()
    for column in np.argsort(-np.abs(K[row] * E[row]))[:2]:
        if K[row, column] * E[row, column] == 0:
            return
        ratio = K[row, column] / E[row, column]
        root = np.sqrt(2 * abs(ratio))
        identity, AB = (K - ratio * E) / root, (K + ratio * E) / root
        position = np.abs(identity).argmax(axis=1)
        AB = _reread(F, _cleaned(AB, F), units, position, np.sign(ratio))
        # F is the same for -A and -B. A sampled system has its poles on the right.
        AB *= np.sign(AB[np.arange(F.n), position].sum()) or 1
        yield from _state_space(AB, position, "discrete", np.sign(ratio))


def _reread(F: FlatOperator, scaled: Array, units: Array, position: Indices, sign: float) -> Array:
    """The discrete [A B] with each entry as accurate as the data, from an estimate in `units`.

    For its row f, F(e_i e_i') is +-ff' but for one diagonal entry. So any other row of that matrix
    is a multiple of f, and the estimate only has to say which row to take, and the sign.
    """
    i, a, b, value = F.diagonal
    states, sizes = np.arange(F.n), np.abs(scaled)
    sizes[states, position] = 0
    pivot = sizes.argmax(axis=1)
    in_row = (a == pivot[i]) | (b == pivot[i])
    rows = np.zeros(scaled.shape)
    rows[i[in_row], (a + b - pivot[i])[in_row]] = sign * value[in_row]
    square, AB = rows[states, pivot], scaled / units
    read = (square > 0) & (sizes[states, pivot] > 0)
    AB[read] = rows[read] / np.copysign(np.sqrt(square), scaled[states, pivot])[read, None]
    return AB


def _state_space(AB: Array, position: Indices, time: Time, sign: float) -> Iterator[Fit]:
    n, d = AB.shape
    order = np.r_[position, np.setdiff1d(np.arange(d), position)]
    if len(order) == d:
        A, B = np.hsplit(AB[:, order], [n])
        yield Fit(Constraint(A=A, B=B, time=time, sense=">=" if sign > 0 else "<="), order)


def _cleaned(factor: Array, F: FlatOperator) -> Array:
    """Without the entries that are tiny, or that no F(e_i e_i') accounts for."""
    i, a, b, _ = F.diagonal
    support = np.zeros(factor.shape, bool)
    support[i, a] = support[i, b] = True
    support[~support.any(axis=1)] = True
    return cleaned(factor) * support
