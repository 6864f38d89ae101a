"""Solves on a growing set of the vertices, and on all of them where that does not serve."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from .._check.certificate import Certifier
from .._check.status import RAYS, STOPS
from .._linalg.checkpoints import Stopped
from .._presolve import Presolved
from .candidates import Candidate
from .loop import Loop
from .working_set import Outgrown, WorkingSet

# The rounds take more steps than the whole problem does, and get at most half of those that are
# left. If that is fewer than this, they are not begun.
FEWEST_STEPS = 50
# Once rounds have taken more steps than this in vain, the task's further solves do without them.
FEW_WASTED = 10


def run_in_rounds(loop: Loop, certifier: Certifier, presolved: Presolved) -> tuple[Candidate, str]:
    """As `loop.run`."""
    steps, count, allowed = loop.steps, loop.steps.count, loop.steps_left // 2
    is_free = loop.options.method == "auto" and allowed >= FEWEST_STEPS and not steps.holds_all
    if not is_free or presolved.ray is not None:
        return loop.run(certifier, presolved)
    found = _rounds(loop.limited_to(allowed), certifier, presolved)
    if found is not None and (steps.stop or _settles(found[0])):
        return found
    steps.holds_all = steps.count - count > FEW_WASTED
    try:
        answer, path = loop.run(certifier, presolved)
    except Stopped:
        if found is None or found[0].status in RAYS:
            raise
        return replace(found[0], status=steps.stop or "cancelled"), found[1]
    is_cut_short = answer.status in STOPS
    if is_cut_short and found and found[0].status not in RAYS and found[0].error < answer.error:
        return replace(found[0], status=answer.status), found[1]
    return answer, path


def _rounds(loop: Loop, certifier: Certifier, presolved: Presolved) -> tuple[Candidate, str] | None:
    """None if the rounds give way."""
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


def _settles(answer: Candidate) -> bool:
    """Whether holding all the vertices would give nothing better. The check has seen them all."""
    if answer.status == "optimal":
        return answer.certificate.proved
    return answer.status == "infeasible" or answer.certificate.ray_proved
