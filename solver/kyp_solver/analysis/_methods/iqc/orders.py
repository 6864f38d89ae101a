"""The order and the poles of each block's filter, at each level of the search."""

from ..._claims.proofs.iqc import FilterPoles
from ..._models.blocks import FAMILIES
from ..._models.loop import Loop
from ..._models.uncertainty import Uncertainty
from .survey import Survey


def orders_at(loop: Loop, level: int) -> tuple[int, ...]:
    return tuple(_order(block, level) for block in loop.blocks)


def poles_at(loop: Loop, survey: Survey, level: int) -> FilterPoles:
    return tuple(survey.poles(k, order) for k, order in enumerate(orders_at(loop, level)))


def _order(block: Uncertainty, level: int) -> int:
    if block.poles is not None:
        return len(block.poles)
    if block.order is not None:
        return block.order
    return FAMILIES[block.kind].orders[level] if block.has_filter else 0
