"""Right answers, with default options: on real plants, and on the paper's random problems.

    python -m benchmarks.accuracy plants FOLDER
    python -m benchmarks.accuracy grid

FOLDER holds NAME.npz with A, B, C and D, and index.json, which gives each NAME its number of states
``n`` and its ``hinf_norm`` (null if the plant is unstable).
"""

import argparse
import itertools
import json
import sys
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from kyp_solver import Problem, Result, solve, verify

from . import families
from ._report import error, hardware, table
from .peers import solve_with

# A norm is right if it is within this of the reference.
RIGHT = 1e-6
# The peers get the plants up to this size.
PEER_STATES = 48
OUTCOMES = ("right", "optimal, off by over 1e-6", "of those, over 1e-3", "false ray", "no claim")


def disguised(system: families.System, seed: int) -> tuple[families.System, float]:
    """The plant with its states permuted and rescaled, in other units of time and output.

    Also the factor by which that changes its norm.
    """
    A, B, C, D = system
    random = np.random.default_rng(seed)
    order, states = random.permutation(len(A)), 10 ** random.uniform(-2, 2, len(A))
    rate, output = 10 ** random.uniform(-3, 3, 2)
    A = rate * A[np.ix_(order, order)] * states / states[:, None]
    return (A, rate * B[order] / states[:, None], output * C[:, order] * states, output * D), output


def stable_plants(folder: Path) -> Iterator[tuple[str, families.System, float]]:
    """Each plant's name, matrices and norm."""
    for name, facts in json.loads((folder / "index.json").read_text()).items():
        if facts["hinf_norm"] is not None:
            with np.load(folder / f"{name}.npz") as arrays:
                yield name, tuple(arrays[key] for key in "ABCD"), facts["hinf_norm"]


def norm_error(objective: float | None, norm: float) -> float:
    return np.inf if objective is None else abs(np.sqrt(abs(objective)) / norm - 1)


def outcomes(status: str, deviation: float) -> list[str]:
    """The columns that an answer counts in."""
    if status in ("infeasible", "unbounded"):
        return [OUTCOMES[3]]
    if deviation <= RIGHT:
        return [OUTCOMES[0]]
    return list(OUTCOMES[1 : 2 + (deviation > 1e-3)]) if status == "optimal" else [OUTCOMES[4]]


def plants(settings: argparse.Namespace) -> None:
    """Our answer for each plant as given and disguised, then the counts beside the peers'."""
    rows, counts = [], {solver: Counter() for solver in ("kypsolve", *settings.peers)}
    for name, system, norm in stable_plants(settings.folder):
        forms = [(system, 1.0), *(disguised(system, seed) for seed in range(settings.disguises))]
        problems = [families.bounded_real([form]) for form, _ in forms]
        results = [solve(problem) for problem in problems]
        errors = [
            norm_error(r.objective, norm * f) for r, (_, f) in zip(results, forms, strict=True)
        ]
        sound = sum(map(is_sound, problems, results))
        first, n = results[0], len(system[0])
        figures = f"{errors[0]:.0e}", f"{max(errors[1:], default=0):.0e}", f"{sound}/{len(forms)}"
        rows.append([name, n, first.method, first.iterations, f"{first.seconds:.2g}", *figures])
        print(*rows[-1], file=sys.stderr, flush=True)
        if n <= PEER_STATES:
            counts["kypsolve"].update(outcomes(first.status, errors[0]))
            for peer in settings.peers:
                answer = solve_with(peer, problems[0], time_limit=settings.time_limit)
                counts[peer].update(outcomes(answer.status, norm_error(answer.objective, norm)))
    header = ["plant", "n", "path", "steps", "seconds", "error", "disguised", "optimal and proved"]
    table("Relative error of each norm", header, rows)
    rows = [[solver, *(count[key] for key in OUTCOMES)] for solver, count in counts.items()]
    table(f"Plants of at most {PEER_STATES} states", ["solver", *OUTCOMES], rows)


def is_sound(problem: Problem, result: Result) -> bool:
    return result.status == "optimal" and result.certificate.proved and verify(problem, result).ok


def cells(settings: argparse.Namespace) -> Iterator[tuple[str, list[tuple]]]:
    """Sets of (n, m, vertices, delta, seed): the paper's grid, and three harder variations."""
    inputs, vertices, deltas = (1, 3, 7), (2, 5), (0.01, 0.02, 0.05)
    for sizes, count in ((settings.sizes, settings.seeds), (settings.large_sizes, 1)):
        seeds, label = range(count), f"n = {', '.join(map(str, sizes))}"
        if sizes:
            yield (
                f"{label}: the paper's grid",
                [*itertools.product(sizes, inputs, vertices, deltas, seeds)],
            )
            yield (
                f"{label}: delta = 0.5",
                [*itertools.product(sizes, inputs, vertices, [0.5], seeds)],
            )
            yield f"{label}: 20 vertices", [*itertools.product(sizes, inputs, [20], [0.02], seeds)]
            yield (
                f"{label}: m = n",
                [(n, n, *rest) for n, *rest in itertools.product(sizes, vertices, [0.02], seeds)],
            )


def grid(settings: argparse.Namespace) -> None:
    """Failures on the paper's family, judged by `verify` and by a plain measure of error."""
    rows = []
    for label, cases in cells(settings):
        failures, worst, steps = 0, 0.0, []
        for case in cases:
            problem = families.paper(*case)
            result = solve(problem)
            if not is_sound(problem, result):
                failures += 1
                print("failed:", case, result.status, result.certificate.proved, file=sys.stderr)
            worst = max(worst, error(problem, result.P, result.x, result.Z))
            steps.append(result.iterations)
        rows.append([label, len(cases), failures, f"{worst:.0e}", f"{min(steps)} to {max(steps)}"])
        print(*rows[-1], file=sys.stderr, flush=True)
    header = ["set", "problems", "not optimal and proved", "worst error", "steps"]
    table("The paper's family at tol = 1e-7", header, rows)


def main() -> None:
    """Run the benchmark."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    commands = parser.add_subparsers(required=True)
    real = commands.add_parser("plants")
    real.add_argument("folder", type=Path)
    real.add_argument("--disguises", type=int, default=3, help="random changes of units a plant")
    real.add_argument("--peers", nargs="*", default=["Clarabel", "CVXOPT", "SCS"])
    real.add_argument("--time-limit", type=float, default=60, help="seconds for a peer's solve")
    real.set_defaults(run=plants)
    random = commands.add_parser("grid")
    random.add_argument("--sizes", type=int, nargs="*", default=[10, 16, 25, 35, 50])
    random.add_argument("--seeds", type=int, default=15)
    random.add_argument("--large-sizes", type=int, nargs="*", default=[75, 100], help="at one seed")
    random.set_defaults(run=grid)
    settings = parser.parse_args()
    print(f"{hardware()}.")
    settings.run(settings)


if __name__ == "__main__":
    main()
