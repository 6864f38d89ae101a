"""Solves a raw problem: once if that settles it, and otherwise again in other coordinates."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._check.basis import NewStates
from .._check.certificate import Certifier
from .._check.statement import Statement
from .._check.status import OPTIMA, RAYS, STOPS, solution_status
from .._check.verify import certificate_for, point_of, ray_warning
from .._linalg import bases
from .._linalg.arrays import Array
from .._linalg.checkpoints import Stopped, checkpoint, tick, watched
from .._linalg.precise import MOST_STATES, WORK_OF_A_STEP
from .._linalg.resources import available_memory, solve_threads
from .._linalg.space import NamedSpace
from .._paper import check_form
from .._presolve import Presolved, is_design
from .._types.errors import ProblemError, TooWideError
from .._types.options import Options
from .._types.problem import Problem
from .._types.result import RULES, Basis, Callback, Certificate, Result, Status, StopTest
from .advice import IN_A_BASIS, NO_POINT, advice
from .candidates import Candidate
from .estimate import Sizes, estimate_sizes
from .loop import Loop
from .rounds import run_in_rounds
from .states import Dynamics, leading_constraint
from .steps import Steps
from .turned import turned

# Entries beyond this, in natural units and beside the objective, call for another start.
IMMODERATE = 1e8
# A proved answer that is this many times smaller is worth some accuracy.
MUCH_SMALLER = 1e3
# Multiplications before there is a checked iterate, at the least, over the cube of the order.
WORK_OF_A_SET_UP = 5.0


def solve_problem(
    problem: Problem,
    options: Options,
    callback: Callback | None = None,
    should_stop: StopTest | None = None,
) -> Result:
    """Solve a raw problem; see `kyp_solver.solve`."""
    steps = Steps(options, callback, should_stop)
    with suppress(Stopped), steps.watching():
        return solve_statement(Statement.of(problem), options, steps, in_high_precision=True)
    space = NamedSpace(problem.n, problem.n_x, problem.matrices)
    return Result(
        **unmeasured(options, steps),
        **space.parts(np.zeros(problem.C.shape), np.zeros(space.length - problem.C.size)),
        Z=tuple(np.zeros(item.M0.shape) for item in problem.constraints),
    )


def unmeasured(options: Options, steps: Steps) -> dict[str, Any]:
    """All but the arrays of a result that was stopped before it had a checked point."""
    nothing = Certificate(
        primal_infeasibility=None,
        dual_infeasibility=None,
        gap=None,
        margins=(),
        proved=False,
        rules=RULES,
    )
    return {
        "status": steps.stop,
        "objective": None,
        "dual_objective": None,
        "iterations": steps.count,
        "seconds": steps.seconds,
        "method": "structured" if options.method == "auto" else options.method,
        "tol": options.tol,
        "warnings": (NO_POINT + " Raise time_limit." * (steps.stop == "time_limit"),),
        "certificate": nothing,
    }


def solve_statement(
    statement: Statement,
    options: Options,
    steps: Steps,
    *,
    in_high_precision: bool = False,
    near_is_enough: bool = False,
) -> Result:
    """The best answer. With `in_high_precision`, for data that are floats, in other states too.

    Raises `Stopped` if the work must end before any iterate is checked.
    """
    problem, memory = statement.problem, options.memory_limit or available_memory()
    if options.method == "paper":
        check_form(problem)
    order = max(problem.n, *estimate_sizes(sizes := Sizes.of(problem), options, memory).sizes)
    checkpoint(WORK_OF_A_SET_UP * order**3)
    loop = Loop(options, steps, memory - sizes.working_memory, near_is_enough)
    # Overflow and the like end in a failed factorisation or a poor certificate, which are handled.
    with solve_threads(order), np.errstate(all="ignore"):
        certifier = Certifier(statement)
        best = _best_of(loop, _looks(loop, certifier))
        with steps.finishing():
            is_doubtful = in_high_precision and _needs_precision(loop, best)
        if is_doubtful and options.method != "paper":
            best = _after_a_precise_look(loop, best)
        with watched(None):  # what is left repeats work that was done
            return _result(best, certifier, loop)


@dataclass(frozen=True, eq=False)
class _Look:
    """One run of the loop. Its arrays are in the certifier's states: `states`, or the caller's."""

    answer: Candidate
    path: str
    certifier: Certifier
    states: NewStates | None = None

    @property
    def objective(self) -> float:
        return self.certifier.objectives(self.answer.P, self.answer.x, self.answer.Z)[0]

    @property
    def is_unproved_ray(self) -> bool:
        return self.answer.status in RAYS and not self.answer.certificate.ray_proved

    @property
    def is_unproved_claim(self) -> bool:
        certificate = self.answer.certificate
        claims = self.answer.status in (*RAYS, *OPTIMA)
        return claims and not (certificate.proved or certificate.ray_proved)


def _looks(loop: Loop, certifier: Certifier, states: NewStates | None = None) -> Iterator[_Look]:
    """Whether Gramians give good states is a guess, so a doubtful answer is tried the other way.

    A ray found without them is doubtful: a huge solution can pass for one. So is a huge solution
    found with them, since nothing draws a variable back from its start if it costs nothing.
    """
    units, method = certifier.units.T if states is None else None, loop.options.method
    presolved = Presolved(certifier.program, loop.memory, None, units, method)
    yield (first := _Look(*run_in_rounds(loop, certifier, presolved), certifier, states))
    answer = first.answer
    doubtful = answer.status in ("almost_optimal", "numerical_error")
    doubtful &= not _is_near_enough(loop, first)
    if presolved.is_balanced:
        doubtful |= answer.status == "optimal" and answer.size > IMMODERATE
    else:
        doubtful |= first.is_unproved_ray
    if doubtful and loop.steps_left > 0 and presolved.program.op.is_led_by_P:
        other = Presolved(
            certifier.program, loop.memory, not presolved.tried_balance, units, method
        )
        if other.is_balanced != presolved.is_balanced:
            yield _Look(*loop.run(certifier, other), certifier, states)


def _best_of(loop: Loop, looks: Iterator[_Look]) -> _Look:
    best = next(looks)
    try:
        for look in looks:
            best = look if _overrules(look, best) else best
    except Stopped:
        return _stopped(loop, best)
    return best


def _stopped(loop: Loop, look: _Look) -> _Look:
    """What stands of an answer whose second solve was broken off."""
    is_final = look.answer.status in ("optimal", *RAYS) and not look.is_unproved_claim
    return look if is_final else _withdrawn(loop, look, loop.steps.stop or "cancelled")


def _needs_precision(loop: Loop, best: _Look) -> bool:
    answer = best.answer
    if answer.certificate.ray_proved or answer.status in STOPS or loop.steps_left <= 0:
        return False
    if answer.status == "optimal" and answer.certificate.proved:
        # An optimum may look like zero only because the states are poor.
        return best.certifier.is_zero_optimum(best.objective, loop.options.tol)
    return not _is_near_enough(loop, best)


def _is_near_enough(loop: Loop, look: _Look) -> bool:
    """A design's optimum needs gains without bound, which no other states would mend."""
    is_near = look.answer.status == "almost_optimal" and look.answer.certificate.proved
    if loop.near_is_enough:
        return is_near or look.answer.has_converged
    return is_near and is_design(look.certifier.program)


