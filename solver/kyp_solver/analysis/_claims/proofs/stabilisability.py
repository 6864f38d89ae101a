"""What matrices Z prove: that no K and no common P stabilise all the vertices.

Z must cancel Y exactly, which a float can be proved near to only if it has full rank. Where the
vertices share B2, it has not. So the directions that the control drives may first be taken for the
controls of the other states, as in backstepping. A design for the plant gives one for that smaller
plant, with a gain that may depend on nothing but its states; so to refute it is to refute both.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from ...._check.rays import proves_infeasible
from ...._check.statement import Statement
from ...._linalg import precise
from ...._linalg.arrays import Array
from ...._linalg.checkpoints import tick
from ..._methods.state_feedback.inequalities import Inequalities
from ..._methods.state_feedback.plants import Plants, without_channels
from ..._models.polytope import WORK_OF_AN_ENTRY, Polytope
from .modes import as_enclosure, columns, quotient, stacked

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


def _statement(plants: Polytope) -> Statement:
    return Inequalities.of_stability(Plants.as_given(plants), np.diag(plants.scales**2)).statement()
