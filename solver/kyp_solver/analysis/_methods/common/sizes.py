"""What a question about a polytope will take, from the sizes of its vertices."""

from ...._check.enclosure import rounded
from ...._linalg.resources import afford, available_memory
from ...._linalg.space import Space
from ...._loop.estimate import ConstraintSize, Sizes, estimate_sizes
from ...._types.options import Options
from ...._types.result import Estimate
from ..._claims.questions import Question
from ..._models.polytope import Polytope
from ..._models.system import System

# Stating a constraint takes about this many float64 copies of its matrix.
COPIES = 10
# Of more vertices than this, which a box makes only on demand, the first and last stand for all.
MOST_COMPARED = 256


def with_distinct_B(polytope: Polytope) -> list[System]:
    """A vertex for each B that is seen. The H2 norm has a bound on a trace for each."""
    vertices = polytope.vertices
    compared = vertices if len(vertices) <= MOST_COMPARED else (vertices[0], vertices[-1])
    return list({rounded(v.B).tobytes(): v for v in compared}.values())


def estimate_polytope(question: Question, polytope: Polytope, options: Options) -> Estimate:
    """Each vertex has an inequality in the states, and in the inputs if the question has them."""
    n, count = polytope.n, len(polytope.vertices)
    d = n + polytope.vertices[0].B.shape[1] * question.has_inputs
    # A short B with many columns stands for a huge constraint, which must not even be stated.
    budget = options.memory_limit or available_memory()
    afford(8 * COPIES * count * d * d, budget, "vertices", "stating the inequalities")
    n_x, others = 0, []
    if not question.needs_channels:  # P >= 0 follows from the rest only for one vertex
        others = [ConstraintSize(n, has_P=True, is_dynamic=True)] * (count > 1)
    elif question.has_inputs:
        n_x = int(bool(question.bound))
    elif len(distinct := with_distinct_B(polytope)) > 1:
        traces = len(distinct) if count <= MOST_COMPARED else count
        n_x, others = 1, [ConstraintSize(1, traces, has_P=True, in_M=1)]
    own = ConstraintSize(d, count, has_P=True, is_dynamic=True, in_M=n_x * d * d)
    return estimate_sizes(Sizes(Space(n, n_x), [own, *others]), options)
