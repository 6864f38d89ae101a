"""Which matrix variable is most of a problem, and so can be its P.

The balancing, and the Newton solvers that need no Schur matrix, are built on the dynamics of one P.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._linalg.arrays import Array
from .._linalg.operator import Operator
from .._linalg.program import Program
from .._linalg.space import Space

# The others are few up to this many unknowns for each state of P, or this share of P's own.
FOR_A_STATE, SHARE = 2, 1 / 16


class Outline(NamedTuple):
    """`members` constraints of order `d`, and the variable of each of their terms.

    Those in `dynamic` are more than bounded there.
    """

    members: int
    d: int
    variables: Sequence[int]
    dynamic: Sequence[int]


class Lead(NamedTuple):
    """A variable, and whether it is alone in one constraint, with the others as multipliers."""

    variable: int
    is_alone: bool


def outlines(op: Operator) -> list[Outline]:
    return [
        Outline(g.count, g.d, [term.variable for term in g.terms], g.dynamic) for g in op.groups
    ]


def leading(space: Space, groups: Sequence[Outline], method: str, memory: float) -> Lead | None:
    """None if no matrix leads."""
    slots = space.slots
    terms = Counter((v, i) for i, group in enumerate(groups) for v in group.variables)
    repeated = {v for (v, _), count in terms.items() if count > 1}
    able = sorted({v for v, _ in terms if slots[v].sign > 0} - repeated)
    if not able:
        return None
    if method == "paper":
        return Lead(0, False)
    v = max(able, key=lambda v: slots[v].unknowns)
    own, n = slots[v].unknowns, slots[v].shape[0]
    is_largest = own >= max(slot.unknowns for slot in slots)
    at, *more = (i for w, i in terms if w == v)
    is_once = not more and groups[at].members == 1
    if is_once and groups[at].d >= max(n, 2) and (is_largest or not v):
        elsewhere = (w for i, group in enumerate(groups) if i != at for w in group.dynamic)
        if not space.has_rival(v, elsewhere):
            return Lead(v, True)
    few = max(FOR_A_STATE * n, SHARE * own)
    if method == "iterative" or 8 * space.unknowns**2 > memory:
        few = max(few, own - 1)  # beyond that, x's own part of the Schur matrix is most of it
    return Lead(v, False) if space.unknowns - space.n_x - own <= few else None


def has_few_others(op: Operator) -> bool:
    """Whether the problem is mostly one of its P."""
    lead = leading(op.space, outlines(op), "auto", np.inf)
    return lead is not None and lead.variable == 0


def promoted(program: Program, lead: int) -> tuple[Program, Callable[[Array], Array]]:
    """The program in which `lead` is P, and what takes its y back."""
    op, slots = program.op, program.op.space.slots
    order = [lead, *(v for v, slot in enumerate(slots) if v != lead and slot.unknowns)]
    groups = (
        replace(
            group,
            pencils=tuple(t._replace(variable=order.index(t.variable)) for t in group.pencils),
            traces=tuple(t._replace(variable=order.index(t.variable)) for t in group.traces),
        )
        for group in op.groups
    )
    others = tuple((*slots[v].shape, slots[v].sign) for v in order[1:])
    first, *rest = (np.arange(op.space.length)[slots[v].entries] for v in order)
    places = np.concatenate([first, np.arange(op.space.x.start, op.space.x.stop), *rest])
    new, back = Operator(slots[lead].shape[0], groups, others), np.argsort(places)
    return replace(program, op=new, cost=program.cost[places]), lambda y: y[back]
