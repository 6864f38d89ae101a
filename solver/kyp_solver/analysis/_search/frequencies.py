"""Frequency responses in floats, and the grid on which searches and pictures sample them."""

import math
from typing import Any

import numpy as np

from ..._linalg.arrays import Array
from .._claims.proofs.response import Response
from .._models.cases import solved

# Near a pole a step's share of the distance is this many times the usual one, up to the second.
TO_A_POLE, LONGEST = 10 / 3, 0.9
# With more poles than this that need points of their own, all steps among them are the longest.
MANY_POLES = 400
# No step is a smaller share of the frequency.
FINEST = 1e-12


def grid(poles: Any, low: float, high: float, density: float) -> Array:
    """From `low` up to below `high`, with `density` points in a decade, and more near `poles`.

    A response changes on the scale of its distance from the nearest pole. So each step is a share
    of that distance, which resolves a resonance however sharp it is.
    """
    poles, usual = poles.real + 1j * np.abs(poles.imag), 10 ** (1 / density) - 1
    are_many = np.sum(np.abs(poles.real) < usual * poles.imag) > MANY_POLES
    share = LONGEST if are_many else min(TO_A_POLE * usual, LONGEST)
    found, w = [], low
    while w * (1 + FINEST) < high:
        found.append(w)
        w += max(min(usual * w, share * np.abs(1j * w - poles).min(initial=math.inf)), FINEST * w)
    return np.array(found)


def poles_in_s(response: Response, is_discrete: bool) -> Any:
    """In discrete time the logarithms of its poles, of those that have one."""
    poles = response.poles
    return np.log(poles[poles != 0]) if is_discrete else poles


def closed(M: Any, delta: Any) -> Any:
    """A stack of responses, once `delta` times the first outputs is added to the first inputs."""
    w, z = map(slice, delta.shape[-2:])
    return M + M[..., w] @ delta @ solved(np.eye(z.stop) - M[..., z, w] @ delta, M[..., z, :])
