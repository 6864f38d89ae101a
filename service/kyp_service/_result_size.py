"""About how large a task's result will be, so that the job store can keep room for it."""

import math

from kyp_solver import Analysis, Estimate, Problem, Task
from kyp_solver.analysis._claims.evidence.polynomial_p import HIGHEST_DEGREE, MOST_TERMS
from kyp_solver.analysis._methods.iqc.orders import orders_at
from kyp_solver.analysis._methods.iqc.prover import LEVELS
from kyp_solver.analysis._methods.iqc.search import MOST_BANDS
from kyp_solver.analysis._methods.polynomial.degrees import MOST_UNKNOWNS
from kyp_solver.analysis._models.blocks import FAMILIES
from kyp_solver.analysis._task import loop_of

# A number, and an array's header.
NUMBER_BYTES, ARRAY_BYTES = 8, 300


def result_bytes(task: Task, size: Estimate) -> int:
    """Of P, perhaps also in a basis, x, each Z, and what this kind of task adds to them."""
    total = _arrays(2, size.n**2) + _arrays(1, size.n_x)
    total += sum(_arrays(1, order**2) for order in size.sizes)
    if isinstance(task, Problem):
        return total + sum(_arrays(1, math.prod(item.shape)) for item in task.matrices)
    if not isinstance(task, Analysis):
        # Its variables, the same again as matrices with both triangles, and the multipliers.
        return total + _arrays(3, len(task.c)) + _arrays(1, task.equalities)
    if task.in_feedback:
        return total + _multipliers(task)
    if task.design:
        return total + _arrays(1, task.vertices[0].B2.size)
    return total + (_coefficients(task, max(size.sizes)) if task.constant else 0)


def _coefficients(analysis: Analysis, order: int) -> int:
    """Those of a P at the limit on its size. Two products of one with a vertex share a Z."""
    n, vertices = analysis.n, len(analysis.vertices)
    count = min(
        MOST_UNKNOWNS // math.comb(n + 1, 2),
        MOST_TERMS // vertices,
        math.comb(vertices + HIGHEST_DEGREE - 1, HIGHEST_DEGREE),
    )
    return _arrays(count + 1, n**2) + _arrays((count + 1) * vertices // 2, order**2)


def _multipliers(analysis: Analysis) -> int:
    """Their matrices, and P, at the filters' highest order. An estimate is that of the lowest."""
    loop = loop_of(analysis)
    pairs = zip(loop.blocks, orders_at(loop, LEVELS - 1), strict=True)
    rows = [
        sum(block.shape) * (order + 1 + FAMILIES[block.kind].own_poles) for block, order in pairs
    ]
    own = sum(_arrays(4, k**2) for k in rows) + _arrays(1, (2 * MOST_BANDS) ** 2)
    return _arrays(2, (analysis.n + sum(rows)) ** 2) + own


def _arrays(count: int, numbers: int) -> int:
    return count * (ARRAY_BYTES + NUMBER_BYTES * numbers)
