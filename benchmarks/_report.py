"""What the timing benchmarks share: a measure of accuracy, fitted exponents and tables."""

import os
import platform
from collections.abc import Iterable, Sequence
from itertools import chain
from pathlib import Path

import numpy as np

from kyp_solver import Problem


def error(problem: Problem, P: np.ndarray, x: np.ndarray, Z: Sequence[np.ndarray]) -> float:
    """The largest relative error in the optimality conditions, in the manner of DIMACS.

    It shares no code with any solver, and takes continuous-time constraints of sense ``>=``.
    """
    n, norm = problem.n, np.linalg.norm
    in_P, in_x, terms = -problem.C, -problem.c, np.abs(problem.C)
    lowest_S = lowest_Z = dual = 0.0
    for constraint, Z_i in zip(problem.constraints, Z, strict=True):
        AB = np.hstack([constraint.A, constraint.B])
        half = np.zeros_like(Z_i)
        half[:n] = P @ AB
        S = half + half.T + np.tensordot(x, constraint.M, 1) + constraint.M0
        if not (np.isfinite(S).all() and np.isfinite(Z_i).all()):
            return np.inf
        lowest_S = min(lowest_S, np.linalg.eigvalsh(S)[0])
        lowest_Z = min(lowest_Z, np.linalg.eigvalsh(Z_i)[0])
        image, size = AB @ Z_i[:, :n], np.abs(AB) @ np.abs(Z_i[:, :n])
        in_P, terms = in_P + image + image.T, terms + size + size.T
        in_x = in_x + np.tensordot(constraint.M, Z_i, 2)
        dual -= np.vdot(constraint.M0, Z_i)
    primal = np.vdot(problem.C, P) + problem.c @ x
    return max(
        -lowest_S / (1 + norm([norm(constraint.M0) for constraint in problem.constraints])),
        -lowest_Z / (1 + norm([norm(Z_i) for Z_i in Z])),
        norm(in_P) / (1 + norm(terms)),
        norm(in_x) / (1 + norm(problem.c)),
        abs(primal - dual) / (1 + abs(primal) + abs(dual)),
    )


def exponent(seconds: dict[int, float], last: int = 3) -> float | None:
    """The slope of log time against log size over the `last` sizes; None with fewer than two."""
    sizes = sorted(seconds)[-last:]
    if len(sizes) < 2:
        return None
    return float(np.polyfit(np.log(sizes), np.log([seconds[size] for size in sizes]), 1)[0])


def table(title: str, heading: Sequence[object], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table."""
    print(f"\n{title}\n")
    for row in chain([heading, ["---"] * len(heading)], rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def hardware() -> str:
    """The processor, and how many cores this process may use."""
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return f"{names[0] if names else platform.machine()}, {cores} cores"
