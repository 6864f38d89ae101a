"""The multipliers. Each kind of block is one module, and one entry of this table."""

from .base import Channels, Family, Multiplier
from .delay import Delay
from .dynamic import Dynamic
from .joint import MOST_JOINED, joined_in, joint
from .real import Real
from .slope import Slope

# A sector is a slope that has no filter.
FAMILIES: dict[str, Family] = {
    "real": Real(),
    "dynamic": Dynamic(),
    "sector": Slope(),
    "slope": Slope(),
    "delay": Delay(),
}

__all__ = ["FAMILIES", "MOST_JOINED", "Channels", "Family", "Multiplier", "joined_in", "joint"]
