"""State feedback for real plants, beside the optimum of SLICOT's and SciPy's Riccati solvers.

    python -m benchmarks.state_feedback FOLDER [--all] [--method direct]

FOLDER holds NAME.npz with A, B, C, D, and perhaps B2 and D12. By default the unstable plants are
taken. Each gets several control channels, in continuous and discrete time, as given and in other
units. A method other than `auto` makes the design take the inequalities, as a polytope does.
"""

import argparse
import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import product
from pathlib import Path

import control
import numpy as np
import scipy.linalg as la
from slycot.exceptions import SlycotError, SlycotWarning

from kyp_solver import Analysis, solve, verify

from ._report import table

Plant = dict[str, np.ndarray]
AGREES = 1e-3


def channels(given: Plant, random: np.random.Generator) -> Iterator[tuple[str, Plant]]:
    """The plant with z = (Cx + Dw, weight u), for its own controls and for random ones."""
    A, B, C, D = (given[key] for key in "ABCD")
    drawn = random.normal(size=(len(A), 2))
    own = given.get("B2", B)
    for name, B2, weight in (("own", own, 1.0), ("cheap", own, 1e-2), ("random", drawn, 1.0)):
        m = B2.shape[1]
        D12 = np.vstack([np.zeros((len(C), m)), weight * np.eye(m)])
        wider = {key: np.pad(X, ((0, m), (0, 0))) for key, X in (("C", C), ("D", D))}
        yield name, {"A": A, "B": B, "B2": B2, "D12": D12} | wider


def sampled(plant: Plant) -> Plant:
    """With a zero-order hold, and a period of the median time constant."""
    A, inputs = plant["A"], np.hstack([plant["B"], plant["B2"]])
    n, m = inputs.shape
    period = 1 / np.median(np.abs(np.linalg.eigvals(A)))
    top = la.expm(period * np.pad(np.hstack([A, inputs]), ((0, m), (0, 0))))[:n]
    return plant | dict(
        zip(("A", "B", "B2"), np.hsplit(top, [n, n + plant["B"].shape[1]]), strict=True)
    )


def disguised(plant: Plant, random: np.random.Generator) -> tuple[Plant, float]:
    """In other units of x, u, w and z; and the factor by which that changes the norms."""
    x, u = (10 ** random.uniform(-4, 4, size) for size in plant["B2"].shape)
    w, z = 10 ** random.uniform(-4, 4, 2)
    rows = 1 / x[:, None]
    factors = {"A": rows * x, "B": rows * w, "B2": rows * u, "C": z * x, "D": z * w, "D12": z * u}
    return {key: plant[key] * factor for key, factor in factors.items()}, w * z


def closed_norm(plant: Plant, K: np.ndarray, is_discrete: bool, question: str) -> float:
    A, C = plant["A"] + plant["B2"] @ K, plant["C"] + plant["D12"] @ K
    poles, B, D = np.linalg.eigvals(A), plant["B"], plant["D"]
    if not (np.abs(poles) < 1 if is_discrete else poles.real < 0).all():
        return math.inf
    if question == "l2_gain":
        return control.linfnorm(control.ss(A, B, C, D, is_discrete))[0]
    W = (control.dlyap if is_discrete else control.lyap)(A.T, (C.T @ C + (C.T @ C).T) / 2)
    return math.sqrt(np.vdot(B, W @ B) + np.vdot(D, D))


def central_gain(plant: Plant, is_discrete: bool, level: float, method: str) -> np.ndarray | None:
    """That of the Riccati equation for an H-infinity level; for an infinite level, the H2 gain."""
    A, C, m = plant["A"], plant["C"], plant["B2"].shape[1]
    B, D = (np.hstack([plant[u], plant[w] / level]) for u, w in (("B2", "B"), ("D12", "D")))
    R = D.T @ D - np.diag(np.arange(B.shape[1]) >= m)
    # So small a weight lets a mode on the boundary that z misses be moved.
    Q = C.T @ C + 1e-14 * np.vdot(C, C) * np.eye(len(A))
    try:
        equation = control.dare if is_discrete else control.care
        return -equation(A, B, (Q + Q.T) / 2, (R + R.T) / 2, C.T @ D, method=method)[2][:m]
    except (SlycotError, SlycotWarning, np.linalg.LinAlgError, ValueError):
        return None


