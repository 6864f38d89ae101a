"""From a program in natural units to one of full rank whose solution is near the identity."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from hashlib import blake2b

import numpy as np
import scipy.sparse as sp

from .._linalg.arrays import Array, norm
from .._linalg.checkpoints import checkpoint
from .._linalg.operator import Group, Operator, Trace, flat
from .._linalg.program import Change, Program
from ._balance import balancing, is_design, is_open_loop
from ._complement import complemented
from ._fold import folded
from ._lead import Outline, has_few_others, leading, outlines, promoted
from ._normalise import normalisation
from ._rank import null_space, touched_states

__all__ = ["Outline", "Presolved", "has_few_others", "is_design", "leading", "null_space"]

# A cost along a null direction below this share of the whole cost is taken for rounding.
NEGLIGIBLE_COST = 1e-10

Undo = Callable[[Array], Array]


class Presolved:
    """The program to iterate on, and the way back.

    Attributes
    ----------
    ray
        If not None, a direction of the given program that lowers the cost and that no constraint
        sees.
    objective_unit
        What an objective of 1 is worth in the given program.
    is_balanced
        Whether Gramians chose the coordinates; `tried_balance`, whether they were asked.
    """

    def __init__(
        self,
        program: Program,
        memory: float,
        balance: bool | None,
        units: Array | None = None,
        method: str = "auto",
    ) -> None:
        """`units` are the scales that took the caller's states to the program's, if any did.

        A `balance` of None leaves it to the kind of problem.
        """
        self.program = program
        self.ray: Array | None = None
        self.objective_unit = 1.0
        self._undo_y: list[Undo] = []
        self._undo_z: list[Undo] = []
        if not program.op.has_one_matrix and (found := complemented(program)):
            self.program = program = found[0]
            self._undo_z.append(found[1])
        op = program.op
        lead = None if op.has_one_matrix else leading(op.space, outlines(op), method, memory)
        if lead and lead.variable:
            self.program, undo = promoted(self.program, lead.variable)
            self._undo_y.append(undo)
        if lead and not lead.is_alone:
            self.program, undo = folded(self.program)
            self._undo_y.append(undo)
        states = op.space.slots[lead.variable if lead else 0].left
        self._given = np.zeros((self.program.op.n, 0)) if units is None else np.diag(units[states])
        self.tried_balance = is_open_loop(self.program) if balance is None else balance
        self._drop_repeated_constraints()
        balanced = None
        if self.program.op.has_one_matrix:
            self._drop_untouched_states()
        if self.program.op.is_led_by_P:
            with suppress(np.linalg.LinAlgError):  # natural units will then have to do
                balanced = balancing(self.program, self._given) if self.tried_balance else None
        self.is_balanced = balanced is not None
        if balanced is not None:
            self._change(balanced[0])
        self._change(normalisation(self.program, balanced and balanced[1]))
        self._remove_null_space(memory)

    def undo_y(self, y: Array) -> Array:
        for undo in reversed(self._undo_y):
            y = undo(y)
        return y

    def undo_z(self, z: Array) -> Array:
        for undo in reversed(self._undo_z):
            z = undo(z)
        return z

    def _change(self, change: Change) -> None:
        checkpoint()
        self.program = change.apply(self.program)
        self.objective_unit /= change.primal * change.dual
        self._undo_y.append(change.undo_y)
        self._undo_z.append(change.undo_z)

    def _note_ray(self, y: Array) -> None:
        cost = self.program.cost
        if self.ray is None and cost @ y < -NEGLIGIBLE_COST * norm(cost) * norm(y):
            self.ray = self.undo_y(y)

    def _drop_repeated_constraints(self) -> None:
        """The first of equal constraints stays, and takes the whole multiplier."""
        program, op = self.program, self.program.op
        kept = [_distinct(g, M0) for g, M0 in zip(op.groups, op.blocks(program.M0), strict=True)]
        if all(len(members) == g.count for g, members in zip(op.groups, kept, strict=True)):
            return
        places = flat(b[k] for b, k in zip(op.blocks(np.arange(op.size)), kept, strict=True))
        self.program = program.members(kept)
        self._undo_z.append(_scatter(places, op.size))

    def _drop_untouched_states(self) -> None:
        op = self.program.op
        if (T := touched_states(op)) is None:
            return
        C = op.split(self.program.cost)[0]
        seen = T.T @ T
        if norm(unseen := C - seen @ C @ seen) > NEGLIGIBLE_COST * norm(C):
            self._note_ray(flat((-(unseen + unseen.T), np.zeros(op.n_x))))
        self._change(
            Change(op.space, T, [np.ones((g.count, g.d)) for g in op.groups], np.ones(op.n_x))
        )
        self._given = T @ self._given
        if not len(T):
            groups = (g.in_x for g in self.program.op.groups)
            self.program = replace(self.program, op=Operator(0, groups))

    def _remove_null_space(self, memory: float) -> None:
        """Drop dependent entries of x, and hold dependent entries of a matrix between -1 and 1."""
        program, op = self.program, self.program.op
        entries, directions = null_space(op, memory)
        if not entries:
            return
        null = np.array(directions)
        self._note_ray(-(null @ program.cost) @ null)
        space, found = op.space, np.array(entries)
        in_x = (space.x.start <= found) & (found < space.x.stop)
        kept = np.setdiff1d(np.arange(space.length), found[in_x])
        rows = np.setdiff1d(np.arange(op.n_x), found[in_x] - space.x.start)
        groups = [replace(g, M=g.M[rows]) for g in op.groups]
        for v, slot in enumerate(space.slots):
            own = found[(slot.entries.start <= found) & (found < slot.entries.stop)]
            if len(own):
                Q: Array = np.zeros((len(own), slot.shape[0] * slot.shape[1]))
                Q[np.arange(len(own)), own - slot.entries.start] = 0.5
                Q = slot.doubled(Q.reshape(-1, *slot.shape))
                bounds = (Trace(np.concatenate([Q, -Q]), v),)
                groups.append(Group(2 * len(Q), 1, np.zeros((len(rows), 2 * len(Q))), (), bounds))
        M0, size = flat((program.M0, np.ones(2 * np.count_nonzero(~in_x)))), op.size
        self._undo_z.append(lambda z: z[:size])
        self._undo_y.append(_scatter(kept, space.length))
        self.program = Program(op.with_groups(groups), M0, program.cost[kept], program.drifts)


def _scatter(places: Array, length: int) -> Undo:
    def scatter(values: Array) -> Array:
        whole = np.zeros(length)
        whole[places.astype(np.intp)] = values
        return whole

    return scatter


def _distinct(group: Group, M0: Array) -> list[int]:
    """The first member of each set of equal ones."""
    if group.count == 1:
        return [0]
    M = group.M.tocsc() if sp.issparse(group.M) else group.M.reshape(-1, *group.shape)
    first: dict[bytes, int] = {}
    for i in range(group.count):
        parts = [X[i] for X in (M0, *group.arrays)]
        if sp.issparse(M):
            starts = M.indptr[i * group.d**2 : (i + 1) * group.d**2 + 1]
            stored = slice(starts[0], starts[-1])
            parts += [starts - starts[0], M.indices[stored], M.data[stored]]
        else:
            parts.append(M[:, i])
        first.setdefault(blake2b(b"".join(part.tobytes() for part in parts)).digest(), i)
    return list(first.values())
