"""A multiplier for a short delay in discrete time, which is checked at each whole number of steps.

The delay's own forms cover a segment of the unit disc, and at a high frequency all of it. A delay
of 0 to N steps only reaches N + 1 points of the circle. Let Z stack z and its last N + M values,
and V stack v and its last M. With a delay of d steps, V is a known multiple of Z, and so any form

    [Z; V]' X z + (Z without z)' G v - V' W V

becomes one in Z alone. Its sum over time is not negative if it exceeds the change of some storage
Q_d of z's past. With W definite it is concave in v, and so also holds for each share of v.
"""

import math

import numpy as np

from ...._check.enclosure import Enclosure
from ...._types.matrices import MatrixVariable, Term
from ...._types.problem import Constraint
from ..network import Signal, stacked
from ..uncertainty import Uncertainty
from .base import Channels, Multiplier

# The most steps times channels. The storages' unknowns grow with the cube of that.
MOST_STEPS = 12


def is_short(block: Uncertainty) -> bool:
    return math.floor(block.bound) * block.size <= MOST_STEPS


def states_of_steps(block: Uncertainty, memory: int) -> int:
    steps = math.floor(block.bound)
    return int(block.size * (steps + 2 * memory)) if steps else 0


def add_steps(found: Multiplier, channels: Channels, memory: int) -> None:
    """`memory` is M."""
    c, size, steps = channels, channels.block.size, math.floor(channels.block.bound)
    # In discrete time a lag of rate 1 is one step. A stretch widens the set around no delay.
    z = c.network.lags(c.z, [1.0] * (steps + memory))
    v = [past * (steps / c.high) for past in c.network.lags(c.v, [1.0] * memory)]
    X, G, W = (f"{letter}{c.index}" for letter in "XGW")
    pairs = _pairs(z, v)
    for name, (K, E) in zip((X, G), pairs, strict=False):
        found.add(MatrixVariable(name, (K.shape[0], size), "general"), (K, E))
    found.add_definite(W, np.tile(range(size), memory + 1), pairs[2])

    pasts = list(map(Enclosure.of, np.split(np.eye(size * len(z)), len(z))))
    after, before = stacked(pasts[:-1]).high, stacked(pasts[1:]).high
    for d in range(steps + 1):
        pairs = _pairs(pasts, [pasts[d + j] - pasts[j] for j in range(memory + 1)])
        terms = [Term(name, K.high, E.high) for name, (K, E) in zip((X, G, W), pairs, strict=True)]
        found.add(storage := MatrixVariable(f"Q{c.index}_{d}", (len(after),) * 2, "symmetric"))
        terms.append(Term(storage.name, (before + after) / 2, before - after))
        found.conditions.append(Constraint(terms=terms))


def _pairs(z: list[Signal], v: list[Signal]) -> list[tuple[Signal, Signal]]:
    """K and E of X, of G and of W."""
    return [(stacked([*z, *v]), z[0]), (stacked(z[1:]), v[0]), (-stacked(v), stacked(v))]
