"""Takes out of Z the part that only the barrier holds up.

Beside its few large eigenvalues Z has many of the order of mu, and so has its dual residual. In the
caller's units those of a weakly observable state can outweigh the true Z, and steps then shrink
the residual no faster than the terms that a plain check compares it with.
"""

from dataclasses import replace

import numpy as np

from .._iterate import Iterate
from .._linalg.arrays import norm, sym
from .._linalg.program import Program

# The share of that part which stays, so that Z is still definite after rounding.
TRACE = 1e-8


def purified(program: Program, point: Iterate) -> Iterate:
    """An eigenvalue of Z below sqrt(mu) is less than its partner in S, and on its way to zero."""
    op, z = program.op, point.z.copy()
    cut = np.sqrt(point.complementarity / op.order)
    for Z in op.blocks(z):
        used = Z.any(axis=(1, 2))
        values, U = np.linalg.eigh(Z[used])
        Z[used] = TRACE * Z[used] + sym(
            U * np.where(values > cut, values, 0.0)[:, None, :] @ U.mT
        ) * (1 - TRACE)
    terms = norm(op.magnitudes.adjoint(np.abs(z)))
    return replace(point, z=z, dual_residual=program.cost - op.adjoint(z), dual_terms=terms)
