"""Questions about uncertain linear systems, asked and answered in the engineer's terms."""

from typing import TYPE_CHECKING, Literal

from ._claims.check import OF_BLOCKS
from ._claims.questions import QUESTIONS
from ._claims.result import AnalysisResult
from ._entry import estimate_analysis, solve_analysis, verify_analysis
from ._models.system import System
from ._models.uncertainty import KINDS, Uncertainty
from ._reading.box import Parameter
from ._report.pictures import Picture, as_file, picture, plot, require_matplotlib
from ._task import DESIGNS, Analysis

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
