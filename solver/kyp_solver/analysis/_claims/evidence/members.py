"""What one system of a polytope shows by itself, and what several show together."""

from collections.abc import Iterator

import numpy as np

from ...._check.edition_1 import is_edition_1
from ...._check.status import STOPS
from ..._models.polytope import Polytope
from ..proofs.motions import is_lasting_motion
from ..query import Query
from ..questions import Question
from ..result import AnalysisResult
from .base import Evidence, Finding, Refused

# A vertex binds if its share of the multipliers is at least this part of the largest share. At the
# end of a solve the shares of the others are of the order of `tol`.
BINDING = 1e-3


class Member(Evidence):
    """A vertex, or a point of the set, that lacks the property or gives the other bound."""

    def is_present(self) -> bool:
        return not (self.query.in_feedback or self.query.design)

    def fields(self) -> Iterator[str]:
        result = self.result
        yield "unstable_vertices"
        yield "worst_point" if self.query.constant and result.worst_point else "worst_vertex"
        if result.holds is None:  # the last iterate may come with it, and claims nothing
            yield from ("P", "basis")
        if result.holds is not False:
            yield from ("lower_bound", "peak_frequency", *["upper_bound"] * bool(result.holds))
        elif is_named(result):
            yield from ("active_frequency", "active_growth", "binding_vertices", "basis")
            yield from ["Z"] * (not result.worst_point)

    def malformed(self) -> Iterator[str]:
        region, result = self.query.region, self.result
        if result.P.shape != (region.n, region.n):
            yield f"P has the shape {result.P.shape}, but there are {region.n} states"
        if result.holds is False:
            yield from malformed_multipliers(self.query, result)
        if result.worst_point and not region.holds(result.worst_point):
            yield "worst_point is not in the set"
        if result.peak_frequency is not None and result.lower_bound is None:
            yield "there is a peak_frequency, but no lower_bound"

    def check(self, tol: float) -> Finding:
        question, region, result = self.question, self.query.region, self.result
        found, polytope, i = Finding(), region.polytope, result.worst_vertex
        if result.worst_point:
            polytope, i = region.member(polytope.own, result.worst_point), 0
        name = "worst_point" if result.worst_point else f"vertex {i}"
        if question.bound and (bound := getattr(result, question.bound)) is not None:
            if i is None or not question.gives(polytope, result, i, bound):
                source = "worst_point" if result.worst_point else "worst_vertex"
                found.faults.append(
                    f"{question.bound} is {bound}, but {source} is not proved to give it"
                )
        elif i is not None and result.holds is False:
            found.defect = question.defect(polytope, result, i)
            if not found.defect:
                raise Refused(f"holds is false, but {name} does not show it")
            if result.Z and not is_lasting_motion(polytope, i, result.Z):
                found.faults.append(f"{name} lacks the property, but Z does not show it")
            found.refutes = True
            found.faults += false_binding_vertices(question, polytope, result)
        # Edition 1 named the slowest vertex even if it was deadbeat.
        elif i is not None and not (
            is_edition_1(result) and question.bound == "upper_bound" and i == polytope.slowest
        ):
            found.faults.append("there is a worst_vertex, but no bound that it gives")
        found.faults += self._false_unstable_vertices()
        return found

    def _false_unstable_vertices(self) -> Iterator[str]:
        result, polytope = self.result, self.query.region.polytope
        # The list may be short after a stop, which the status of an answer that holds hides.
        if result.status in STOPS or is_edition_1(result) or result.allowed_damping is not None:
            found = tuple(i for i in result.unstable_vertices if polytope.poles[i].defect)
        else:
            found = () if result.holds and result.certificate.proved else polytope.unstable
        if result.unstable_vertices != found:
            yield f"the unstable vertices are {list(found)}, not those reported"


class DualRay(Evidence):
    """Multipliers Z that rule out a common P. They say nothing of each fixed system."""

    def is_present(self) -> bool:
        query, result = self.query, self.result
        is_refuted = result.holds is False and not is_named(result)
        return is_refuted and not (query.in_feedback or query.design)

    def fields(self) -> tuple[str, ...]:
        return "Z", "basis", "binding_vertices"

    def malformed(self) -> Iterator[str]:
        if self.query.constant and self.query.region.count > 1:
            yield "holds is false, but no member of the set is named"

    def check(self, tol: float) -> Finding:
        polytope = self.query.region.polytope
        if not self.question.refutes(polytope, self.result.Z):
            raise Refused("holds is false, but Z does not show it")
        return Finding(false_binding_vertices(self.question, polytope, self.result), refutes=True)


def is_named(result: AnalysisResult) -> bool:
    return result.worst_vertex is not None or bool(result.worst_point)


def malformed_multipliers(query: Query, result: AnalysisResult) -> Iterator[str]:
    n, count = query.region.n, query.region.count
    if result.Z and [len(Z) >= n for Z in result.Z[:count]] != [True] * count:
        yield "Z must have a matrix for each vertex, with a row for each state"


def binding_vertices(
    question: Question, polytope: Polytope, result: AnalysisResult, share: float = BINDING
) -> tuple[int, ...]:
    if result.holds is False and result.worst_vertex is not None:
        return (result.worst_vertex,)
    if not result.Z:
        return ()
    shares = question.shares(polytope, result)
    return tuple(np.flatnonzero(shares > share * shares.max()).tolist())


def false_binding_vertices(
    question: Question, polytope: Polytope, result: AnalysisResult
) -> list[str]:
    # Another machine may put a share that is near the threshold on its other side.
    least, most = (binding_vertices(question, polytope, result, BINDING * k) for k in (2, 0.5))
    claimed = result.binding_vertices
    are_true = set(least) <= set(claimed) <= set(most) and list(claimed) == sorted(set(claimed))
    return [f"the binding vertices are {list(least)}, not those reported"] * (not are_true)
