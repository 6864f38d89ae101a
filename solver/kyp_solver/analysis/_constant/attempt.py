"""Seeks the coefficients of a P of given degrees."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from ..._check.enclosure import padded
from ..._check.statement import Statement
from ..._check.status import ALMOST, BOUND_FACTOR
from ..._linalg.arrays import Array, largest
from ..._types.matrices import Term
from ..._types.problem import Constraint
from ..._types.result import Result
from .._questions import Stages
from .._questions.norm import LOOSER_TOLS, SHARES
from .._result import AnalysisResult, shown
from .bracket import Bracket
from .check import CUT, STATES, first_P, measured, norm_of
from .pieces import multiplicity
from .polynomial import NO_P, Matrices, Polynomial

# The rates that are tried at one degree. Newton's steps mostly need five.
MOST_TRIALS = 14
# Only the sign of a margin is needed, and a few digits for the next step.
MARGIN_TOL = 1e-4
# So many of the largest multipliers say where to look for a bad member.
HINTS = 3


class Attempt:
    """The solves at one choice of degrees and states.

    Attributes
    ----------
    hints
        Places at which the inequalities were hardest to meet.
    is_clear
        Whether the solves ended well, so that other states would give the same.
    """

    def __init__(self, polynomial: Polynomial, stages: Stages) -> None:
        self._polynomial, self._stages = polynomial, stages
        self._stage = f"degree {max(polynomial.degrees)}"
        self.hints: list[Array] = []
        self.is_clear = False

    def drafts(self, lower: float, top: float) -> Iterator[AnalysisResult]:
        """Proved ones, each better than the last. A rate is sought between those two."""
        polynomial = self._polynomial
        if polynomial.has_cost:
            yield from self._least_norm()
        elif polynomial.question.bound:
            yield from self._greatest_rate(lower, top)
        else:
            room = None if polynomial.question.has_inputs else self._room()
            result = self._solve(polynomial.stated(polynomial.inequalities(0.0, room), ()))
            if polynomial.proves(result.matrices, 0.0):
                yield self._draft(result.matrices)

    def _least_norm(self) -> Iterator[AnalysisResult]:
        polynomial, statement = self._polynomial, self._polynomial.statement()
        result = self._solve(statement)
        if result.objective is None:
            return
        for x, matrices in self._further_inside(statement, result):
            if polynomial.proves(matrices, x[0]):
                self.is_clear = result.status == "optimal" and x is result.x
                yield self._draft(matrices, x=x, Z=result.Z, value=norm_of(x))
                return

    def _further_inside(
        self, statement: Statement, end: Result
    ) -> Iterator[tuple[Array, Matrices]]:
        """The optimal point; and then its mixtures with that of a looser solve."""
        yield end.x, end.matrices
        for tol in LOOSER_TOLS if end.status != "numerical_error" else ():
            if self._stages.stop or tol <= self._stages.options.tol:
                continue
            inner = self._solve(statement, tol)
            if inner.objective is not None and self._polynomial.proves(inner.matrices, inner.x[0]):
                for share in SHARES:
                    mixed = {
                        k: X + share * (inner.matrices[k] - X) for k, X in end.matrices.items()
                    }
                    yield end.x + share * (inner.x - end.x), mixed

    def _greatest_rate(self, lower: float, top: float) -> Iterator[AnalysisResult]:
        """Trials of a margin, whose sign says whether a rate can be shown."""
        polynomial, width = self._polynomial, BOUND_FACTOR * self._stages.options.tol
        reference = {name: multiplicity(k) * self._room() for k, name in polynomial.names.items()}
        bracket = Bracket(lower, top, width)
        proof: Matrices = {}
        Z: tuple[Array, ...] = ()
        for rate in islice(bracket.trials(), MOST_TRIALS):
            result = self._solve(self._margin(rate, reference), MARGIN_TOL)
            step, ray = self._newton(result, reference), result.Z[: len(polynomial.sums)]
            if polynomial.proves(result.matrices, rate):
                proof = result.matrices
                bracket.note(rate, True, step)
            else:
                is_refuted = polynomial.refutes(ray, rate)
                Z = ray if is_refuted else Z
                bracket.note(rate, False if is_refuted else None, step)
            self.is_clear = bracket.lower >= (1 - ALMOST) * (bracket.upper or top)
            if proof and bracket.lower:
                yield self._draft(proof, value=bracket.lower, dual_objective=bracket.upper, Z=Z)
            if self._stages.stop:
                return

    def _margin(self, rate: float, reference: Matrices) -> Statement:
        """Maximise x with L + 2 x reference <= 0, over semidefinite coefficients of that size."""
        polynomial, identity = self._polynomial, np.eye(self._polynomial.polytope.n)
        constraints = [
            replace(item, M=padded(2 * part, item.M0.shape[0])[None])  # type: ignore[index]
            for item, part in zip(
                polynomial.inequalities(rate), self._raised(reference), strict=True
            )
        ]
        size = [
            Term(k, Q=np.diag(1 / X.diagonal()) / len(X) / len(reference))
            for k, X in reference.items()
        ]
        one = np.ones((1, 1))
        constraints += [
            Constraint(terms=size, M0=-one),
            Constraint(terms=size, M0=-2 * one, sense="<="),
        ]
        constraints += [
            Constraint(terms=[Term(name, identity / 2, identity)]) for name in reference
        ]
        return polynomial.stated(constraints, [-1.0])

    def _newton(self, result: Result, reference: Matrices) -> float:
        """The margin falls with the rate by <Z, P> / <Z, reference>, and is 0 at the best one."""
        n = self._polynomial.polytope.n
        by_reference, by_P = (
            sum(np.vdot(Z[:n, :n], X) for Z, X in zip(result.Z, self._raised(P), strict=False))
            for P in (reference, result.matrices)
        )
        return float(result.x[0] * by_reference / by_P)

    def _raised(self, matrices: Matrices) -> Iterator[Array]:
        """The coefficients of the same polynomial in the monomials of L."""
        names = self._polynomial.names
        for parts in self._polynomial.sums.values():
            yield np.sum([matrices[names[k]] for _, k in parts], axis=0)

    def _room(self) -> Array:
        """A diagonal matrix that is of one size with A in the balanced states."""
        polytope = self._polynomial.polytope
        size = max(largest(v.A) for v in polytope.balanced) if polytope.time == "continuous" else 1
        return np.diag(polytope.scales**-2.0) * np.exp2(np.frexp(size)[1])

    def _solve(self, statement: Statement, tol: float | None = None) -> Result:
        polynomial = self._polynomial
        reported = (lambda square: math.sqrt(max(square, 0.0))) if polynomial.has_cost else float
        result = self._stages.solve(statement, self._stage, tol, reported=reported)
        weights, n = polynomial.polytope.scales**-2.0, polynomial.polytope.n
        pairs = list(zip(polynomial.sums, result.Z, strict=False))
        shares = np.array([multiplicity(k) * Z.diagonal()[:n] @ weights for k, Z in pairs])
        if 0 < shares.sum() < math.inf:
            pieces = polynomial.pieces
            places = np.array([pieces.region.place_of(pieces.point_of(k)) for k, _ in pairs])
            mean = np.clip(shares.clip(0) @ places / shares.sum(), 0, 1)
            self.hints = [mean, *places[np.argsort(-shares)[:HINTS]]]
        return result

    def _draft(self, matrices: Matrices, **fields: object) -> AnalysisResult:
        polynomial, states = self._polynomial, self._polynomial.polytope.states
        named = {**matrices, **({} if states is None else {STATES: states.layers[0]})}
        named |= {CUT: np.array([cut])} if (cut := polynomial.pieces.cut) else {}
        draft = shown(NO_P, matrices=named, degree=max(polynomial.degrees), **fields)
        return replace(measured(polynomial, draft), P=first_P(polynomial, draft))