def _after_a_precise_look(loop: Loop, first: _Look) -> _Look:
    """`first`, or what overrules it in states that are found in high precision."""
    certifier, steps, stage, best = first.certifier, loop.steps, loop.steps.stage, first
    if (lead := leading_constraint(certifier)) is None:
        # A turn would cost a large P its O(n^3) steps, and its multipliers are only a form of x.
        is_large = certifier.program.op.has_multipliers and certifier.problem.n > MOST_STATES
        return _after_a_turn(loop, first) if certifier.program.drifts and not is_large else best
    # A ray is proved only if it is definite, and so only where the inputs reach every state.
    stir = bases.LEAST_STIR if best.answer.status == "infeasible" else bases.STIR
    try:
        with suppress(ZeroDivisionError, OverflowError, TooWideError):
            tick(WORK_OF_A_STEP)
            dynamics = Dynamics.of(certifier, lead)
            if dynamics and (states := dynamics.better_states(stir)):
                moved = Certifier(states.statement(certifier.problem))
                steps.stage = "in the basis"
                look = _best_of(loop, _looks(loop, moved, states))
                best = look if _overrules(look, first) and _fits(look, certifier) else first
                if best.is_unproved_ray and dynamics.is_nearly_marginal(states):
                    return _withdrawn(loop, first, "numerical_error")
    except Stopped:
        return _stopped(loop, first)
    finally:
        steps.stage = stage
    return best


def _after_a_turn(loop: Loop, first: _Look) -> _Look:
    """`first`, but without a claim that is only measured and does not survive other coordinates."""
    certifier, answer, tol = first.certifier, first.answer, loop.options.tol
    is_zero = answer.status in OPTIMA and certifier.is_zero_optimum(first.objective, tol)
    if not (first.is_unproved_claim or is_zero):
        return first
    stage, loop.steps.stage = loop.steps.stage, "in other coordinates"
    try:
        if (problem := turned(certifier, answer.P, answer.x, answer.Z)) is None:
            return first
        second = _best_of(loop, _looks(loop, Certifier(Statement.of(problem))))
    except (ProblemError, np.linalg.LinAlgError):
        return _withdrawn(loop, first, "numerical_error")
    except Stopped:
        return _withdrawn(loop, first, loop.steps.stop or "cancelled")
    finally:
        loop.steps.stage = stage
    status = second.answer.status
    if answer.status in RAYS:
        stands = status == answer.status
    else:
        slack = 2 * (answer.error + second.answer.error) * abs(first.objective)
        is_near = abs(second.objective - first.objective) <= slack
        stands = status in OPTIMA and (
            is_near or (is_zero and second.certifier.is_zero_optimum(second.objective, tol))
        )
    return (
        first
        if stands
        else _withdrawn(loop, first, status if status in STOPS else "numerical_error")
    )


