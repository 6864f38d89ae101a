"""Eigenvalues of stacks of matrices, found in parts between which a solve can be stopped."""

from typing import Any

import numpy as np

from .checkpoints import EIGENVALUES, checkpoint, in_parts

# A complex multiplication takes as long as about this many real ones.
COMPLEX = 3


def eigenvalues(stack: Any) -> Any:
    """Those of each matrix, as `numpy.linalg.eigvals` gives them."""
    order, found = stack.shape[-1], []
    for at in in_parts(len(stack), order * order):
        checkpoint(EIGENVALUES * order**3 * (COMPLEX if np.iscomplexobj(stack) else 1))
        found.append(np.linalg.eigvals(stack[at]))
    return np.concatenate(found)
