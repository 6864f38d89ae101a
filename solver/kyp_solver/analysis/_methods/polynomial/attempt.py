"""Seeks the coefficients of a P of given degrees."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, islice

import numpy as np

from ...._check.enclosure import padded, rounded
from ...._check.statement import Statement
from ...._check.status import ALMOST, BOUND_FACTOR
from ...._linalg.arrays import Array
from ...._types.matrices import Term
from ...._types.problem import Constraint
from ...._types.result import Result
from ..._claims.evidence.polynomial_p import CUT, STATES, first_P, measured, norm_of
from ..._claims.proofs.pieces import multiplicity
from ..._claims.proofs.polynomial import NO_P, Matrices, Polynomial
from ..._claims.questions.stability import Stability
from ..._claims.result import AnalysisResult, shown
from ..._models.inequalities import root
from ..._search.bracket import Bracket
from ..._search.mixing import further_inside
from ..._search.run import Run
from ..._search.slack import MAXIMISE, newton_step, with_slack

# The rates that are tried at one degree. Newton's steps mostly need five.
MOST_TRIALS = 14
# Only the sign of a slack is needed, and a few digits for the next step.
SLACK_TOL = 1e-4
# So many of the largest multipliers say where to search for a bad member.
HINTS = 3


class Attempt:
    """The solves at one choice of degrees and states.

    Each question's method yields proved results, each better than the last.

    Attributes
    ----------
    hints
        Places at which the inequalities were hardest to meet.
    is_clear
        Whether the solves ended well, so that other states would give the same.
    """

    def __init__(self, polynomial: Polynomial, run: Run, known: AnalysisResult, top: float) -> None:
        """No member decays faster than `top`."""
        self._polynomial, self._run, self._known, self._top = polynomial, run, known, top
        self.hints: list[Array] = []
        self.is_clear = False

    def stability(self) -> Iterator[AnalysisResult]:
        if self._polynomial.proves(found := self._slack_of_stability().matrices, 0.0):
            yield self._candidate(found)

    def passivity(self) -> Iterator[AnalysisResult]:
        if self._may_be_stable():
            found = self._solve(self._polynomial.statement()).matrices
            if self._polynomial.proves(found, 0.0):
                yield self._candidate(found)

    def norm(self) -> Iterator[AnalysisResult]:
        def is_proved(point: Result) -> bool:
            return self._polynomial.proves(point.matrices, point.x[0])

        if not self._may_be_stable():
            return
        solve = partial(self._solve, self._polynomial.statement(), reported=root)
        if (end := solve()).objective is None:
            return
        found = end if is_proved(end) else None
        self.is_clear = found is not None and end.status == "optimal"
        if found is None and end.status != "numerical_error":
            found = further_inside(end, solve, is_proved, self._run)
        if found is not None:
            yield self._candidate(found.matrices, x=found.x, Z=end.Z, value=norm_of(found.x))

    def decay_rate(self) -> Iterator[AnalysisResult]:
        polynomial, known, top = self._polynomial, self._known.value or 0.0, self._top
        bracket = Bracket(known, top, BOUND_FACTOR * self._run.options.tol)
        R = _raised(polynomial, _identity(polynomial))
        proof: Matrices = {}
        Z: tuple[Array, ...] = ()
        # Often the slowest member is all that limits the rate, and the first trial ends the search.
        trials = chain([0.0] * (not known), bracket.trials(top), bracket.refutations())
        for rate in islice(trials, MOST_TRIALS):
            result = self._solve(_slack_statement(polynomial, rate, semidefinite=True), SLACK_TOL)
            step = newton_step(result.x[0], result.Z, R, _raised(polynomial, result.matrices))
            holds: bool | None = None
            if polynomial.proves(result.matrices, rate):
                holds, proof = True, result.matrices
            elif polynomial.refutes(ray := result.Z[: len(polynomial.sums)], rate):
                holds, Z = False, ray
            bracket.note(rate, holds, step)
            low, high, refuted = bracket.low, bracket.high, bracket.refuted
            self.is_clear = low >= (1 - ALMOST) * (refuted or top)
            if proof and low:
                yield self._candidate(proof, value=low, dual_objective=refuted, Z=Z)
            # Where only rounding has stopped us, it is enough to come about as near as it allows.
            if self._run.stop or not high or (refuted is None and high - low <= (top - high) / 4):
                return

    def _may_be_stable(self) -> bool:
        """Each question needs that, and a slack is the quickest way to see that it fails."""
        return self._known.holds or (self._slack_of_stability().x[0] > 0 and not self._run.stop)

    def _slack_of_stability(self) -> Result:
        own = self._polynomial
        stable = Polynomial(Stability(), own.pieces, own.polytope, own.degrees)
        return self._solve(_slack_statement(stable, 0.0, semidefinite=False), SLACK_TOL)

    def _solve(
        self,
        statement: Statement,
        tol: float | None = None,
        reported: Callable[[float], float] = float,
    ) -> Result:
        polynomial = self._polynomial
        result = self._run.solve(
            statement, f"degree {max(polynomial.degrees)}", tol, reported=reported
        )
        weights, n = polynomial.polytope.scales**-2.0, polynomial.polytope.n
        pairs = list(zip(polynomial.sums, result.Z, strict=False))
        shares = np.array([multiplicity(k) * Z.diagonal()[:n] @ weights for k, Z in pairs])
        if 0 < shares.sum() < math.inf:
            pieces = polynomial.pieces
            places = np.array([pieces.region.place_of(pieces.point_of(k)) for k, _ in pairs])
            mean = np.clip(shares.clip(0) @ places / shares.sum(), 0, 1)
            self.hints = [mean, *places[np.argsort(-shares)[:HINTS]]]
        return result

    def _candidate(self, matrices: Matrices, **fields: object) -> AnalysisResult:
        polynomial, states = self._polynomial, self._polynomial.polytope.states
        named = {**matrices, **({} if states is None else {STATES: states.layers[0]})}
        named |= {CUT: np.array([cut])} if (cut := polynomial.pieces.cut) else {}
        candidate = shown(NO_P, matrices=named, degree=max(polynomial.degrees), **fields)
        return replace(measured(polynomial, candidate), P=first_P(polynomial, candidate))


def _slack_statement(polynomial: Polynomial, rate: float, semidefinite: bool) -> Statement:
    """`semidefinite` asks that of each coefficient, which gives a refutation an interior."""
    n, R = polynomial.polytope.n, _identity(polynomial)
    pairs = zip(polynomial.inequalities(rate), _raised(polynomial, R), strict=True)
    size = [Term(k, Q=np.diag(1 / X.diagonal()) / n / len(R)) for k, X in R.items()]
    strict = with_slack(((L, rounded(padded(2 * X, L.M0.shape[0]))) for L, X in pairs), terms=size)
    positive = [Constraint(terms=[Term(k, np.eye(n) / 2, np.eye(n))]) for k in R if semidefinite]
    return polynomial.stated([*strict, *positive], MAXIMISE)


def _identity(polynomial: Polynomial) -> Matrices:
    """The coefficients of the P that is the identity in the balanced states."""
    R = np.diag(polynomial.polytope.scales**-2.0)
    return {name: multiplicity(k) * R for k, name in polynomial.names.items()}


def _raised(polynomial: Polynomial, matrices: Matrices) -> list[Array]:
    """The coefficients of the same polynomial in the monomials of L."""
    names, sums = polynomial.names, polynomial.sums.values()
    return [np.sum([matrices[names[k]] for _, k in parts], axis=0) for parts in sums]
