"""What a problem will take, from its sizes alone."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np
import scipy.sparse as sp

from .._linalg.arrays import Array, is_plain
from .._linalg.resources import afford
from .._linalg.space import NamedSpace, Space
from .._paper import check_form
from .._presolve import Outline, leading
from .._types.errors import TooLargeError
from .._types.matrices import Term
from .._types.options import Options
from .._types.problem import Constraint, Problem
from .._types.result import Estimate

# Arrays that a solve holds at its peak, counted from its traced allocations: of the size of all the
# constraints, of P, of the M_k, and of their Gram matrix.
COPIES_OF_S, COPIES_OF_P, COPIES_OF_M, COPIES_OF_GRAM = 50, 20, 8, 5
# No factorisation can be broken off, and at this order one takes a minute or more.
LARGEST_ORDER = 5000


class ConstraintSize(NamedTuple):
    """The sizes of `count` constraints that are alike, each of order `d`.

    Attributes
    ----------
    has_P, is_dynamic
        Whether it has a term of its own in P, and whether that does more than bound P.
    variables, dynamic
        The slot of each of its other terms, and of those among them that do more.
    in_M, in_terms
        How many floats its M_k hold, and its other terms.
    """

    d: int
    members: int = 1
    has_P: bool = False
    is_dynamic: bool = False
    variables: Sequence[int] = ()
    dynamic: Sequence[int] = ()
    in_M: int = 0
    in_terms: int = 0

    @classmethod
    def of(cls, item: Constraint, space: NamedSpace) -> Self:
        in_M = 2 * item.M.nnz if sp.issparse(item.M) else item.M.size
        return cls.of_terms(item, space, len(item.M0), in_M)

    @classmethod
    def of_terms(cls, item: Constraint, space: NamedSpace, d: int, in_M: int) -> Self:
        """For a constraint that does not have its M0 and M yet."""

        def is_dynamic(t: Term | Constraint) -> bool:
            return t.K is not None and t.E is not None and not is_plain(t.K, t.E)

        return cls(
            d=d,
            has_P=any(X is not None for X in (item.A, item.K, item.Q)),
            is_dynamic=item.A is not None or is_dynamic(item),
            variables=[space.index[t.variable] for t in item.terms],
            dynamic=[space.index[t.variable] for t in item.terms if is_dynamic(t)],
            in_M=in_M,
            in_terms=sum(X.size for t in item.terms for X in (t.K, t.E, t.Q) if X is not None),
        )


class Sizes(NamedTuple):
    """All that an estimate needs to know of a problem, which need not have been stated."""

    space: Space
    constraints: Sequence[ConstraintSize]

    @classmethod
    def of(cls, problem: Problem) -> Self:
        space = NamedSpace(problem.n, problem.n_x, problem.matrices)
        return cls(space, [ConstraintSize.of(item, space) for item in problem.constraints])

    @property
    def has_terms(self) -> bool:
        return any(item.variables for item in self.constraints)

    @property
    def working_memory(self) -> int:
        """Bytes that every method needs, before any factorisation over P."""
        space, items = self
        in_P = sum(item.members * item.has_P for item in items)
        S = sum(item.members * item.d**2 for item in items)
        M = sum(item.members * item.in_M for item in items)
        P = space.n**2 * (COPIES_OF_P + in_P * COPIES_OF_M // 2)
        if self.has_terms:
            terms = sum(item.members * item.in_terms for item in items)
            P += COPIES_OF_P * (space.length + terms) + COPIES_OF_M * space.sides**2
        return 8 * (COPIES_OF_S * S + P + COPIES_OF_M * M + COPIES_OF_GRAM * space.n_x**2)


def estimate_problem(problem: Problem, options: Options) -> Estimate:
    """Raises `TooLargeError` if the solve cannot fit in the options' limit."""
    if options.method == "paper":
        check_form(problem)
    found, used = estimate_sizes(Sizes.of(problem), options), np.zeros(problem.n_x, bool)
    for item in problem.constraints if problem.n_x else ():
        used[item.M.coords[0] if sp.issparse(item.M) else item.M.any(axis=(1, 2))] = True
    has_constant = any(item.M0.any() for item in problem.constraints)
    return replace(found, warnings=tuple(doubts(has_constant, used)))


def estimate_sizes(
    sizes: Sizes, options: Options, memory: int | None = None, place: str = ""
) -> Estimate:
    """Raises `TooLargeError`, about `place`, for too large an order or too little `memory`."""
    space, items = sizes
    needed, remedy = sizes.working_memory, "Reduce the order of the model, or allow more memory"
    schur, instead = 8 * space.unknowns**2, _without_schur(sizes, options)
    if options.method == "direct" and instead < schur:
        remedy = "Use the method 'auto', which does not need the whole Schur matrix"
    needed += int(schur if options.method == "direct" else min(schur, instead))
    if options.method == "paper":
        inputs = max((item.d - space.n for item in items if item.is_dynamic), default=0)
        needed += 48 * (inputs * (space.n + inputs)) ** 2
    afford(needed, memory or options.memory_limit, place, "the solve", remedy)
    if (order := max(item.d for item in items)) > LARGEST_ORDER:
        cause = f"an inequality has the order {order:,}, and the limit is {LARGEST_ORDER:,}"
        raise TooLargeError(place, f"{cause}. Reduce the model's states and inputs.")
    orders = tuple(item.d for item in items for _ in range(item.members))
    return Estimate(n=space.n, n_x=space.n_x, sizes=orders, memory=needed, warnings=())


def _without_schur(sizes: Sizes, options: Options) -> float:
    """Bytes for the matrices but the leading one; infinite if none is most of the problem."""
    if not sizes.has_terms:
        return 0.0
    space, groups = (
        sizes.space,
        [
            Outline(
                c.members, c.d, [*[0] * c.has_P, *c.variables], [*[0] * c.is_dynamic, *c.dynamic]
            )
            for c in sizes.constraints
        ],
    )
    if (lead := leading(space, groups, options.method, 0.0)) is None:
        return np.inf
    others = space.unknowns - space.n_x - space.slots[lead.variable].unknowns
    written_out = sum(g.members * g.d**2 for g in groups if set(g.variables) - {lead.variable})
    return 8 * others * (COPIES_OF_M * written_out * (not lead.is_alone) + COPIES_OF_GRAM * others)


def doubts(has_constant: bool, used: Array) -> Iterator[str]:
    """Things that are allowed, but are often a slip. `used` says which x are in a constraint."""
    if not has_constant:
        yield "Every M0 is zero, so P = 0 and x = 0 satisfy the constraints. State P >= I, say."
    if not used.all():
        unused = np.flatnonzero(~used)
        more = f", like {len(unused) - 1} more," if len(unused) > 1 else ""
        yield f"x[{unused[0]}]{more} is in no constraint."
