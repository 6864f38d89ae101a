"""How a plant with a control input is read."""

import numpy as np
import pytest

from kyp_solver import Analysis, Parameter, ProblemError, System

DESIGN = {"design": "state_feedback"}
PLANT = {"A": [[1.0]], "B": [[1.0]], "C": [[1.0], [0.0]], "B2": [[1.0]], "D12": [[0.0], [1.0]]}
OPEN = {name: PLANT[name] for name in "ABC"}


@pytest.mark.parametrize("plant", [OPEN | {"B2": [[2.0]]}, System(**OPEN, B2=2.0)])
def test_an_absent_D12_is_zero(plant):
    analysis = Analysis("l2_gain", [plant], **DESIGN)
    (vertex,) = analysis.vertices
    assert (vertex.B2.tolist(), vertex.D12.tolist()) == ([[2.0]], [[0.0], [0.0]])
    assert analysis.models[0].given["B2"].tolist() == [[2.0]]
    assert "1 state, 1 control, 1 input, 2 outputs" in analysis.facts()["read"]


@pytest.mark.parametrize("n", [3, 30])
def test_E_divides_B2(n):
    E, A, B, B2 = np.random.default_rng(0).normal(size=(4, n, n))
    plant = {"E": E, "A": A, "B": B[:, :1], "B2": B2[:, :2]}
    (vertex,) = Analysis("stability", [plant], **DESIGN).vertices
    for name in ("A", "B", "B2"):
        assert E @ getattr(vertex, name) == pytest.approx(plant[name], abs=1e-10)


def test_a_control_of_a_second_order_model_is_a_force():
    plant = {"M": 2.0, "K": 3.0, "B2": 1.0, "C": 1.0, "D12": 5.0}
    (vertex,) = Analysis("stability", [plant], **DESIGN).vertices
    assert (vertex.B2.tolist(), vertex.D12.tolist()) == ([[0.0], [0.5]], [[5.0]])


def test_parameters_change_B2_and_D12():
    parameter = Parameter(range=(-0.5, 1), B2=1.0, D12=[2.0, 0.0])
    low, high = Analysis("h2_norm", nominal=PLANT, parameters=[parameter], **DESIGN).vertices
    assert (low.B2.item(), high.B2.item()) == (0.5, 2.0)
    assert (low.D12.ravel().tolist(), high.D12.ravel().tolist()) == ([-1.0, 1.0], [2.0, 1.0])


@pytest.mark.parametrize(
    ("question", "given", "message"),
    [
        ("l2_gain", {"vertices": [PLANT], "design": None}, r"\[0\].B2: .*set design"),
        ("l2_gain", {"vertices": [PLANT, OPEN]}, r"\[1\].B2: is missing"),
        ("l2_gain", {"vertices": [OPEN | {"D12": [0, 1]}]}, "B2: is missing, and D12"),
        ("l2_gain", {"vertices": [PLANT | {"D12": 1}]}, "D12: is 1 x 1, but C and B2 make it"),
        ("l2_gain", {"vertices": [PLANT | {"B2": [[1], [1]]}]}, "B2: .* must have 1 rows"),
        ("stability", {"vertices": [PLANT, {"A": 1, "B2": [[1, 1]]}]}, r"\[1\].B2: is 1 x 2"),
        ("passivity", {"vertices": [PLANT]}, "design: .* not with passivity"),
        ("l2_gain", {"vertices": [PLANT], "design": "lqr"}, "design: must be state_feedback"),
        ("l2_gain", {"vertices": [PLANT], "constant": True}, "constant: does not go with"),
        ("l2_gain", {"vertices": [{"num": [1], "den": [1, 1]}]}, "must be in state space"),
        ("l2_gain", {"vertices": [{"num": [1], "den": [1, 1], "B2": 1}]}, "no states to feed"),
        (
            "l2_gain",
            {"nominal": OPEN, "parameters": [{"range": (0, 1), "B2": 1}], "design": None},
            r"parameters\[0\].B2: needs a B2",
        ),
    ],
)
def test_what_does_not_fit_is_named(question, given, message):
    with pytest.raises(ProblemError, match=message):
        Analysis(question, **DESIGN | given)
