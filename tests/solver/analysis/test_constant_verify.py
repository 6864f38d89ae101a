"""`verify` fails on an answer for constant parameters that was tampered with."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from kyp_solver import Analysis, solve, verify
from kyp_solver._linalg.tuning import tuned
from tests.solver.analysis.systems import driven_spirals, sampled, spirals
from tests.solver.analysis.test_constant import crossed
from tests.solver.analysis.test_verify import forgeries

FIRST, SECOND = map(sampled, spirals(9))
BOX = {"nominal": (FIRST, [1, 0], [1, 0]), "parameters": [{"range": (0, 1), "A": SECOND - FIRST}]}
ANALYSES = {
    "stable": Analysis("stability", spirals(9), constant=True),
    "rate": Analysis("decay_rate", time="discrete", constant=True, **BOX),
    "gain": Analysis("l2_gain", time="discrete", constant=True, **BOX),
    "norm": Analysis("h2_norm", driven_spirals(9), constant=True),
    "common": Analysis("l2_gain", crossed(1.5), constant=True),
    "unstable": Analysis("stability", crossed(2.001), constant=True),
}


@cache
def solved(name):
    with tuned(most_terms=4 if name == "rate" else 10):
        result = solve(ANALYSES[name])
    assert verify(ANALYSES[name], result).faults == ()
    return result


def faults(name, **changes):
    return " ".join(verify(ANALYSES[name], replace(solved(name), **changes)).faults)


@pytest.mark.parametrize("name", [name for name in ANALYSES if name != "norm"])
@pytest.mark.slow
def test_every_field_is_checked(name):
    result = solved(name)
    reports = {"iterations", "seconds", "tol", "warnings", "status", "method", "analysis"}
    for field, value in vars(result).items():
        if field not in {*reports, "certificate", "basis"}:
            for forged in forgeries(value) if field != "Z" or value else [(np.eye(2),)]:
                assert faults(name, **{field: forged}), (field, forged)
    for field, value in vars(result.certificate).items():
        for forged in forgeries(value):
            assert faults(name, certificate=replace(result.certificate, **{field: forged})), field


@pytest.mark.parametrize("name", ["stable", "rate", "gain", "norm"])
def test_every_matrix_is_checked(name):
    matrices = solved(name).matrices
    for key, X in matrices.items():
        assert faults(name, matrices={k: Y for k, Y in matrices.items() if k != key})
        for forged in -X, X * np.nan, X[:, :0], X / 2 if key == "cut" else np.triu(X):
            assert faults(name, matrices=matrices | {key: forged}), key
    for key, X in ("T", np.ones((2, 2))), ("T", np.diag([1.0, 9.0])), ("P_z", np.eye(2)):
        assert faults(name, matrices=matrices | {key: X}), key


def test_a_P_that_serves_only_at_the_vertices_is_not_accepted():
    unstable = crossed(3)
    matrices = {"P_0": np.diag([1.0, 9.0]), "P_1": np.diag([9.0, 1.0])}
    for (A, *_), P in zip(unstable, matrices.values(), strict=True):
        assert np.linalg.eigvalsh(A.T @ P + P @ A)[-1] < 0
    forged = replace(solved("stable"), matrices=matrices, P=matrices["P_0"], inputs=1, outputs=1)
    analysis = Analysis("stability", unstable, constant=True)
    assert "P does not show" in verify(analysis, replace(forged, **analysis.facts())).faults[0]


def test_no_common_P_is_no_refutation():
    common = solve(Analysis("stability", spirals(9)))
    (fault,) = verify(ANALYSES["stable"], replace(common, constant=True, degree=0)).faults
    assert "no member" in fault


def test_the_answer_does_not_pass_for_a_system_that_varies():
    assert not verify(Analysis("stability", spirals(9)), solved("stable")).ok


def test_the_worst_point_is_exact():
    # The poles reach 0 at the weights 1/3 and 2/3, which no floats that add up to 1 have.
    vertices = [np.array([[-1, 0], [2, -1]]), np.array([[-1, 1.5], [0.5, -1]])]
    analysis = Analysis("stability", vertices, constant=True)
    claim = replace(solved("unstable"), **analysis.facts())
    (fault,) = verify(analysis, replace(claim, worst_point=(1.0, 2.0))).faults
    assert "ratio 1 : 2 is not asymptotically stable" in fault  # only the summary is another's
    assert "does not show" in verify(analysis, replace(claim, worst_point=(0.3, 0.7))).faults[0]
    assert (
        "does not show"
        in verify(analysis, replace(claim, worst_point=(1 / 3, 1 - 1 / 3))).faults[0]
    )
    assert "not in the set" in faults("unstable", worst_point=(-0.5, -0.5))
    assert "not in the set" in faults("gain", worst_point=(1.5,))


def test_a_status_needs_its_evidence():
    gain, rate = solved("gain"), solved("rate")
    assert (gain.status, rate.status) == ("optimal", "optimal")
    assert "Z does not show" in faults("rate", Z=tuple(np.eye(len(Z)) for Z in rate.Z))
    certificate = replace(rate.certificate, gap=1.0)
    assert "status" in faults("rate", Z=(), dual_objective=None, certificate=certificate)
    assert "status" in verify(ANALYSES["gain"], gain, tol=1e-15).faults[0]
