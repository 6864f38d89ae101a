"""A solver for semidefinite programs that come from the Kalman-Yakubovich-Popov lemma."""

from ._errors import MethodError, ProblemError, TooLargeError
from ._options import Method, Options
from ._problem import Constraint, Problem
from ._result import Callback, Certificate, Estimate, Progress, Result, Status, Verdict
from .conic import ConicProblem, ConicResult

__all__ = [
    "Callback",
    "Certificate",
    "ConicProblem",
    "ConicResult",
    "Constraint",
    "Estimate",
    "Method",
    "MethodError",
    "Options",
    "Problem",
    "ProblemError",
    "Progress",
    "Result",
    "Status",
    "TooLargeError",
    "Verdict",
]
