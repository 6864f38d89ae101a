"""A problem in the states z with x = Tz, with its data enclosed, and the way back.

Each constraint is taken to R'(...)R. For one with A and B, R = diag(T, I). For one with K and E, R
also takes E to [T 0], or K if that has fewer columns; it is the identity if neither has full rank.
"""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._linalg import precise
from .._linalg.arrays import Array, largest, sym
from .._linalg.checkpoints import tick
from .._linalg.precise import FLOAT_BITS, Balls, Rationals, balls
from .._types.matrices import Term
from .._types.problem import Constraint, Problem
from .._types.result import Result
from .enclosure import UNDERFLOW, Enclosure, Operand, arranged
from .statement import Statement

# Layers beyond this many would lie below the least float.
MOST_LAYERS = 40
# Bits beyond those that the products with T and its inverse can cancel.
GUARD_BITS = 256
# A result's own P and Z may differ from the nearest floats by this share.
NEAREST = 1e-14


class NewStates:
    """The change of states that the layers of T define.

    Raises `ZeroDivisionError` unless T is proved to be nonsingular.
    """

    def __init__(self, layers: Array) -> None:
        self.layers, self.n = layers, layers.shape[1]
        self._bits = 4 * FLOAT_BITS * len(layers) + GUARD_BITS
        with self.precision():
            self.T = sum(map(balls, layers[1:]), balls(layers[0]))
            self.inverse = self.T.inv()

    def precision(self) -> AbstractContextManager[None]:
        return precise.precision(self._bits)

    def system(self, A: Rationals, B: Rationals, C: Rationals) -> tuple[Operand, Operand, Operand]:
        with self.precision():
            A, B, C = self.inverse * balls(A) * self.T, self.inverse * balls(B), balls(C) * self.T
            return enclosed(A), enclosed(B), enclosed(C)

    def statement(self, problem: Problem) -> Statement:
        constraints = []
        for item in problem.constraints:
            with self.precision():
                constraints.append(self._constraint(item))
            tick((2 + problem.n_x) * 2 * len(item.M0) ** 3 * self._bits / FLOAT_BITS)
        with self.precision():
            C = enclosed(_congruence(self.inverse.transpose(), problem.C))
        return Statement(constraints, C, problem.c, as_pencils=True, matrices=problem.matrices)

    def old_P(self, P: Array) -> Array:
        with self.precision():
            return sym(precise.floats(_congruence(self.inverse, P)))

    def old_arrays(self, P: Array, Z: Sequence[Array], problem: Problem) -> tuple[Array, ...]:
        """P, and then each Z, in the caller's states."""
        return self.old_P(P), *map(self.old_Z, Z, problem.constraints)

    def old_Z(self, Z: Array, item: Constraint | None = None) -> Array:
        """A multiplier in the caller's states: of `item`, or of a constraint with A and B."""
        with self.precision():
            R = self._with_inputs(len(Z)) if item is None else self._rows(item)
            return Z if R is None else sym(precise.floats(_congruence(R.transpose(), Z)))

    def _constraint(self, item: Constraint) -> Constraint:
        if (R := self._rows(item)) is not None:
            stack = item.M.toarray() if sp.issparse(item.M) else item.M
            moved = (enclosed(_congruence(R, M_k)) if M_k.any() else M_k for M_k in stack)
            M = arranged(lambda *parts: np.reshape(parts, stack.shape), *moved)
            item = replace(item, M0=enclosed(_congruence(R, item.M0)), M=M)
        item = replace(item, terms=[self._term(term, R) for term in item.terms])
        if item.A is not None:
            A, B = self.inverse * balls(item.A) * self.T, self.inverse * balls(item.B)
            return replace(item, A=enclosed(A), B=enclosed(B))
        own = self._term(Term("P", item.K, item.E, item.Q), R)
        return replace(item, K=own.K, E=own.E, Q=own.Q)

    def _term(self, term: Term, R: Balls | None) -> Term:
        left: Any = self.inverse if term.variable == "P" else 1
        if term.K is not None:
            K, E = (left * balls(X) * (1 if R is None else R) for X in (term.K, term.E))
            return Term(term.variable, enclosed(K), enclosed(E))
        if term.Q is None:
            return term
        Q = balls(term.Q) * (1 if R is None else R[0, 0] ** 2)
        return Term(
            term.variable, Q=enclosed(left * Q * left.transpose() if term.variable == "P" else Q)
        )

    def _rows(self, item: Constraint) -> Balls | None:
        if item.A is not None:
            return self._with_inputs(len(item.M0))
        if (form := state_columns(item)) is None:
            return None
        return balls(form[0]) * self._with_inputs(len(item.M0))

    def _with_inputs(self, d: int) -> Balls:
        R = np.eye(d, dtype=object)
        R[: self.n, : self.n] = precise.entries(self.T)
        return balls(R)


def state_columns(item: Constraint) -> tuple[Rationals, Array] | None:
    """R that takes one of K and E to [I 0], and the other of the two; None if there is none."""
    own = next((t for t in item.terms if t.variable == "P" and item.K is None), item)
    pairs = () if own.K is None else ((own.E, own.K), (own.K, own.E))
    for selector, other in sorted(pairs, key=lambda pair: np.count_nonzero(pair[0].any(axis=0))):
        n, d = selector.shape
        echelon, rank = precise.rationals(selector).rref()
        if rank == n:
            inputs = np.delete(np.eye(d), (precise.entries(echelon) != 0).argmax(axis=1), axis=0)
            return precise.rationals(np.vstack([selector, inputs])).inv(), other
    return None


def enclosed(X: Balls) -> Operand:
    """Balls as an enclosure of floats."""
    high = precise.floats(X)
    if not np.isfinite(high).all():
        raise OverflowError
    low = precise.floats(rest := X - balls(high))
    errors = (rest - balls(low)).entries()
    radius = [0.0 if e.is_zero() else 2 * float(e.abs_upper()) + UNDERFLOW for e in errors]
    return Enclosure(high, low, np.reshape(radius, high.shape)).simplified()


def errors_in_basis(result: Result, n: int) -> Iterator[str]:
    """Faults in the form of a result's basis."""
    basis = result.basis
    assert basis is not None
    if basis.T.shape[1:] != (n, n) or not 0 < len(basis.T) <= MOST_LAYERS:
        yield f"basis.T must be a stack of at most {MOST_LAYERS} matrices of order {n}"
    elif not 0 < n <= precise.MOST_STATES:
        yield f"a basis is checked only up to {precise.MOST_STATES} states"
    elif not np.isfinite(basis.T).all():
        yield "basis.T is not finite"
    ours, theirs = (basis.P, *basis.Z), (result.P, *result.Z)
    if [X.shape for X in ours] != [X.shape for X in theirs]:
        yield "the basis's P and Z do not have the shapes of the result's"
    elif not all(np.isfinite(X).all() and np.array_equal(X, X.T) for X in ours):
        yield "the basis's P and Z must be finite and symmetric"


def are_nearest(reported: Sequence[Array], found: Sequence[Array]) -> bool:
    """Whether a result's own arrays are those of its basis, taken to the caller's states."""
    pairs: Any = zip(reported, found, strict=True)
    return all(
        (np.abs(X - Y) <= NEAREST * (np.abs(Y) + NEAREST * largest(Y))).all() for X, Y in pairs
    )


def _congruence(R: Balls, X: Array) -> Balls:
    return R.transpose() * balls(X) * R
