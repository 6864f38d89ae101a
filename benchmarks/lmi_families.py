"""Control LMIs in several matrix variables, as CVXPY models. Each takes a size and a generator."""

from collections.abc import Callable
from itertools import combinations_with_replacement
from typing import Any

import cvxpy as cp
import numpy as np
import scipy.linalg as la

Generator = np.random.Generator
# The width of each performance channel.
WIDTH = 2


def plant(n: int, rng: Generator, inputs: int, outputs: int, abscissa: float) -> list[np.ndarray]:
    """A, B and C, with the rightmost pole at `abscissa`."""
    A, B, C = (rng.standard_normal(shape) for shape in ((n, n), (n, inputs), (outputs, n)))
    A, B = A / np.sqrt(n), B / np.sqrt(n)
    return [A + (abscissa - la.eigvals(A).real.max()) * np.eye(n), B, C]


def around(A: np.ndarray, rng: Generator, count: int, radius: float) -> np.ndarray:
    return A + radius / np.sqrt(len(A)) * rng.standard_normal((count, *A.shape))


def lyapunov(n: int) -> cp.Variable:
    return cp.Variable((n, n), symmetric=True)


def gain_matrix(dynamics: Any, inputs: Any, outputs: Any, level: Any) -> Any:
    """That of the bounded-real lemma, linear in the gain, from PA, PB and C."""
    m, p = inputs.shape[1], outputs.shape[0]
    side = cp.hstack([inputs, outputs.T])
    return cp.bmat([[dynamics + dynamics.T, side], [side.T, -level * np.eye(m + p)]])


def discrete_schur(n: int, rng: Generator) -> cp.Problem:
    """The discrete gain of three vertices, in the Schur form that holds P three times."""
    A, B, C = plant(n, rng, WIDTH, WIDTH, -0.5)
    P, square, (x, w) = lyapunov(n), cp.Variable(), np.vsplit(np.eye(n + WIDTH), [n])
    supply = x.T @ (P - C.T @ C) @ x + square * (w.T @ w)
    steps = [P @ np.hstack([A_i, B]) for A_i in around(0.7 * A / la.norm(A, 2), rng, 3, 0.05)]
    rows = [cp.bmat([[P, step], [step.T, supply]]) >> 0 for step in steps]
    return cp.Problem(cp.Minimize(square), rows)


def state_feedback(n: int, rng: Generator) -> cp.Problem:
    """The least gain of four unstable vertices under u = Y Q^-1 x, with n / 5 controls."""
    controls = n // 5
    A, inputs, C = plant(n, rng, WIDTH + controls, WIDTH, 0.1)
    B, B2 = np.hsplit(inputs, [WIDTH])
    Q, Y, level = lyapunov(n), cp.Variable((controls, n)), cp.Variable()
    outputs = cp.vstack([C @ Q, Y])
    rows = [
        gain_matrix(A_i @ Q + B2 @ Y, B, outputs, level) << 0 for A_i in around(A, rng, 4, 0.03)
    ]
    return cp.Problem(cp.Minimize(level), [Q >> 0, *rows])


def affine_P(n: int, rng: Generator) -> cp.Problem:
    """The gain over four constant vertices, by a P that is affine in their weights."""
    A, B, C = plant(n, rng, WIDTH, WIDTH, -0.5)
    vertices, level = [(A_i, lyapunov(n)) for A_i in around(A, rng, 4, 0.1)], cp.Variable()
    rows = [P >> 0 for _, P in vertices]
    for (A_i, P_i), (A_j, P_j) in combinations_with_replacement(vertices, 2):
        rows.append(gain_matrix((P_i @ A_j + P_j @ A_i) / 2, (P_i + P_j) @ B / 2, C, level) << 0)
    return cp.Problem(cp.Minimize(level), rows)


def delay(n: int, rng: Generator, tau: float = 0.5) -> cp.Problem:
    """The gain with a delayed state, by a Krasovskii functional and Jensen's inequality."""
    A, B, C = plant(n, rng, WIDTH, WIDTH, -0.5)
    x, past, w = np.vsplit(np.eye(2 * n + WIDTH), [n, 2 * n])
    velocity = np.hstack([A, around(np.zeros((n, n)), rng, 1, 0.15)[0], B])
    (P, Q, R), square = (lyapunov(n) for _ in range(3)), cp.Variable()
    forms = [(x, Q, 1), (past, Q, -1), (tau * velocity, R, 1), (x - past, R, -1)]
    growth = (
        sum(sign * H.T @ X @ H for H, X, sign in forms) + x.T @ P @ velocity + velocity.T @ P @ x
    )
    row = growth + x.T @ C.T @ C @ x << square * (w.T @ w)
    return cp.Problem(cp.Minimize(square), [row, P >> 0, Q >> 0, R >> 0])


def noise_shaper(n: int, rng: Generator, edge: float = np.pi / 32) -> cp.Problem:
    """A monic FIR filter, least below `edge` and at most 1.5 anywhere (Iwasaki and Hara)."""
    signals = np.eye(n + 1)
    after, before, last = signals[1:], signals[:-1], np.outer(signals[-1], signals[-1])
    (in_band, weight, anywhere), square = (lyapunov(n) for _ in range(3)), cp.Variable()
    taps = cp.hstack([cp.Variable((1, n)), np.ones((1, 1))])
    half = (after - np.cos(edge) * before).T @ weight @ before

    def below(P: cp.Variable, supply: Any) -> cp.Constraint:
        corner = after.T @ P @ after - before.T @ P @ before - supply
        return cp.bmat([[corner, taps.T], [taps, -np.ones((1, 1))]]) << 0

    rows = [below(in_band, square * last - half - half.T), below(anywhere, 1.5**2 * last)]
    return cp.Problem(cp.Minimize(square), [weight >> 0, anywhere >> 0, *rows])


def output_feedback(n: int, rng: Generator) -> cp.Problem:
    """The least gain by a controller of full order, which is eliminated (Gahinet and Apkarian)."""
    A, B, C = plant(n, rng, 2 * WIDTH, 2 * WIDTH, 0.1)
    X, Y, level = lyapunov(n), lyapunov(n), cp.Variable()
    rows = [cp.bmat([[X, np.eye(n)], [np.eye(n), Y]]) >> 0]
    own = np.diag([1.0] * WIDTH + [0.0] * WIDTH)  # the rest of a channel is noise, or effort
    for P, (F, G, H) in ((Y, (A, B, C)), (X, (A.T, C.T, B.T))):
        unseen = la.null_space(np.hstack([H[WIDTH:], (np.eye(2 * WIDTH) - own)[WIDTH:]]))
        N = la.block_diag(unseen, np.eye(2 * WIDTH))
        rows.append(N.T @ gain_matrix(P @ F, P @ G @ own, own @ H, level) @ N << 0)
    return cp.Problem(cp.Minimize(level), rows)


# Each with the size at which it is timed.
FAMILIES: dict[str, tuple[Callable[[int, Generator], cp.Problem], int]] = {
    family.__name__: (family, n)
    for family, n in (
        (discrete_schur, 24),
        (state_feedback, 22),
        (affine_P, 20),
        (delay, 25),
        (output_feedback, 24),
        (noise_shaper, 24),
    )
}
