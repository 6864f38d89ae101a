"""Questions about uncertain linear systems, asked and answered in the engineer's terms."""

from ._box import Parameter
from ._solve import estimate_analysis, solve_analysis
from ._system import System
from ._types import Analysis, AnalysisResult, Question
from ._verify import verify_analysis

__all__ = [
    "Analysis",
    "AnalysisResult",
    "Parameter",
    "Question",
    "System",
    "estimate_analysis",
    "solve_analysis",
    "verify_analysis",
]
