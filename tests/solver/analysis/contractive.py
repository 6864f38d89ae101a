"""A question that is added by the recipe of docs/architecture.md."""

from kyp_solver import Constraint
from kyp_solver._check.statement import Statement
from kyp_solver.analysis._claims.questions import Question
from kyp_solver.analysis._models.inequalities import on_inputs


class Contractive(Question):
    """The storage x'Px grows by less than |u|^2 - |y|^2."""

    name, title, headline = "contractive", "Contractivity", "Contractive"
    goal, claim, brief = "contractivity", "strictly contractive", "contractive"
    picture, needs_channels, has_inputs, needs_stability = "response", True, True, True

    def inequalities(self, polytope, value):
        n, m = polytope.vertices[0].B.shape
        supplies = (
            polytope.gram(i, "CD") - on_inputs(n, [1.0] * m) for i in range(len(polytope.vertices))
        )
        return Statement(
            Constraint(A=v.A, B=v.B, M0=M0, time=polytope.time, sense="<=")
            for v, M0 in zip(polytope.vertices, supplies, strict=True)
        )
