"""The H2 norm: the least bound trace(B'PB + D'D), with P above each observability Gramian."""

import math
from functools import partial

import numpy as np

from ...._check.constraints import constraint_matrix, state_exponents
from ...._check.definite import is_positive
from ...._check.enclosure import Enclosure, Operand, inner_product, may_be_nonzero, product, rounded
from ...._check.statement import Statement
from ...._linalg.arrays import Array, largest, sym
from ...._linalg.gramian import gramian
from ...._types.errors import ProblemError
from ...._types.problem import Constraint
from ..._models.defect import Defect
from ..._models.inequalities import NUDGE, Known, falls
from ..._models.polytope import Polytope
from ..._models.system import System
from ..result import AnalysisResult
from .norm import Norm, Reached

# A Gramian is refined at most this often, until its error costs the norm less than this share.
REFINEMENTS, NEGLIGIBLE = 4, 1e-11


class H2Norm(Norm):
    name, title, goal, noun = "h2_norm", "H2 norm", "a finite H2 norm", "H2 norm"
    extras, depends_on_time = ("lower_bound",), True
    # The H2 norm is no bound on the curves, so none is drawn.
    brief, picture, denial = "H2 norm", "response", "infinite H2 norm"

    def new_supply(self, polytope: Polytope) -> Statement:
        for i in with_feedthrough(polytope)[:1]:
            raise ProblemError(f"vertices[{i}].D", "is not zero, so the H2 norm is infinite")
        M = -np.ones((1, 1, 1))
        if not polytope.n:
            energies = (polytope.gram(i, "D") for i in range(len(polytope.vertices)))
            return polytope.statement(
                [Constraint(M0=X, M=M, sense="<=") for X in energies], c=[1.0]
            )
        channels = {
            (rounded(v.B).tobytes(), rounded(polytope.gram(i, "D")).item()): i
            for i, v in enumerate(polytope.vertices)
        }.values()
        constraints = _above_gramians(polytope)
        if len(channels) == 1:
            return polytope.statement(constraints, C=polytope.gram(0, "B"))
        traces = [
            Constraint(Q=polytope.gram(i, "B"), M0=polytope.gram(i, "D"), M=M, sense="<=")
            for i in channels
        ]
        return polytope.statement([*constraints, *traces], c=[1.0])

    def inequalities(self, polytope: Polytope, value: float | None) -> Statement:
        return Statement(_above_gramians(polytope))

    def margins(
        self, polytope: Polytope, P: Array, value: float | None, known: Known = None
    ) -> tuple[tuple[float, ...], bool]:
        lowest, proved = super().margins(polytope, P, value, known)
        covers = value is not None and value * value * (1 - NUDGE / 2) >= self.square(polytope, P)
        return lowest, proved and covers and not with_feedthrough(polytope)

    def square(self, polytope: Polytope, P: Array, x: Array | None = None) -> float:
        return max(_energy(vertex, P).upper.item() for vertex in polytope.vertices)

    def defect(self, polytope: Polytope, result: AnalysisResult, vertex: int) -> Defect | None:
        direct = Defect("feedthrough") if vertex in with_feedthrough(polytope) else None
        return super().defect(polytope, result, vertex) or direct

    def shares(self, polytope: Polytope, result: AnalysisResult) -> Array:
        return super().shares(polytope, result) if polytope.n else np.ravel(result.Z)

    def left_out(self, polytope: Polytope, statement: Statement) -> float:
        return 0.0 if len(statement.c) else rounded(polytope.gram(0, "D")).item()

    def reached(self, polytope: Polytope, i: int, frequency: float | None) -> Reached | None:
        """Any W with A'W + WA + C'C > 0 lies below the Gramian, or else A is unstable."""
        v, time, no_x = polytope.enclosed(i), polytope.time, np.zeros(0)
        if not polytope.n:
            energy = _energy(v, np.zeros((0, 0))).lower.item()
            return Reached(math.sqrt(max(energy, 0.0)) * (1 - NUDGE), 0.0)
        (item,) = Statement([falls(v.A, time, product(v.C.T, v.C, True))]).constraints
        solve = partial(gramian, v.A.high.T, time=time)
        unit, residual = solve(np.eye(polytope.n)), item.M0
        W, price = Enclosure.of(0 * unit), abs(np.vdot(v.B.high, unit @ v.B.high))
        for _ in range(REFINEMENTS):
            W += solve(sym(residual.high))
            W = Enclosure(W.high, W.low, 0 * W.high)
            residual, energy = -constraint_matrix(item, W, no_x, True), _energy(v, W).high.item()
            if (
                shift := 4 * polytope.n * largest(residual.magnitude)
            ) * price < NEGLIGIBLE * energy:
                break
        W -= shift * unit
        if not is_positive(lambda _: -constraint_matrix(item, W, no_x, True)):
            return None
        lower = math.sqrt(max(_energy(v, W).lower.item(), 0.0)) * (1 - NUDGE)
        return (
            Reached(lower, max(math.sqrt(abs(energy)) - lower, 0.0)) if lower < math.inf else None
        )


def _above_gramians(polytope: Polytope) -> list[Constraint]:
    vertices = enumerate(polytope.vertices)
    return [falls(v.A, polytope.time, polytope.gram(i, "C")) for i, v in vertices]


def with_feedthrough(polytope: Polytope) -> list[int]:
    """The vertices whose H2 norm is infinite because of D."""

    def is_direct(i: int, D: Operand) -> bool:
        if isinstance(D, Enclosure):
            return bool(may_be_nonzero(D).any() and any(polytope.exact(i).D.entries()))
        return bool(D.any())

    vertices = polytope.vertices if polytope.time == "continuous" else ()
    return [i for i, vertex in enumerate(vertices) if is_direct(i, vertex.D)]


def _energy(vertex: System, P: Operand) -> Enclosure:
    """trace(B'PB + D'D), as a 1 x 1 matrix."""
    PB = product(P, vertex.B, True, state_exponents(rounded(P)))
    return inner_product(PB, vertex.B) + inner_product(vertex.D, vertex.D)
