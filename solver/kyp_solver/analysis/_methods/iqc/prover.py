"""Solves a loop's inequality with multipliers of a given structure, in states that serve."""

from typing import NamedTuple

from ...._linalg.arrays import Array
from ...._linalg.resources import memory_budget
from ...._loop.estimate import estimate_sizes
from ..._claims.proofs.iqc import Inequality
from ..._models.loop import Loop
from ..._models.polytope import Polytope
from ..._search.run import Run
from .attempt import Attempt, attempt
from .sizes import filter_states, inequality_sizes, orders_at
from .smaller import truncated
from .survey import Survey, sampled

LEVELS = 6
# With more unknowns than this in a step, a solve takes seconds.
DEAR = 600
# Up to this many states, the orders are tried on the plant itself.
FEW_STATES = 30
# And beyond, unless its truncation leaves at most this share of them.
WORTHWHILE = 0.6


class Structure(NamedTuple):
    """A place in each kind's list of orders, and the blocks that are checked at their corners."""

    level: int
    joined: tuple[int, ...] = ()


class Prover:
    """For one nominal loop, and for any blocks around it.

    Parameters
    ----------
    gain
        What the gain is expected to be, if that is the question.
    samples
        For a plant with fewer states: frequencies, and the caller's own plant's response at each.
    """

    def __init__(
        self,
        loop: Loop,
        nominal: Polytope,
        gain: float | None,
        run: Run,
        samples: tuple[Array, Array] | None = None,
    ) -> None:
        self._loop, self._nominal, self._gain, self.run = loop, nominal, gain, run
        self._samples = samples or sampled(loop, nominal)
        self.is_own = self._may_move = samples is None

    def survey(self, loop: Loop) -> Survey:
        return Survey(loop, *self._samples, self._gain)

    def attempt(
        self, loop: Loop, survey: Survey, structure: Structure, stage: str, tol: float = 0.0
    ) -> Attempt:
        """Where the caller's states leave a doubt, the Gramian's get one try."""
        poles, run = survey.poles(structure.level), self.run
        orders = orders_at(loop, structure.level)
        # What does not fit is not even stated. Joined blocks are few and small.
        if not structure.joined:
            sizes = inequality_sizes(loop, self._nominal.n, orders, self._gain is not None)
            estimate_sizes(sizes, run.options, memory_budget(), "uncertainty")
        stage += f", order {max(orders)}"
        stage += ", joined" * bool(structure.joined) + ", fewer states" * (not self.is_own)

        def in_states(nominal: Polytope) -> Attempt:
            inequality = Inequality(loop, nominal, poles, self._gain is not None, structure.joined)
            return attempt(inequality, survey, run, stage, max(tol, run.options.tol))

        first = in_states(self._nominal)
        if first.is_clean or run.stop or not self._may_move:
            return first
        if (better := self._nominal.in_gramian_basis) is None:
            return first
        second, self._may_move = in_states(better), False
        if second.is_clean or second.is_better_than(first):
            self._nominal = better
            return first if first.is_better_than(second) else second
        return first

    def unknowns(self, level: int) -> int:
        """About the order of the dense system in each step."""
        loop, orders = self._loop, orders_at(self._loop, level)
        states = self._nominal.n + filter_states(loop, orders)
        inputs = loop.u.start if self._gain is None else loop.u.stop
        if states <= 2 * FEW_STATES and not all(b.has_bands for b in loop.blocks):
            return states**2 // 2  # a chain of equal lags has no eigenbasis, which the rest needs
        return min(inputs * (states + inputs // 2), states**2 // 2)

    def planner(self, loop: Loop) -> "Prover":
        """The same for a plant with fewer states, if that saves much."""
        n, run = self._nominal.n, self.run
        is_one_solve = self._gain is not None and orders_at(loop, 1) == orders_at(loop, 0)
        if n <= FEW_STATES or is_one_solve:
            return self
        small = truncated(self._nominal, *self.survey(loop).channel_scales, int(WORTHWHILE * n))
        return self if small is None else Prover(self._loop, small, self._gain, run, self._samples)
