"""The one KYP inequality of a loop with its multipliers, and the proof that a point meets it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cached_property
from typing import TypeAlias

import numpy as np
import scipy.linalg as la

from ...._check.basis import NewStates
from ...._check.constraints import Margins, margins
from ...._check.enclosure import product
from ...._check.statement import Statement
from ...._linalg.arrays import Array, scale_both_sides
from ...._linalg.gramian import gramian
from ...._types.problem import Constraint
from ...._types.result import Basis
from ..._models.blocks.base import rounded_up
from ..._models.blocks.multiplier import Channels, Multiplier, joint
from ..._models.inequalities import on_inputs
from ..._models.loop import Loop
from ..._models.network import Network, part, rates_of
from ..._models.polytope import Polytope
from ..questions.stability import contracting, shows_rate

FilterPoles: TypeAlias = Sequence[Sequence[float]]


class Inequality:
    """The storage falls by more than the multipliers' forms and, for a gain, |y|^2 - x_0 |u|^2.

    Parameters
    ----------
    nominal
        The loop's own, or the same in other states.
    joined
        The places of the blocks that are checked at their corners, if they `may_join`.
    stretch
        A factor on each block's reach from its centre, for a derivative.
    """

    def __init__(
        self,
        loop: Loop,
        nominal: Polytope,
        poles: FilterPoles,
        has_gain: bool,
        joined: tuple[int, ...] = (),
        stretch: float = 1,
    ) -> None:
        self.loop, self.nominal, self.poles, self.has_gain = loop, nominal, poles, has_gain
        inputs = loop.u.stop if has_gain else loop.u.start
        joined = tuple(k for k, block in enumerate(loop.blocks) if block.may_join and k in joined)
        states = sum(b.states(len(poles[k]), k in joined) for k, b in enumerate(loop.blocks))
        self.network = network = Network(nominal.vertices[0], loop.time, states, inputs)
        self.multipliers: list[Multiplier] = []
        for k, block in enumerate(loop.blocks):
            z, v = part(network.outputs, loop.z[k]), part(network.inputs, loop.w[k])
            low, high = (stretch * end for end in loop.reaches[k])
            rates = rates_of(poles[k], loop.time)
            channels = Channels(k, z, v, low, high, rates, network, k in joined)
            self.multipliers.append(block.multiplier(channels))
        self.joined, self.forms = joined, [*self.multipliers]
        if sharing := {k: each for k, each in enumerate(self.multipliers) if each.sides}:
            self.forms.append(joint(sharing))
        self.variables = [item for each in self.forms for item in each.variables]

    @cached_property
    def statement(self) -> Statement:
        """That inequality, and then the multipliers' conditions. For a gain, x_0 is the cost."""
        network, (A, B) = self.network, self.network.dynamics()
        terms = [term for each in self.forms for term in each.terms]
        main = Constraint(A=A, B=B, terms=terms, time=network.time, sense="<=")
        if self.has_gain:
            y, u = part(network.outputs, self.loop.y).simplified(), self.loop.u
            price = on_inputs(network.states + u.start, [-1.0] * (u.stop - u.start))
            main = replace(main, M0=product(y.T, y, True), M=price[None])
        conditions = (item for each in self.forms for item in each.conditions)
        return Statement([main, *conditions], None, [1.0] * self.has_gain, True, self.variables)

    def margins(self, P: Array, matrices: Mapping[str, Array], gain: float | None) -> Margins:
        """The least eigenvalue of each constraint, and whether all are proved to be positive."""
        x = [] if gain is None else [-rounded_up(-(Fraction(gain) ** 2))]
        return margins(self.statement, P, self.statement.space.rest(np.array(x), matrices))


def in_own_states(basis: Basis) -> Array:
    """The nearest floats to its P in the caller's states. The filters' states stay as they are."""
    extra = len(basis.P) - basis.T.shape[1]
    layers = [la.block_diag(T, np.eye(extra) * (not k)) for k, T in enumerate(basis.T)]
    return NewStates(np.array(layers)).old_P(basis.P)


def is_proved_stable(nominal: Polytope) -> bool:
    """By a Lyapunov equation, in these states or in better ones."""
    for scaled in nominal.scalings():
        A = scaled.balanced[0].A
        P = scale_both_sides(1 / scaled.scales, gramian(A.T, np.eye(len(A)), scaled.time))
        if shows_rate(scaled, P, 0.0):
            return True
    if nominal.unstable or (better := contracting(nominal, 0.5)) is None:
        return False
    return shows_rate(better, np.eye(nominal.n), 0.0)
