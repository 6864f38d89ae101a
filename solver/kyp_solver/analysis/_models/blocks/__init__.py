"""The kinds of uncertainty. Each is one module, and one entry of this table."""

from .base import Block
from .delay import Delay
from .dynamic import Dynamic
from .real import Real
from .sector import Sector
from .slope import Slope

BLOCKS: dict[str, type[Block]] = {kind.kind: kind for kind in (Real, Dynamic, Sector, Slope, Delay)}

__all__ = ["BLOCKS", "Block"]
