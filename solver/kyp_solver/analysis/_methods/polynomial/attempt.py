"""Seeks the coefficients of a P of given degrees."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from ...._check.statement import Statement
from ...._check.status import ALMOST, BOUND_FACTOR
from ...._linalg.arrays import Array
from ...._types.result import Result
from ..._claims.evidence.polynomial_p import CUT, STATES, first_P, measured, norm_of
from ..._claims.proofs.pieces import multiplicity
from ..._claims.proofs.polynomial import NO_P, Matrices, Polynomial
from ..._claims.questions.stability import Stability
from ..._claims.result import AnalysisResult, shown
from ..._models.inequalities import root
from ..._search.run import Run
from ..common.norm import LOOSER_TOLS, SHARES
from .bracket import Bracket
from .slack import MARGIN_TOL, Margin

# The rates that are tried at one degree. Newton's steps mostly need five.
MOST_TRIALS = 14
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

    def __init__(self, polynomial: Polynomial, run: Run) -> None:
        self._polynomial, self._run = polynomial, run
        self._stage = f"degree {max(polynomial.degrees)}"
        self.hints: list[Array] = []
        self.is_clear = False

    def drafts(self, known: AnalysisResult, top: float) -> Iterator[AnalysisResult]:
        """Proved ones, each better than the last. No member decays faster than `top`."""
        polynomial, question = self._polynomial, self._polynomial.question
        if question.bound == "upper_bound":
            yield from self._greatest_rate(known.value or 0.0, top)
            return
        if not known.holds:
            # Each question needs stability, and a margin is the quickest way to see that it fails.
            stable = Polynomial(
                Stability(), polynomial.pieces, polynomial.polytope, polynomial.degrees
            )
            result = self._solve(
                Margin(stable).statement(0.0, semidefinite=False), MARGIN_TOL, float
            )
            if not question.needs_channels and stable.proves(result.matrices, 0.0):
                yield self._draft(result.matrices)
            if not question.needs_channels or not result.x[0] > 0 or self._run.stop:
                return
        if polynomial.has_cost:
            yield from self._least_norm()
        elif polynomial.proves(
            found := self._solve(polynomial.statement(), None, float).matrices, 0.0
        ):
            yield self._draft(found)

    def _least_norm(self) -> Iterator[AnalysisResult]:
        polynomial, statement = self._polynomial, self._polynomial.statement()
        result = self._solve(statement, None, root)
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
            if self._run.stop or tol <= self._run.options.tol:
                continue
            inner = self._solve(statement, tol, root)
            if inner.objective is not None and self._polynomial.proves(inner.matrices, inner.x[0]):
                for share in SHARES:
                    mixed = {
                        k: X + share * (inner.matrices[k] - X) for k, X in end.matrices.items()
                    }
                    yield end.x + share * (inner.x - end.x), mixed

    def _greatest_rate(self, lower: float, top: float) -> Iterator[AnalysisResult]:
        """Trials of a margin, whose sign says whether a rate can be shown."""
        polynomial, width = self._polynomial, BOUND_FACTOR * self._run.options.tol
        margin, bracket = Margin(polynomial), Bracket(lower, top, width)
        proof: Matrices = {}
        Z: tuple[Array, ...] = ()
        for rate in islice(bracket.trials(), MOST_TRIALS):
            result = self._solve(margin.statement(rate, semidefinite=True), MARGIN_TOL, float)
            step, ray = margin.step(result), result.Z[: len(polynomial.sums)]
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
            if self._run.stop:
                return

    def _solve(
        self, statement: Statement, tol: float | None, reported: Callable[[float], float]
    ) -> Result:
        polynomial = self._polynomial
        result = self._run.solve(statement, self._stage, tol, reported=reported)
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
