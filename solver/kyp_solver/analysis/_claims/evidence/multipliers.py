"""Checks an answer about a loop, from the caller's numbers and the result's own arrays."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...._check.basis import are_nearest, misfits_of_basis
from ...._check.status import STOPS
from ...._check.verify import ROUNDING, false_figures, misfits_of_report
from ...._types.result import Certificate, Verdict
from ..._models.blocks import FAMILIES, MOST_JOINED, joined_in
from ..._models.cases import misfits_of_case, nominal_case
from ..._models.loop import Loop
from ..._models.uncertainty import LARGEST, MOST_ORDER
from ..._report.loops import summary_text
from ..._task import Analysis, loop_of
from ..check import (
    OF_POLYTOPES,
    SINGULAR,
    false_facts,
    false_margins,
    false_summary,
    objectives,
    unwanted,
)
from ..proofs.closed_loop import defect, reached_gain
from ..proofs.iqc import Inequality, in_own_states, is_proved_stable
from ..result import AnalysisResult, refuted, shown, undecided

FIGURES = ("value", "lower_bound", "upper_bound", "peak_frequency")
# The optional fields that each question may fill, but for those of the proof.
EXTRAS = {
    "stability": (),
    "l2_gain": ("value", "lower_bound", "peak_frequency"),
    "margin": ("value", "upper_bound", "least_factor"),
}


def verify_feedback(analysis: Analysis, result: AnalysisResult) -> Verdict:
    loop = loop_of(analysis)
    if misfits := (
        *misfits_of_report(result),
        *false_facts(analysis, result),
        *_misfits(loop, result),
    ):
        return Verdict(certificate=None, faults=misfits)
    if (result.constant, result.block_names) != (analysis.constant, loop.names):
        return Verdict(certificate=None, faults=("constant or block_names is not as in the task",))
    statuses: tuple[str, ...]
    with np.errstate(all="ignore"):
        wrong, faults = _worst_case(loop, result)
        if result.holds:
            proof = _proof(loop, result)
            if proof.certificate is None:
                return proof
            fresh, statuses = (
                replace(shown(result.P), certificate=proof.certificate),
                ("optimal", *STOPS),
            )
            faults += proof.faults
        elif result.holds is False:
            fresh, statuses = refuted(0, ()) if wrong else undecided(result.P), ("infeasible",)
        else:
            fresh, statuses = undecided(result.P), ("numerical_error", *STOPS)
        if result.status not in statuses:
            faults.append(f"holds is {result.holds}, but the status is '{result.status}'")
        if not faults:
            faults += false_figures(result, fresh.certificate, objectives(fresh))
        faults = faults or false_summary(summary_text(loop, result, wrong), result)
    return Verdict(certificate=fresh.certificate, faults=tuple(faults))


def _proof(loop: Loop, result: AnalysisResult) -> Verdict:
    """The nominal loop, the multipliers' conditions, and the inequality."""
    gain, P, faults = result.value, result.P, []
    if (least := result.least_factor) is not None:
        assert result.value is not None
        loop, gain = loop.spanning(least, result.value), None
    if (nominal := loop.nominal) is None or not is_proved_stable(nominal):
        fault = "holds is true, but the nominal loop is not proved to be well posed and stable"
        return Verdict(certificate=None, faults=(fault,))
    if (basis := result.basis) is not None:
        if not nominal.may_change_states or (nominal := nominal.in_basis(basis.T)) is None:
            return SINGULAR
        if not are_nearest([P], [in_own_states(basis)]):
            faults.append("P is not that of the basis, in the caller's states")
        P = basis.P
    joined = joined_in(result.matrices)
    inequality = Inequality(loop, nominal, result.filter_poles, gain is not None, joined)
    shapes = {item.name: item.shape for item in inequality.variables}
    given = {name: X.shape for name, X in result.matrices.items()}
    if given != shapes or len(P) != inequality.network.states:
        fault = "P and the matrices do not fit the filters' poles"
        return Verdict(certificate=None, faults=(fault,))
    lowest, proved = inequality.margins(P, result.matrices, gain)
    fresh: Certificate = replace(shown(P).certificate, margins=lowest, proved=proved)
    if not min(lowest[1:]) > 0:
        faults.append("holds is true, but a multiplier does not meet its own conditions")
    elif not proved:
        figure = "" if result.value is None else f" with the value {result.value}"
        faults.append(f"holds is true, but P and the multipliers do not show it{figure}")
    elif not result.certificate.proved:
        faults.append("proved is reported as false, but P is provably inside every inequality")
    else:
        faults += false_margins(result, lowest)
    return Verdict(certificate=fresh, faults=tuple(faults))


