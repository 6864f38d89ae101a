"""What single members of the set prove: that one lacks the property, or the other bound."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from ...._linalg.arrays import Array
from ..._claims.questions.stability import DEADBEAT_RATE
from ..._claims.result import AnalysisResult, refuted
from ..._models.poles import growth
from ..._models.polytope import Polytope
from ..._models.region import Point, Region
from ..._search.activity import activity, shortage
from ..common.base import Search
from ..common.decay_rate import NEAR
from ..common.norm import NormSearch
from .maximiser import Maximiser

# A member must beat the bound so far by this share, to be named in its place.
BETTER = 1e-9


class Worst:
    """The worst member so far. For stability, that is the one with the slowest pole.

    Attributes
    ----------
    refutation
        The result that names a member without the property, once there is one.
    bound
        The fields of a result that give the other bound, and say where it comes from.
    is_limitless
        Whether every member seems to have no gain, or to be deadbeat. No bound meets that.
    top
        A decay rate that the slowest member does not seem to pass.
    """

    is_limitless, top = False, math.inf

    def __init__(
        self, common: Search[Any], region: Region, seen: Polytope, start: AnalysisResult
    ) -> None:
        """Floats are computed in the states of `seen`, and proofs made in the caller's own."""
        self._common, self._region, self._own, self._seen = common, region, region.polytope, seen
        self._poles = Maximiser(region, seen, _growth)
        self._tried, self._is_marginal = set[tuple[str, Point]](), False
        self.refutation: AnalysisResult | None = None
        self.bound: dict[str, Any] = {}
        if (name := common.question.bound) and getattr(start, name) is not None:
            fields = name, "worst_vertex", "worst_point", "peak_frequency"
            self.bound = {field: getattr(start, field) for field in fields}

    def search(self, hints: list[Array], is_stable: bool) -> None:
        """Search the set, and near the hints. `is_stable` says that no member can refute."""
        if not is_stable:
            self._poles.search(hints)
            self._refute_stability()

    def obstacle(self) -> str:
        """Why strict inequalities have no solution, if that is plain."""
        if self._is_marginal or not all(poles.is_stable for poles in self._own.poles):
            return "a member of the set is not asymptotically stable, or too nearly so to tell"
        return ""

    @property
    def hardest(self) -> Point:
        """The member that comes nearest to lacking the property, or to breaking a bound."""
        return next(self._measure.best())

    @cached_property
    def _measure(self) -> Maximiser:
        return self._poles

    def _members(
        self, among: Maximiser, aim: str
    ) -> Iterator[tuple[Polytope, int, dict[str, Any]]]:
        """Its best, each as a polytope, a vertex of it, and the fields that name it."""
        for point in among.best():
            if (aim, point) in self._tried:
                return
            self._tried.add((aim, point))
            if (i := self._region.vertex_at(point)) is not None:
                yield self._own, i, {"worst_vertex": i, "worst_point": ()}
            else:
                fields = {"worst_vertex": None, "worst_point": point}
                yield self._region.member(self._own, point), 0, fields

    def _refute(self, **fields: Any) -> None:
        named = () if fields["worst_point"] else (fields["worst_vertex"],)
        self.refutation = refuted(self._own.n, (), binding_vertices=named, **fields)

    def _refute_stability(self) -> None:
        # An integrator's computed poles are as often left of 0 as right, by about this.
        rounding = math.sqrt(np.finfo(float).eps) * np.abs(self._seen.balanced[0].A).max()
        if self._poles.height <= -rounding:
            return
        for member, i, fields in self._members(self._poles, "poles"):
            if member.poles[i].defect:
                return self._refute(**fields)
            rough = self._region.rough_member(self._seen, next(self._poles.best())).poles[0]
            is_clear = rough.are_clearly_stable or fields["worst_vertex"] is not None
            self._is_marginal |= not (is_clear and member.poles[i].is_stable)


class WorstRate(Worst):
    def search(self, hints: list[Array], is_stable: bool) -> None:
        self._poles.search(hints)
        if not is_stable:
            self._refute_stability()
        for member, i, fields in () if self.refutation else self._members(self._poles, "rate"):
            if bound := member.poles[i].rate_bound(NEAR * self._common.run.options.tol):
                if 0 < bound < self.bound.get("upper_bound", math.inf) * (1 - BETTER):
                    self.bound = fields | {"upper_bound": bound}
                break
        rate = -self._poles.height
        if self._own.time == "discrete":
            rate = -math.log1p(-rate) if rate < 1 else math.inf
        self.is_limitless = rate == math.inf
        self.top = self.bound.get("upper_bound") or min(rate, DEADBEAT_RATE)


class WorstNorm(Worst):
    _common: NormSearch

    def search(self, hints: list[Array], is_stable: bool) -> None:
        super().search(hints, is_stable)
        if self.refutation:
            return
        self._measure.search(hints if is_stable else [*hints, self._poles.best_place()])
        self.is_limitless = self._measure.height == 0
        if self._measure.height <= self.bound.get("lower_bound", -1.0) * (1 + 2 * BETTER):
            return
        for member, i, fields in self._members(self._measure, "norm"):
            found, is_tight = self._common.reached(member, [i])
            if found and found["lower_bound"] > self.bound.get("lower_bound", -1.0) * (1 + BETTER):
                self.bound = found | fields
            if is_tight:
                return

    @cached_property
    def _measure(self) -> Maximiser:
        return Maximiser(self._region, self._seen, lambda v: self._common.estimate(v, 0, 0.0)[0])


class WorstSupply(Worst):
    def search(self, hints: list[Array], is_stable: bool) -> None:
        self._poles.search(hints)
        self._measure.search([*hints, self._poles.best_place()])
        for among in self._measure, self._poles:
            for member, i, fields in self._members(among, "supply"):
                if (found := activity(member, i)) and found.refutes:
                    s = found.point
                    return self._refute(**fields, active_frequency=s.imag, active_growth=s.real)

    def obstacle(self) -> str:
        is_singular = any(np.linalg.eigvalsh(v.D + v.D.T)[0] <= 0 for v in self._own.nearest)
        singular = "D + D' is singular at a vertex. A small feedthrough would mend that"
        return super().obstacle() or singular * is_singular

    @cached_property
    def _measure(self) -> Maximiser:
        return Maximiser(self._region, self._seen, lambda member: shortage(member, 0))


def _growth(member: Polytope) -> float:
    return float(growth(np.linalg.eigvals(member.nearest[0].A), member.time).max())
