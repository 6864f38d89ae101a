"""Questions about uncertain linear systems, asked and answered in the engineer's terms."""

from typing import TYPE_CHECKING, Literal

from ._box import Parameter
from ._entry import estimate_analysis, solve_analysis, verify_analysis
from ._feedback.blocks import KINDS, Uncertainty
from ._pictures import Picture, as_file, picture, plot, require_matplotlib
from ._questions import QUESTIONS
from ._result import AnalysisResult
from ._system import System
from ._types import DESIGNS, Analysis
from ._verify import OF_BLOCKS

# The name of a question, as a type. A type checker cannot read the table.
if TYPE_CHECKING:
    Question = str
else:
    Question = Literal[*QUESTIONS]

__all__ = [
    "DESIGNS",
    "KINDS",
    "OF_BLOCKS",
    "QUESTIONS",
    "Analysis",
    "AnalysisResult",
    "Parameter",
    "Picture",
    "Question",
    "System",
    "Uncertainty",
    "as_file",
    "estimate_analysis",
    "picture",
    "plot",
    "require_matplotlib",
    "solve_analysis",
    "verify_analysis",
]
