from contextlib import ExitStack

import pytest

from kyp_solver._linalg.tuning import tuned

AN_HOUR = 3600.0


@pytest.fixture
def tune():
    """Changes fields of the solver's `Tuning` for the rest of the test."""
    with ExitStack() as stack:
        yield lambda **changes: stack.enter_context(tuned(**changes))


@pytest.fixture(autouse=True)
def no_step_is_long(tune):
    """However busy the machine is, a step is finished, and so is the check after a stop."""
    tune(poll_seconds=AN_HOUR, grace_seconds=AN_HOUR)
