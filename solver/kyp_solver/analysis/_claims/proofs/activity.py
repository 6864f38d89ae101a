"""A frequency at which one vertex gives out energy, and so is not passive.

Along the motion that the input u exp(st) drives, with Re s >= 0, no storage falls. So the supply
Re u*G(s)u cannot be negative, whether the storage is definite or not.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...._check.enclosure import inner_product, product
from ...._linalg.arrays import Array, largest, scale_both_sides
from ..._models.polytope import Polytope
from .response import Response, enclosed_response

# A vertex is refuted if its supply is negative by this share of what relative changes of its data
# could do. Less than that may be the rounding of a passive system's matrices.
SIGNIFICANT = 1e-13
# Off the axis by this angle, a sample is far from every stable pole.
ASIDE = np.exp(0.25j * np.pi)


@dataclass(frozen=True, eq=False)
class Activity:
    """A motion whose supply is proved to be negative.

    Attributes
    ----------
    amplitude
        Of the balanced states, then the inputs.
    depth
        How negative the supply is, beside the response.
    refutes
        Whether that is more than the rounding of the data can account for.
    """

    point: complex
    amplitude: Any
    depth: float
    refutes: bool = True


def active_motion(polytope: Polytope, i: int, s: complex) -> Activity | None:
    """The motion at s, if its supply is proved to be negative."""
    if not (s.real >= 0 and np.isfinite(s)) or not (found := enclosed_response(polytope, i, s)):
        return None
    G, X = found
    r = np.tile(port_scales(np.abs(G.high)[: X.shape[1]].reshape(-1, 2, X.shape[1]).max(axis=1)), 2)
    H = (G + G.T).high / 2
    values, vectors = np.linalg.eigh(scale_both_sides(r, H))
    u = (r * vectors[:, 0])[:, None]
    if not inner_product(product(G, u, True), u).upper.item() < 0:
        return None
    real, imaginary = np.split(u[:, 0], 2)
    return Activity(
        s, np.append(X @ (real + 1j * imaginary), real + 1j * imaginary), -float(values[0])
    )


def pole_speeds(polytope: Polytope, i: int) -> Array:
    """The distinct moduli of a vertex's poles, rising, without those of integrators or delays."""
    speeds = np.abs(polytope.poles[i].values)
    if polytope.time == "discrete":
        speeds = np.minimum(speeds, np.pi)
    speeds = np.unique(
        speeds[speeds > np.maximum(polytope.poles[i].errors, SIGNIFICANT * largest(speeds))]
    )
    return speeds if len(speeds) else np.array([largest(polytope.own.balanced[i].A) or 1.0])


def channel_sizes(polytope: Polytope, i: int) -> Array:
    """How large each diagonal entry of G is, away from its resonances."""
    points = ASIDE * pole_speeds(polytope, i)
    G = Response(polytope.balanced[i]).at(np.exp(points) if polytope.time == "discrete" else points)
    G = np.nan_to_num(np.abs(G), posinf=0.0)
    sizes = G.max(axis=0).diagonal()
    return np.where(sizes > 0, sizes, largest(G) or 1.0)


def port_scales(sizes: Array) -> Array:
    """Scales r for which no entry of r G r is above 1, given the sizes of G's entries."""
    diagonal = np.einsum("...ii->...i", sizes)
    top = sizes.max(axis=(-1, -2))[..., None]
    r = 1 / np.sqrt(np.where(diagonal > 0, diagonal, np.where(top > 0, top, 1.0)))
    peak = scale_both_sides(r, sizes).max(axis=(-1, -2))[..., None]
    return r / np.sqrt(np.where(peak > 0, peak, 1.0))
