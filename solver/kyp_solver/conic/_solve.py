"""Solve a conic problem in the structure that was found, and answer for the problem as given."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from .._check.certificate import finite
from .._check.enclosure import inner_product
from .._check.statement import Statement
from .._check.status import OPTIMA, RAYS, STOPS, allowed_error, ray_stands, solution_status, worst
from .._check.verify import agree, excluded_by_ray
from .._linalg.checkpoints import Stopped
from .._linalg.resources import available_memory, solve_threads
from .._linalg.tuning import tuning
from .._loop.advice import advice, ray_warning
from .._loop.estimate import doubts, estimate_sizes
from .._loop.solve import solve_statement, unmeasured
from .._loop.steps import Steps
from .._paper import check_form
from .._types.errors import MethodError, TooLargeError
from .._types.options import Options
from .._types.result import Callback, Estimate, Result, StopTest
from ._certificate import ConicCertifier, matrices
from ._equalities import elimination_memory
from ._plan import Plan, Planner, corrected, sizes_of
from ._triangle import length
from ._types import ConicProblem, ConicResult

FINAL = ("optimal", *RAYS)
# Further solves for an optimum that does not stand in the problem as given, and the factor by
# which one of them lowers its aim.
REFINEMENTS, TIGHTER = 2, 0.1
# Beyond this many variables, a second try without the structure would take minutes.
PLAIN_RETRY_VARIABLES = 3000
NO_STRUCTURE = (
    "No matrix variable was found that enters every block as a few terms K'XE + E'X'K, so this is "
    "solved as a plain SDP, with n = 0 and without the speed of the KYP structure."
)
LOST_RAY = (
    "The problem seems to be {}, but the ray that shows it does not survive rounding to float64. "
    "Stated as a `Problem`, with A and B, it could be certified in better states."
)


def solve_conic(
    conic: ConicProblem,
    options: Options,
    callback: Callback | None = None,
    should_stop: StopTest | None = None,
) -> ConicResult:
    """Solve a conic problem; see `kyp_solver.solve`."""
    steps = Steps(options, callback, should_stop)
    results: list[ConicResult] = []
    try:
        with steps.watching():
            with solve_threads(max((0, *conic.blocks))), np.errstate(all="ignore"):
                planner = Planner(conic, options.memory_limit or available_memory())
            for result in _attempts(planner, options, steps):
                results.append(result)
        last = results[-1].status
    except Stopped:
        last = steps.stop or "cancelled"
    if not results:
        return _unmeasured(conic, options, steps)
    best = min(results, key=_shortfall)
    if best.status not in FINAL and last in STOPS:
        best = replace(best, status=last)
    warnings = _warnings(planner.certifier, best, options)
    return replace(best, iterations=steps.count, seconds=steps.seconds, warnings=warnings)


def _unmeasured(conic: ConicProblem, options: Options, steps: Steps) -> ConicResult:
    orders = (d for size in conic.blocks for d in _orders(size))
    return ConicResult(
        **unmeasured(options, steps),
        P=np.zeros((0, 0)),
        x=np.zeros(len(conic.c)),
        Z=tuple(np.zeros((d, d)) for d in orders),
        variables=np.zeros(len(conic.c)),
        multipliers=np.zeros(conic.equalities),
    )


def _orders(size: int) -> list[int]:
    """Those of the constraints that an entry of `ConicProblem.blocks` stands for."""
    return [size] if size > 0 else [1] * -size


def estimate_conic(conic: ConicProblem, options: Options) -> Estimate:
    """The size of a conic problem; see `kyp_solver.estimate`. No equality is eliminated for it."""
    planner = Planner(conic, options.memory_limit or math.inf)
    lowering = planner.unreduced
    if options.method == "paper":
        check_form(lowering.problem)
    found = estimate_sizes(sizes_of(lowering), options)
    slips = doubts(bool(conic.h.any()), np.isin(lowering.others, conic.G.indices))
    sizes = tuple(d for size in conic.blocks for d in _orders(size))
    warnings = (*[NO_STRUCTURE] * lowering.structure.is_empty, *slips)
    memory = max(found.memory, elimination_memory(conic))
    planner.afford(memory)
    n_x = len(conic.c) - length(found.n)
    return replace(found, n_x=n_x, sizes=sizes, memory=memory, warnings=warnings)


def _attempts(planner: Planner, options: Options, steps: Steps) -> Iterator[ConicResult]:
    """Results, each from more effort than the last, until there is no call for more."""
    count = len(planner.conic.c)

    def plain() -> Iterator[ConicResult]:
        with suppress(MethodError, TooLargeError):
            yield from _refinements(planner, planner.plain, options, steps)

    runs = [("", _refinements(planner, planner.structured, options, steps))]
    if planner.has_second_plan and count <= PLAIN_RETRY_VARIABLES:
        is_cheaper = count <= tuning().plain_first_variables and not planner.structured.exact
        runs.insert(0 if is_cheaper else 1, ("without the structure", plain()))
    for steps.stage, run in runs:
        settled = False
        for result in run:
            settled |= result.status in (*FINAL, *STOPS)
            yield result
        if settled or steps.count >= options.max_iterations:
            return


def _refinements(
    planner: Planner, plan: Plan, options: Options, steps: Steps
) -> Iterator[ConicResult]:
    """The plan's result, and further ones while something is lost on the way back from the plan."""
    steps.offset = float(planner.conic.c @ plan.reduction.origin)
    problem, tol = plan.lowering.problem, options.tol
    for _ in range(1 + REFINEMENTS):
        aim = replace(options, tol=tol, max_iterations=options.max_iterations - steps.count)
        inner = solve_statement(Statement.of(problem), aim, steps, in_high_precision=True)
        with steps.finishing(), np.errstate(all="ignore"):
            result = _lifted(planner, plan, inner, options.tol)
        yield result
        if inner.basis and inner.status == "optimal" != result.status and not steps.stop:
            yield from _confirmed(planner, plan, inner, options, steps)
        if inner.status != "optimal" or inner.basis or steps.count >= options.max_iterations:
            return
        provable = inner.certificate.proved and not planner.conic.equalities
        if result.status == "optimal" and (plan.exact or result.certificate.proved or not provable):
            return
        # A first correction follows the same path to nearly the same point, which suits it best.
        if result.status != "optimal" and (plan.exact or problem is not plan.lowering.problem):
            tol *= TIGHTER
        if not plan.exact:
            problem = corrected(plan.lowering, inner)
        steps.stage = "refinement"


