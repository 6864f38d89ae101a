"""Large problems through the whole `kyp solve` process, and how the time grows.

    python -m benchmarks.scale large
    python -m benchmarks.scale boxes --plants FOLDER
    python -m benchmarks.scale states
    python -m benchmarks.scale variables
    python -m benchmarks.scale one-constraint

FOLDER holds NAME.npz with A, B, C and D. With ``--against CHECKOUT`` each problem is also given to
that copy of the project, in turn with this one. The rate of a float64 matrix product is measured
before and after, since on a shared host it drifts.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import timeit
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from kyp_schema import read_result, write_task
from kyp_solver import Problem, Result, random_problem
from kyp_solver._linalg.program import Layout
from kyp_solver._newton import one_constraint
from kyp_solver._newton.realisation import Realisation

from . import families
from ._report import error, exponent, hardware, table

# Family, (n, m, vertices, delta) and tolerance.
LARGE = (
    ("paper", (165, 7, 5, 0.05), 1e-3),
    ("paper", (165, 7, 5, 0.05), 1e-7),
    ("gain", (300, 3, 5, 0.02), 1e-6),
    ("gain", (600, 3, 5, 0.02), 1e-5),
    ("modal", (200, 3, 5, 0.02), 1e-6),
    ("gain", (1000, 1, 1, 0.0), 1e-6),
)
# Plant, and the number of its entries that vary.
BOXES = (("building", 8), ("CDplayer", 6), ("HF1", 6), ("iss", 4))
STATES, VARIABLES = (50, 70, 100, 141, 200, 250, 300), (3, 30, 100, 300, 1000)
PACKAGES = ("solver", "schema", "client", "worker", "service", "cli")
# Runs the command as the only child of a small process, whose children's peak is then its own. A
# child of this process would inherit the high-water mark of the problems that were made here.
MEASURED = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def product_rate() -> float:
    """GFLOP/s of a large float64 matrix product, sustained for a second or so."""
    X, count = np.random.default_rng(0).random((2500, 2500)), 4
    return count * 2 * len(X) ** 3 / timeit.timeit(lambda: X @ X, number=count) / 1e9


def cases(settings: argparse.Namespace) -> Iterator[tuple[object, Problem, float]]:
    """The name, the problem and the tolerance of each row."""
    seed = settings.seed
    if settings.what == "large":
        for family, shape, tol in LARGE:
            name = f"{family} {' '.join(map(str, shape))}"
            yield name, families.FAMILIES[family](*shape, seed), tol
    elif settings.what == "boxes":
        for name, count in BOXES:
            with np.load(settings.plants / f"{name}.npz") as arrays:
                plant = tuple(arrays[key] for key in "ABCD")
            yield f"{name}, {2**count} vertices", families.box(plant, count, seed), 1e-6
    elif settings.what == "states":
        yield from ((n, families.paper(n, 3, 5, 0.02, seed), 1e-6) for n in STATES)
    else:
        yield from ((k, random_problem(70, 3, 5, 0.02, seed, k), 1e-6) for k in VARIABLES)


def run(given: Path, tol: float, checkout: Path) -> tuple[Result, float]:
    """The result of that checkout's command, and the gigabytes that its process held."""
    answer = given.with_name("result.npz")
    answer.unlink(missing_ok=True)
    command = [sys.executable, "-m", "kyp_cli", "solve", given, "--tol", str(tol), "--out", answer]
    path = os.pathsep.join(str(checkout.resolve() / package) for package in PACKAGES)
    peak = subprocess.check_output(
        [sys.executable, "-c", MEASURED, *command, "--no-limits"],
        env={**os.environ, "PYTHONPATH": path},
    )
    gigabytes = int(peak) * (1 if sys.platform == "darwin" else 1024) / 1e9
    return read_result(answer.read_bytes()), gigabytes


def whole_solves(settings: argparse.Namespace) -> None:
    """Time and peak memory of the command on each problem."""
    rows, times, rates = [], {}, [product_rate()]
    for k, (name, problem, tol) in enumerate(cases(settings)):
        if settings.rows and k not in settings.rows:
            continue
        with tempfile.TemporaryDirectory() as folder:
            given = Path(folder, "problem.npz")
            given.write_bytes(write_task(problem, format="npz"))
            result, gigabytes = run(given, tol, Path(__file__).parent.parent)
            other = [run(given, tol, settings.against)[0].seconds] if settings.against else []
        rates.append(product_rate())
        status = result.status + (", proved" if result.certificate.proved else "")
        times[name], reached = result.seconds, error(problem, result.P, result.x, result.Z)
        figures = f"{result.seconds:.3g}", f"{gigabytes:.2f}", f"{reached:.0e}"
        rows.append([name, problem.n, f"{tol:.0e}", status, result.method, result.iterations])
        rows[-1] += [*figures, *(f"{seconds:.3g}" for seconds in other)]
        print(*rows[-1], file=sys.stderr, flush=True)
    header = ["problem", "n", "tol", "status", "path", "steps", "seconds", "GB", "error"]
    header += ["seconds of the other"] * bool(settings.against)
    table(f"At {min(rates):.0f} to {max(rates):.0f} GFLOP/s", header, rows)
    if settings.what in ("states", "variables") and len(times) > 1:
        print(f"\nThe exponent is {exponent(times, last=len(times)):.1f}.")


def one_constraint_seconds(n: int, seed: int) -> float:
    """The time to factor and solve one Newton system at a random scaling, eigenvectors included."""
    program = Layout(families.paper(n, 3, 1, 0.0, seed)).program()
    op, d = program.op, n + 3
    R = np.eye(d) + np.random.default_rng(seed).standard_normal((d, d)) / (3 * np.sqrt(d))
    scaled = op.scaled([R[None]])

    def run() -> tuple[np.ndarray, np.ndarray]:
        realisation = Realisation(*(X[0] for X in op.pencils[0]))
        return one_constraint.factor(scaled, 0, realisation, R)(program.M0, program.cost)

    dy, dZ = run()
    residuals = dZ + scaled(dy) - program.M0, scaled.adjoint(dZ) - program.cost
    if max(map(np.linalg.norm, residuals)) > 1e-6 * np.linalg.norm(dZ):
        raise ArithmeticError(f"the solve at n = {n} is not accurate")
    return min(timeit.repeat(run, number=1, repeat=7))


def growth(settings: argparse.Namespace) -> None:
    """The one-constraint solve against n, on one thread so that all sizes run alike."""
    with threadpool_limits(1):
        times = {n: one_constraint_seconds(n, settings.seed) for n in (100, 141, 200, 283, 400)}
    row = [
        "seconds",
        *(f"{t:.3g}" for t in times.values()),
        f"{exponent(times, last=len(times)):.1f}",
    ]
    table("One Newton system of one constraint, m = 3", ["n", *times, "exponent"], [row])


def main() -> None:
    """Run the benchmark."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("what", choices=["large", "boxes", "states", "variables", "one-constraint"])
    parser.add_argument("--rows", type=int, nargs="+", help="which rows, from 0")
    parser.add_argument("--plants", type=Path, metavar="FOLDER")
    parser.add_argument("--against", type=Path, metavar="CHECKOUT")
    parser.add_argument("--seed", type=int, default=0)
    settings = parser.parse_args()
    if settings.what == "boxes" and settings.plants is None:
        parser.error("boxes needs --plants")
    print(f"{hardware()}.")
    (growth if settings.what == "one-constraint" else whole_solves)(settings)


if __name__ == "__main__":
    main()
