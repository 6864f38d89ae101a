"""A kind of block that the solver does not have, written by the recipe in docs/architecture.md."""

import numpy as np

from kyp_solver.analysis._models.blocks import Block
from kyp_solver.analysis._models.blocks.multiplier import Multiplier, Unknown
from kyp_solver.analysis._models.network import part


class Cone(Block):
    """w = f(z, t) with (w - a z)'(b z - w) >= 0, for the range (a, b). f may couple the channels.

    Such are a limit on the length of a vector, and the gradient of a strongly convex function. The
    multiplier is that product times one positive number (Zames, 1966).
    """

    kind, keys = "cone", ("range",)
    is_linear, always_varies = False, True

    def multiplier(self, channels):
        p, q = channels.sides(channels.z, channels.v)
        pairs = ((part(p, np.s_[k : k + 1]), part(q, np.s_[k : k + 1])) for k in range(self.size))
        found = Multiplier(channels.v, channels.index)
        found.add_definite(f"D{channels.index}", [0], *pairs)
        return found

    def unknowns(self, poles):
        return [Unknown(1, 1, 1, self.size)]
