"""Draws a `Picture` with matplotlib, which is imported only here, and only when it is needed."""

import io
import math
import textwrap
from typing import TYPE_CHECKING, Any

from .types import Axis, Picture, Role

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The web page's colours, which stay apart under red-green colour blindness.
STYLES: dict[Role, dict[str, Any]] = {
    "worst": {"color": "#0072b2", "linewidth": 1.8},
    "binding": {"color": "#009e73", "linewidth": 1.3},
    "other": {"color": "#7c8da6", "linewidth": 1.0},
    "bound": {"color": "#d55e00", "linewidth": 1.5, "linestyle": "--"},
    "boundary": {"color": "#18212d", "linewidth": 1.0},
    "mark": {"color": "#d55e00", "marker": "o", "clip_on": False, "zorder": 3},
}
POINTS = {"linestyle": "none", "marker": "x", "markersize": 7, "markeredgewidth": 1.6}
FIGURE: dict[str, Any] = {"figsize": (7.5, 5.2), "layout": "constrained"}
# Below the axis's label, where it hides no curve.
LEGEND: dict[str, Any] = {
    "loc": "upper center",
    "bbox_to_anchor": (0.5, 0),
    "borderaxespad": 4.5,
    "ncols": 2,
    "fontsize": "small",
    "frameon": False,
}
DOTS_PER_INCH = 150
MOST_TICKS = 8
# Characters of a note that fit the figure's width.
NOTE_WIDTH = 90


def require_matplotlib() -> None:
    """Raise an `ImportError` that says what to install, unless matplotlib is there."""
    try:
        import matplotlib.figure  # noqa: F401
    except ImportError as error:
        advice = "plots need matplotlib: pip install 'kypsolve[plot]'"
        raise ImportError(advice, name="matplotlib") from error


def draw(picture: Picture, ax: "Axes | None") -> "Axes":
    if ax is None:
        require_matplotlib()
        from matplotlib import pyplot

        ax = pyplot.figure(**FIGURE).add_subplot()
    # Fixed limits come first, so that matplotlib never fits its own to the data.
    ax.set(xlim=(picture.x.low, picture.x.high), ylim=(picture.y.low, picture.y.high))
    for axis, set_scale, ruler in (
        (picture.x, ax.set_xscale, ax.xaxis),
        (picture.y, ax.set_yscale, ax.yaxis),
    ):
        if axis.scale == "asinh":
            set_scale("asinh", linear_width=axis.linear_width)
            ruler.set_ticks(_signed_ticks(axis))
            ruler.set_ticks([], minor=True)
        else:
            set_scale(axis.scale)
    entries = {}
    for item in picture.series:
        style = STYLES[item.role] if item.joined else POINTS | STYLES[item.role]
        (entries[item.label],) = ax.plot(item.x, item.y, label=item.label, **style)
    ax.set_title("\n".join([picture.title, *textwrap.wrap(picture.note, NOTE_WIDTH)]), size=10)
    ax.set(xlabel=picture.x.label, ylabel=picture.y.label)
    ax.grid(alpha=0.3)
    if picture.same_scale:
        ax.set_aspect("equal")
    if entries:
        ax.legend(entries.values(), entries.keys(), **LEGEND)
    return ax


def as_file(picture: Picture, format: str) -> bytes:
    """The bytes of a ``png``, ``svg`` or ``pdf`` file. It needs no display."""
    require_matplotlib()
    from matplotlib.figure import Figure

    figure, file = Figure(**FIGURE), io.BytesIO()
    draw(picture, figure.add_subplot())
    figure.savefig(file, format=format, dpi=DOTS_PER_INCH, bbox_inches="tight")
    return file.getvalue()


def _signed_ticks(axis: Axis) -> list[float]:
    """0 and powers of ten. Those that matplotlib picks crowd around 0."""
    length = math.asinh(axis.high / axis.linear_width) - math.asinh(axis.low / axis.linear_width)
    stride = math.ceil(length / math.log(10) / MOST_TICKS)
    first, last = (round(math.log10(x)) for x in (axis.linear_width, max(-axis.low, axis.high)))
    sizes = [10.0**power for power in range(first + stride, last + 1, stride)]
    return sorted(x for x in [0.0, *sizes, *(-size for size in sizes)] if axis.low < x < axis.high)
