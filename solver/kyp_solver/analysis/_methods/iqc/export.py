"""A loop's inequality as a raw problem; see `Analysis.problem`."""

import numpy as np

from ...._types.errors import ProblemError
from ...._types.problem import Problem
from ..._claims.proofs.closed_loop import defect
from ..._claims.proofs.iqc import Inequality
from ..._models.cases import nominal_case
from ..._models.loop import Loop
from ..._report.defects import in_words
from .attempt import slack_statement
from .survey import Survey, sampled

# The level of the filters' orders, where the blocks name none.
USUAL_LEVEL = 2


@np.errstate(all="ignore")
def loop_problem(loop: Loop, has_gain: bool) -> Problem:
    if (nominal := loop.nominal) is None:
        found = defect(loop, nominal_case(loop))
        raise ProblemError(
            "uncertainty", f"the nominal loop {in_words(found) if found else 'is not well posed'}"
        )
    w, G = sampled(loop, nominal)
    gain = np.abs(np.nan_to_num(G[:, loop.y, loop.u])).max() if has_gain else None
    survey = Survey(loop, w, G, gain)
    inequality = Inequality(loop, nominal, survey.poles(USUAL_LEVEL), has_gain)
    return (inequality.statement if has_gain else slack_statement(inequality, survey)).problem
