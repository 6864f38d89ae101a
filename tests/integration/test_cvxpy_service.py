"""A CVXPY model solved by a real service, through the client."""

import cvxpy as cp
import numpy as np
import pytest

from kyp_solver.cvxpy import KYP


def test_a_model_is_sent_to_the_service(client):
    A, P, t = np.diag([-1.0, -2, -4]), cp.Variable((3, 3), symmetric=True), cp.Variable()
    decay, size = A.T @ P + P @ A << -t * np.eye(3), cp.trace(P) == 1
    model, steps = cp.Problem(cp.Maximize(t), [decay, size]), []
    # The best P is t diag(1/2, 1/4, 1/8), whose trace is 7t/8.
    assert model.solve(solver=KYP(client, callback=steps.append), tol=1e-8) == pytest.approx(8 / 7)
    assert size.dual_value == pytest.approx(8 / 7)
    result = model.solver_stats.extra_stats
    assert (len(result.P), result.tol, steps[-1].iteration) == (3, 1e-8, result.iterations)
