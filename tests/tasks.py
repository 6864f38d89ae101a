"""Tasks that the service's tests share."""

import json

from kyp_solver import Constraint, Problem, random_problem
from tests.processes import until

# The squared gain of 2/(s + 1), which is 4.
GAIN_CONSTRAINT = {"A": [[1]], "B": [[-1]], "M0": [[-4, 0], [0, 0]], "M": [[[0, 0], [0, 1]]]}
GAIN_DOCUMENT = {"c": [1], "constraints": [GAIN_CONSTRAINT]}
GAIN_JSON = json.dumps(GAIN_DOCUMENT, indent=1).encode()
GAIN = Problem([Constraint(**GAIN_CONSTRAINT)], c=[1])
GAIN_OPTIMUM = 4


def gain(k):
    """A problem whose optimum is k: the squared gain of sqrt(k)/(s + 1)."""
    return Problem([Constraint(**GAIN_CONSTRAINT | {"M0": [[-k, 0], [0, 0]]})], c=[1])


def submit_slow(client, n=60):
    """The id of a running job that has taken its first step, and has many more to take."""
    job = client.submit(random_problem(n, 3, 5, 0.02, seed=0), method="direct")
    job = until(lambda: ((now := client.job(job.id)).progress or now.ended) and now)
    assert job.state == "running", job
    return job.id
