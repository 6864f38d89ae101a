"""The inequalities for a P that is a polynomial in the weights alpha of a `Region`.

Each question is written as L(system, P) < 0 with L affine in the system. With P the sum of
alpha^k P_k, L is then the polynomial whose coefficient of alpha^l is the sum of L(vertex v, P_k)
over v + k = l. It is negative on the whole set if each coefficient is.

No P_k need be definite. A'P + PA < 0 makes P nonsingular, and the set is connected, so P is
positive everywhere if it is at one vertex.

References
----------
R. C. L. F. Oliveira, P.-A. Bliman and P. L. D. Peres, Robust LMIs with parameters in multi-simplex:
existence of solutions and applications, IEEE Conference on Decision and Control, 2008.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import product
from operator import itemgetter
from typing import Any

import numpy as np

from ..._check import constraints, enclosure
from ..._check.definite import is_positive
from ..._check.enclosure import Enclosure, Operand, arranged, inner_product
from ..._check.statement import Statement
from ..._linalg.arrays import Array
from ..._linalg.checkpoints import checkpoint
from ..._types.matrices import MatrixVariable, Term
from ..._types.problem import Constraint
from .._polytope import Polytope
from .._proofs.allowance import positive_real
from .._proofs.inequalities import shifted
from .._questions import Question
from .._system import System
from .region import Degrees, Monomial, Region, are_alike, multiplicity, times

Matrices = Mapping[str, Array]

NO_P = np.zeros((0, 0))


class Polynomial:
    """The coefficients of P for one choice of degrees, and what they must satisfy.

    Attributes
    ----------
    names
        Those of the coefficients, by monomial.
    has_cost
        Whether x_0 is a squared norm, which is to be small.
    """

    def __init__(
        self, question: Question, region: Region, polytope: Polytope, degrees: Degrees
    ) -> None:
        self.question, self.region, self.polytope = question, region, polytope
        self.degrees, self.has_cost = degrees, question.bound == "lower_bound"
        self._latest: tuple[float, Statement] | None = None

    @cached_property
    def names(self) -> dict[Monomial, str]:
        return {k: self.region.name(k) for k in self.region.monomials(self.degrees)}

    @cached_property
    def sums(self) -> dict[Monomial, list[tuple[int, Monomial]]]:
        """For each monomial of L, the vertices and the monomials of P that make it."""
        return _products(enumerate(self.region.corners), self.names)

    @property
    def terms(self) -> int:
        """The number of products of a vertex and a coefficient, found without forming them."""
        pairs = len(self._channels) * (len(self._channels) + 1) // 2
        return self.region.count(self.degrees) * (len(self.region.corners) + pairs)

    def statement(self, rate: float = 0.0) -> Statement:
        """The raw problem. It begins with a constraint for each of `sums`."""
        if self._latest is None or self._latest[0] != rate:
            items = [*self.inequalities(rate), *self._traces()]
            self._latest = rate, self.stated(items, [1.0] * self.has_cost)
        return self._latest[1]

    def stated(self, items: Iterable[Constraint], c: Any) -> Statement:
        variables = [MatrixVariable(name, self.polytope.n) for name in self.names.values()]
        return Statement(items, c=c, matrices=variables)

    def inequalities(self, rate: float, room: Array | None = None) -> Iterator[Constraint]:
        """The coefficients of L, with `room` added to its block for the states."""
        pencils, supplies, M = self._lifted(rate)
        for monomial, parts in self.sums.items():
            checkpoint()
            terms = [Term(self.names[k], K, E) for v, k in parts for K, E in pencils[v]]
            shares, total = Counter[int](), float(multiplicity(monomial))
            for v, k in parts:
                shares[v if len(supplies) > 1 else 0] += multiplicity(k)
            M0 = _weighted((supplies[v], share) for v, share in shares.items())
            if room is not None:
                M0 += enclosure.padded(total * room, M0.shape[0])
            in_x = None if M is None else total * M[None]
            yield Constraint(terms=terms, M0=M0.simplified(), M=in_x, sense="<=")

    def proves(self, matrices: Matrices, level: float) -> bool:
        """Whether these coefficients hold on the whole set, for this squared norm or this rate."""
        is_definite = _is_definite(self.at_first(matrices))
        return is_definite and constraints.proves(*self.claim(matrices, level))

    def claim(self, matrices: Matrices, level: float) -> tuple[Statement, Array, Array]:
        """The inequalities of `proves`, and the point as the checks take it."""
        statement = self.statement(0.0 if self.has_cost else level)
        return statement, NO_P, statement.space.rest(np.array([level] * self.has_cost), matrices)

    def at_first(self, matrices: Matrices) -> Array:
        """P at vertex 0."""
        return matrices[self.region.first(self.degrees)]

    def refutes(self, Z: tuple[Array, ...], rate: float) -> bool:
        """Whether Z proves that no semidefinite coefficients show that rate."""
        statement, n = self.statement(rate), self.polytope.n
        if not (fits(statement, Z) and all(map(_is_definite, Z))):
            return False
        # The sum of <Z_l, L_l> is that of <G_k, P_k>, which would be both negative and not.
        G = (-constraints.adjoint(statement, Z)[1]).map(lambda X: X.reshape(-1, n, n))
        return all(_is_definite(G.map(itemgetter(i))) for i in range(len(self.names)))

    def _lifted(self, rate: float) -> tuple[list[Any], list[Operand], Array | None]:
        """Each vertex's pairs K, E and constant term (one, if they share it); and the M of x_0.

        L is a form in the states x, the inputs u, and two more vectors that make it affine. Its
        greatest value over y, in discrete time, is the change of x'Px; and over z, |Cx + Du|^2.

            2 (Ax + Bu)'Px,    or    2 (Ax - x + Bu)'P(x + y) - y'Py;        2 z'(Cx + Du) - z'z
        """
        polytope, n, is_discrete = self.polytope, self.polytope.n, self.polytope.time == "discrete"
        outputs, inputs = polytope.vertices[0].D.shape
        m, names = inputs * self.question.has_inputs, "CD" if self.question.has_inputs else "C"
        # A Gram matrix for each vertex would be sound, but loses something if they differ.
        has_z = self.has_cost and not _share(polytope.vertices, names)
        rows = np.eye(d := n + m + n * is_discrete + outputs * has_z)
        x, u, y, z = np.split(rows, np.cumsum([n, m, n * is_discrete]))

        def in_x_and_u(X: Operand, U: Operand) -> Operand:
            def placed(X: Array, U: Array) -> Array:
                return np.hstack([X, U[:, :m], np.zeros((len(X), d - n - m))])

            return arranged(placed, X, U)

        E, pencils = x + y if is_discrete else x, []
        supplies: list[Operand] = []
        for i, v in enumerate(polytope.vertices):
            A = shifted(v.A, rate, polytope.time)
            A = (Enclosure.of(A) - np.eye(n)).simplified() if is_discrete else A
            pencils.append([(in_x_and_u(A, v.B), E), *([(-y / 2, y)] if is_discrete else [])])
            if has_z:
                half = arranged(lambda X: np.vstack([0 * rows[len(z) :], X]), in_x_and_u(v.C, v.D))
                supplies.append(Enclosure.of(half) + half.T - z.T @ z)
            elif self.has_cost:
                supplies.append(enclosure.padded(polytope.gram(i, names), d))
            elif m:
                supplies.append(enclosure.padded(positive_real(v, polytope.time).M0, d))
        return pencils, supplies or [0 * rows], -u.T @ u if self.has_cost and m else None

    @cached_property
    def _channels(self) -> list[tuple[int, Monomial]]:
        """For the H2 norm, B and D as polynomials that leave out the weights they do not feel."""
        if not self.has_cost or self.question.has_inputs:
            return []
        sizes, vertices = self.region.sizes, self.polytope.vertices
        grid, found = np.arange(len(vertices)).reshape(sizes), []
        for j, size in enumerate(sizes):
            lines = (
                [vertices[i] for i in line] for line in np.moveaxis(grid, j, -1).reshape(-1, size)
            )
            found.append(int(not all(_share(line, "BD") for line in lines)))
        monomials = self.region.monomials(tuple(found))
        return [(int(grid[tuple(map(sum, k))]), k) for k in monomials]

    def _traces(self) -> Iterator[Constraint]:
        """The coefficients of trace(B'PB + D'D) - x_0."""
        squares: dict[Monomial, list[tuple[Enclosure, Enclosure]]] = defaultdict(list)
        for (i, k), (j, other) in product(self._channels, repeat=2):
            checkpoint()
            v, w = self.polytope.vertices[i], self.polytope.vertices[j]
            pair = enclosure.product(v.B, w.B.T, True), inner_product(v.D, w.D)
            squares[times(k, other)].append(pair)
        BB, DD = (
            {k: _weighted((pair[side], 1) for pair in pairs) for k, pairs in squares.items()}
            for side in (0, 1)
        )
        for monomial, parts in _products(((k, k) for k in squares), self.names).items():
            terms = [Term(self.names[k], Q=BB[square]) for square, k in parts]
            M0 = _weighted((DD[square], multiplicity(k)) for square, k in parts)
            M = np.full((1, 1, 1), -float(multiplicity(monomial)))
            yield Constraint(terms=terms, M0=M0, M=M, sense="<=")


def fits(statement: Statement, Z: Sequence[Array]) -> bool:
    return [Z_l.shape for Z_l in Z] == [item.M0.shape for item in statement.constraints]


def _is_definite(X: Operand) -> bool:
    return is_positive(lambda _: Enclosure.of(X))


def _products(
    left: Iterable[tuple[Any, Monomial]], right: Iterable[Monomial]
) -> dict[Monomial, list[tuple[Any, Monomial]]]:
    """For each product of two monomials, in order, the labels on the left and the right factors."""
    found = defaultdict(list)
    for (label, first), second in product(left, right):
        found[times(first, second)].append((label, second))
    return dict(sorted(found.items()))


def _weighted(parts: Iterable[tuple[Operand, int]]) -> Enclosure:
    terms = [Enclosure.of(X) if k == 1 else Enclosure.of(X) * float(k) for X, k in parts]
    return sum(terms[1:], terms[0])


def _share(systems: Sequence[System], names: str) -> bool:
    return all(are_alike(getattr(item, name) for item in systems) for name in names)
