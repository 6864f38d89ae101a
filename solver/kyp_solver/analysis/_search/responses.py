"""The frequency response of a loop that one case closes, in floats."""

from typing import Any

import numpy as np

from .._models.cases import solved


def closed(M: Any, delta: Any, w: slice, z: slice) -> Any:
    """A stack of responses, once `delta` times the outputs z is added to the inputs w."""
    return M + M[..., w] @ delta @ solved(
        np.eye(delta.shape[-1]) - M[..., z, w] @ delta, M[..., z, :]
    )
