"""Gains for one plant, from Riccati equations. Each is judged by its closed loop alone.

Where z does not see every control, or misses a mode on the boundary of stability, the equations
have no stabilising solution. Both are then given a small weight, which is lowered step by step.
"""

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np
import scipy.linalg as la

from ...._linalg.arrays import Array, sym
from ...._linalg.checkpoints import EIGENVALUES, Stopped, checkpoint
from ...._linalg.lyapunov import QZ
from ..._claims.questions.norm import Norm
from ..._claims.questions.stability import DEADBEAT_RATE
from ..._models.polytope import Polytope
from ..._models.state_feedback import closed_loop
from ..._search.bracket import Bracket
from ..._search.run import Run
from ..common.searches import estimate_norm
from .gains import BACK_OFF, SETTLED, Gain, Search, limit
from .plants import Plants

# The weights that are added to those of the states and the controls, in turn.
WEIGHTS = np.logspace(2, -24, 27)
# Beside a D12, a smaller weight on the states is lost in the rounding of C'C.
LOST = 5e-15
# A closed loop whose slowest pole has this share of the plant's speed needs no such weight.
CLEAR = 1e-6
# For stability alone, the price of control is raised by this factor, at most so often, for as long
# as this share of the decay rate is kept.
DEARER, MOST_RAISES, KEPT = 8.0, 4, 0.1
# The search ends after this many weights in a row for which the equation was not solved.
MOST_FAILURES = 3
# A norm that has fallen to this share of the plain gain's is 0, but for rounding.
VANISHED = 1e-10


class Riccati:
    """The searches for one plant."""

    def __init__(self, own: Polytope, plants: Plants, run: Run) -> None:
        self._own, self._plants, self._run = own, plants, run

    def decaying(self, rate: float) -> Gain | None:
        """The regulator with unit weights that gives at least this decay rate."""
        stage = f"design for rate {rate:.9g}" if rate else "design"
        gain = self._judged(regulator(self._plants.shifted(rate)), None, stage)
        return gain if gain and gain.rate > rate else None

    def minimise(self, question: Norm, search: Search) -> None:
        """Add gains of ever smaller norm to the search."""
        plain = self._with_cost(search.plain, question)
        if plain.cost < math.inf:
            search.gains, search.floor = [plain], VANISHED * plain.cost
        if self._plants.is_priced:
            exact = self._at(question, 0.0, math.inf)
            if exact and exact.rate > CLEAR * self._plants.speed:
                search.best = self._descend(question, 0.0, exact, search, 1.0)
                search.best *= not any(map(search.has_vanished, search.gains))
                return
        costs: list[float] = []
        failures, step = 0, 1.0
        for weight in WEIGHTS[LOST * self._plants.is_priced < WEIGHTS]:
            if (gain := self._at(question, weight, math.inf)) is None:
                if (failures := failures + bool(costs)) == MOST_FAILURES:
                    break
                continue
            failures, known = 0, min(costs, default=math.inf)
            costs.append(min(self._descend(question, weight, gain, search, step, known), known))
            step = min(max(known / (costs[-1] or 1.0) - 1, SETTLED), 1.0)
            if any(map(search.has_vanished, search.gains)) or search.has_run_off(gain):
                break
        search.best = 0.0 if any(map(search.has_vanished, search.gains)) else limit(costs)

    def _descend(
        self,
        question: Norm,
        weight: float,
        start: Gain,
        search: Search,
        step: float,
        known: float = math.inf,
    ) -> float:
        """The least cost with this weight. `start` is the H2 design, and `known` is reached."""
        search.gains.append(start)
        if not question.has_inputs or search.has_vanished(start):
            return start.cost

        def reaches(level: float) -> bool:
            gain = self._at(question, weight, level)
            search.gains += [gain] if gain else []
            return gain is not None and gain.cost <= level * (1 + SETTLED / 10)

        top = high = min(start.cost, known)
        while reaches(low := high / (1 + step)):
            if search.has_vanished(search.gains[-1]):
                return low
            high, step = low, 4 * step
        bracket = Bracket(1 / high, 1 / low, SETTLED)
        for inverse in bracket.trials():
            # While the weight still matters, there is no use in knowing its exact effect.
            if weight and bracket.high / bracket.low - 1 <= min(top / high - 1, 1.0) / 20:
                break
            bracket.note(inverse, is_reached := reaches(1 / inverse))
            high = 1 / inverse if is_reached else high
        if high < top:
            reaches(high * (1 + BACK_OFF - 2 * SETTLED))
        return high

    def _at(self, question: Norm, weight: float, level: float) -> Gain | None:
        """The central gain for an H-infinity level; for an infinite one that is the H2 design."""
        plants = self._plants
        (v,) = plants.vertices
        n, m = v.B2.shape
        output = np.hstack([v.C, v.D12])
        added = np.repeat([weight, 0.0 if plants.is_priced else weight], [n, m])
        inputs, signs = v.B2, np.zeros(0)
        if level < math.inf:
            share = plants.unit / level
            inputs, output = np.hstack([v.B2, share * v.B]), np.hstack([output, share * v.D])
            signs = -np.ones(v.B.shape[1])
        cost = output.T @ output + np.diag(np.append(added, signs))
        K = _feedback(v.A, inputs, cost, plants.step)
        return self._judged(None if K is None else K[:m], question, "design")

    def _judged(self, K: Array | None, question: Norm | None, stage: str) -> Gain | None:
        """A gain in the units of `Plants`, if it stabilises."""
        gain = None
        if K is not None:
            with suppress(OverflowError, np.linalg.LinAlgError):
                loop = closed_loop(self._own, own := self._plants.callers(K))
                rate = -float(loop.poles[0].values.real.max())
                if (rate := min(rate, DEADBEAT_RATE) if self._plants.step else rate) > 0:
                    gain = Gain(own, float(np.linalg.norm(K, 2)), rate, 1 / rate)
                    gain = self._with_cost(gain, question, loop) if question else gain
        gain = gain if gain and gain.cost < math.inf else None
        self._run.count_equation(stage, float(gain is None), "riccati")
        if self._run.stop:
            raise Stopped
        return gain

    def _with_cost(self, gain: Gain, question: Norm, loop: Polytope | None = None) -> Gain:
        cost = estimate_norm(question, loop or closed_loop(self._own, gain.K), 0)[0]
        return replace(gain, cost=cost if cost >= 0 else math.inf)


