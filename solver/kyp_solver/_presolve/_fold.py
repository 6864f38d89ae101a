"""Writes out the lesser matrix variables as entries of x, where one matrix is most of a problem.

The balancing, and the Newton solvers that need no Schur matrix, are built on the dynamics of one P.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._linalg.arrays import Array
from .._linalg.operator import Group, Operator, Pencil, Trace, flat
from .._linalg.program import Program, is_worth_sparse
from .._newton.schur import coordinates_of

# The others are few up to this many unknowns for each state of P,
FOR_A_STATE = 2
# or this share of P's own; or, if P is in one constraint and has the O(n^3) solve, this share.
SHARE, SHARE_IF_ALONE = 1 / 16, 1 / 4


def leading_variable(op: Operator, method: str, memory: float) -> int | None:
    """The variable to keep as P; None if all are to stay matrices, or nothing is to be done."""
    slots = op.space.slots
    counts = np.zeros((len(slots), len(op.groups)), int)
    for i, group in enumerate(op.groups):
        np.add.at(counts[:, i], [term.variable for term in group.terms], 1)
    able = [v for v, slot in enumerate(slots) if slot.sign > 0 and counts[v].max() == 1]
    if op.has_one_matrix or not able:
        return None
    lead = 0 if method == "paper" else max(able, key=lambda v: slots[v].unknowns)
    own, is_alone = slots[lead].unknowns, counts[lead] @ [group.count for group in op.groups] == 1
    few = max(FOR_A_STATE * slots[lead].shape[0], own * (SHARE_IF_ALONE if is_alone else SHARE))
    if method == "iterative" or 8 * op.unknowns**2 > memory:
        few = max(few, own - 1)  # beyond that, x's own part of the Schur matrix is most of it
    return lead if method == "paper" or op.unknowns - op.n_x - own <= few else None


def has_few_others(op: Operator) -> bool:
    """Whether the problem is mostly one of its P."""
    return leading_variable(op, "auto", np.inf) == 0


def folded(program: Program, lead: int) -> tuple[Program, Callable[[Array], Array]]:
    """The program in which `lead` is the only matrix, and what takes its y back."""
    op, coordinates = program.op, coordinates_of(program.op.space)
    slot = op.space.slots[lead]
    rest = np.delete(np.arange(op.unknowns), coordinates.spans[lead])
    cost = flat((slot.of(program.cost), coordinates.residual_in_basis(program.cost)[rest]))
    one = Operator(slot.shape[0], (_folded(group, op, lead) for group in op.groups))

    def undo(y: Array) -> Array:
        P, x = one.split(y)
        unknowns = np.zeros(op.unknowns)
        unknowns[rest] = x
        whole = coordinates.step_out_of_basis(unknowns)
        slot.of(whole)[:] = P
        return whole

    return Program(one, program.M0, cost, program.drifts), undo


def _folded(group: Group, op: Operator, lead: int) -> Group:
    rows = []
    for v, slot in enumerate(op.space.slots):
        if v != lead:
            (a, b), (p, q) = slot.free, slot.shape
            own = (_columns(term) for term in group.terms if term.variable == v)
            M = sum(own, sp.csr_array((p * q, group.size)))
            rows.append(M[a * q + b] + slot.sign * M[b * q + a] if slot.sign else M)
    M = sp.vstack([*rows, sp.csr_array(group.M)], format="csr")
    pencils = tuple(Pencil(K, E) for K, E, v in group.pencils if v == lead)
    traces = tuple(Trace(Q) for Q, v in group.traces if v == lead)
    M = M if is_worth_sparse(M.shape, M.nnz) else M.toarray()
    return Group(group.count, group.d, M, pencils, traces)


def _columns(term: Pencil | Trace) -> Any:
    """The image of each entry of the variable, as a row."""
    if isinstance(term, Trace):
        return sp.csr_array(term.Q.reshape(len(term.Q), -1).T)
    count, _, d = term.K.shape
    pairs = zip(term.K, term.E, strict=True)
    half = sp.hstack([sp.kron(sp.csr_array(K), sp.csr_array(E)) for K, E in pairs], format="csr")
    return half + half[:, np.arange(count * d * d).reshape(count, d, d).mT.ravel()]
