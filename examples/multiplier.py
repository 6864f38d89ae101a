"""A raw KYP problem: the gain of a loop that holds an unknown nonlinearity.

    dx/dt = Ax + B (w + d),   y = Cx,   w = f(y) with |f(y)| <= BOUND |y|

The gain from d to y is at most gamma if, for some P and some multiplier tau >= 0,

    d(x'Px)/dt + y^2 - gamma^2 d^2 + tau (BOUND^2 y^2 - w^2) <= 0   for all x, w and d.

A is stable, so P > 0 follows.
"""

import numpy as np

from kyp_solver import Constraint, Problem, solve

BOUND = 0.4
A = np.array([[0, 1], [-1, -1]])
B = np.array([[0], [1]])

# Each signal as a row that picks it out of (x, w, d). The solver's x is (gamma^2, tau).
y, _, w, d = np.eye(4)
dissipation = Constraint(
    A=A,
    B=np.hstack([B, B]),
    M0=np.outer(y, y),
    M=[-np.outer(d, d), BOUND**2 * np.outer(y, y) - np.outer(w, w)],
    sense="<=",
)
multiplier_sign = Constraint(M=[0, 1])

result = solve(Problem([dissipation, multiplier_sign], c=[1, 0]))
print(f"{result.status}; proved: {result.certificate.proved}")
print(f"The gain is at most {np.sqrt(result.x[0]):.6f}, with the multiplier {result.x[1]:.4f}.")
