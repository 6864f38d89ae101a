"""What a problem will take, from its sizes alone."""

from collections.abc import Iterator

import numpy as np
import scipy.sparse as sp

from .._linalg.arrays import is_plain
from .._linalg.space import NamedSpace
from .._paper import check_form
from .._presolve import Outline, leading
from .._types.errors import TooLargeError
from .._types.matrices import Term
from .._types.options import Options
from .._types.problem import Problem
from .._types.result import Estimate

# Arrays that a solve holds at its peak, counted from its traced allocations: of the size of all the
# constraints, of P, of the M_k, and of their Gram matrix.
COPIES_OF_S, COPIES_OF_P, COPIES_OF_M, COPIES_OF_GRAM = 50, 20, 8, 5


def estimate_problem(problem: Problem, options: Options, memory: int | None = None) -> Estimate:
    """Raises `TooLargeError` if the solve cannot fit in `memory`, or in the options' limit."""
    if options.method == "paper":
        check_form(problem)
    sizes = tuple(len(constraint.M0) for constraint in problem.constraints)
    needed, remedy = working_memory(problem), "Reduce the order of the model, or allow more memory"
    space = NamedSpace(problem.n, problem.n_x, problem.matrices)
    schur, instead = 8 * space.unknowns**2, _without_schur(problem, space, options)
    if options.method == "direct" and instead < schur:
        remedy = "Use the method 'auto', which does not need the whole Schur matrix"
    needed += int(schur if options.method == "direct" else min(schur, instead))
    if options.method == "paper":
        inputs = max(len(item.M0) - problem.n for item in problem.constraints if item.A is not None)
        needed += 48 * (inputs * (problem.n + inputs)) ** 2
    budget = memory or options.memory_limit
    if budget is not None and needed > budget:
        cause = f"the solve needs about {_amount(needed)} of memory, but may use {_amount(budget)}"
        raise TooLargeError("", f"{cause}. {remedy}.")
    return Estimate(
        n=problem.n, n_x=problem.n_x, sizes=sizes, memory=needed, warnings=tuple(_doubts(problem))
    )


def working_memory(problem: Problem) -> int:
    """Bytes that every method needs, before any factorisation over P."""
    constraints = problem.constraints
    in_P = sum(
        item.A is not None or item.K is not None or item.Q is not None for item in constraints
    )
    S = sum(item.M0.size for item in constraints)
    M = sum(2 * item.M.nnz if sp.issparse(item.M) else item.M.size for item in constraints)
    P = problem.n**2 * (COPIES_OF_P + in_P * COPIES_OF_M // 2)
    if problem.matrices or any(item.terms for item in constraints):
        space = NamedSpace(problem.n, problem.n_x, problem.matrices)
        terms = (X for c in constraints for t in c.terms for X in (t.K, t.E, t.Q) if X is not None)
        P += (
            COPIES_OF_P * (space.length + sum(X.size for X in terms)) + COPIES_OF_M * space.sides**2
        )
    return 8 * (COPIES_OF_S * S + P + COPIES_OF_M * M + COPIES_OF_GRAM * problem.n_x**2)


def _without_schur(problem: Problem, space: NamedSpace, options: Options) -> float:
    """Bytes for the matrices but the leading one; infinite if none is most of the problem."""
    if not problem.matrices and not any(item.terms for item in problem.constraints):
        return 0.0
    groups = []
    for item in problem.constraints:
        own = [0] * any(X is not None for X in (item.A, item.K, item.Q))
        variables = own + [space.index[t.variable] for t in item.terms]
        dynamic = [0] * (item.A is not None) + [
            space.index[t.variable]
            for t in (Term("P", item.K, item.E, item.Q), *item.terms)
            if t.K is not None and t.E is not None and not is_plain(t.K, t.E)
        ]
        groups.append(Outline(1, len(item.M0), variables, dynamic))
    if (lead := leading(space, groups, options.method, 0.0)) is None:
        return np.inf
    others = space.unknowns - space.n_x - space.slots[lead.variable].unknowns
    written_out = sum(d * d for _, d, variables, _ in groups if set(variables) - {lead.variable})
    return 8 * others * (COPIES_OF_M * written_out * (not lead.is_alone) + COPIES_OF_GRAM * others)


def _doubts(problem: Problem) -> Iterator[str]:
    """Things that are allowed, but are often a slip."""
    if not any(item.M0.any() for item in problem.constraints):
        yield "Every M0 is zero, so P = 0 and x = 0 satisfy the constraints. State P >= I, say."
    used = np.zeros(problem.n_x, bool)
    for item in problem.constraints:
        used[item.M.coords[0] if sp.issparse(item.M) else item.M.any(axis=(1, 2))] = True
    if not used.all():
        unused = np.flatnonzero(~used)
        more = f", like {len(unused) - 1} more," if len(unused) > 1 else ""
        yield f"x[{unused[0]}]{more} is in no constraint."


def _amount(size: float) -> str:
    return f"{size / 1e9:.3g} GB" if size >= 1e9 else f"{size / 1e6:.3g} MB"
