"""One full matrix for several real parameters, where their own D-G scalings leave a gap.

Let h stack each one's filtered `sides` p and q. At a corner of the box one side of each is zero, so
h'Xh is not negative there if X is definite on the other sides. Along one parameter, p loses what q
gains; if X is negative in that direction, the form is concave in each, and least at a corner.
"""

import re
from collections.abc import Iterable, Mapping
from itertools import accumulate, pairwise, product

import numpy as np

from ...._types.matrices import MatrixVariable
from ..network import stacked
from .multiplier import Multiplier

# Each parameter doubles the conditions.
MOST_JOINED = 5
NAME = re.compile(r"X(\d+(?:_\d+)*)")


def joint(own: Mapping[int, Multiplier]) -> Multiplier:
    """For the blocks at these places, whose multipliers have `sides` and no variables."""
    h = stacked([side for each in own.values() for side in each.sides])
    sizes = [each.bands.shape[0] for each in own.values()]
    identity, edges = np.eye(h.shape[0]), accumulate(np.repeat(sizes, 2), initial=0)
    picks = [identity[first:last] for first, last in pairwise(edges)]
    pairs = list(zip(picks[::2], picks[1::2], strict=True))
    found = Multiplier(h, np.repeat(list(own), np.multiply(sizes, 2)))
    name = "X" + "_".join(map(str, own))
    found.add(MatrixVariable(name, identity.shape, "symmetric"), (h, h))
    for corner in product(*pairs):
        found.require_definite(name, np.vstack(corner), np.vstack(corner))
    for each, (p, q) in zip(own.values(), pairs, strict=True):
        found.require_definite(name, p - q, q - p)
        each.measure(name, range(len(p)), (p - q) / 2, q - p)
    return found


def joined_in(names: Iterable[str]) -> tuple[int, ...]:
    """The places of the blocks that have or share an X among these matrices."""
    matches = filter(None, (NAME.fullmatch(name[:100]) for name in names))
    return tuple(sorted({int(k) for match in matches for k in match[1].split("_")}))
