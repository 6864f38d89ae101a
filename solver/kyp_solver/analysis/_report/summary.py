"""A result's summary, from what was asked and what is proved."""

from ..._wording import Text, paragraph
from .._claims.query import Query
from .._claims.result import AnalysisResult
from . import designs, loops, polytopes


def summary(
    query: Query, result: AnalysisResult, defect: Text | None, optimum: float | None = None
) -> Text:
    if query.design:
        return paragraph(designs.sentences(query, result, optimum))
    return paragraph((loops if query.in_feedback else polytopes).sentences(query, result, defect))
