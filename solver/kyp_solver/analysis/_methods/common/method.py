"""Answers an analysis by a common P, or says what that would take."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain
from typing import TypeAlias

import numpy as np

from ...._check.status import OPTIMA, worst
from ...._linalg.checkpoints import BROKEN_OFF, Stopped, watched
from ...._linalg.resources import solve_threads
from ...._loop.advice import IN_A_BASIS
from ...._types.errors import TooWideError
from ...._types.options import Options
from ...._types.result import Basis
from ..._claims.check import binding_vertices, false_answer
from ..._claims.questions import QUESTIONS, Question
from ..._claims.result import AnalysisResult, undecided
from ..._models.polytope import Polytope
from ..._report.polytopes import doubts_about_time, summary, warnings
from ..._search.run import Solves
from ..._task import Analysis
from .sizes import estimate_polytope

Source: TypeAlias = Callable[[], Polytope]


@dataclass(frozen=True, eq=False)
class _Look:
    """A draft, whose arrays are in the states of `polytope`."""

    polytope: Polytope
    draft: AnalysisResult


def solve_common(analysis: Analysis, solves: Solves, source: Source) -> AnalysisResult:
    """The answer by one P for all the vertices of the polytope that `source` makes."""
    question, options, is_answered = QUESTIONS[analysis.analysis], solves.options, False
    own = source()
    order = max(estimate_polytope(question, own, options).sizes)
    # Overflow and the like end in a failed proof, which is handled.
    with solve_threads(order), np.errstate(all="ignore"):
        best = blank = _Look(own, undecided(np.zeros((own.n, own.n))))
        unstable: tuple[int, ...] = ()
        with suppress(Stopped):
            for look in _looks(question, own, solves):
                best = look if _is_better(question, look, best) else best
        is_refuted, is_stable = best.draft.holds is False, best.draft.allowed_damping is None
        if is_refuted or not (solves.stop or (best.draft.holds and is_stable)):
            try:
                with solves.steps.finishing():
                    unstable = own.unstable
            except Stopped:  # a refutation must name every unstable vertex
                best = blank if is_refuted else best
        is_answered = True  # what is left repeats work that was done
        draft = best.draft
        if solves.stop and not question.is_settled(draft):
            draft = replace(draft, status=solves.stop)
        draft = replace(draft, analysis=question.name, tol=options.tol, unstable_vertices=unstable)
        with watched(None):
            draft = _completed(question, best.polytope, draft)
            return _in_words(analysis, _Look(best.polytope, draft))


def _looks(question: Question, own: Polytope, solves: Solves) -> Iterator[_Look]:
    """Drafts in the caller's states and then, until one settles the question, in better ones."""
    last, refusal = undecided(np.zeros(0)), None
    for polytope in chain([own], question.better_states(own, solves.options.tol)):
        if polytope is None:
            continue
        try:
            for last in question.find(polytope, solves):
                yield _Look(polytope, last)
        except TooWideError as error:
            refusal = error if polytope is own and not last.holds else refusal
        refusal = refusal if last.holds is None else None
        if question.is_settled(last) or solves.stop or solves.options.method == "paper":
            break
    else:
        if found := question.in_high_precision(own, solves.options.tol):
            yield _Look(*found)
            return
    if refusal is not None:
        raise refusal


def _is_better(question: Question, new: _Look, old: _Look) -> bool:
    ours, theirs = new.draft, old.draft
    if new.polytope.states and not all(
        np.isfinite(X).all() for X in new.polytope.in_own_states(ours.P, ours.Z)
    ):
        return False
    if new.polytope is old.polytope:
        return True
    if ours.holds is None or theirs.holds is None:
        return ours.holds is not None
    if ours.value is None or theirs.value is None:
        return False
    gain = (theirs.value - ours.value) * (1 if question.bound == "lower_bound" else -1)
    return gain > 0 or (ours.status == "optimal" and -gain <= 2 * ours.value * Options.tol)


def _completed(question: Question, polytope: Polytope, draft: AnalysisResult) -> AnalysisResult:
    """With the fields that follow from its arrays."""
    if draft.holds and not draft.certificate.margins:
        lowest, proved = question.margins(polytope, draft.P, draft.value)
        draft = replace(
            draft, certificate=replace(draft.certificate, margins=lowest, proved=proved)
        )
    return replace(draft, binding_vertices=binding_vertices(question, polytope, draft))


def _in_words(analysis: Analysis, look: _Look) -> AnalysisResult:
    question, polytope, result = QUESTIONS[analysis.analysis], look.polytope, look.draft
    if polytope.states is not None:
        P, *Z = polytope.in_own_states(result.P, result.Z)
        basis = Basis(T=polytope.states.layers, P=result.P, Z=result.Z)
        plain = _without_basis(question, polytope.own, replace(result, P=P, Z=tuple(Z)))
        if plain is None:
            result = replace(result, P=P, Z=tuple(Z), basis=basis)
        else:
            polytope, result = polytope.own, plain
    found = (*warnings(question, polytope, result), *[IN_A_BASIS] * (result.basis is not None))
    # A solve that was stopped may not have found the poles, and has no time left for them.
    found += () if result.status in BROKEN_OFF else tuple(doubts_about_time(polytope))
    result = replace(result, warnings=(*found, *analysis.notes), **analysis.facts())
    return replace(result, summary=summary(analysis, polytope, result))


def _without_basis(
    question: Question, own: Polytope, result: AnalysisResult
) -> AnalysisResult | None:
    """The same answer, if its nearest floats in the caller's states prove as much."""
    if result.holds:
        fresh = question.remeasured(own, result)
        if result.status in OPTIMA and worst(fresh.certificate) > max(
            worst(result.certificate), result.tol
        ):
            return None
        result = replace(fresh, certificate=replace(fresh.certificate, margins=()))
    plain = _completed(question, own, result)
    if plain.certificate.proved < result.certificate.proved:
        return None
    return None if false_answer(question, own, plain, plain.tol)[1] else plain