def reference(plant: Plant, is_discrete: bool, question: str) -> float:
    """The least norm that a closed loop of the Riccati equations was seen to have."""

    def norm(level: float) -> float:
        gains = (central_gain(plant, is_discrete, level, method) for method in ("slycot", "scipy"))
        norms = (closed_norm(plant, K, is_discrete, question) for K in gains if K is not None)
        return min(norms, default=math.inf)

    reach = np.abs(np.hstack([plant["B"], plant["B2"]])).max(axis=1)
    view = np.abs(plant["C"]).max(axis=0)
    bordered = np.block([[plant["A"], reach[:, None]], [view, 0.0]])
    _, (t, _) = la.matrix_balance(bordered, permute=False, separate=True)
    t = t[:-1] / t[-1]
    plant = plant | {key: plant[key] / t[:, None] for key in ("B", "B2")}
    plant |= {"A": plant["A"] / t[:, None] * t, "C": plant["C"] * t}
    high = norm(math.inf)
    low = 1e-9 * high
    while question == "l2_gain" and high > low * (1 + 1e-6):
        found = norm(level := math.sqrt(low * high))
        if found <= level * (1 + 1e-7):
            high = min(found, level)
        else:
            low, high = level, min(found, high)
    return high


def cases(settings: argparse.Namespace) -> Iterator[tuple[str, str, Plant, bool, str]]:
    for path in sorted(settings.folder.glob("*.npz")):
        with np.load(path) as arrays:
            given = dict(arrays)
        is_unstable = np.linalg.eigvals(given["A"]).real.max() >= 0
        if (is_unstable or settings.all) and len(given["A"]) <= settings.most_states:
            found = channels(given, np.random.default_rng(settings.seed))
            for (channel, plant), is_discrete in product(found, (False, True)):
                plant = sampled(plant) if is_discrete else plant
                yield path.stem, channel, plant, is_discrete, "l2_gain"
                # In continuous time a D makes the H2 norm infinite.
                proper = plant | {"D": plant["D"] * is_discrete}
                yield path.stem, channel, proper, is_discrete, "h2_norm"


def main() -> None:
    """Run the benchmark."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folder", type=Path)
    parser.add_argument("--all", action="store_true", help="also take the stable plants")
    parser.add_argument("--most-states", type=int, default=60)
    parser.add_argument("--method", default="auto")
    parser.add_argument("--seed", type=int, default=0)
    settings, excesses = parser.parse_args(), defaultdict(list)
    random = np.random.default_rng(settings.seed)
    for name, channel, plant, is_discrete, question in cases(settings):
        best = reference(plant, is_discrete, question)
        time = "discrete" if is_discrete else "continuous"
        forms = {"given": (plant, 1.0), "other": disguised(plant, random)}
        for units, (given, factor) in forms.items():
            analysis = Analysis(question, [given], time, design="state_feedback")
            result = solve(analysis, method=settings.method)
            is_proved = result.holds and verify(analysis, result).ok
            excess = result.value / factor / best - 1 if is_proved else math.inf
            excesses[name, question].append(excess)
            if not abs(excess) <= AGREES or result.status != "optimal":
                print(
                    name,
                    channel,
                    time,
                    question,
                    units,
                    result.status,
                    f"{excess:.1e} {result.seconds:.1f}s",
                    flush=True,
                )
    rows = [
        [
            *key,
            len(found),
            sum(abs(e) <= AGREES for e in found),
            f"{min(found):.1e}",
            f"{max(found):.1e}",
        ]
        for key, found in excesses.items()
    ]
    header = ["plant", "question", "cases", "proved, within 1e-3", "least excess", "greatest"]
    table("Our proved value over the Riccati optimum, less 1", header, rows)


if __name__ == "__main__":
    main()
