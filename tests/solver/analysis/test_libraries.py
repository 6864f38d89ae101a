"""The models of SciPy, python-control and pyMOR, by class."""

import pickle
from fractions import Fraction
from types import SimpleNamespace

import control
import numpy as np
import pytest
from pymor.models import iosys
from pymor.models.iosys import LTIModel, PHLTIModel
from pymor.operators.constructions import IdentityOperator, InverseOperator, ZeroOperator
from pymor.operators.numpy import NumpyMatrixOperator
from pymor.parameters.functionals import ProjectionParameterFunctional
from scipy import signal

from kyp_solver import Analysis, ProblemError
from tests.solver.analysis.systems import answer

ONE = NumpyMatrixOperator(np.eye(1))
LAG = LTIModel(-ONE, ONE, ONE)


class WithNoise(LTIModel):
    def __init__(self, A, B, C, As):
        super().__init__(A, B, C)
        self.As = As


class Saturated(control.StateSpace):
    def dynamics(self, t, x, u):
        return super().dynamics(t, x, np.clip(u, -1, 1))


class Labelled(control.StateSpace):
    label = "pump"


class LabelledLTI(LTIModel):
    label = "pump"


class LabelledTransfer(control.TransferFunction):
    label = "pump"


@pytest.mark.parametrize(
    ("model", "gain"),
    [
        (LTIModel(-ONE, ONE, ONE, IdentityOperator(ONE.source)), 2),
        (LTIModel(-ONE, IdentityOperator(ONE.source), ONE), 1),
        (SimpleNamespace(A=-ONE, B=ONE, C=ONE, D=IdentityOperator(ONE.source)), 2),
        (LAG + LAG, 2),
        (LTIModel(0.5 * ONE, ONE, ONE, sampling_time=0.1), 2),
        (Labelled(-1, 1, 3, 0), 3),
        (LabelledLTI(-ONE, ONE, ONE), 1),
        (LabelledTransfer([3], [1, 1]), 3),
        (
            control.interconnect(
                [control.ss(-1, 1, 3, 0, inputs="u", outputs="y")], inputs="u", outputs="y"
            ),
            3,
        ),
        (signal.dlti([1], [1, -0.5]), 2),
    ],
)
def test_a_known_class_has_its_gain(model, gain):
    assert answer("l2_gain", model).value == pytest.approx(gain, rel=1e-6)


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (iosys.LinearStochasticModel(-ONE, (ONE,), ONE, ONE), "noise"),
        (iosys.BilinearModel(-ONE, (ONE,), ONE, ONE, None), "each of its N"),
        (iosys.LinearDelayModel(-ONE, (ONE,), (1.0,), ONE, ONE), "delay"),
        (LTIModel(ONE * ProjectionParameterFunctional("k"), ONE, ONE), "the parameters k"),
        (LTIModel(InverseOperator(-ONE), ONE, ONE), "InverseOperator"),
        (LTIModel(-ONE, ONE, ONE, E=ZeroOperator(ONE.range, ONE.source)), "singular"),
        (LAG.transfer_function, "the model that it belongs to"),
        (WithNoise(-ONE, ONE, ONE, (ONE,)), "adds As"),
        (Saturated(-1, 1, 1, 0), "adds dynamics"),
        (control.nlsys(lambda t, x, u, p: -(x**3), states=1), "linearize"),
        (control.frd([1, 2], [1, 2]), "samples of a response"),
    ],
)
def test_any_other_is_refused_with_advice(model, cause):
    with pytest.raises(ProblemError, match=cause):
        Analysis("l2_gain", model)


def test_operators_are_added_without_rounding():
    # In floats, -1e-20 + 1 - 1 is 0.
    model = LTIModel(-1e-20 * ONE + ONE - ONE, ONE, ONE)
    assert answer("stability", model).holds
    J, Q = np.array([[0, 0.3], [-0.3, 0]]), np.array([[1.1, 0.7], [0.7, 1.3]])
    lossless = PHLTIModel.from_matrices(J, 0 * J, np.ones((2, 1)), Q=Q)
    task = pickle.loads(pickle.dumps(Analysis("stability", lossless)))
    assert task.models[0].is_rounded
    assert str(task.models[0].exact().A[0, 0]) == str(Fraction(0.3) * Fraction(0.7))
    assert answer("stability", lossless).holds is False


def test_scipys_state_for_a_static_gain_is_no_mode():
    static = signal.lti([2], [1]).to_ss()
    assert answer("l2_gain", static).value == pytest.approx(2)
    matrices = {name: getattr(static, name) for name in "ABCD"} | {"dt": 0}
    assert "static gain" in Analysis("l2_gain", [matrices]).notes[0]
