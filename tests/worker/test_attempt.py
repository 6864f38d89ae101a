"""An attempt whose picture never ends. The solver's process runs this module."""

import contextlib
import os
import signal
from io import BytesIO

from kyp_worker import Claim, Sandbox
from kyp_worker._attempt import Attempt
from kyp_worker._record import Outcome
from tests.processes import importing


def solve_stored(data, ask, **_):
    return (Outcome("optimal"), [], True), b"the result"


def draw(data, **_):
    os.kill(os.getpid(), signal.SIGSTOP)


def test_a_picture_that_ignores_a_cancel_is_given_up_and_the_result_kept(store):
    task = BytesIO(b"a task")
    job = store.create(task, owner="a", kind="l2_gain", fingerprint="", retention=60, max_queued=1)
    record = store.claim(claim := Claim(job.id, "token"))
    with contextlib.closing(Sandbox(*importing(__file__))) as solver:
        solver.wait_until_ready()
        attempt = Attempt(store, record, claim, solver, lambda: store.cancel(job.id))
        ending = attempt.run(task, cap=None, grace=1)
    assert (ending.outcome, ending.result.getvalue()) == (Outcome("optimal"), b"the result")
