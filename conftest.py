"""A test may be skipped for want of a program on a laptop, but not in continuous integration."""

import os

import pytest

# Those that .ci/run installs.
PROGRAMS = ("chromium", "chromedriver", "redis-server", "docker-compose")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    report = yield
    if report.skipped and os.environ.get("CI") == "true" and call.excinfo:
        reason = str(call.excinfo.value)
        if any(program in reason.lower() for program in PROGRAMS):
            report.outcome, report.longrepr = "failed", f"not to be skipped when CI=true: {reason}"
    return report
