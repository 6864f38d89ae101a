"""A loop's inequality as a raw problem; see `Analysis.problem`."""

import numpy as np

from ..._types.errors import ProblemError
from ..._types.problem import Problem
from .attempt import with_room
from .inequality import Inequality
from .loop import Loop
from .orders import poles_at
from .survey import Survey, sampled
from .worst.cases import nominal_case
from .worst.proofs import defect

# The level of the filters' orders, where the blocks name none.
USUAL_LEVEL = 2


@np.errstate(all="ignore")
def loop_problem(loop: Loop, has_gain: bool) -> Problem:
    if (nominal := loop.nominal) is None:
        raise ProblemError("uncertainty", f"the nominal loop {defect(loop, nominal_case(loop))}")
    w, G = sampled(loop, nominal)
    gain = np.abs(np.nan_to_num(G[:, loop.y, loop.u])).max() if has_gain else None
    survey = Survey(loop, w, G, gain)
    inequality = Inequality(loop, nominal, poles_at(loop, survey, USUAL_LEVEL), has_gain)
    return (inequality.statement if has_gain else with_room(inequality, survey)).problem
