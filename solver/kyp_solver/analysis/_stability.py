"""Quadratic stability, and the best decay rate by bisection."""

import math

import numpy as np
import scipy.linalg as la

from .._arrays import Array, scale_both_sides
from .._certificate import loosest_almost
from .._result import Status
from ._evidence import shows, slack
from ._polytope import Polytope, gramian, shifted
from ._raw import lyapunov_problem
from ._refutation import REFUTATION_TOL, slowest_motion, stability_error, weights
from ._stages import Finding, Stages, refuted

# A deadbeat system has no greatest rate. At this one a step shrinks x'Px by the rounding unit.
FASTEST_DISCRETE_RATE = 18.0
# More halvings than a float has bits gain nothing.
MOST_TRIALS = 60
# The rate that a P achieves lies on its boundary; this share of `tol` below, it can be proved.
BACK_OFF = 0.01


def stability(polytope: Polytope, stages: Stages) -> Finding:
    if polytope.unstable:
        return unstable_vertex(polytope)
    return _trial(polytope, stages, 0.0)


def unstable_vertex(polytope: Polytope) -> Finding:
    """The refutation by a vertex that is not stable."""
    Z, worst = slowest_motion(polytope), polytope.slowest
    pole = max(polytope.poles[worst].values, key=lambda s: (s.real, s.imag))
    pole = np.exp(pole) if polytope.time == "discrete" else pole + 0.0
    kind = "unstable" if polytope.poles[worst].kind == "unstable" else "not asymptotically stable"
    reason = f"is {kind}, with a pole at {pole if pole.imag else pole.real:.4g}"
    error = stability_error(polytope, Z)
    return refuted(polytope.n, Z, error, weights(polytope, Z), worst, reason)


def vertex_rate(polytope: Polytope) -> float | None:
    """The decay rate of the slowest vertex; None if it is infinite, or lost in rounding."""
    rate = polytope.poles[polytope.slowest].rate
    return rate if 0 < rate < math.inf else None


def decay_rate(polytope: Polytope, stages: Stages) -> Finding:
    first = stability(polytope, stages)
    if not first.holds:
        return first
    bracket, tol = _Bracket(polytope, stages, first.P), stages.options.tol
    # Often the slowest vertex is all that limits the rate, and this one trial ends the search.
    rate = bracket.ceiling * (1 - tol / 2)
    for _ in range(MOST_TRIALS):
        if stages.stop or bracket.ceiling - bracket.lower <= tol * bracket.lower:
            break
        bracket.narrow(rate)
        rate = (bracket.lower + bracket.ceiling) / 2
    # An undecided trial lowers the ceiling but refutes nothing; so step out until one does.
    step = 0.9 * tol
    while not (stages.stop or polytope.has_one_A) and bracket.gap > max(tol, 2 * step) and step < 1:
        bracket.narrow(bracket.lower * (1 + step))
        step *= 4
    return bracket.finding()


def rate_gap(lower: float, upper: float | None) -> float:
    return 1.0 if upper is None else max(1 - lower / upper, 0.0)


class _Bracket:
    """A rate that P proves, and one that Z or the slowest vertex refutes.

    Attributes
    ----------
    ceiling
        The least rate that we failed to prove, refuted or not.
    """

    def __init__(self, polytope: Polytope, stages: Stages, P: Array) -> None:
        self._polytope, self._stages = polytope, stages
        self._Z, self._error = slowest_motion(polytope), 0.0
        self.upper = vertex_rate(polytope)
        self._raise_to(0.0, P)
        self.ceiling = self.upper or self.lower
        if polytope.time == "discrete":
            self.ceiling = min(abs(polytope.poles[polytope.slowest].rate), FASTEST_DISCRETE_RATE)

    @property
    def gap(self) -> float:
        return rate_gap(self.lower, self.upper)

    def narrow(self, rate: float) -> None:
        found = _trial(self._polytope, self._stages, rate)
        if found.holds:
            self._raise_to(rate, found.P)
            return
        self.ceiling = min(self.ceiling, rate)
        if found.holds is False:
            self.upper, self._Z, self._error = rate, found.Z, found.errors[1] or 0.0

    def finding(self) -> Finding:
        polytope, tol = self._polytope, self._stages.options.tol
        status: Status = "optimal"
        if self.gap > tol:
            status = "almost_optimal" if self.gap <= loosest_almost(tol) else "numerical_error"
            status = self._stages.stop or status
        bound = vertex_rate(polytope)
        return Finding(
            holds=True,
            status=status,
            P=self._P,
            Z=self._Z,
            errors=(0.0, self._error, self.gap),
            objectives=(self.lower, self.upper),
            value=self.lower,
            bound=bound and max(bound, self.lower),
            worst_vertex=polytope.slowest,
            weights=weights(polytope, self._Z),
        )

    def _raise_to(self, rate: float, P: Array) -> None:
        """P proves `rate`, and usually a good deal more."""
        better = _achieved_rate(self._polytope, P) * (1 - BACK_OFF * self._stages.options.tol)
        proved = better > rate and shows("decay_rate", self._polytope, P, better)
        self.lower, self._P = better if proved else rate, P


def _trial(polytope: Polytope, stages: Stages, rate: float) -> Finding:
    """Decide whether a common P shows a decay faster than `rate`."""
    stage = f"rate {rate:.9g}" if rate else "stability"
    if polytope.has_one_A and stages.options.method == "auto":
        A = shifted(polytope.balanced[0].A, rate, polytope.time)
        P = scale_both_sides(1 / polytope.scales, gramian(A.T, np.eye(len(A)), polytope.time))
        proved = shows("decay_rate", polytope, P, rate)
        stages.count_equation(stage, 0.0 if proved else 1.0)
        if proved:
            return Finding(holds=True, status="optimal", P=P)
        if rate or stages.stop:
            return stages.undecided(P)
    result = stages.solve(lyapunov_problem(polytope, rate), stage)
    if shows("decay_rate", polytope, result.P, rate):
        return Finding(holds=True, status="optimal", P=result.P)
    Z = result.Z[: len(polytope.vertices)]
    # Beside a vertex whose own stability is lost in rounding, a small error shows nothing.
    if polytope.is_stable and (error := stability_error(polytope, Z, rate)) <= REFUTATION_TOL:
        return refuted(polytope.n, Z, error, weights(polytope, Z))
    return stages.undecided(result.P)


def _achieved_rate(polytope: Polytope, P: Array) -> float:
    """The greatest rate that P shows, up to rounding; 0 if rounding hides it."""
    try:
        fall = min(
            la.eigvalsh(slack("stability", vertex, polytope.time, P, 0.0, False).high, P)[0]
            for vertex in polytope.vertices
        )
    except (la.LinAlgError, ValueError):
        return 0.0
    if polytope.time == "continuous":
        return float(fall) / 2
    return min(-math.log1p(-fall) / 2 if fall < 1 else math.inf, FASTEST_DISCRETE_RATE)
