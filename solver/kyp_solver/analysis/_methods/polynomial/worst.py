"""What single members of the set prove: that one lacks the property, or the other bound."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ...._linalg.arrays import Array
from ..._claims.proofs.activity import activity, shortage
from ..._claims.questions import Question
from ..._claims.questions.norm import Norm
from ..._claims.result import AnalysisResult, refuted
from ..._models.poles import growth
from ..._models.polytope import Polytope
from ..._models.region import Point, Region
from ..common.decay_rate import NEAR
from ..common.searches import estimate_norm
from .search import Search

# A member must beat the bound so far by this share, to be named in its place.
BETTER = 1e-9


class Worst:
    """The worst member so far.

    Attributes
    ----------
    refutation
        The draft that names a member without the property, once there is one.
    is_marginal
        Whether a member is not proved to be unstable, but is within rounding of it.
    bound
        The fields of a result that give the other bound, and say where it comes from.
    """

    def __init__(
        self, question: Question, region: Region, own: Polytope, seen: Polytope, tol: float
    ) -> None:
        """Floats are computed in the states of `seen`, and proofs made for `own`."""
        self._question, self._region, self._own, self._tol = question, region, own, tol
        self._seen, self._tried = seen, set[tuple[str, Point]]()
        self.refutation: AnalysisResult | None = None
        self.is_marginal = False
        self.bound: dict[str, Any] = {}

    def take(self, result: AnalysisResult) -> None:
        """Start from the bound of a result, if it has one."""
        name = self._question.bound
        if name and getattr(result, name) is not None:
            fields = name, "worst_vertex", "worst_point", "peak_frequency"
            self.bound = {field: getattr(result, field) for field in fields}

    def look(self, hints: Iterable[Array], is_stable: bool) -> None:
        """Search the set, and near the hints. `is_stable` says that no member can refute."""
        places, question = list(hints), self._question
        if question.bound == "upper_bound" or not is_stable:
            self._poles.look(places)
            places.append(self._poles.best_place())
        if question.has_inputs and not question.bound:
            self._supply.look(places)
            self._refute_passivity()
        elif not is_stable and self._poles.height > -self._rounding:
            self._refute_stability()
        if self.refutation is None and isinstance(question, Norm):
            self._norms.look(places)
            self._bound_norm(question)
        elif self.refutation is None and question.bound:
            self._bound_rate()

    @property
    def hardest(self) -> Point:
        """The member that comes nearest to lacking the property, or to breaking a bound."""
        if isinstance(self._question, Norm):
            return next(self._norms.best())
        return next((self._supply if self._question.has_inputs else self._poles).best())

    @property
    def is_limitless(self) -> bool:
        """Whether every member seems to have no gain, or to be deadbeat. No bound meets that."""
        if isinstance(self._question, Norm):
            return self._norms.height == 0
        return self.slowest_rate == math.inf

    @property
    def slowest_rate(self) -> float:
        """An estimate."""
        height = self._poles.height
        if self._own.time == "continuous":
            return -height
        return -math.log1p(height) if height > -1 else math.inf

    @property
    def _rounding(self) -> float:
        """How far computed poles may be off. An integrator's are as often left of 0 as right."""
        return math.sqrt(np.finfo(float).eps) * float(np.abs(self._seen.balanced[0].A).max())

    @cached_property
    def _poles(self) -> Search:
        def measure(member: Polytope) -> float:
            return float(growth(np.linalg.eigvals(member.nearest[0].A), member.time).max())

        return Search(self._region, self._seen, measure)

    @cached_property
    def _supply(self) -> Search:
        return Search(self._region, self._seen, lambda member: shortage(member, 0))

    @cached_property
    def _norms(self) -> Search:
        question = self._question
        assert isinstance(question, Norm)
        return Search(
            self._region, self._seen, lambda member: estimate_norm(question, member, 0)[0]
        )

    def _members(self, search: Search, aim: str) -> Iterator[tuple[Polytope, int, dict[str, Any]]]:
        """The search's best, each as a polytope, a vertex of it, and the fields that name it."""
        for point in search.best():
            if (aim, point) in self._tried:
                return
            self._tried.add((aim, point))
            if (i := self._region.vertex_at(point)) is not None:
                yield self._own, i, {"worst_vertex": i, "worst_point": ()}
            else:
                fields = {"worst_vertex": None, "worst_point": point}
                yield self._region.member(self._own, point), 0, fields

    def _refute(self, fields: dict[str, Any]) -> None:
        named = () if fields["worst_point"] else (fields["worst_vertex"],)
        self.refutation = replace(refuted(self._own.n, ()), binding_vertices=named, **fields)

    def _refute_stability(self) -> None:
        for member, i, fields in self._members(self._poles, "poles"):
            if member.poles[i].defect:
                return self._refute(fields)
            rough = self._region.rough_member(self._seen, next(self._poles.best())).poles[0]
            is_clear = rough.are_clearly_stable or fields["worst_vertex"] is not None
            self.is_marginal |= not (is_clear and member.poles[i].is_stable)

    def _refute_passivity(self) -> None:
        for search in self._supply, self._poles:
            for member, i, fields in self._members(search, "supply"):
                if (found := activity(member, i)) and found.refutes:
                    s = found.point
                    return self._refute(
                        fields | {"active_frequency": s.imag, "active_growth": s.real}
                    )

    def _bound_rate(self) -> None:
        for member, i, fields in self._members(self._poles, "rate"):
            if bound := member.poles[i].rate_bound(NEAR * self._tol):
                if 0 < bound < self.bound.get("upper_bound", math.inf) * (1 - BETTER):
                    self.bound = fields | {"upper_bound": bound}
                return

    def _bound_norm(self, question: Norm) -> None:
        if self._norms.height <= self.bound.get("lower_bound", -1.0) * (1 + 2 * BETTER):
            return
        for member, i, fields in self._members(self._norms, "norm"):
            for look in member.realisations():
                estimate, frequency = estimate_norm(question, look, i)
                if not estimate < math.inf or not (reached := question.reached(look, i, frequency)):
                    continue
                if reached.reported > self.bound.get("lower_bound", -1.0) * (1 + BETTER):
                    found = {"lower_bound": reached.reported, "peak_frequency": frequency}
                    self.bound = fields | found
                if reached.is_tight(estimate):
                    return
