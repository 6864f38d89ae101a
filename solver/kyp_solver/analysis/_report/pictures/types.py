"""A picture as plain numbers and words, which matplotlib and the web page draw alike."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Role = Literal["worst", "binding", "other", "bound", "boundary", "mark"]


@dataclass(frozen=True, kw_only=True)
class Axis:
    """One axis of a `Picture`.

    Attributes
    ----------
    low, high
        The range to show. Points may lie beyond it.
    scale, linear_width
        On an ``asinh`` scale, x stands at asinh(x / linear_width): linear near 0, and logarithmic
        on both sides of it.
    """

    label: str
    low: float
    high: float
    scale: Literal["linear", "log", "asinh"] = "linear"
    linear_width: float = 1.0


@dataclass(frozen=True, kw_only=True)
class Series:
    """A curve or a set of points of a `Picture`. All its numbers are finite.

    Attributes
    ----------
    role
        Of a vertex: the ``worst`` by itself, one that is ``binding`` for P, or any ``other``, as
        which a nominal loop counts. Or else the ``bound`` that P proves, the ``boundary`` of the
        property, or a ``mark``.
    label
        For the legend. Series with the same label share one entry.
    joined
        Whether a line joins the points.
    """

    role: Role
    label: str
    x: tuple[float, ...] = field(repr=False)
    y: tuple[float, ...] = field(repr=False)
    joined: bool = True
    vertex: int | None = None


@dataclass(frozen=True, kw_only=True)
class Picture:
    """What `picture` returns. The vertices' series are computed in floats, and prove nothing.

    Attributes
    ----------
    kind
        ``gain``, ``response`` (the same with no bound), ``poles`` or ``passivity``.
    series
        In the order of drawing.
    same_scale
        Whether a circle must look like one.
    note
        What the reader must know, such as that only some vertices are drawn; or empty.
    """

    kind: str
    title: str
    x: Axis
    y: Axis
    series: tuple[Series, ...]
    same_scale: bool = False
    note: str = ""

    def draw(self, ax: "Axes | None" = None) -> "Axes":
        """Draw it with matplotlib, on `ax` or in a new figure; see `plot`."""
        from .drawing import draw

        return draw(self, ax)
