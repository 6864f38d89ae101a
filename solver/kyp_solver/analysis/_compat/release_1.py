"""What the first release said of a refuted vertex. Its figures are in the sentence alone."""

from collections.abc import Iterator

import numpy as np

from ..._linalg.arrays import largest
from ..._wording import Text, given, say, stating
from .._claims.proofs.activity import active_motion, activity
from .._claims.result import AnalysisResult
from .._models.poles import BACKWARD_ERROR
from .._models.polytope import Polytope

# It wrote a pole to seven digits, and a frequency to four.
POLE_DIGITS, FREQUENCY_DIGITS = 7, 4
# So many frequencies are tried among those that round to the written one.
SAMPLES = 41
# So many poles are tried, of those that are nearest to the boundary of stability.
NEAREST = 8


def worded_defects(polytope: Polytope, result: AnalysisResult, vertex: int) -> Iterator[Text]:
    """For a vertex that is proved to lack the property. Each is read only if it is true."""
    poles, is_discrete = polytope.poles[vertex], polytope.time == "discrete"

    def has_pole(pole: complex) -> bool:
        s = np.log(pole) if is_discrete else pole
        rounding = 10.0 ** (1 - POLE_DIGITS) * (1 if is_discrete else abs(pole))
        is_near = np.abs(poles.values - s) <= rounding + poles.errors
        return bool(poles.defect and (is_near & (poles.values.real + poles.errors > 0)).any())

    def unstable(pole: complex) -> Text:
        words = say("unstable", pole=f"{pole if pole.imag else pole.real:.{POLE_DIGITS}g}")
        return given(words, lambda: has_pole(pole))

    def is_marginal() -> bool:
        A = polytope.balanced[vertex].A
        s = 1j * poles.values[np.argsort(np.abs(poles.values.real))[:NEAREST]].imag
        points = np.exp(s) if is_discrete else s
        distances = (np.linalg.svdvals(z * np.eye(len(A)) - A)[-1] for z in points)
        return bool(poles.defect) and min(distances) <= BACKWARD_ERROR * len(A) * largest(A)

    def is_active(w: float) -> bool:
        unit = 10.0 ** (np.floor(np.log10(w)) + 1 - FREQUENCY_DIGITS) if w > 0 else 0.0
        near = sorted(np.linspace(-unit / 2, unit / 2, SAMPLES if unit else 1), key=abs)
        if (found := activity(polytope, vertex)) and abs(found.point - 1j * w) <= unit / 2:
            return True
        return any(active_motion(polytope, vertex, 1j * (w + shift)) for shift in near)

    def active(w: complex) -> Text:
        where = say(f"{polytope.time} frequency", frequency=f"{w.real:.{FREQUENCY_DIGITS}g}")
        return given(say("active", where=where), lambda: is_active(w.real))

    yield stating(unstable)
    yield given(say("on the circle" if is_discrete else "on the axis"), is_marginal)
    if result.analysis == "passivity" and result.active_frequency is None:
        D = polytope.nearest[vertex].D
        yield stating(active)
        yield given(
            say("active", where=say("high frequencies")),
            lambda: not is_discrete and np.linalg.eigvalsh(D + D.T)[0] < 0,
        )
        # What gives out energy at some frequency does so to a slowly growing input too.
        yield say("active", where=say("growing input"))
