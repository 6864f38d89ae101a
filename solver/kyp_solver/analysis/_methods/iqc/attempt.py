"""One solve of a loop's inequality, with given filters, and what it proves."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ...._check.enclosure import rounded
from ...._check.statement import Statement
from ...._check.status import allowed_error
from ...._linalg.arrays import Array, sym
from ...._types.matrices import Term
from ...._types.problem import Constraint
from ...._types.result import Result
from ..._claims.proofs.iqc import Inequality
from ..._models.inequalities import NUDGE, root
from ..._search.run import Run
from ..._search.slack import MAXIMISE, with_slack
from .survey import Survey

# Only the sign of the slack is needed, and its size for a Newton step.
SLACK_TOL = 1e-2
# The solve sees the slack with this added, so that it does not chase one that is zero.
OFFSET = 1e-5
# The step of the difference quotient for a block's effect.
STRETCH = 1e-4


@dataclass(frozen=True, eq=False)
class Attempt:
    """The result of a solve.

    Attributes
    ----------
    margins
        Those of the inequality and the conditions if they are proved; or else empty.
    figure
        The gain; or, for stability, the slack that the best multipliers of size 1 leave.
    effects
        How fast the solve's cost grows with the logarithm of each block's reach.
    """

    inequality: Inequality
    result: Result
    margins: tuple[float, ...]
    figure: float
    effects: Array

    @property
    def is_proved(self) -> bool:
        return bool(self.margins)

    @property
    def is_clean(self) -> bool:
        """Whether the solve has settled what these filters can show."""
        result, certificate = self.result, self.result.certificate
        if certificate.gap is None or certificate.primal_infeasibility is None:
            return result.status == "infeasible" and certificate.ray_proved
        # The dual residual says little here: no input reaches some of the filters' modes.
        error = max(certificate.gap, certificate.primal_infeasibility)
        if not error <= allowed_error("almost_optimal", result.tol):
            return False
        return self.is_proved or (not self.inequality.has_gain and self.figure <= 0)

    @property
    def step(self) -> float:
        """Newton's estimate of the share by which the blocks may grow before the slack is gone.

        The forms are mostly quadratic in the blocks' reach, so the step is taken in its square.
        """
        if not (slope := float(self.effects.sum())) > 0:
            return math.inf if self.is_proved else -1.0
        step = self.figure / slope
        return math.sqrt(1 + 2 * step) - 1 if step > -0.5 else step

    def is_better_than(self, other: "Attempt") -> bool:
        if not (self.is_proved and other.is_proved and self.inequality.has_gain):
            return self.is_proved > other.is_proved
        return self.figure < other.figure


def attempt(inequality: Inequality, survey: Survey, run: Run, stage: str, tol: float) -> Attempt:
    if inequality.has_gain:
        result = run.solve(inequality.statement, stage, tol, True, root)
        figure = root(float(result.x[0])) * (1 + NUDGE)
    else:
        result = run.solve(
            slack_statement(inequality, survey, OFFSET), stage, max(tol, SLACK_TOL), True
        )
        figure = float(result.x[0]) - OFFSET
    gain = figure if inequality.has_gain else None
    margins, is_proved = (
        inequality.margins(result.P, result.matrices, gain) if figure > 0 else ((), False)
    )
    effects = _effects(inequality, result)
    return Attempt(inequality, result, margins if is_proved else (), figure, effects)


def slack_statement(inequality: Inequality, survey: Survey, offset: float = 0.0) -> Statement:
    """Maximise the slack x_0 - `offset`, in the direction of a typical multiplier."""
    main, *conditions = inequality.statement.constraints
    typical, sizes = np.zeros(main.M0.shape), []
    rows = sum(len(size.rows) for each in inequality.multipliers for size in each.sizes)
    for k, multiplier in enumerate(inequality.multipliers):
        weights, bands = survey.weights(k, tuple(inequality.poles[k])), multiplier.bands.high
        typical += bands.T * weights @ bands
        for name, own, left, right in multiplier.sizes:
            sizes.append(Term(name, Q=left.T / (weights[own] * rows) @ right))
    strict = replace(main, M0=-offset * sym(typical)), sym(typical)
    constraints = with_slack([strict], (replace(c, M=None) for c in conditions), terms=sizes)
    bounded = Constraint(M0=-np.ones((1, 1)), M=np.ones((1, 1, 1)) / rows, sense="<=")
    return Statement([*constraints, bounded], None, MAXIMISE, True, inequality.variables)


def _effects(inequality: Inequality, result: Result) -> Array:
    """By the envelope theorem: the multipliers stay, and Z prices what their forms gain."""
    own, Z, effects = inequality, result.Z[0], np.zeros(len(inequality.loop.blocks))
    wider = Inequality(own.loop, own.nominal, own.poles, own.has_gain, own.joined, 1 + STRETCH)
    for new, old in zip(wider.forms, own.forms, strict=True):
        for moved, term in zip(new.terms, old.terms, strict=True):
            X, K, E = result.matrices[term.variable], rounded(term.K), rounded(term.E)
            for after, before, other in (moved.K, K, X @ E), (moved.E, E, X.T @ K):
                rows = 2 * np.vecdot(rounded(after) - before, other @ Z)
                np.add.at(effects, np.broadcast_to(old.owners, rows.shape), rows)
    return np.nan_to_num(effects / STRETCH)