def _confirmed(
    planner: Planner, plan: Plan, precise: Result, options: Options, steps: Steps
) -> Iterator[ConicResult]:
    """The answer without a basis, which flat variables cannot carry, if `precise` bears it out."""
    steps.stage = "without the basis"
    aim = replace(options, max_iterations=max(options.max_iterations - steps.count, 1))
    inner = solve_statement(Statement.of(plan.lowering.problem), aim, steps)
    if inner.status in OPTIMA and precise.objective is not None:
        slack = allowed_error(inner.status, options.tol) * abs(precise.objective)
        if agree(inner.objective, precise.objective, slack):
            with np.errstate(all="ignore"):
                yield _lifted(planner, plan, inner, options.tol)


def _shortfall(result: ConicResult) -> tuple[bool, bool, float]:
    final, certificate = result.status in FINAL, result.certificate
    proved = final and (certificate.proved or certificate.ray_proved)
    return not final, not proved, worst(certificate)


def _lifted(
    planner: Planner, plan: Plan, inner: Result, tol: float, is_known: bool = True
) -> ConicResult:
    """`inner` in the caller's terms, with the status that it has there."""
    conic, certifier, status = planner.conic, planner.certifier, inner.status
    y, z = plan.flat(inner)
    arrays = planner.structured.parts(y)
    arrays |= {"Z": matrices(conic, z), "basis": None, "tol": tol, "warnings": ()}
    result = ConicResult(**vars(inner) | arrays, variables=y, multipliers=z[: conic.equalities])
    is_known &= plan.lowering is certifier.lowering_for(status) and inner.basis is None
    certificate = certifier.certificate(result, inner.certificate if is_known else None)
    if status in RAYS and not ray_stands(certificate, tol):
        zeros = plan.lowering.parts(np.zeros(len(plan.lowering.conic.c)))
        nothing = replace(inner, status="numerical_error", Z=tuple(0 * Z for Z in inner.Z), **zeros)
        lost = _lifted(planner, plan, nothing, tol, is_known=False)
        return replace(lost, warnings=(LOST_RAY.format(status),))
    elif status in OPTIMA:
        # A solve that fell short of a tighter aim may still have met the caller's.
        met = status == "optimal" or worst(inner.certificate) <= tol > inner.tol
        doubt = 0.0 if met else math.nextafter(tol, 1.0)
        status = solution_status(certificate, tol, bool(conic.c.any()), doubt)
    result = replace(result, status=status, certificate=certificate)
    if status in RAYS:
        return result
    objective, dual = (
        finite(inner_product(*pair).high.item()) for pair in ((conic.c, y), (-conic.h, z))
    )
    return replace(result, objective=objective, dual_objective=dual + 0.0)


def _warnings(certifier: ConicCertifier, result: ConicResult, options: Options) -> tuple[str, ...]:
    warnings = result.warnings or advice(result, worst(result.certificate), options)
    if result.status in RAYS:
        with np.errstate(all="ignore"):
            if (excluded := excluded_by_ray(*certifier.restated(result))) is not None:
                warnings += (str(ray_warning(result, excluded)),)
    return warnings if len(result.P) or result.matrices else (NO_STRUCTURE, *warnings)
