"""By how much may the gain of a sampled position loop vary, from step to step, and stay stable?"""

import numpy as np

from kyp_solver import Analysis, Parameter, solve

PERIOD = 0.1  # seconds
plant = np.array([[1, PERIOD], [0, 1]])  # a double integrator behind a zero-order hold
feedback = -np.outer([PERIOD**2 / 2, PERIOD], [10, 5])


def is_stable(spread: float) -> bool:
    """Whether one P proves stability for every loop gain within 1 +- spread."""
    gain = Parameter(name="gain", range=(1 - spread, 1 + spread), A=feedback)
    question = Analysis("stability", time="discrete", nominal={"A": plant}, parameters=[gain])
    return solve(question).holds is True


margin, too_much = 0.0, 1.0  # at a gain of 0 the loop is open
while too_much - margin > 1e-3:
    middle = (margin + too_much) / 2
    margin, too_much = (middle, too_much) if is_stable(middle) else (margin, middle)
print(f"Stability is proved while the gain stays within {margin:.1%} of its nominal value.")
