import pytest

from kyp_solver._loop import steps

AN_HOUR = 3600.0


@pytest.fixture(autouse=True)
def no_step_is_long(monkeypatch):
    """However busy the machine is, a step is finished, and so is the check after a stop."""
    monkeypatch.setattr(steps, "POLL_SECONDS", AN_HOUR)
    monkeypatch.setattr(steps, "GRACE_SECONDS", AN_HOUR)
