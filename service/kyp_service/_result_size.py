"""About how large a task's result will be, so that the job store can keep room for it."""

import math

from kyp_solver import Analysis, Estimate, Problem, Task
from kyp_solver.analysis import result_arrays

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
    return total + sum(_arrays(*each) for each in result_arrays(task, size))


def _arrays(count: int, numbers: int) -> int:
    return count * (ARRAY_BYTES + NUMBER_BYTES * numbers)
