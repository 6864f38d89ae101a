"""The solver as a CVXPY plug-in: ``model.solve(solver=KYP())``. Only this module needs CVXPY."""

from dataclasses import replace
from typing import Any, Protocol

import numpy as np
import scipy.sparse as sp

try:
    from cvxpy import settings
    from cvxpy.constraints.nonpos import NonNeg
    from cvxpy.constraints.psd import SvecPSD
    from cvxpy.constraints.zero import Zero
    from cvxpy.error import SolverError
    from cvxpy.reductions.solution import Solution, failure_solution
    from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver
    from cvxpy.reductions.solvers.utilities import extract_dual_value, get_dual_values
    from cvxpy.utilities.psd_utils import TriangleKind
except ImportError as error:
    raise ImportError("this module needs CVXPY 1.9 or later: install kypsolve[cvxpy]") from error

from ._tasks import solve
from ._types.errors import ProblemError
from ._types.result import Callback, Progress
from .conic import ConicProblem, ConicResult
from .conic._triangle import pack

__all__ = ["KYP"]

_STATUSES = {
    "optimal": settings.OPTIMAL,
    "almost_optimal": settings.OPTIMAL_INACCURATE,
    "infeasible": settings.INFEASIBLE,
    "unbounded": settings.UNBOUNDED,
    "max_iterations": settings.USER_LIMIT,
    "time_limit": settings.USER_LIMIT,
    "cancelled": settings.USER_LIMIT,
}
# CVXPY hands these on to every solver, though they are meant for itself.
_NOT_OURS = ("use_quad_obj", "solver_verbose")
_HEADING = "iter       objective  dual objective      gap   primal     dual  inner  seconds"
_REFUSAL = (
    "The solver KYP cannot solve this problem: it takes linear, second-order and semidefinite "
    "constraints, and this model needs an exponential or a power cone."
)
_REMEDIES = {
    ("log_det",): (
        "To maximise log_det(X), maximise the n-th root of det(X), which gives the same X: with "
        "L = cp.vec_to_upper_tri(cp.Variable(n * (n + 1) // 2)).T, take cp.geo_mean(cp.diag(L)) "
        "under cp.bmat([[X, L], [L.T, cp.diag(cp.diag(L))]]) >> 0."
    ),
    ("log", "log1p"): "To maximise cp.sum(cp.log(x)), maximise cp.geo_mean(x).",
    ("Power", "Pnorm", "GeoMean"): "Leave approx=True in cp.power, cp.pnorm and cp.geo_mean.",
}
_OTHERWISE = "Or solve the model as it stands with solver=cp.CLARABEL."
_FEASIBILITY_UNKNOWN = (
    "The cost falls for ever along a ray, but whether the model has any feasible point was not "
    "decided. So it is unbounded or infeasible."
)
_CITATION = """@software{kypsolve,
  title = {kypsolve: a solver for semidefinite programs from the KYP lemma}
}"""


class _Service(Protocol):
    def solve(self, task: ConicProblem, /, *, callback: Callback | None, **options: Any) -> Any:
        """The answer to `task`."""


