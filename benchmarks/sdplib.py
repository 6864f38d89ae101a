"""SDPLIB's problems against their published optima.

    python -m benchmarks.sdplib FOLDER

FOLDER holds the ``.dat-s`` files and ``optima.json``, which gives each name a ``status``
(``optimal``, ``primal infeasible`` or ``dual infeasible``) and a ``value``.
"""

import argparse
import json
import sys
from pathlib import Path

from kyp_schema import read_task
from kyp_solver import solve, verify

from ._report import hardware, table

STATUSES = {"optimal": "optimal", "primal infeasible": "infeasible", "dual infeasible": "unbounded"}
# The optima are published to seven digits.
AGREEMENT = 1e-5


def main() -> int:
    """Print the table, and fail if any problem misses its published answer."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    rows, missed = [], []
    for name, published in json.loads((folder / "optima.json").read_text()).items():
        problem, _ = read_task((folder / f"{name}.dat-s").read_bytes())
        result = solve(problem)
        right = result.status == STATUSES[published["status"]] and verify(problem, result).ok
        figures = ["", "", ""]
        if None not in (result.objective, published["value"]):
            difference = abs(result.objective / published["value"] - 1)
            right &= difference <= AGREEMENT
            figures = [f"{result.objective:.8g}", published["value"], f"{difference:.0e}"]
        sizes = [len(problem.c), len(result.P)]
        rows.append([name, *sizes, result.status, *figures, f"{result.seconds:.2f}"])
        if not right:
            missed.append(name)
    heading = ["Problem", "Variables", "Order of P", "Status", "Objective", "Published"]
    table(hardware(), [*heading, "Relative difference", "Seconds"], rows)
    print(f"\n{len(rows) - len(missed)} of {len(rows)} are right and verified.", *missed)
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
