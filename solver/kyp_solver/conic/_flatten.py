"""Write out a structured problem over one flat vector: the triangle of P, x, the other matrices."""

import numpy as np
import scipy.sparse as sp

from .._linalg.arrays import Array
from .._linalg.checkpoints import in_parts
from .._linalg.space import NamedSpace, Slot
from .._types.matrices import Term
from .._types.problem import Constraint, Problem
from ._triangle import length, pack


def flatten(problem: Problem) -> tuple[Array, sp.csr_array, Array, list[int]]:
    """The c, G, h and blocks of the conic problem. Neighbouring scalars share a block."""
    space, rows, blocks = NamedSpace(problem.n, problem.n_x, problem.matrices), [], list[int]()
    unpacking = [_unpacking(slot) for slot in space.slots]
    for constraint in problem.constraints:
        d = len(constraint.M0)
        M = sp.coo_array(constraint.M).reshape((problem.n_x, d * d)).tocsc()
        in_x = M[:, np.ravel_multi_index(np.triu_indices(d), (d, d))].T
        in_X = [sp.csr_array((length(d), slot.unknowns)) for slot in space.slots]
        in_X[0] += _in_P(constraint, unpacking[0])
        for term in constraint.terms:
            v = space.index[term.variable]
            in_X[v] += _of_term(term, unpacking[v])
        rows.append(constraint.sign * sp.hstack([in_X[0], in_x, *in_X[1:]], format="csr"))
        if d == 1 and blocks and blocks[-1] < 0:
            blocks[-1] -= 1
        else:
            blocks.append(d if d > 1 else -1)
    h = np.concatenate([item.sign * pack(item.M0) for item in problem.constraints])
    cost = np.append(problem.C, space.costs(problem.c))
    C, *others = (cost[slot.entries] @ U for slot, U in zip(space.slots, unpacking, strict=True))
    return np.concatenate([C, problem.c, *others]), sp.vstack(rows, format="csr"), h, blocks


def factors(constraint: Constraint) -> tuple[Array, Array]:
    """K and E of a constraint that gives them, or gives A and B."""
    if constraint.A is None:
        return constraint.K, constraint.E
    AB = np.hstack([constraint.A, constraint.B])
    identity = np.eye(*AB.shape)
    if constraint.time == "discrete":
        return (AB + identity) / 2, AB - identity
    return AB, identity


def _unpacking(slot: Slot) -> sp.csr_array:
    """The map from a variable's unknowns to all its entries."""
    (a, b), (p, q), k = slot.free, slot.shape, np.arange(slot.unknowns)
    off = (a != b) & bool(slot.sign)
    values = np.r_[np.ones(len(k)), np.full(np.count_nonzero(off), float(slot.sign))]
    places = np.r_[a * q + b, (b * q + a)[off]], np.r_[k, k[off]]
    return sp.csr_array((values, places), shape=(p * q, len(k)))


def _in_P(constraint: Constraint, unpack: sp.csr_array) -> sp.csr_array:
    if constraint.A is None and constraint.K is None and constraint.Q is None:
        return sp.csr_array((length(len(constraint.M0)), unpack.shape[1]))
    if constraint.A is not None and constraint.time == "discrete":
        # Not through K and E, whose terms would cancel to noise where the data have zeros.
        AB = np.hstack([constraint.A, constraint.B])
        identity = np.eye(*AB.shape)
        return _product(AB, AB, unpack) - _product(identity, identity, unpack)
    return _of_term(Term("P", *factors(constraint), constraint.Q), unpack)


def _of_term(term: Term, unpack: sp.csr_array) -> sp.csr_array:
    if term.Q is not None:
        return sp.csr_array((term.Q.ravel() @ unpack)[None])
    transposed = np.arange(unpack.shape[0]).reshape(len(term.K), -1).T.ravel()
    return _product(term.K, term.E, unpack) + _product(term.E, term.K, unpack[transposed])


def _product(K: Array, E: Array, unpack: sp.csr_array) -> sp.csr_array:
    """The map from the unknowns of X to the upper triangle of K'XE."""
    left, right, rows = sp.csr_array(K.T), sp.csr_array(E.T), []
    for part in in_parts(K.shape[1], len(K) * right.nnz):
        some, later = left[part], right[part.start :]
        is_upper = ~np.tri(some.shape[0], later.shape[0], -1, dtype=bool)
        rows.append(sp.kron(some, later, format="csr")[np.flatnonzero(is_upper)] @ unpack)
    return sp.vstack(rows, format="csr")
