"""Solve a problem by a general solver, in a child process with a time limit and a memory cap.

SCS, Clarabel, CVXOPT and QICS come with the ``benchmark`` extra. SDPA and CSDP are Debian's
``sdpa`` and ``coinor-csdp``; install ``libopenblas0`` too, or CSDP runs on the reference BLAS.
"""

import contextlib
import importlib.util
import multiprocessing
import os
import resource
import shutil
import signal
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from multiprocessing.connection import Connection

import numpy as np
import scipy.sparse as sp

from kyp_solver import ConicProblem, Constraint, Problem

from . import _peer_calls

PEERS = ("SCS", "Clarabel", "CVXOPT", "QICS", "SDPA", "CSDP")
_PROGRAMS = ("SDPA", "CSDP")
_CLAIMS = {
    "optimal": ("solved", "Solved", "optimal", "pdOPT"),
    "infeasible": ("infeasible", "PrimalInfeasible", "primal infeasible", "pinfeas", "pINF_dFEAS"),
    "unbounded": ("unbounded", "DualInfeasible", "dual infeasible", "dinfeas", "pFEAS_dINF"),
}
# Seconds for the child to import a solver, compile it and flatten the problem, off the clock.
_PREPARATION = 300
# The bytes of address space that a peer may use.
_MEMORY = 6 << 30
_MOST_RUNS = 5


@dataclass(frozen=True)
class Outcome:
    """What a solver claimed and returned.

    Attributes
    ----------
    status
        ``optimal``, ``infeasible`` or ``unbounded`` if it claimed so, and ``inaccurate`` for any
        other answer. After ``time_limit`` or ``failed`` there is no answer, and the rest is None.
    detail
        The solver's own word, or why it failed.
    seconds
        The solver's set-up and solve, without imports, compilation or conversion of the data.
    """

    status: str
    detail: str
    seconds: float | None = None
    objective: float | None = None
    P: np.ndarray | None = None
    x: np.ndarray | None = None
    Z: tuple[np.ndarray, ...] | None = None


def installed(peer: str) -> bool:
    """Whether `peer` can be run here."""
    find = shutil.which if peer in _PROGRAMS else importlib.util.find_spec
    return find(peer.lower()) is not None


def solve_with(
    peer: str,
    problem: Problem,
    tol: float | None = None,
    *,
    time_limit: float = 60,
    repeat_for: float = 0,
) -> Outcome:
    """Solve `problem` by one of `PEERS`, at `tol` or, if that is None, at its default settings.

    A run that is short is repeated for about `repeat_for` seconds, and the best time is kept.
    """
    if peer not in PEERS:
        raise ValueError(f"the peers are {', '.join(PEERS)}, not {peer}")
    context = multiprocessing.get_context("spawn")
    receiver, sender = context.Pipe(duplex=False)
    with tempfile.TemporaryDirectory() as folder:
        job = (sender, folder, peer, problem, tol, repeat_for)
        child = context.Process(target=_child, args=job)
        child.start()
        sender.close()
        try:
            message, wait = None, _PREPARATION
            while message is None:  # None announces a run
                if not receiver.poll(wait):
                    return Outcome("time_limit", f"no answer in {wait:g} s")
                message, wait = receiver.recv(), time_limit
            return message
        except EOFError:
            return Outcome("failed", "the process died, most likely at the memory cap")
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(child.pid, signal.SIGKILL)
            child.kill()
            child.join()


def fastest(run: Callable[[], Outcome], repeat_for: float) -> Outcome:
    """The quickest of as many runs as fit in `repeat_for` seconds, from one to `_MOST_RUNS`."""
    outcomes = [run()]
    while len(outcomes) < _MOST_RUNS and (len(outcomes) + 1) * outcomes[-1].seconds < repeat_for:
        outcomes.append(run())
    return min(outcomes, key=lambda outcome: outcome.seconds)


def _child(
    pipe: Connection,
    folder: str,
    peer: str,
    problem: Problem,
    tol: float | None,
    repeat_for: float,
) -> None:
    os.setpgid(0, 0)  # so that a program that it starts is ended with it
    os.chdir(folder)
    resource.setrlimit(resource.RLIMIT_AS, (_MEMORY, _MEMORY))

    def run() -> Outcome:
        pipe.send(None)
        return solve()

    try:
        _prepared(peer, _warm_up(), tol)()
        solve = _prepared(peer, problem, tol)
        pipe.send(fastest(run, repeat_for))
    except Exception as error:
        pipe.send(Outcome("failed", f"{type(error).__name__}: {error}"))


def _warm_up() -> Problem:
    """A small problem that makes a solver load and compile what a large one needs."""
    A = np.eye(4) + np.full((4, 4), 0.1)
    return Problem([Constraint(A=A, M0=-np.eye(4))], C=np.eye(4))


def _prepared(peer: str, problem: Problem, tol: float | None) -> Callable[[], Outcome]:
    flat, upper = ConicProblem.from_problem(problem), np.triu_indices(problem.n)
    scale = np.ones(len(flat.c))
    # The peers are faster with P in an orthonormal basis.
    scale[: len(upper[0])] /= _peer_calls.orthonormal_weights(problem.n)
    blocks = [len(constraint.M0) for constraint in problem.constraints]
    conic = ConicProblem(flat.c * scale, flat.G @ sp.diags_array(scale), flat.h, blocks)

    def solve() -> Outcome:
        detail, seconds, y, Z = getattr(_peer_calls, peer.lower())(conic, tol)
        status = next((claim for claim, words in _CLAIMS.items() if detail in words), "inaccurate")
        P = np.zeros((problem.n, problem.n))
        P[upper], x = np.split(y * scale, [len(upper[0])])
        P += np.triu(P, 1).T
        return Outcome(status, detail, seconds, float(conic.c @ y), P, x, tuple(Z))

    return solve
