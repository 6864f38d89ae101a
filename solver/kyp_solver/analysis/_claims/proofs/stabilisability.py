"""What matrices Z prove: that no K and no common P stabilise all the vertices.

Z must cancel Y exactly, which a float can be proved near to only if it has full rank. Where the
vertices share B2, it has not. So the directions that the control drives may first be taken for the
controls of the other states, as in backstepping. A design for the plant gives one for that smaller
plant, with a gain that may depend on nothing but its states; so to refute it is to refute both.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ...._check.enclosure import Enclosure, Operand, arranged, padded
from ...._check.rays import proves_infeasible
from ...._check.statement import Statement
from ...._linalg import precise
from ...._linalg.arrays import Array
from ...._linalg.checkpoints import checkpoint, tick
from ...._types.matrices import MatrixVariable, Term
from ...._types.problem import Constraint
from ..._models.polytope import WORK_OF_AN_ENTRY, Polytope
from ..._models.system import System, as_enclosure
from .modes import columns, quotient, stacked

# Exact quotients grow quickly, and beyond this many states none is formed.
MOST_STATES = 24


def statements(own: Polytope) -> Iterator[Statement]:
    """Problems, for ever fewer states, that are all feasible if a design exists."""
    if own.n > MOST_STATES:
        yield _statement(own)
        return
    pairs = [(v.A, v.B2) for v in map(own.exact, range(len(own.vertices)))]
    while n := pairs[0][0].nrows():
        tick(WORK_OF_AN_ENTRY * len(pairs) * n**3)
        # Controls that others make redundant would give equations that are not independent.
        echelon, rank = stacked([B2 for _, B2 in pairs]).rref()
        used = (precise.entries(echelon)[:rank] != 0).argmax(axis=1)
        try:
            vertices = [
                without_channels(as_enclosure(A), as_enclosure(columns(B2, used)))
                for A, B2 in pairs
            ]
        except OverflowError:
            return
        yield _statement(Polytope(vertices, own.time, own.exact))
        if not rank:
            return
        basis, N, free = quotient(stacked([B2.transpose() for _, B2 in pairs]))
        pairs = [(columns(N * A, free), N * A * basis) for A, _ in pairs]


def refutes(own: Polytope, Z: Sequence[Array]) -> bool:
    shapes = [Z_i.shape for Z_i in Z]
    for statement in statements(own):
        if shapes == [item.M0.shape for item in statement.constraints]:
            return proves_infeasible(statement, Z)
    return False


def closed_loop_terms(step: float, V: Operand, U: Operand, n: int) -> list[Term]:
    """Those of F + F' + step F Q^-1 F' by a Schur complement, with F = VQ + UY in its first rows.

    Q is the inverse of P, and Y is KQ. `step` is that of the delta form, or 0 in continuous time.
    """
    checkpoint()
    rows = V.shape[0]
    d = rows + n * bool(step)
    last = np.eye(n, d, rows)
    E = np.eye(n, d) + math.sqrt(step) * last

    def wide(X: Operand) -> Operand:
        return arranged(lambda part: np.pad(part.T, ((0, 0), (0, d - rows))), X)

    terms = [Term("Q", wide(V), E), *[Term("Y", wide(U), E)] * bool(U.shape[1])]
    return terms + [Term("Q", -last / 2, last)] * bool(step)


def without_channels(A: Operand, B2: Operand) -> System:
    n, m = B2.shape
    B, C, D, D12 = (np.zeros(shape) for shape in ((n, 0), (0, n), (0, 0), (0, m)))
    return System(A, B, C, D, B2=B2, D12=D12)


def _statement(plants: Polytope) -> Statement:
    """Each closed loop makes x'Q^-1 x fall, by a margin that rules out Q = 0; and Q >= 0."""
    (n, m), step = plants.vertices[0].B2.shape, float(plants.time == "discrete")
    margin, identity = padded(np.diag(plants.scales**2), n + n * bool(step)), np.eye(n)
    constraints = []
    for v in plants.vertices:
        A = Enclosure.of(v.A) - identity if step else v.A
        constraints.append(
            Constraint(terms=closed_loop_terms(step, A, v.B2, n), M0=margin, sense="<=")
        )
    constraints.append(Constraint(terms=[Term("Q", identity / 2, identity)], M0=0 * identity))
    unknowns = [MatrixVariable("Q", n), *[MatrixVariable("Y", (m, n), "general")] * bool(m)]
    return Statement(constraints, matrices=unknowns)
