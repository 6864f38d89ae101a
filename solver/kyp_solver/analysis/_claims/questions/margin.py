"""How far the uncertainty in feedback may grow before stability can no longer be proved."""

from .stability import Stability


class Margin(Stability):
    name, title, headline = "margin", "Stability margin", ""
    goal, claim, noun, bound = "a stability margin", "", "stability margin", "upper_bound"
    brief, extras = "margin", ("upper_bound",)
    has_design, needs_blocks = False, True
