"""The search for an input to which one vertex gives out energy."""

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.linalg as la

from ..._linalg import precise
from ..._linalg.arrays import Array, largest, scale_both_sides
from ..._linalg.checkpoints import EIGENVALUES, checkpoint
from ..._linalg.lyapunov import QZ
from .._claims.proofs.activity import (
    ASIDE,
    SIGNIFICANT,
    Activity,
    active_motion,
    channel_sizes,
    pole_speeds,
    port_scales,
)
from .._claims.proofs.response import Response
from .._models.polytope import Polytope
from .._models.system import System
from .bilinear import in_continuous_time, midpoints

# Unless a pole is lossless, it is refuted by this share of its response, however it came about.
GROSS = 1e-6
# And it is not called passive if the supply is negative by this part of what would refute it.
DOUBTFUL = 0.03
# This many of the most significant samples, and of the most negative, are examined closely.
SUSPECTS = 5
# Samples beside a pole, in multiples of its distance from the axis.
BESIDE = np.array([-30, -1, 1, 30])
# Samples beyond the fastest pole and below the slowest, as multiples of it.
BEYOND = np.logspace(1, 16, 6)
# A frequency is named with this many digits, or as many more as it needs.
DIGITS = range(4, 18, 2)


def activity(polytope: Polytope, i: int) -> Activity | None:
    """A motion that refutes the passivity of vertex i, or else one that puts it in doubt."""
    try:
        suspects = _suspects(polytope, i)
    except (np.linalg.LinAlgError, ValueError):
        return None
    doubt = None
    for s, threshold in suspects:
        if (found := active_motion(polytope, i, s)) is None:
            continue
        if found.depth > threshold:
            for digits in DIGITS:
                short = complex(*(float(f"{part:.{digits}g}") for part in (s.real, s.imag)))
                if (named := active_motion(polytope, i, short)) and named.depth > found.depth / 2:
                    return named
        if found.depth > DOUBTFUL * threshold:
            doubt = doubt or replace(found, refutes=False)
    return doubt


def shortage(polytope: Polytope, i: int) -> float:
    """An estimate of the most negative supply beside the response. No claim rests on it."""
    return -float(_supplies(polytope, i)[-1].eigenvalues[:, 0].min(initial=1.0))


def is_in_doubt(polytope: Polytope) -> bool:
    """Whether a vertex gives out energy, even if too little to refute it: no allowance holds."""
    return any(activity(polytope, i) for i in range(len(polytope.vertices)))


def _supplies(polytope: Polytope, i: int) -> tuple[Response, Any, Any, Array, Any]:
    """The response; the samples, as s and as its argument; the ports' scales and the supplies."""
    response, points = Response(polytope.balanced[i]), _samples(polytope, i)
    places = np.exp(points) if polytope.time == "discrete" else points
    checkpoint(len(places) * EIGENVALUES * len(polytope.nearest[i].D) ** 3)
    G = response.at(places)
    kept = np.isfinite(G).all(axis=(1, 2)) & G.any(axis=(1, 2))
    points, places, G = points[kept], places[kept], G[kept]
    r = port_scales(np.maximum(np.abs(G.real), np.abs(G.imag)))
    return response, points, places, r, np.linalg.eigh(scale_both_sides(r, G + G.conj().mT) / 2)


def _suspects(polytope: Polytope, i: int) -> list[tuple[complex, float]]:
    """Points where the computed supply is significantly negative, the clearest first.

    Each comes with the share of the response that the rounding of the data could account for.
    """
    response, points, places, r, (values, inputs) = _supplies(polytope, i)
    own, found = polytope.own.nearest[i], []
    A, B, C, D = (np.abs(X) for X in (own.A, own.B, own.C, own.D))
    (forth, back), sizes = _to_own_states(polytope), channel_sizes(polytope, i)
    for k in np.flatnonzero(values[:, 0] < -DOUBTFUL * SIGNIFICANT):
        u = r[k] * inputs[k, :, 0]
        xi, eta = response.motions(places[k], u)
        xi, eta, u = np.abs(forth @ xi), np.abs(eta @ back), np.abs(u)
        size = float(sizes @ u**2)
        threshold = SIGNIFICANT * float(eta @ (A @ xi + B @ u) + u @ (C @ xi + D @ u) + size)
        if polytope.poles[i].are_clearly_stable:
            threshold = min(threshold, GROSS * max(size, 1.0))
        if values[k, 0] < -DOUBTFUL * threshold:
            found.append((complex(points[k]), threshold, values[k, 0]))
    chosen = sorted(found, key=lambda item: item[2] / item[1])[:SUSPECTS]
    chosen += sorted(set(found) - set(chosen), key=lambda item: item[2])[:SUSPECTS]
    return [item[:2] for item in sorted(chosen, key=lambda item: item[0].real > 0)]


def _samples(polytope: Polytope, i: int) -> Any:
    discrete, speeds = polytope.time == "discrete", pole_speeds(polytope, i)
    poles = np.linalg.eigvals(polytope.balanced[i].A).astype(complex) if polytope.states else None
    poles = polytope.poles[i].values if poles is None else np.log(poles) if discrete else poles
    poles = poles[np.isfinite(poles) & (poles.imag >= 0)]
    try:
        crossings = _crossings(in_continuous_time(polytope, i))
    except np.linalg.LinAlgError:  # a pole at z = -1
        crossings = np.zeros(0)
    ends = np.concatenate([2 * np.arctan(crossings) if discrete else crossings, speeds])
    beside = np.abs(poles.imag + BESIDE[:, None] * poles.real).ravel()
    frequencies = np.concatenate(
        [[0.0], midpoints(ends), ends, beside, ends.max() * BEYOND, speeds[0] / BEYOND]
    )
    if discrete:
        frequencies = np.append(frequencies[frequencies < np.pi], np.pi)
    # A lossless system can be active only to the right of the axis, as -1/s is, and an unstable one
    # is so on some side of its pole.
    unstable = poles[poles.real > 0]
    around = unstable + np.exp(0.5j * np.pi * np.arange(4) + 0.3j)[
        :, None
    ] * unstable.real * np.array([[[0.5]], [[1e-3]], [[1e-7]]])
    around = around.real + 1j * np.abs(around.imag)
    return np.concatenate([1j * np.unique(frequencies), ASIDE * speeds, around.ravel()])


def _crossings(system: System) -> Array:
    """Frequencies among which are all those at which G + G* is singular, in continuous time."""
    r = 1 / np.sqrt(
        np.abs(system.C @ system.B).diagonal() / (largest(system.A) or 1.0)
        + np.abs(system.D.diagonal())
    )
    r = np.where(np.isfinite(r), r, 1.0)
    A, B, C, D = system.A, system.B * r, r[:, None] * system.C, scale_both_sides(r, system.D)
    M = np.block([[A, 0 * A, B], [0 * A, -A.T, -C.T], [C, B.T, D + D.T]])
    checkpoint(QZ * len(M) ** 3)
    zeros = la.eigvals(M, np.diag((np.arange(len(M)) < 2 * len(A)).astype(float)))
    return np.abs(zeros[np.isfinite(zeros)].imag)


def _to_own_states(polytope: Polytope) -> tuple[Array, Array]:
    """Roughly what takes the balanced states to the caller's, and its inverse."""
    if polytope.states is None:
        return np.diag(polytope.scales), np.diag(1 / polytope.scales)
    with polytope.states.precision():
        return precise.floats(polytope.states.T), precise.floats(polytope.states.inverse)
