"""A function in a sector on each channel, which may vary in time, and the circle criterion.

The two `sides` have one sign at each instant. That is a slope's multiplier without its filter.
"""

from .slope import Slope


class Sector(Slope):
    kind, keys = "sector", ("range", "scale")
    most_order, always_varies = 0, True
