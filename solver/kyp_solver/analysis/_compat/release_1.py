"""What the first release left out of a result's fields, and said in its sentences alone."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._check.edition_1 import COMPUTED
from ..._linalg.arrays import largest
from ..._wording import Text, given, say, stating
from .._claims.proofs.activity import active_motion
from .._claims.query import Query
from .._claims.questions.l2_gain import L2Gain
from .._claims.questions.passivity import Passivity
from .._claims.result import AnalysisResult
from .._methods.common.searches import estimate_norm
from .._models.poles import BACKWARD_ERROR
from .._models.polytope import Polytope
from .._search.activity import activity

# It wrote a pole to seven digits, and a frequency to four.
POLE_DIGITS, FREQUENCY_DIGITS = 7, 4
# So many frequencies are tried among those that round to the written one.
SAMPLES = 41
# So many poles are tried, of those that are nearest to the boundary of stability.
NEAREST = 8


@np.errstate(all="ignore")
def completed(query: Query, result: AnalysisResult) -> AnalysisResult:
    """With the frequency that its `worst_vertex` needs, which is then checked as any other."""
    question, i = query.question, result.worst_vertex
    if query.in_feedback or i not in range(query.region.count) or i is None:
        return result
    realisations = query.region.polytope.realisations()
    if (
        isinstance(question, L2Gain)
        and result.lower_bound is not None
        and result.peak_frequency is None
    ):
        for states in realisations:
            result = replace(result, peak_frequency=estimate_norm(question, states, i)[1] or 0.0)
            reached = question.reached(states, i, result.peak_frequency)
            if reached and reached.lower >= (result.lower_bound or 0.0) * (1 - COMPUTED):
                break
    elif (
        isinstance(question, Passivity)
        and result.holds is False
        and result.active_frequency is result.active_growth is None
    ):
        for found in filter(None, (activity(states, i) for states in realisations)):
            return replace(
                result, active_frequency=found.point.imag, active_growth=found.point.real
            )
    return result


def worded_defects(polytope: Polytope, result: AnalysisResult) -> Iterator[Text]:
    """For a vertex that is proved to lack the property. Each is read only if it is true."""
    vertex = result.worst_vertex or 0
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
