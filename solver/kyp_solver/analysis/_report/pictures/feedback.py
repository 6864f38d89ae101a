"""The pictures of a plant with uncertainty in feedback: the nominal loop, and the worst case."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy.linalg as la

from ...._linalg.arrays import Array
from ..._claims.questions import QUESTIONS
from ..._claims.result import AnalysisResult
from ..._models import cases
from ..._models.loop import Loop
from ..._models.polytope import Polytope
from ..._models.system import System
from ..._search.responses import closed
from . import frequency, poles
from .scene import MEMBER, Scene, series
from .sweep import RESONANT, Measure, Sweep
from .types import Picture, Series

# The Pade approximant of this order is within 1e-7 of exp(-x) while x is below this in size.
PADE_ORDER, PADE_REACH = 16, 14.0
# Delays that would add more states make the poles take more than a few seconds.
MOST_DELAYED = 1000

NOMINAL, WORST = "The nominal loop", "The worst case found"
ILL_POSED = "The nominal loop is not well posed, and has no poles."
NO_POLES = "The worst case is not drawn: it is not well posed, or its delays are too long."
SOME_POLES = (
    "With its delay the worst case has infinitely many poles. Those within {:.3g} of 0 are drawn."
)


@dataclass(frozen=True)
class LoopScene(Scene):
    """Each vertex of `polytope` is the nominal loop. The worst case closes that of `MEMBER`."""

    loop: Loop

    def sweep(self, i: int, system: System, measure: Measure) -> Sweep:
        case = self.result.worst_case if i == MEMBER else None
        return _LoopSweep(system, self.loop, case, measure)

    def of_vertex(self, i: int, x: Array, y: Array, alone: str, joined: bool = True) -> Series:
        if i == MEMBER:
            return series("worst", WORST, x, y, joined=joined)
        return series("other", NOMINAL, x, y, joined=joined)


def fits(loop: Loop, result: AnalysisResult) -> bool:
    """Whether any worst case has the blocks' kinds and sizes. A margin's is beyond their ranges."""
    if result.states not in (None, loop.plant.A.shape[0]):
        return False
    try:
        return result.worst_case is None or all(
            entry["kind"] == block.kind and cases.system_of(block, entry).D.shape == block.shape
            for block, entry in zip(loop.blocks, result.worst_case, strict=True)
        )
    except (KeyError, ValueError):
        return False


def of_loop(loop: Loop, result: AnalysisResult) -> Picture:
    """The curves of a gain; but the poles, where they are the answer."""
    own = loop.nominal or Polytope([loop.plant], loop.time, lambda _: loop.exact())
    is_gain = QUESTIONS[result.analysis].picture == "gain" and result.holds is not False
    if is_gain and loop.nominal is not None:
        drawn = (0, MEMBER) if result.worst_case else (0,)
        both = Polytope([own.vertices[0]] * len(drawn), own.time, lambda _: own.exact(0))
        return frequency.gain(LoopScene(both, drawn, 1, result, loop))
    # A margin is no decay rate, which is what a map of poles would take a value for.
    scene = LoopScene(own, (0,), 1, replace(result, value=None), loop)
    if loop.nominal is None:
        return replace(poles.plane(scene, []), note=ILL_POSED)
    found, note = poles.of_vertices(scene), ""
    # A margin's worst case is on the boundary. By how little it passes that is of no interest.
    finest = min((abs(x) for item in found for x in item.x), default=0.0) if result.holds else 0.0
    if case := result.worst_case:
        system = frequency.well_conditioned(scene).balanced[0]
        if (values := closed_poles(system, loop, case)) is None:
            note = NO_POLES
        else:
            found.append(scene.of_vertex(MEMBER, values.real, values.imag, "", joined=False))
            note = SOME_POLES.format(reach) if (reach := _reach(loop, case)) < np.inf else ""
    return replace(poles.plane(scene, found, finest), note=note)


def closed_poles(nominal: System, loop: Loop, case: cases.Case) -> Any:
    """Those of the loop with `case` in it, within `_reach`; None if floats give none."""
    pairs = list(zip(loop.blocks, case, strict=True))
    delays = [(block.size, tau) for block, entry in pairs if (tau := cases.delay_of(block, entry))]
    is_discrete = loop.time == "discrete"
    if sum(size * (tau if is_discrete else PADE_ORDER) for size, tau in delays) > MOST_DELAYED:
        return None
    parts = [
        _delay(tau, block.size, is_discrete)
        if (tau := cases.delay_of(block, entry))
        else cases.system_of(block, entry)
        for block, entry in pairs
    ]
    a, b, c, d = (la.block_diag(*(getattr(part, name) for part in parts)) for name in "ABCD")
    d, w, z = d - cases.centre_of(loop), slice(loop.u.start), slice(loop.y.start)
    B, C, D = nominal.B[:, w], nominal.C[z], nominal.D[z, w]
    with suppress(np.linalg.LinAlgError):
        # The blocks' input and output, from the plant's states and then their own.
        sensed = np.linalg.solve(np.eye(len(D)) - D @ d, np.hstack([C, D @ c]))
        driven = d @ sensed + np.hstack([np.zeros(B.T.shape), c])
        A = la.block_diag(nominal.A, a) + np.vstack([B @ driven, b @ sensed])
        values = np.linalg.eigvals(A).astype(complex)
        return values[np.abs(values) <= _reach(loop, case)]
    return None


def _reach(loop: Loop, case: cases.Case) -> float:
    longest = max(map(cases.delay_of, loop.blocks, case))
    return PADE_REACH / longest if longest and loop.time == "continuous" else np.inf


def _delay(tau: float, size: int, is_discrete: bool) -> System:
    """A shift register; or Pade's approximant, from the continued fraction of tanh(s tau / 2)."""
    n = round(tau) if is_discrete else PADE_ORDER
    first = np.eye(n, 1)
    one: tuple[Any, ...]
    if is_discrete:
        one = np.eye(n, k=-1), first, first[::-1].T, np.zeros((1, 1))
    else:
        inverse = np.linalg.inv(np.eye(n, k=1) - np.eye(n, k=-1) + first @ first.T)
        A = -inverse * (4 * np.arange(n) + 2) / tau
        one = A, inverse[:, :1], -2 * A[:1], 1 - 2 * inverse[:1, :1]
    return System(*(np.kron(np.eye(size), X) for X in one))


class _LoopSweep(Sweep):
    """Of the performance channel, with any `case` in the loop."""

    def __init__(
        self, nominal: System, loop: Loop, case: cases.Case | None, measure: Measure
    ) -> None:
        super().__init__(nominal, loop.time == "discrete", measure)
        self._loop, self._case = loop, case
        if case and (values := closed_poles(nominal, loop, case)) is not None:
            values = np.log(values) if self._is_discrete else values
            # Poles that are both fast and damped, as a delay has, would only stretch the axis.
            sizes, fastest = np.abs(values), np.abs(self.poles).max(initial=0.0)
            is_telling = (sizes <= fastest) | (np.abs(values.real) < RESONANT * sizes)
            self.poles = np.append(self.poles, values[is_telling])

    def responses(self, frequencies: Array) -> Any:
        loop, G = self._loop, super().responses(frequencies)
        if self._case:
            delta = cases.departures(loop, self._case, 1j * frequencies)
            G = closed(G, delta, slice(loop.u.start), slice(loop.y.start))
        return G[:, loop.y, loop.u]
