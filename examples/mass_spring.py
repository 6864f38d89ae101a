"""How far can a force shake the end of a mass-spring chain whose stiffnesses are uncertain?

wall ~~~ [1 kg] ~~~ [1 kg] ~~~ [1 kg] <- force
"""

import numpy as np

from kyp_solver import Analysis, Parameter, System, solve

MASSES = 3
FRICTION = 0.8  # N s/m, on each mass
STIFFNESS = (1.9, 2.1)  # N/m, of each spring

# The states are the positions and then the velocities. Row j of `stretch` is spring j's extension.
identity, zero = np.eye(MASSES), np.zeros((MASSES, MASSES))
stretch = identity - np.eye(MASSES, k=-1)
without_springs = System(
    A=np.block([[zero, identity], [zero, -FRICTION * identity]]),
    B=np.eye(2 * MASSES)[:, -1],
    C=np.eye(2 * MASSES)[MASSES - 1],
)
springs = [
    Parameter(name=f"k{j}", range=STIFFNESS, A=np.block([[zero, zero], [-np.outer(s, s), zero]]))
    for j, s in enumerate(stretch, start=1)
]

result = solve(Analysis("l2_gain", nominal=without_springs, parameters=springs))
print(result.summary)
print(f"The worst-case gain is between {result.lower_bound:.4f} and {result.value:.4f} m/N.")
