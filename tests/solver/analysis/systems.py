"""Systems with known answers, and a solve whose result must also pass `verify`."""

import numpy as np

from kyp_solver import Analysis, solve, verify

THRESHOLD = 3 + 2 * np.sqrt(2)


def answer(question, vertices, time=None, **options):
    analysis = Analysis(question, vertices, time)
    result = solve(analysis, **options)
    assert verify(analysis, result).faults == ()
    return result


def spirals(a):
    """Two stable spirals, which share a P exactly while a < THRESHOLD."""
    return [np.array([[-1, -1], [1, -1]]), np.array([[-1, -a], [1 / a, -1]])]


def driven_spirals(a, D=0):
    return [(A, [[1], [0]], [[1, 0]], D) for A in spirals(a)]


def chain(masses, damping):
    """From a force on the first mass to its velocity, which is passive."""
    K = 2 * np.eye(masses) - np.eye(masses, k=1) - np.eye(masses, k=-1)
    B = np.eye(2 * masses)[:, [masses]]
    return np.block([[0 * K, np.eye(masses)], [-K, -damping * K]]), B, B.T, 0


def random_stable(seed, time, n=6, m=2, p=3):
    rng = np.random.default_rng(seed)
    A, B, C, D = (rng.standard_normal(shape) for shape in ((n, n), (n, m), (p, n), (p, m)))
    poles = np.linalg.eigvals(A)
    if time == "discrete":
        return A * 0.9 / np.abs(poles).max(), B, C, D
    return A - (poles.real.max() + 0.1) * np.eye(n), B, C, D


def in_states(system, T):
    A, B, C, D = system
    return np.linalg.solve(T, A @ T), np.linalg.solve(T, B), C @ T, D


def sampled(A):
    """The Cayley transform, which has the same Lyapunov matrices in discrete time."""
    return np.linalg.solve(np.eye(len(A)) - A, np.eye(len(A)) + A)
