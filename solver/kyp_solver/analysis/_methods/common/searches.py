"""The questions that have a search of their own for a common P."""

from typing import Any

from ..._claims.questions import Question
from ..._models.polytope import Polytope
from ..._search.run import Run
from .base import Search
from .decay_rate import DecayRateSearch
from .h2_norm import H2Search
from .l2_gain import GainSearch
from .norm import NormSearch
from .passivity import PassivitySearch
from .stability import StabilitySearch

NORMS: dict[str, type[NormSearch]] = {"l2_gain": GainSearch, "h2_norm": H2Search}
SEARCHES: dict[str, type[Search[Any]]] = {
    "stability": StabilitySearch,
    "decay_rate": DecayRateSearch,
    "passivity": PassivitySearch,
    **NORMS,
}


def search_for(question: Question, run: Run) -> Search[Any]:
    return SEARCHES.get(question.name, Search)(question, run)


def estimate_norm(question: Question, polytope: Polytope, i: int) -> tuple[float, float | None]:
    """That of vertex i in floats, and any frequency."""
    return NORMS[question.name].estimate(polytope, i, 0.0)
