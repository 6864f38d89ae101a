"""The Newton equations of one constraint, solved in O(n^3).

    dZ + F(dP) + G(dx) = D,     F*(dZ) = r_P,     G*(dZ) = r_x

F* has a null space of only nm + m(m + 1)/2 dimensions: choose Z12 and Z22, and a Lyapunov equation
gives Z11. So write dZ = Z0 + L(u), with F*(Z0) = r_P and L a basis of that null space. L* removes
dP from the first equation and leaves a small system in u and dx. A second Lyapunov equation gives
dP. Here x stands for all the unknowns but P: another matrix meets L through its K and E.

References
----------
Vandenberghe, Balakrishnan, Wallin, Hansson and Roh, "Interior-point algorithms for semidefinite
programming problems derived from the KYP lemma", 2005; Liu and Vandenberghe, "Low-rank structure in
semidefinite programs derived from the KYP lemma", 2007.
"""

from collections.abc import Callable

import numpy as np
import scipy.linalg as la

from .._linalg.arrays import Array
from .._linalg.lyapunov import Lyapunov
from .._linalg.operator import Operator, flat
from .factors import factor_in_place, triangular_solves
from .null_basis import NullBasis
from .realisation import Realisation
from .schur import coordinates_of, gradient, schur_matrix

# Shifts of a diagonal, in roundings, tried in turn when a Gram matrix has come out indefinite.
SHIFTS = (4.0, 4e3, 4e6, 4e9)

Solve = Callable[[Array, Array], tuple[Array, Array]]


def factor(
    op: Operator, lead: int, realisation: Realisation, R: Array, lyapunov: Lyapunov | None = None
) -> Solve:
    """A function (D, r) -> (dy, dZ) for the scaled operator `op`.

    Group `lead` must be the one constraint that involves P: the `realisation`'s, scaled by R.
    `lyapunov` solves the equations of the realisation's A, if its own solver is not to.
    """
    rest, coordinates = op.without_P, coordinates_of(op.without_P.space)
    # Z = back Z^ back' and S^ = back' S back, where ^ marks the realisation's coordinates.
    back = np.linalg.solve(R, realisation.R)
    basis = NullBasis(realisation.elements, back)
    U = factor_in_place(basis.fill_gram, basis.dimension, np.float64, shifts=SHIFTS)
    G = _solved(U, reduced_rest(rest, lead, basis), transposed=True)
    in_x = 2 * G.T @ G + gram_elsewhere(rest, lead)
    solve_x = triangular_solves(
        factor_in_place(lambda H: np.copyto(H, in_x), len(in_x), np.float64, shifts=SHIFTS)
    )
    solver = (lyapunov or realisation.lyapunov).seen_through(back[:, : op.n])

    def solve(D: Array, r: Array) -> tuple[Array, Array]:
        r_P, r_x = op.split(r)
        dZ = D.copy()
        D_lead, Z = op.blocks(D)[lead][0], op.blocks(dZ)[lead][0]
        Z[:] = solver.solve(r_P) if r_P.any() else 0.0
        u = _solved(U, basis.reduce(D_lead - Z), transposed=True)
        unknowns = solve_x(2 * u @ G + coordinates.residual_in_basis(rest.adjoint(dZ) - r_x))
        Z += basis.expand(_solved(U, u - G @ unknowns, transposed=False))
        image = rest(dx := coordinates.step_out_of_basis(unknowns))
        own = op.blocks(image)[lead][0]
        dP = solver.solve(D_lead - Z - own, transposed=True)
        own[:] = 0.0
        return flat((dP, dx)), dZ - image

    return solve


def reduced_rest(rest: Operator, lead: int, basis: NullBasis) -> Array:
    """`basis.reduce` of the image of each unknown in that constraint, as columns."""
    group, spans = rest.groups[lead], coordinates_of(rest.space).spans
    G = np.zeros((basis.dimension, rest.unknowns), order="F")
    stacks = basis.between([(K[0], E[0]) for K, E, _ in group.pencils])
    for (_, _, v), stack in zip(group.pencils, stacks, strict=False):
        G[:, spans[v]] += gradient(rest.space.slots[v], stack) / 2
    for Q, v in group.traces:
        G[:, spans[v]] += np.outer(basis.reduce(np.eye(1)), gradient(rest.space.slots[v], Q / 2))
    for rows, M in group.M_chunks():
        G[:, spans[-1].stop :].T[rows] = [basis.reduce(M_k[0]) for M_k in M]
    return G


def gram_elsewhere(rest: Operator, lead: int) -> Array:
    """The lower triangle of the Schur matrix of the other constraints."""
    others = [group for i, group in enumerate(rest.groups) if i != lead]
    if not others:
        return np.zeros((rest.unknowns, rest.unknowns))
    return np.tril(schur_matrix(rest.with_groups(others), np.float64))


def _solved(U: Array, b: Array, transposed: bool) -> Array:
    if not b.size:
        return b
    if b.ndim == 2:
        return la.blas.dtrsm(1.0, U, b, trans_a=transposed, overwrite_b=True)
    return la.blas.dtrsv(U, b, trans=transposed, overwrite_x=True)