def _withdrawn(loop: Loop, look: _Look, status: Status) -> _Look:
    """`look` with a status that claims nothing. A ray has no point to show."""
    answer = loop.start(look.certifier) if look.answer.status in RAYS else look.answer
    return replace(look, answer=replace(answer, status=status))


def _overrules(new: _Look, old: _Look) -> bool:
    """Proofs come first. Between claims that are only measured, the better states decide."""
    ours, theirs, is_precise = new.answer, old.answer, new.states is not old.states
    if ours.certificate.ray_proved:
        return True
    if ours.status in ("cancelled", "time_limit"):
        return old.is_unproved_claim or (
            theirs.status != "optimal" and not theirs.certificate.proved
        )
    if ours.certificate.proved and theirs.certificate.proved:
        return _is_better_proof(new, old)
    if ours.certificate.proved:
        return is_precise or ours.status in OPTIMA or theirs.status not in (*OPTIMA, "unbounded")
    if theirs.certificate.proved:
        return (
            is_precise and theirs.status not in OPTIMA and ours.status in ("optimal", "unbounded")
        )
    return is_precise and ours.status not in (theirs.status, "max_iterations")


def _is_better_proof(new: _Look, old: _Look) -> bool:
    ours, theirs = new.answer, old.answer
    if ours.status in OPTIMA and theirs.status in OPTIMA:
        for small, large in ((ours, theirs), (theirs, ours)):
            is_moderate = large.size > max(IMMODERATE, MUCH_SMALLER * small.size)
            if is_moderate and new.states is old.states and _agree(new, old, small):
                return small is ours
    if theirs.status in OPTIMA and _agree(new, old, theirs):
        return ours.status == "optimal" != theirs.status
    return new.objective < old.objective or (ours.status in OPTIMA and _agree(new, old, ours))


def _agree(new: _Look, old: _Look, answer: Candidate) -> bool:
    """Whether neither proved objective lies below that of `answer` by more than its error."""
    own = (new if answer is new.answer else old).objective
    return min(new.objective, old.objective) >= own - 2 * answer.error * abs(own)


def _fits(look: _Look, own: Certifier) -> bool:
    return all(np.isfinite(X).all() for X in _in_own_states(look, own))


def _in_own_states(look: _Look, own: Certifier) -> tuple[Array, ...]:
    """P, and then each Z."""
    assert look.states is not None
    Z = map(look.states.old_Z, look.answer.Z, own.problem.constraints)
    return look.states.old_P(look.answer.P), *Z


def _result(look: _Look, own: Certifier, loop: Loop) -> Result:
    answer, options, certifier = look.answer, loop.options, look.certifier
    is_ray = answer.status in RAYS
    objectives = (None, None) if is_ray else certifier.objectives(answer.P, answer.x, answer.Z)
    result = Result(
        status=answer.status,
        objective=objectives[0],
        dual_objective=objectives[1],
        iterations=loop.steps.count,
        seconds=loop.steps.seconds,
        method=look.path if options.method == "auto" else options.method,
        tol=options.tol,
        warnings=(),
        certificate=answer.certificate,
        Z=answer.Z,
        **own.statement.space.parts(answer.P, answer.x),
    )
    warnings = advice(result, answer.error, options)
    if look.states is not None:
        result = replace(result, basis=Basis(T=look.states.layers, P=answer.P, Z=answer.Z))
    if is_ray and not answer.certificate.ray_proved:
        warnings += (ray_warning(certifier, result),)
    if look.states is None:
        return replace(result, warnings=warnings)
    P, *Z = _in_own_states(look, own)
    parts = own.statement.space.parts(P, answer.x)
    result = replace(result, **parts, Z=tuple(Z), warnings=warnings, seconds=loop.steps.seconds)
    return _without_basis(result, own) or replace(result, warnings=(*warnings, IN_A_BASIS))


def _without_basis(result: Result, own: Certifier) -> Result | None:
    """The same answer, if its nearest floats in the caller's states prove as much."""
    fresh = certificate_for(own, result)
    if result.status in RAYS:
        return replace(result, certificate=fresh, basis=None) if fresh.ray_proved else None
    if not fresh.proved or solution_status(fresh, result.tol, own.has_cost) != result.status:
        return None
    objective, dual = own.objectives(*point_of(own, result), result.Z)
    return replace(result, objective=objective, dual_objective=dual, certificate=fresh, basis=None)
