"""The vertices' poles, with the boundary of stability and the decay rate that P proves."""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from ...._check.figures import at_least
from ..._models.poles import components
from .picture import Axis, Picture, Series
from .scene import MARGIN, WIDE, Scene, series, signed_axis

# A circle of this many sides looks round.
SIDES = 180
# A real part that is a smaller share of the largest pole is taken for a rounded 0.
ROUNDING = 1e-13


def pole_map(scene: Scene) -> Picture:
    return plane(scene, of_vertices(scene))


def of_vertices(scene: Scene) -> list[Series]:
    return [
        scene.of_vertex(i, poles.real, poles.imag, "Poles", joined=False)
        for i, poles in _poles(scene)
    ]


def plane(scene: Scene, found: list[Series], finest: float = 0.0) -> Picture:
    """A pole that is nearer than `finest` to the imaginary axis need not stand clear of it."""
    poles = np.array([complex(x, y) for item in found for x, y in zip(item.x, item.y, strict=True)])
    x, y, guides = (
        _in_a_disc(poles, scene) if scene.is_discrete else _in_a_half_plane(poles, scene, finest)
    )
    return Picture(
        kind="poles",
        title="Poles",
        x=x,
        y=y,
        series=(*guides, *found),
        same_scale=scene.is_discrete,
        note=scene.note,
    )


def _poles(scene: Scene) -> Iterator[tuple[int, Any]]:
    own = scene.polytope
    # The poles of a cascade of small sections are exact as it stands, and other states blur them.
    is_cascade = all(len(states) <= 2 for states in components(own.links, "strong"))
    better = None if is_cascade else scene.in_proofs_states()
    for k, i in enumerate(scene.drawn):
        with suppress(np.linalg.LinAlgError):
            if better is not None:
                yield i, np.linalg.eigvals(better.balanced[k].A)
            else:
                yield i, np.exp(own.poles[k].values) if scene.is_discrete else own.poles[k].values


def _in_a_disc(poles: Any, scene: Scene) -> tuple[Axis, Axis, list[Series]]:
    circle = np.exp(1j * np.linspace(0, 2 * np.pi, SIDES + 1))
    guides = [series("boundary", "Unit circle", circle.real, circle.imag)]
    if (rate := scene.result.value) is not None:
        circle *= math.exp(-rate)
        label = f"Proved decay rate {at_least(rate)} a step"
        guides.append(series("bound", label, circle.real, circle.imag))
    reach = float(np.abs([*poles.real, *poles.imag, 1.0]).max()) * (1 + 2 * MARGIN)
    x, y = (Axis(label=f"{part} part", low=-reach, high=reach) for part in ("Real", "Imaginary"))
    return x, y, guides


def _in_a_half_plane(poles: Any, scene: Scene, finest: float) -> tuple[Axis, Axis, list[Series]]:
    rate, sizes = scene.result.value, np.abs(poles)
    noise = ROUNDING * sizes.max(initial=0.0)
    real = poles.real * (np.abs(poles.real) > noise)
    nearest = max(np.abs(real[real != 0]).min(initial=math.inf), finest)
    # Poles that are all on the axis are shown against their own size, and not their rounding.
    reach = real if real.any() else [-sizes.max(initial=0.0), sizes.max(initial=0.0)]
    x = signed_axis("Real part", [*reach, -(rate or 0.0)], min(nearest, rate or math.inf))
    slowest = max(sizes[sizes > noise].min(initial=math.inf), finest)
    is_wide = sizes.max(initial=0.0) > 10 * WIDE * slowest
    y = signed_axis("Imaginary part", poles.imag, slowest if is_wide else 0.0)
    guides = [series("boundary", "Imaginary axis", [0, 0], [y.low, y.high])]
    if rate is not None:
        label = f"Proved decay rate {at_least(rate)}"
        guides.append(series("bound", label, [-rate, -rate], [y.low, y.high]))
    return x, y, guides
