"""The interior-point loop."""

import time

import numpy as np

from ._advice import advice
from ._answers import Answer, Referee
from ._certificate import Judge
from ._embedding import Embedding
from ._estimate import estimate_problem, working_memory
from ._iterate import Stepper
from ._newton.ladder import Newton
from ._options import Options
from ._paper import Paper
from ._presolve import Presolved
from ._problem import Problem
from ._resources import available_memory, solve_threads
from ._result import Callback, Progress, Result, Status

# The loop gives up after this many steps that bring it no nearer to any kind of answer.
PATIENCE = {"paper": 30}
USUAL_PATIENCE = 6


def solve_problem(problem: Problem, options: Options, callback: Callback | None = None) -> Result:
    """Solve a raw problem; see `kyp_solver.solve`."""
    started = time.perf_counter()
    memory = options.memory_limit or available_memory()
    sizes = estimate_problem(problem, options, memory).sizes
    memory -= working_memory(problem)
    # Overflow and the like end in a failed factorisation or a poor certificate, which are handled.
    with solve_threads(max(problem.n, *sizes)), np.errstate(all="ignore"):
        judge = Judge(problem)
        presolved = Presolved(judge.program, memory)
        referee = Referee(judge, presolved, options.tol)
        stepper = _stepper(presolved, options, memory)
        unit = presolved.objective_unit / (judge.units.primal * judge.units.dual)
        answer, iterations = None if presolved.ray is None else referee.unbounded(presolved.ray), 0
        if answer is None:
            answer, iterations = _iterate(stepper, referee, options, callback, unit, started)
        objectives = judge.objectives(answer.P, answer.x, answer.Z)
    is_ray = answer.status in ("infeasible", "unbounded")
    return Result(
        status=answer.status,
        objective=None if is_ray else objectives[0],
        dual_objective=None if is_ray else objectives[1],
        iterations=iterations,
        seconds=time.perf_counter() - started,
        method=stepper.method if options.method == "auto" else options.method,
        tol=options.tol,
        warnings=advice(answer, options),
        certificate=answer.certificate,
        P=answer.P,
        x=answer.x,
        Z=answer.Z,
    )


def _stepper(presolved: Presolved, options: Options, memory: int) -> Stepper:
    program = presolved.program
    if options.method == "paper":
        return Paper(program)
    return Embedding(program, Newton(program.op, options.method, memory))


def _iterate(
    stepper: Stepper,
    referee: Referee,
    options: Options,
    callback: Callback | None,
    objective_unit: float,
    started: float,
) -> tuple[Answer, int]:
    """Step until there is an answer or a reason to stop. Returns it, and the number of steps."""
    referee.note(stepper.iterate)
    for iteration in range(1, options.max_iterations + 1):
        try:
            point = stepper.step()
        except np.linalg.LinAlgError:
            return referee.settle("numerical_error"), iteration - 1
        quality = referee.note(point)
        progress = Progress(
            iteration=iteration,
            objective=quality.objective * objective_unit,
            dual_objective=quality.dual_objective * objective_unit,
            gap=quality.gap,
            primal_infeasibility=quality.primal,
            dual_infeasibility=quality.dual,
            step=float(point.step),
            inner_iterations=point.inner_iterations,
            preconditioner=point.preconditioner,
            seconds=time.perf_counter() - started,
        )
        reason: Status | None = None
        if callback is not None and callback(progress):
            reason = "cancelled"
        elif (answer := referee.decide(stepper, quality)) is not None:
            return answer, iteration
        elif referee.steps_without_gain >= PATIENCE.get(options.method, USUAL_PATIENCE):
            reason = "numerical_error"
        elif time.perf_counter() - started >= (options.time_limit or np.inf):
            reason = "time_limit"
        elif referee.is_polishing and isinstance(stepper, Embedding):
            stepper.economise()
        if reason is not None:
            return referee.settle(reason), iteration
    return referee.settle("max_iterations"), options.max_iterations
