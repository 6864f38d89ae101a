"""The inequalities for a P that is a polynomial in the weights alpha of some `Pieces`.

Each question is written as L(system, P) < 0 with L affine in the system. With P the sum of
alpha^k P_k, L is then the polynomial whose coefficient of alpha^l is the sum of L(corner v, P_k)
over v + k = l. It is negative on the whole set if each coefficient is.

No P_k need be definite. A'P + PA < 0 makes P nonsingular, and the set is connected, so P is
positive everywhere if it is at one vertex.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from operator import itemgetter
from typing import Any

import numpy as np

from ...._check import constraints
from ...._check.definite import is_positive
from ...._check.enclosure import Enclosure, Operand, arranged, inner_product, padded, product
from ...._check.statement import Statement
from ...._linalg.arrays import Array
from ...._linalg.checkpoints import checkpoint
from ...._types.matrices import MatrixVariable, Term
from ...._types.problem import Constraint
from ..._models.inequalities import shifted
from ..._models.polytope import Polytope
from ..._models.system import System
from ..questions import Question
from .allowance import positive_real
from .pieces import Degrees, Monomial, Pieces, multiplicity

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
        self, question: Question, pieces: Pieces, polytope: Polytope, degrees: Degrees
    ) -> None:
        self.question, self.pieces, self.polytope = question, pieces, polytope
        self.degrees, self.has_cost = degrees, question.bound == "lower_bound"
        self._latest: tuple[float, Statement] | None = None

    @cached_property
    def names(self) -> dict[Monomial, str]:
        return {k: self.pieces.name(k) for k in self.pieces.monomials(self.degrees)}

    @cached_property
    def sums(self) -> dict[Monomial, list[tuple[int, Monomial]]]:
        """For each monomial of L, the corners and the monomials of P that make it."""
        return self.pieces.products(enumerate(self.pieces.corners), ((k, k) for k in self.names))

    @property
    def terms(self) -> int:
        """At most the number of products of a corner and a coefficient, without forming them."""
        pieces, felt = self.pieces, self._felt
        squares = pieces.count(tuple(2 * g for g in felt)) if felt else 0
        return pieces.count(self.degrees) * (pieces.count((1,) * len(pieces.sizes)) + squares)

    @property
    def entries(self) -> int:
        """Those of all the coefficients of L."""
        return self.pieces.count(tuple(g + 1 for g in self.degrees)) * sum(self._blocks) ** 2

    def statement(self, rate: float = 0.0) -> Statement:
        """The raw problem. It begins with a constraint for each of `sums`."""
        if self._latest is None or self._latest[0] != rate:
            items = [*self.inequalities(rate), *self._traces()]
            self._latest = rate, self.stated(items, [1.0] * self.has_cost)
        return self._latest[1]

    def stated(self, items: Iterable[Constraint], c: Any) -> Statement:
        variables = [MatrixVariable(name, self.polytope.n) for name in self.names.values()]
        return Statement(items, c=c, matrices=variables)

    def inequalities(self, rate: float) -> Iterator[Constraint]:
        """The coefficients of L."""
        pencils, supplies, M = self._lifted(rate)
        for monomial, parts in self.sums.items():
            checkpoint()
            terms = [Term(self.names[k], K, E) for v, k in parts for K, E in pencils[v]]
            shares, total = Counter[int](), float(multiplicity(monomial))
            for v, k in parts:
                shares[v if len(supplies) > 1 else 0] += multiplicity(k)
            M0 = _weighted((supplies[v], share) for v, share in shares.items())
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
        return matrices[self.pieces.name(tuple((0,) * g for g in self.degrees))]

    def refutes(self, Z: tuple[Array, ...], rate: float) -> bool:
        """Whether Z proves that no semidefinite coefficients show that rate."""
        statement, n = self.statement(rate), self.polytope.n
        if not (fits(statement, Z) and all(map(_is_definite, Z))):
            return False
        # The sum of <Z_l, L_l> is that of <G_k, P_k>, which would be both negative and not.
        G = (-constraints.adjoint(statement, Z)[1]).map(lambda X: X.reshape(-1, n, n))
        return all(_is_definite(G.map(itemgetter(i))) for i in range(len(self.names)))

    def _lifted(self, rate: float) -> tuple[list[Any], list[Operand], Array | None]:
        """Each corner's pairs K, E and constant term (one, if they share it); and the M of x_0.

        L is a form in the states x, the inputs u, and two more vectors that make it affine. Its
        greatest value over y, in discrete time, is the change of x'Px; and over z, |Cx + Du|^2.

            2 (Ax + Bu)'Px,    or    2 (Ax - x + Bu)'P(x + y) - y'Py;        2 z'(Cx + Du) - z'z
        """
        polytope, n, is_discrete = self.polytope, self.polytope.n, self.polytope.time == "discrete"
        rows = np.eye(d := sum(self._blocks))
        x, u, y, z = np.split(rows, np.cumsum(self._blocks[:-1]))
        m, has_z = len(u), len(z) > 0

        def in_x_and_u(X: Operand, U: Operand) -> Operand:
            def placed(X: Array, U: Array) -> Array:
                return np.hstack([X, U[:, :m], np.zeros((len(X), d - n - m))])

            return arranged(placed, X, U)

        E, pencils = x + y if is_discrete else x, []
        supplies: list[Operand] = []
        for v in self._systems:
            A = shifted(v.A, rate, polytope.time)
            A = (Enclosure.of(A) - np.eye(n)).simplified() if is_discrete else A
            pencils.append([(in_x_and_u(A, v.B), E), *([(-y / 2, y)] if is_discrete else [])])
            if has_z:
                half = arranged(lambda X: np.vstack([0 * rows[len(z) :], X]), in_x_and_u(v.C, v.D))
                supplies.append(Enclosure.of(half) + half.T - z.T @ z)
            elif m and not self.has_cost:
                supplies.append(padded(positive_real(v, polytope.time).M0, d))
        if self.has_cost and not has_z:
            supplies.append(padded(polytope.gram(0, "CD" if m else "C"), d))
        return pencils, supplies or [0 * rows], -u.T @ u if self.has_cost and m else None

    @cached_property
    def _blocks(self) -> tuple[int, int, int, int]:
        """The sizes of x, u, y and z. There is no z if the corners share their Gram matrix."""
        polytope, has_inputs = self.polytope, self.question.has_inputs
        n, (outputs, inputs) = polytope.n, polytope.vertices[0].D.shape
        has_z = self.has_cost and not _share(polytope.vertices, "CD" if has_inputs else "C")
        return n, inputs * has_inputs, n * (polytope.time == "discrete"), outputs * has_z

    @cached_property
    def _systems(self) -> list[System]:
        """The system at each corner of the pieces."""
        region, polytope, found = self.pieces.region, self.polytope, []
        for point in map(self.pieces.point_of, self.pieces.corners):
            i = region.vertex_at(point)
            found.append(
                region.member(polytope, point).vertices[0] if i is None else polytope.vertices[i]
            )
        return found

    @cached_property
    def _felt(self) -> Degrees:
        """For the H2 norm, the degree of B and D in each simplex: 0 if they do not feel it."""
        if not self.has_cost or self.question.has_inputs:
            return ()
        sizes, vertices = self.pieces.region.sizes, self.polytope.vertices
        grid = np.arange(len(vertices)).reshape(sizes)
        axes = (np.moveaxis(grid, j, -1).reshape(-1, size) for j, size in enumerate(sizes))
        return tuple(
            int(not all(_share([vertices[i] for i in line], "BD") for line in lines))
            for lines in axes
        )

    def _traces(self) -> Iterator[Constraint]:
        """For the H2 norm, the coefficients of trace(B'PB + D'D) - x_0."""
        if not self._felt:
            return
        pieces, BB, DD = self.pieces, {}, {}
        systems = dict(zip(pieces.corners, self._systems, strict=True))
        channels = [
            (systems[tuple(part or (0,) for part in k)], k) for k in pieces.monomials(self._felt)
        ]
        for k, pairs in pieces.products(channels, channels).items():
            checkpoint()
            BB[k] = _weighted((product(v.B, w.B.T, True), 1) for v, w in pairs)
            DD[k] = _weighted((inner_product(v.D, w.D), 1) for v, w in pairs)
        sums = pieces.products(((k, k) for k in BB), ((k, k) for k in self.names))
        for monomial, parts in sums.items():
            terms = [Term(self.names[k], Q=BB[square]) for square, k in parts]
            M0 = _weighted((DD[square], multiplicity(k)) for square, k in parts)
            M = np.full((1, 1, 1), -float(multiplicity(monomial)))
            yield Constraint(terms=terms, M0=M0, M=M, sense="<=")


def fits(statement: Statement, Z: Sequence[Array]) -> bool:
    return [Z_l.shape for Z_l in Z] == [item.M0.shape for item in statement.constraints]


def _is_definite(X: Operand) -> bool:
    return is_positive(lambda _: Enclosure.of(X))


def _weighted(parts: Iterable[tuple[Operand, int]]) -> Enclosure:
    terms = [Enclosure.of(X) if k == 1 else Enclosure.of(X) * float(k) for X, k in parts]
    return sum(terms[1:], terms[0])


def _share(systems: Sequence[System], names: str) -> bool:
    """Whether the first one's enclosures of those matrices serve for all, and so for mixtures."""
    first, *others = (
        [layer for name in names for layer in vars(Enclosure.of(getattr(item, name))).values()]
        for item in systems
    )
    return all(all(map(np.array_equal, first, other)) for other in others)
