"""Solves on a growing set of the vertices."""

from contextlib import suppress

import numpy as np

from .._check.certificate import Certifier
from .._linalg.tuning import tuning
from .._presolve import Presolved
from .candidates import Candidate
from .loop import Loop
from .working_set import Outgrown, WorkingSet

# Once rounds have taken more steps than this in vain, the task's further solves do without them.
FEW_WASTED = 10


def run_in_rounds(
    loop: Loop, certifier: Certifier, presolved: Presolved
) -> tuple[Candidate, str] | None:
    """As `loop.run`; None if the rounds are not begun, or give way."""
    # The rounds take more steps than the whole problem does, and get half of those that are left.
    steps, count, allowed = loop.steps, loop.steps.count, loop.steps_left // 2
    is_free = loop.options.method == "auto" and not steps.holds_all
    if not is_free or allowed < tuning().fewest_steps_of_rounds or presolved.ray is not None:
        return None
    found = _rounds(loop.limited_to(allowed), certifier, presolved)
    if found is None or not settles(found[0]):
        steps.holds_all = steps.count - count > FEW_WASTED
    return found


def _rounds(loop: Loop, certifier: Certifier, presolved: Presolved) -> tuple[Candidate, str] | None:
    stage = loop.steps.stage
    try:
        working = WorkingSet.first(presolved.program, loop.memory, loop.options.tol)
        while working is not None:
            loop.steps.stage = f"{stage}, {working}" if stage else str(working)
            with suppress(Outgrown):
                return loop.run(certifier, presolved, working)
            working = working.enlarged()
    except np.linalg.LinAlgError:
        pass
    finally:
        loop.steps.stage = stage
    return None


def settles(answer: Candidate) -> bool:
    """Whether holding all the vertices would give nothing better. The check has seen them all."""
    if answer.status == "optimal":
        return answer.certificate.proved
    return answer.status == "infeasible" or answer.certificate.ray_proved
