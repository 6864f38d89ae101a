"""How each general solver is called on ``minimise c'y subject to Gy + h in the cone``.

Each call returns the solver's own word for its status, the seconds that its set-up and solve took,
y, and one multiplier matrix for each block. Only the conversion of the data is left off the clock.

Other forms were timed at n = 25 and 40 and were no faster: SCS's QDLDL and dense back ends,
Clarabel without chordal decomposition, and QICS on the primal or with dense data.
"""

import os
import re
import subprocess
import time
from itertools import dropwhile
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from kyp_schema import write_task
from kyp_solver import ConicProblem

Answer = tuple[str, float, np.ndarray, list[np.ndarray]]


def orthonormal_weights(d: int) -> np.ndarray:
    """What the entries of an upper triangle are multiplied by so that norms are kept."""
    return np.where(np.eye(d), 1, np.sqrt(2))[np.triu_indices(d)]


def scs(conic: ConicProblem, tol: float | None) -> Answer:
    import scs

    weights = np.concatenate([orthonormal_weights(d) for d in conic.blocks])
    data = {"A": _csc(-sp.diags_array(weights) @ conic.G), "b": weights * conic.h, "c": conic.c}
    settings = {} if tol is None else {"eps_abs": tol, "eps_rel": tol}
    cone = {"s": list(conic.blocks)}
    start = time.perf_counter()
    answer = scs.solve(data, cone, verbose=False, **settings)
    seconds = time.perf_counter() - start
    return answer["info"]["status"], seconds, answer["x"], _unpacked(conic, answer["y"] / weights)


def clarabel(conic: ConicProblem, tol: float | None) -> Answer:
    import clarabel

    # Clarabel reads a triangle by columns.
    order = np.concatenate(
        [span.start + _places(d)[np.tril_indices(d)] for d, span in conic.spans()]
    )
    weights = np.concatenate([orthonormal_weights(d) for d in conic.blocks])
    A, b = _csc((-sp.diags_array(weights) @ conic.G)[order]), (weights * conic.h)[order]
    settings = clarabel.DefaultSettings()
    if tol is not None:
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tol
    settings.verbose = False
    cones = [clarabel.PSDTriangleConeT(d) for d in conic.blocks]
    no_square = sp.csc_matrix((len(conic.c),) * 2)
    start = time.perf_counter()
    answer = clarabel.DefaultSolver(no_square, conic.c, A, b, cones, settings).solve()
    seconds = time.perf_counter() - start
    z = np.array(answer.z)[np.argsort(order)] / weights
    return str(answer.status), seconds, np.array(answer.x), _unpacked(conic, z)


def cvxopt(conic: ConicProblem, tol: float | None) -> Answer:
    from cvxopt import matrix, solvers

    # At n = 25 a dense G was three times as fast as a sparse one.
    rows = _full_rows(conic)
    G = matrix((-conic.G[rows]).toarray(order="F"))
    c, h, dims = matrix(conic.c), matrix(conic.h[rows]), {"l": 0, "q": [], "s": list(conic.blocks)}
    options = {} if tol is None else {"abstol": tol, "reltol": tol, "feastol": tol}
    options["show_progress"] = False
    # Cholesky is faster than the default QR, and less accurate, so it is not a default setting.
    kktsolver = None if tol is None else "chol"
    start = time.perf_counter()
    answer = solvers.conelp(c, G, h, dims, kktsolver=kktsolver, options=options)
    seconds = time.perf_counter() - start
    y = np.zeros(len(conic.c)) if answer["x"] is None else np.ravel(answer["x"])
    z = np.zeros(len(rows)) if answer["z"] is None else np.ravel(answer["z"])
    return answer["status"], seconds, y, _squares(conic, z)


