"""The pictures of a plant with uncertainty in feedback: the nominal loop, and the worst case."""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...._linalg.arrays import Array
from ..._claims.questions import QUESTIONS
from ..._claims.result import AnalysisResult
from ..._models import cases
from ..._models.loop import Loop
from ..._models.polytope import Polytope
from ..._models.system import System
from ..._search.frequencies import closed
from . import frequency, poles
from .picture import Picture, Series
from .scene import MEMBER, Scene, series
from .sweep import RESONANT, Measure, Sweep

# The Pade approximant of this order is within 1e-7 of exp(-x) while x is below this in size.
PADE_ORDER, PADE_REACH = 17, 14.0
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
            entry["kind"] == block.kind and block.system(entry).D.shape == block.shape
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
    delays = [(b.size, b.delay(entry)) for b, entry in zip(loop.blocks, case, strict=True)]
    is_discrete = loop.time == "discrete"
    if sum(k * (tau if is_discrete else PADE_ORDER) for k, tau in delays if tau) > MOST_DELAYED:
        return None
    delta = cases.as_system(loop, case, PADE_ORDER, MOST_DELAYED)
    with suppress(np.linalg.LinAlgError):
        values = cases.closed_poles(loop, nominal, delta)
        return values[np.abs(values) <= _reach(loop, case)]
    return None


def _reach(loop: Loop, case: cases.Case) -> float:
    longest = cases.longest_delay(loop, case)
    return PADE_REACH / longest if longest and loop.time == "continuous" else np.inf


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
            G = closed(G, cases.departures(loop, self._case, 1j * frequencies))
        return G[:, loop.y, loop.u]