class KYP(ConicSolver):
    """A CVXPY solver for models with semidefinite, linear and equality constraints.

    It finds the model's matrix variables, and uses the structure that they have. Afterwards,
    ``model.solver_stats.extra_stats`` is the `ConicResult`, with its certificate and warnings.

    Parameters
    ----------
    service
        Where to solve, such as a ``kyp_client.Client``; by default, in this process.
    callback
        Called with each step's `Progress`; a true return value stops the solve.
    **options
        The fields of `Options`. ``model.solve`` takes them too and overrides these, except for
        `method`, a name that CVXPY keeps for itself.

    Examples
    --------
    >>> import cvxpy as cp
    >>> A, P = np.array([[-1, 1], [0, -1]]), cp.Variable((2, 2), symmetric=True)
    >>> model = cp.Problem(cp.Minimize(cp.trace(P)), [A.T @ P + P @ A << -np.eye(2)])
    >>> print(f"{model.solve(solver=KYP(tol=1e-8)):.4f}")
    1.2500
    """

    SUPPORTED_CONSTRAINTS: Any = [Zero, NonNeg, SvecPSD]  # noqa: RUF012 (CVXPY wants a list)
    # The lower triangle by columns is the upper triangle by rows.
    PSD_TRIANGLE_KIND: Any = TriangleKind.LOWER
    PSD_SQRT2_SCALING: Any = False

    def __init__(
        self, service: _Service | None = None, *, callback: Callback | None = None, **options: Any
    ) -> None:
        super().__init__()
        self._solve = solve if service is None else service.solve
        self._callback = callback
        self._options = options

    def name(self) -> str:
        return "KYP"

    def import_solver(self) -> None:
        """Nothing is left to import."""

    def cite(self, data: dict[str, Any]) -> str:
        return _CITATION

    def can_solve(self, problem_form: Any) -> bool:
        """Raises `cvxpy.SolverError` in place of False, for which CVXPY would give no reason."""
        if super().can_solve(problem_form):
            return True
        model = getattr(problem_form, "_problem", None)
        atoms = {atom.__name__ for atom in model.atoms()} if model else set()
        remedies = [text for names, text in _REMEDIES.items() if atoms & set(names)]
        raise SolverError(" ".join([_REFUSAL, *remedies, _OTHERWISE]))

    def solve_via_data(
        self,
        data: dict[str, Any],
        warm_start: bool,
        verbose: bool,
        solver_opts: dict[str, Any] | None,
        solver_cache: dict[str, Any] | None = None,
    ) -> ConicResult:
        given = {key: value for key, value in (solver_opts or {}).items() if key not in _NOT_OURS}
        if verbose:
            print(_HEADING)
        try:
            callback = self._report if verbose else self._callback
            conic, options = _conic(data), self._options | given
            result = self._solve(conic, callback=callback, **options)
            if result.status == "unbounded":
                result = self._with_feasibility(conic, result, callback, options)
        except ProblemError as error:
            raise SolverError(f"The solver KYP cannot solve this problem: {error}") from error
        assert isinstance(result, ConicResult)
        if verbose:
            sizes = f"P is {len(result.P)} x {len(result.P)}, with {len(result.x)} other variables"
            sizes += f", in which {len(result.matrices)} more matrices were found" * bool(
                result.matrices
            )
            print(f"{result.status} by the {result.method} method; {sizes}")
            for warning in result.warnings:
                print(f"warning: {warning}")
        return result

    def invert(self, solution: ConicResult, inverse_data: Any) -> Solution:
        if solution.status == "numerical_error":  # for which CVXPY would give no reason
            reasons = " ".join(solution.warnings)
            raise SolverError(
                f"The solver KYP could not decide this problem in {solution.iterations} "
                f"iterations. {reasons}"
            )
        status = _STATUSES[solution.status]
        if _FEASIBILITY_UNKNOWN in solution.warnings:
            status = settings.INFEASIBLE_OR_UNBOUNDED
        stats = {
            settings.SOLVE_TIME: solution.seconds,
            settings.NUM_ITERS: solution.iterations,
            settings.EXTRA_STATS: solution,
        }
        if status not in (*settings.SOLUTION_PRESENT, settings.INFEASIBLE):
            return failure_solution(status, stats)
        cone = np.concatenate([np.zeros(0), *(pack(Z) for Z in solution.Z)])
        duals: dict[int, Any] = {}
        for values, kind in ((solution.multipliers, self.EQ_CONSTR), (cone, self.NEQ_CONSTR)):
            duals |= get_dual_values(values, extract_dual_value, inverse_data[kind])
        if status == settings.INFEASIBLE:
            return failure_solution(status, stats, duals)
        # A solve that was stopped before its first iterate has no objective, and zero variables.
        value = (solution.objective or 0.0) + inverse_data[settings.OFFSET]
        return Solution(
            status, value, {inverse_data[self.VAR_ID]: solution.variables}, duals, stats
        )

    def _with_feasibility(
        self,
        conic: ConicProblem,
        ray: ConicResult,
        callback: Callback | None,
        options: dict[str, Any],
    ) -> ConicResult:
        """A ray shows only that the dual is infeasible. CVXPY's unbounded also claims a point."""
        used = {"time_limit": ray.seconds, "max_iterations": ray.iterations}
        left = {name: options[name] - used[name] for name in used if options.get(name) is not None}
        undecided = replace(ray, warnings=(*ray.warnings, _FEASIBILITY_UNKNOWN))
        if any(amount <= 0 for amount in left.values()):
            return undecided
        no_cost = ConicProblem(0 * conic.c, conic.G, conic.h, conic.blocks, conic.equalities)
        found = self._solve(no_cost, callback=callback, **(options | left))
        return replace(
            {"optimal": ray, "infeasible": found}.get(found.status, undecided),
            seconds=ray.seconds + found.seconds,
            iterations=ray.iterations + found.iterations,
        )

    def _report(self, step: Progress) -> object:
        print(
            f"{step.iteration:4d} {step.objective:15.7e} {step.dual_objective:15.7e} "
            f"{step.gap:8.1e} {step.primal_infeasibility:8.1e} {step.dual_infeasibility:8.1e} "
            f"{step.inner_iterations:6d} {step.seconds:8.2f}"
        )
        return self._callback and self._callback(step)


def _conic(data: dict[str, Any]) -> ConicProblem:
    """CVXPY states that ``b - Ax`` is in the cone."""
    dims = data[ConicSolver.DIMS]
    blocks = [-dims.nonneg, *dims.psd] if dims.nonneg else dims.psd
    G, h = -data[settings.A], np.array(data[settings.B], float)
    if (is_infinite := np.isinf(h)).any():
        if is_infinite[: dims.zero].any() or is_infinite[dims.zero + dims.nonneg :].any():
            raise ProblemError("the model", "only the bound of a linear inequality may be infinite")
        # Such a row always holds, or never: as do 1 >= 0 and -1 >= 0, which keep the duals' places.
        G, h = sp.diags_array(1.0 - is_infinite) @ G, np.where(is_infinite, np.sign(h), h)
    return ConicProblem(data[settings.C], G, h, blocks, dims.zero)
