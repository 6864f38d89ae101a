"""Questions about uncertain linear systems, asked and answered in the engineer's terms."""

from ._box import Parameter
from ._system import System
from ._types import Analysis, AnalysisResult, Question

__all__ = ["Analysis", "AnalysisResult", "Parameter", "Question", "System"]
