"""The published algorithm.

References
----------
J. Harju Johansson and A. Hansson, "A tailored inexact interior-point method for systems analysis",
47th IEEE Conference on Decision and Control, 2008. Equation numbers are that paper's.
"""

from .stepper import Paper, check_form

__all__ = ["Paper", "check_form"]
