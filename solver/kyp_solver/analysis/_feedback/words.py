"""An answer about a loop, in the engineer's words. Each figure is proved, and rounded outwards."""

from ..._check.figures import at_least, at_most
from .._questions import QUESTIONS
from .._result import AnalysisResult
from .._summary import spread
from .loop import Loop
from .worst.cases import in_words, nominal_case

# Bounds that differ by less than this share are said to meet.
MEET = 1e-4


def summary(loop: Loop, result: AnalysisResult, defect: str) -> str:
    """`defect` is what is proved to be wrong with the loop under the result's `worst_case`."""
    sentences = [*_claim(loop, result, defect), *_other_side(loop, result, defect)]
    if result.worst_block is not None and len(loop.blocks) > 1:
        sentences.append(f"The block that matters most is {loop.blocks[result.worst_block].name}.")
    return " ".join(sentences)


def _claim(loop: Loop, result: AnalysisResult, defect: str) -> list[str]:
    count = len(loop.blocks)
    blocks = f"the block {loop.blocks[0].name}" if count == 1 else f"the {count} blocks"
    if result.holds is None:
        goal = QUESTIONS[result.analysis].goal
        nor = ", nor an uncertainty that makes the loop unstable" * (result.upper_bound is None)
        return [f"Undecided: no multiplier was found that shows {goal} with {blocks}{nor}."]
    if not result.holds:
        assert result.worst_case is not None
        base = loop if result.least_factor is None else loop.scaled(result.least_factor)
        subject = "The nominal loop" if result.worst_case == nominal_case(base) else "The loop"
        return [f"{subject}, with {in_words(loop, result.worst_case)}, {defect}."]
    proves = "P and the multipliers prove that the loop is well posed and stable"
    if result.value is None:
        return [f"{proves} for all that {blocks} may be."]
    if result.least_factor is None:
        gain = f"with an L2 gain of at most {at_most(result.value)}"
        return [f"{proves}, {gain}, for all that {blocks} may be."]
    start = "from 1 " * bool(result.least_factor)
    found = [
        f"{proves} with any factor {start}up to {at_least(result.value)} on the size of {blocks}."
    ]
    found += ["It is not stable with a factor of 0."] * bool(result.least_factor)
    return found + ["That does not cover the uncertainty as it was given."] * (result.value < 1)


def _other_side(loop: Loop, result: AnalysisResult, defect: str) -> list[str]:
    if result.worst_case is None or result.holds is False:
        return []
    case = in_words(loop, result.worst_case)
    if result.upper_bound is not None:
        found = f"At a factor of {at_most(result.upper_bound)}, with {case}, it {defect}."
    else:
        found = f"With {case}, the gain is at least {at_least(result.lower_bound or 0.0)}."
    return [found, *["The bounds meet."] * (spread(result) <= MEET)]