def regulator(plants: Plants) -> Array | None:
    """The stabilising gain of the mean plant that minimises the integral of |x|^2 + |u|^2."""
    v = plants.mean
    if (K := _feedback(v.A, v.B2, np.eye(sum(v.B2.shape)), plants.step)) is None:
        return None
    return K if np.isfinite(A := v.A + v.B2 @ K).all() and plants.fall_of_poles(A) > 0 else None


def gentlest(plants: Plants) -> Plants:
    """With controls as dear as they can be, before the regulator loses most of its decay rate."""

    def fall(some: Plants) -> float:
        v, K = some.mean, regulator(some)
        return 0.0 if K is None else some.fall_of_poles(v.A + v.B2 @ K)

    least = fall(plants) * KEPT
    for _ in range(MOST_RAISES):
        if not fall(dearer := plants.with_dearer_controls(DEARER)) > least > 0:
            break
        plants = dearer
    return plants


def _feedback(A: Array, B: Array, cost: Array, step: float) -> Array | None:
    """The inputs, as a gain on x, that make the integral of a form in (x, inputs) stationary."""
    n = len(A)
    checkpoint(QZ * (2 * n) ** 3 + EIGENVALUES * B.shape[1] ** 3)
    # Inputs of unit cost keep the solvers' tests for a singular matrix free of units.
    r = 1 / np.sqrt(np.abs(cost.diagonal()[n:]))
    B, Q, S, R = B * r, sym(cost[:n, :n]), cost[:n, n:] * r, sym(cost[n:, n:] * r * r[:, None])
    try:
        if step:
            A, B, S = np.eye(n) + step * A, math.sqrt(step) * B, math.sqrt(step) * S
            X = la.solve_discrete_are(A, B, step * Q, R, s=S)
            K = -np.linalg.solve(R + B.T @ X @ B, B.T @ X @ A + S.T) / math.sqrt(step)
        else:
            X = la.solve_continuous_are(A, B, Q, R, s=S)
            K = -np.linalg.solve(R, B.T @ X + S.T)
    except (np.linalg.LinAlgError, ValueError):
        return None
    return r[:, None] * K if np.isfinite(K).all() else None