def _worst_case(loop: Loop, result: AnalysisResult) -> tuple[str, list[str]]:
    """What is wrong with the loop under `worst_case`, and the faults of the claims about that."""
    case, lower, upper = result.worst_case, result.lower_bound, result.upper_bound
    if result.least_factor:
        without = loop.scaled(0.0)
        if not defect(without, nominal_case(without)):
            return "", ["least_factor is 1, but the loop is not proved to need that"]
    is_needed = result.holds is False or lower is not None or upper is not None
    if case is None or not is_needed:
        fault = "worst_case goes with a bound from the other side, or with holds false"
        return "", [fault] * (is_needed or case is not None)
    if result.least_factor is not None:
        loop = loop.scaled(result.least_factor if upper is None else upper)
    if faults := list(misfits_of_case(loop, case)):
        return "", faults
    if lower is None:
        words = defect(loop, case)
        return words, ["the loop is not proved to be unstable with worst_case"] * (not words)
    assert result.peak_frequency is not None
    reached = reached_gain(loop, case, result.peak_frequency) or 0.0
    return "", [f"lower_bound is {lower}, but worst_case is not proved to give it"] * (
        lower > reached
    )


def _misfits(loop: Loop, result: AnalysisResult) -> Iterator[str]:
    absent = {*FIGURES, "least_factor"} - set(EXTRAS[result.analysis])
    if not result.holds:
        absent |= {"value", "matrices", "filter_poles", "basis"}
    if result.holds is False:
        absent |= set(FIGURES)
    yield from unwanted(result, [*OF_POLYTOPES, "x", "Z", *sorted(absent)])
    for name in FIGURES:
        if (given := getattr(result, name)) is not None and not 0 <= given < math.inf:
            yield f"{name} must be finite, and 0 or more, but is {given}"
    if result.holds and result.analysis != "stability" and result.value is None:
        yield "holds is true, but there is no value"
    if (result.lower_bound is None) != (result.peak_frequency is None):
        yield "lower_bound and peak_frequency go together"
    if result.analysis == "margin":
        least, factors = (
            result.least_factor,
            [k for k in (result.value, result.upper_bound) if k is not None],
        )
        if least not in (0, 1) or not all(least <= k <= LARGEST for k in factors):
            yield f"least_factor must be 0 or 1, and the other factors from there to {LARGEST:g}"
    P, n = result.P, loop.plant.A.shape[0]
    if not (P.ndim == 2 and np.isfinite(P).all() and np.array_equal(P, P.T)):
        yield "P is not a finite symmetric matrix"
    elif not result.holds and (P.shape != (n, n) or P.any() or result.certificate.margins):
        yield "the result has arrays or margins that such an answer does not have"
    if result.basis is not None:
        yield from misfits_of_basis(result, n)
    if result.holds:
        yield from _misfits_of_filters(loop, result)
    shares = result.sensitivities
    are_shares = (
        len(shares) == len(loop.blocks) and min(shares) >= 0 and abs(sum(shares) - 1) < ROUNDING
    )
    if result.worst_block != (shares.index(max(shares)) if are_shares else None) or (
        shares and not are_shares
    ):
        yield "sensitivities must be a share for each block, and worst_block that of the largest"


def _misfits_of_filters(loop: Loop, result: AnalysisResult) -> Iterator[str]:
    """A multiplier is one only if its filter is stable, and the block allows a filter."""
    kinds = {k: block.kind for k, block in enumerate(loop.blocks)}
    sharing = [kinds.get(k) for k in joined_in(result.matrices) if kinds.get(k) != "delay"]
    if sharing != ["real"] * min(len(sharing), MOST_JOINED):
        yield f"only up to {MOST_JOINED} real blocks may share a matrix"
    if len(result.filter_poles) != len(loop.blocks):
        yield "filter_poles must have a list for each block"
        return
    for block, poles in zip(loop.blocks, result.filter_poles, strict=True):
        order = len(poles) - FAMILIES[block.kind].own_poles
        if not 0 <= order <= (MOST_ORDER[block.kind] if block.has_filter else 0):
            yield f"the block {block.name} cannot have a filter with {len(poles)} poles"
        if not all(0 <= p < 1 if loop.time == "discrete" else -math.inf < p < 0 for p in poles):
            yield f"the filter of the block {block.name} has a pole that is not allowed"