def qics(conic: ConicProblem, tol: float | None) -> Answer:
    import qics

    rows = _full_rows(conic)
    G, h, c = sp.csr_matrix(conic.G[rows]), conic.h[rows, None], conic.c[:, None]
    cones = [qics.cones.PosSemidefinite(d) for d in conic.blocks]
    settings = {} if tol is None else {"tol_gap": tol, "tol_feas": tol}
    start = time.perf_counter()
    model = qics.Model(h, A=G.T, b=c, cones=cones)  # the dual, in standard form
    answer = qics.Solver(model, verbose=0, **settings).solve()
    seconds = time.perf_counter() - start
    status = answer["sol_status"]
    if "infeas" in status:  # say it of the problem that was given, not of its dual
        status = re.sub("[pd]", lambda side: "d" if side[0] == "p" else "p", status)
    return status, seconds, answer["y_opt"].ravel(), _squares(conic, answer["x_opt"])


def sdpa(conic: ConicProblem, tol: float | None) -> Answer:
    # Debian's param.sdpa, but for the tolerances and the digits that are printed.
    tol = 1e-7 if tol is None else tol
    parameters = [100, tol, 1e2, 2.0, -1e5, 1e5, 0.1, 0.2, 0.9, tol]
    parameters += ["%+.16e", "NOPRINT", "%+.16e", "%+.16e"]
    Path("param.sdpa").write_text("".join(f"{value} -\n" for value in parameters))
    Path("problem.dat-s").write_bytes(write_task(conic, format="sdpa"))
    threads = os.environ.get("OPENBLAS_NUM_THREADS", str(os.cpu_count()))
    command = ["sdpa", "-ds", "problem.dat-s", "-o", "out", "-p", "param.sdpa"]
    subprocess.run([*command, "-numThreads", threads], stdout=subprocess.DEVNULL, check=True)
    out = Path("out").read_text()
    status = re.findall(r"phase\.value\s*=\s*(\w+)", out)[0]
    seconds = float(re.findall(r"main loop time = (\S+)", out)[0])
    y, z = (
        np.array(re.findall(r"[-+][^,{}\s]+", out.split(start)[1].split(end)[0]), float)
        for start, end in (("xVec", "xMat"), ("yMat", "main loop"))
    )
    return status, seconds, y, _squares(conic, z)


def csdp(conic: ConicProblem, tol: float | None) -> Answer:
    Path("problem.dat-s").write_bytes(write_task(conic, format="sdpa"))
    if tol is not None:
        Path("param.csdp").write_text(f"axtol={tol}\natytol={tol}\nobjtol={tol}\n")
    # CSDP does not time itself, so the clock runs from its first step's line to its last line.
    command = ["stdbuf", "-oL", "csdp", "problem.dat-s", "out"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as program:
        lines = dropwhile(lambda line: not line.startswith("Iter"), program.stdout)
        stamps = [time.perf_counter() for _ in lines]
    code, seconds = program.returncode, stamps[-1] - stamps[0]
    words = {0: "solved", 1: "dual infeasible", 2: "primal infeasible", 3: "partial success"}
    first, *rest = Path("out").read_text().splitlines()
    Z = [np.zeros((d, d)) for d in conic.blocks]
    for matrix, block, i, j, value in map(str.split, rest):
        if matrix == "2":
            Z_i, i, j = Z[int(block) - 1], int(i) - 1, int(j) - 1
            Z_i[i, j] = Z_i[j, i] = float(value)
    return words.get(code, f"failure {code}"), seconds, np.array(first.split(), float), Z


def _csc(matrix: sp.sparray) -> sp.csc_matrix:
    return sp.csc_matrix(matrix).sorted_indices()


def _places(d: int) -> np.ndarray:
    places = np.zeros((d, d), int)
    places[np.triu_indices(d)] = np.arange(d * (d + 1) // 2)
    return np.maximum(places, places.T)


def _full_rows(conic: ConicProblem) -> np.ndarray:
    return np.concatenate([span.start + _places(d).ravel() for d, span in conic.spans()])


def _unpacked(conic: ConicProblem, triangles: np.ndarray) -> list[np.ndarray]:
    return _squares(conic, triangles[_full_rows(conic)])


def _squares(conic: ConicProblem, z: np.ndarray) -> list[np.ndarray]:
    parts = np.split(np.ravel(z), np.cumsum(np.square(conic.blocks))[:-1])
    return [part.reshape(d, d) for part, d in zip(parts, conic.blocks, strict=True)]
