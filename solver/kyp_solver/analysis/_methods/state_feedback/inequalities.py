"""The inequalities of a design, in Q and Y = KQ.

With F = AQ + B2 Y and G = CQ + D12 Y, each vertex has

    [ F + F' + BB'   G' + BD'    rF ]
    [ G + DB'        DD' - gI    rG ]  <=  0,
    [ rF'            rG'         -Q ]

where r^2 is the step of the delta form. Continuous time has no last row and column. Either norm is
the root of g, and P is g Q^-1. For the H2 norm, B and D move from here to a bound on a trace.
Stability has no z, and a definite matrix for BB'.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...._check.enclosure import Operand, padded, rounded
from ...._check.statement import Statement
from ...._linalg.arrays import Array, sym
from ...._types.matrices import MatrixVariable, Term
from ...._types.problem import Constraint, Problem
from ..._claims.proofs.stabilisability import closed_loop_terms
from ..._claims.questions import Question
from ..._models.polytope import Polytope
from ..._models.system import System, mapped
from .plants import Plants, with_few_outputs


@dataclass
class Inequalities:
    """A problem in the making. Constraint i belongs to vertex i, and x[0] is any squared norm."""

    n: int
    controls: int
    c: list[float] = field(default_factory=list)
    _rows: list[tuple[list[Term], Operand, dict[int, Array], Any]] = field(default_factory=list)
    _others: list[MatrixVariable] = field(default_factory=list)

    @classmethod
    def of_stability(cls, plants: Plants, noise: Array) -> "Inequalities":
        made = cls(*plants.vertices[0].B2.shape)
        for v in plants.vertices:
            made._vertex(plants.step, v.A, v.B2, noise, {})
        return made._with_positivity()

    @classmethod
    def of_norm(cls, plants: Plants, question: Question) -> "Inequalities":
        made = cls(*plants.vertices[0].B2.shape)
        made.unknown(1.0)
        n, p = made.n, len(plants.vertices[0].C)
        on_z = np.diag(np.repeat([0.0, -1.0], [n, p]))
        for v in plants.vertices:
            V, U, W = (np.vstack(pair) for pair in ((v.A, v.C), (v.B2, v.D12), (v.B, v.D)))
            noise = sym(W @ W.T) if question.has_inputs else 0 * on_z
            made._vertex(plants.step, V, U, noise, {0: on_z})
        if not question.has_inputs:
            made._with_traces(plants.vertices)
        return made._with_positivity()

    def unknown(self, cost: float) -> int:
        """The place in x of a new number."""
        self.c.append(cost)
        return len(self.c) - 1

    def at_least(self, terms: list[Term], M0: Array, M: dict[int, Array]) -> None:
        """Add the constraint that the sum is semidefinite."""
        self._rows.append((terms, M0, M, ">="))

    def bordered(self, size: int, k: int | None, side: Array | None, name: str = "") -> None:
        """Add [x_k I, side; side', Q] >= 0. The corner may be a matrix, and the side may be Y."""
        d = size + self.n
        top, rest = np.eye(size, d), np.eye(self.n, d, size)
        terms, M0 = [Term("Q", rest / 2, rest)], np.zeros((d, d))
        terms += [Term(name, top / 2, top)] * bool(name) + [Term("Y", top, rest)] * (side is None)
        if side is not None:
            M0[:size, size:], M0[size:, :size] = side, side.T
        self.at_least(terms, M0, {} if k is None else {k: top.T @ top})

    def statement(self, cost_of_Q: Array | None = None) -> Statement:
        constraints = []
        for terms, M0, parts, sense in self._rows:
            M = np.zeros((len(self.c), *M0.shape))
            for k, part in parts.items():
                M[k] = part
            constraints.append(Constraint(terms=terms, M0=M0, M=M, sense=sense))
        matrices = [MatrixVariable("Q", self.n, "symmetric", cost_of_Q)]
        matrices += [MatrixVariable("Y", (self.controls, self.n), "general")] * bool(self.controls)
        return Statement(constraints, None, self.c, matrices=[*matrices, *self._others])

    def _vertex(self, step: float, V: Operand, U: Operand, M0: Array, M: dict[int, Array]) -> None:
        terms, d = closed_loop_terms(step, V, U, self.n), V.shape[0] + self.n * bool(step)
        parts = {k: rounded(padded(part, d)) for k, part in M.items()}
        self._rows.append((terms, padded(M0, d), parts, "<="))

    def _with_positivity(self) -> "Inequalities":
        identity = np.eye(self.n)
        self.at_least([Term("Q", identity / 2, identity)], 0 * identity, {})
        return self

    def _with_traces(self, vertices: Sequence[System]) -> None:
        """W >= B'Q^-1 B and trace(W) + |D|^2 / g <= 1, for each B that occurs."""
        channels: dict[bytes, tuple[Array, float]] = {}
        for B, D in ((v.B, v.D) for v in vertices):
            direct = max(float(np.linalg.norm(D)), channels.get(B.tobytes(), (B, 0.0))[1])
            channels[B.tobytes()] = B, direct
        for k, (B, direct) in enumerate(channels.values()):
            side = np.linalg.qr(B.T).R if B.shape[1] > self.n else B.T
            self._others.append(MatrixVariable(name := f"W{k}", len(side), "symmetric"))
            self.bordered(len(side), None, side, name)
            one, shares = np.ones((1, 1)), {}
            if direct:
                shares = {(share := self.unknown(0.0)): -one}
                corners = {share: np.diag([1.0, 0.0]), 0: np.diag([0.0, 1.0])}
                self.at_least([], direct * (1 - np.eye(2)), corners)
            self.at_least([Term(name, Q=-np.eye(len(side)))], one, shares)


def design_problem(question: Question, own: Polytope, rate: float = 0.0) -> Problem:
    """The plain problem in the caller's units, with nothing that holds the gain down."""
    plants = Plants.as_given(own)
    plants = replace(
        plants, vertices=[with_few_outputs(mapped(rounded, v)) for v in plants.vertices]
    )
    if question.needs_channels:
        return Inequalities.of_norm(plants, question).statement().problem
    return (
        Inequalities.of_stability(plants.shifted(rate), np.diag(own.scales**2)).statement().problem
    )
