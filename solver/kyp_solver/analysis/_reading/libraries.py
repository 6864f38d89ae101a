"""The models of SciPy, python-control and pyMOR, each read by its class.

Classes are told by their names and modules, so that no library is imported.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._types.errors import ProblemError
from .._models.system import CONTROL, MATRICES
from .pymor import model_parts

# The matrices and operators that an object holds, by its class. Any other is a subclass's own term.
LTI = (*MATRICES, "E", "initial_data")
HELD = {
    "LTIModel": LTI,
    "PHLTIModel": (*LTI, *"JRGPSNQ"),
    "SecondOrderModel": (*"MEKBD", "Cp", "Cv"),
    "LinearFlatSystem": (*MATRICES, "F", "T", "Tinv", "Cf"),
    "LinearICSystem": (*MATRICES, "connect_map", "input_map", "output_map"),
}
HELD_BY_OTHERS = (*MATRICES, "E", *CONTROL, "num", "den", "num_array", "den_array", "zeros")
DELAY = "take the delay out and name it as uncertainty, or replace it by a Pade approximant"
FIT = "fit a state-space model to it first"
ADVICE = {
    "FrequencyResponseData": f"it has samples of a response and no model, so {FIT}",
    "TransferFunction": f"it is a function that can only be evaluated, so {FIT}",
    "FactorizedTransferFunction": "give the model that it belongs to",
    "LinearDelayModel": DELAY,
    "LinearStochasticModel": "if its noise may be left out, give an LTIModel of A, B, C, D and E",
    "BilinearModel": "for a bounded input, give each of its N as the A of a parameter",
}


@dataclass(frozen=True)
class Library:
    """What is known of one library.

    Attributes
    ----------
    package, base
        Where its classes are defined, and the one that all its models derive from.
    readers
        For each class that we know, what gives its numbers by name.
    dynamics
        The methods by which a subclass would change the system's equations.
    advice
        For any other class.
    """

    name: str
    package: str
    base: str
    readers: Mapping[str, Callable[[Any, str], dict[str, Any]]]
    dynamics: tuple[str, ...]
    advice: str

    def defines(self, kind: type) -> bool:
        return f"{kind.__module__}.".startswith(f"{self.package}.")


def _state_space(model: Any, place: str) -> dict[str, Any]:
    return {name: getattr(model, name, None) for name in (*MATRICES, "E", *CONTROL)}


def _scipy_state_space(model: Any, place: str) -> dict[str, Any]:
    """SciPy writes a static gain with one state, whose pole at 0 the caller never gave."""
    is_static = np.shape(model.A) == (1, 1) and not any(map(np.any, (model.A, model.B, model.C)))
    return {"D": model.D} if is_static and model.dt is None else _state_space(model, place)


def _control_transfer(model: Any, place: str) -> dict[str, Any]:
    """Each is a list, by output, of lists of polynomials, by input."""
    return {"num": model.num, "den": model.den}


def _scipy_transfer(model: Any, place: str) -> dict[str, Any]:
    """A 2-D num has a row for each output, however short."""
    return {"num": [[row] for row in np.atleast_2d(model.num)], "den": model.den}


def _scipy_roots(model: Any, place: str) -> dict[str, Any]:
    """As in `scipy.signal.zpk2tf`, 2-D zeros have a row for each output. So may the gain."""
    zeros, gain = np.atleast_2d(model.zeros), np.ravel(model.gain)
    if len(gain) not in (1, len(zeros)):
        raise ProblemError(f"{place}.gain", "must be one number, or one for each row of zeros")
    if len(zeros) == 1:
        return {"zeros": zeros[0], "poles": model.poles, "gain": gain}
    return {
        "zeros": [[row] for row in zeros],
        "poles": [[model.poles]] * len(zeros),
        "gain": np.resize(gain, (len(zeros), 1)),
    }


SCIPY = Library(
    "SciPy",
    "scipy.signal",
    "LinearTimeInvariant",
    {
        f"{form}{time}": reader
        for form, reader in (
            ("StateSpace", _scipy_state_space),
            ("TransferFunction", _scipy_transfer),
            ("ZerosPolesGain", _scipy_roots),
        )
        for time in ("", "Continuous", "Discrete")
    },
    ("freqresp", "output"),
    "convert it to a StateSpace",
)
LIBRARIES = (
    SCIPY,
    Library(
        "python-control",
        "control",
        "InputOutputSystem",
        dict.fromkeys(("StateSpace", "LinearICSystem", "LinearFlatSystem"), _state_space)
        | {"TransferFunction": _control_transfer},
        ("__call__", "horner", "dynamics", "output", "_rhs", "_out"),
        "it need not be linear, so use control.linearize, or name its nonlinearity as uncertainty",
    ),
    Library(
        "pyMOR",
        "pymor",
        "BasicObject",
        dict.fromkeys(("LTIModel", "PHLTIModel", "SecondOrderModel"), model_parts),
        ("_compute", "to_lti", "to_matrices"),
        "give an LTIModel, a PHLTIModel or a SecondOrderModel",
    ),
)


def library_of(given: Any) -> Library | None:
    """The one whose model this is, if any."""
    for library in LIBRARIES:
        if any(library.defines(k) and k.__name__ == library.base for k in type(given).__mro__):
            return library
    return None


def library_parts(library: Library, model: Any, place: str) -> dict[str, Any]:
    """The numbers of one of its models, by name."""
    classes = type(model).__mro__
    theirs = next(kind for kind in classes if library.defines(kind))
    if (reader := library.readers.get(theirs.__name__)) is None:
        advice = ADVICE.get(theirs.__name__, library.advice)
        raise ProblemError(
            place, f"is {library.name}'s {theirs.__name__}, which is not read: {advice}"
        )
    if subclasses := classes[: classes.index(theirs)]:
        added = [name for name in library.dynamics if any(name in vars(k) for k in subclasses)]
        added += [name for name, value in vars(model).items() if _is_a_term(theirs, name, value)]
        if added:
            cause = (
                f"is a {classes[0].__name__}, which adds {added[0]} to {library.name}'s "
                f"{theirs.__name__} and so may be another system. If it is not, give a plain "
                f"{theirs.__name__}"
            )
            raise ProblemError(place, cause)
    # SciPy's dt of None means continuous time, and python-control's leaves the time base open.
    is_continuous = library is SCIPY and model.dt is None
    return reader(model, place) | ({"dt": 0} if is_continuous else {})


def _is_a_term(theirs: type, name: str, value: Any) -> bool:
    """Whether an attribute is a matrix or an operator, or a list of them, that `theirs` lacks."""
    if name.lstrip("_") in HELD.get(theirs.__name__, HELD_BY_OTHERS):
        return False
    items = value if isinstance(value, list | tuple) else [value]
    return any(getattr(item, "ndim", 0) > 1 or hasattr(item, "apply_adjoint") for item in items)
