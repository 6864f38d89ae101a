"""Loops with known answers, and closed loops that share no code with the solver."""

import numpy as np
import scipy.linalg as la

from kyp_solver import Analysis, solve, verify

# 1 / (s + 1) from both inputs to both outputs.
LAG = ([[-1]], [[1, 1]], [[1], [1]], 0)
# 100 / (s^2 + 10 s + 100) in negative feedback, which bears a delay of pi / 20.
SERVO = ([[0, 10], [-10, -10]], [[0], [-10]], [[1, 0]], 0)
# From demo 1 of IQClab, with one real parameter twice.
REPEATED = (
    [[-2, -3], [1, 1]],
    [[1, 0, 1], [0, 0, 0]],
    [[1, 0], [0, 0], [1, 0]],
    [[1, -2, 0], [1, -1, 1], [0, 1, 0]],
)


def answer(question, plant, *blocks, time=None, **options):
    analysis = Analysis(question, time=time, plant=plant, uncertainty=blocks)
    result = solve(analysis, **options)
    assert verify(analysis, result).faults == ()
    return result


def two_carts():
    """Wie and Bernstein's, with 20% on each parameter, under 100 (s + 1)^3 / (s / 1000 + 1)^3."""
    unit, A = np.eye(7), np.zeros((7, 7))
    signal = unit[2]
    for k in (4, 5, 6):
        A[k] = -1e3 * (signal + unit[k])
        signal = 1e3 * signal + 999 * unit[k]
    spring = unit[0] - unit[2]
    A[0], A[1], A[2], A[3] = unit[1], -spring - 100 * signal, unit[3], spring
    B = np.outer(unit[1], [-1, 0, -1]) + np.outer(unit[3], [0, -1, 1])
    return A, B, 0.2 * np.array([A[1], A[3], spring]), 0.2 * np.vstack([B[[1, 3]], np.zeros(3)])


def random_loop(seed, time, kinds, n=4):
    """A stable plant with one more input and output than the blocks take, and such blocks."""
    random = np.random.default_rng(seed)
    blocks = [dict(kind) for kind in kinds]
    inputs, outputs = 1 + sum(np.broadcast_to(block.get("size", 1), 2) for block in blocks)
    A, B, C = (random.standard_normal(shape) for shape in ((n, n), (n, inputs), (outputs, n)))
    poles = np.linalg.eigvals(A)
    A = (
        A * 0.7 / np.abs(poles).max()
        if time == "discrete"
        else A - (poles.real.max() + 0.5) * np.eye(n)
    )
    peak = np.linalg.norm(response((A, B[:, :-1], C[:-1], 0), time), 2, axis=(1, 2)).max()
    D = np.zeros((outputs, inputs))
    D[-1], D[:, -1] = 0.3 * random.standard_normal(inputs), 0.3 * random.standard_normal(outputs)
    return (A, B, C * 0.8 / peak, D), blocks


def frequencies(time):
    return (
        np.linspace(0, np.pi, 300) if time == "discrete" else np.r_[0, np.geomspace(0.01, 100, 400)]
    )


def response(system, time, w=None):
    A, B, C, D = system
    s = 1j * (frequencies(time) if w is None else np.asarray(w))
    s = np.exp(s) if time == "discrete" else s
    return C @ np.linalg.solve(s[:, None, None] * np.eye(len(A)) - A, B) + D


def linear_member(block, time, random):
    """The frequency response of a time-invariant member, mostly at an edge of its set."""
    w, (rows, columns) = frequencies(time), np.broadcast_to(block.get("size", 1), 2)
    share = random.choice([0, 1, 1, random.random()])
    if block["kind"] == "delay":
        delay = share * block["bound"]
        return np.exp(-1j * w * (delay // 1 if time == "discrete" else delay))[
            :, None, None
        ] * np.eye(rows)
    if block["kind"] == "dynamic":
        M, s = (
            random.standard_normal((rows, columns)),
            1j * (np.tan(w / 2) if time == "discrete" else w),
        )
        pole = 10 ** random.uniform(-1, 1)
        return block["bound"] * ((pole - s) / (pole + s))[:, None, None] * M / np.linalg.norm(M, 2)
    low, high = block["range"] if "range" in block else (-block["bound"], block["bound"])
    return np.full((len(w), 1, 1), low + share * (high - low)) * np.eye(rows)


def closed_response(plant, members, time, w=None):
    """The loop's gain at each frequency, and its return difference."""
    G = response(plant, time, w)
    Delta = np.array([la.block_diag(*at) for at in zip(*members, strict=True)])
    k, j = Delta.shape[1:]
    difference = np.eye(j) - G[:, :j, :k] @ Delta
    closed = G[:, j:, k:] + G[:, j:, :k] @ Delta @ np.linalg.solve(difference, G[:, :j, k:])
    return np.linalg.norm(closed, 2, axis=(1, 2)), np.linalg.det(difference)
