"""Searches in the states of a polytope: for a better basis, and for its slowest motion."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np

from ..._linalg import bases, precise
from ..._linalg.arrays import Array, sym
from ..._linalg.checkpoints import tick
from ..._linalg.precise import rationals
from .._claims.proofs.motions import scales_of
from .._models.poles import growth
from .._models.polytope import WORK_OF_AN_ENTRY, Polytope


def gramian_basis(own: Polytope, shift: Callable[[Any], Any], with_channels: bool) -> Array | None:
    """See `Polytope.by_gramian`."""
    tick(precise.WORK_OF_A_STEP)
    A = drive = weight = rationals(np.zeros((own.n, own.n)))
    for v in map(own.exact, range(len(own.vertices))):
        A = A + v.A / len(own.vertices)
        if with_channels:
            drive, weight = drive + v.B * v.B.transpose(), weight + v.C.transpose() * v.C
        tick(WORK_OF_AN_ENTRY * own.n**2)
    with suppress(ZeroDivisionError):
        discrete = own.time == "discrete"
        return bases.by_gramian(shift(A), drive, weight, discrete, own.scales)
    return None


def slowest_motion(polytope: Polytope, vertex: int) -> tuple[Array, ...]:
    """The Z of a vertex's slowest mode."""
    values, vectors = np.linalg.eig(polytope.balanced[vertex].A)
    return one_motion(polytope, vertex, vectors[:, growth(values, polytope.time).argmax()])


def one_motion(polytope: Polytope, vertex: int, w: Any) -> tuple[Array, ...]:
    """The Z of a complex amplitude w, of the balanced states and perhaps inputs, at one vertex."""
    w = w * scales_of(polytope, len(w))
    Z = sym(np.outer(w, w.conj()).real)
    Z = Z if np.isfinite(Z).all() else np.zeros(Z.shape)
    return tuple(Z if i == vertex else np.zeros_like(Z) for i in range(len(polytope.vertices)))
