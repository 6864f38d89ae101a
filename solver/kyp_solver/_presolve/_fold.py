"""Writes out the lesser matrix variables as entries of x, for a P in several constraints.

The working set, the published method and most of the iterative solvers take no other matrix.
"""

from collections.abc import Callable

import scipy.sparse as sp

from .._linalg.arrays import Array
from .._linalg.operator import Group, Operator, flat
from .._linalg.program import Program, is_worth_sparse
from .._newton.schur import Coordinates, coordinates_of, matrix_images


def folded(program: Program) -> tuple[Program, Callable[[Array], Array]]:
    """The program in which P is the only matrix, and what takes its y back."""
    op, coordinates = program.op, coordinates_of(program.op.without_P.space)
    C, c = op.split(program.cost)
    one = Operator(op.n, (_folded(group, coordinates) for group in op.groups))

    def undo(y: Array) -> Array:
        P, x = one.split(y)
        return flat((P, coordinates.step_out_of_basis(x)))

    cost = flat((C, coordinates.residual_in_basis(c)))
    return Program(one, program.M0, cost, program.drifts), undo


def _folded(group: Group, coordinates: Coordinates) -> Group:
    rows = [
        sp.csr_array(images.swapaxes(0, 1).reshape(-1, group.size))
        for _, images in matrix_images(group.without_P, coordinates)
    ]
    M = sp.vstack([*rows, sp.csr_array(group.M)], format="csr")
    pencils = tuple(pencil for pencil in group.pencils if not pencil.variable)
    traces = tuple(trace for trace in group.traces if not trace.variable)
    M = M if is_worth_sparse(M.shape, M.nnz) else M.toarray()
    return Group(group.count, group.d, M, pencils, traces)
