"""Tasks that are small to state and costly to solve, for `benchmarks.limits`."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from kyp_solver import (
    Analysis,
    ConicProblem,
    Constraint,
    MatrixVariable,
    Problem,
    Task,
    Term,
    random_problem,
)


def plant(n: int, inputs: int, outputs: int, direct: float = 0.0, seed: int = 0) -> dict[str, Any]:
    """A stable plant with a gain near 1. Its D is dense, and of about the size `direct`."""
    normal = np.random.default_rng(seed).standard_normal
    return {
        "A": normal((n, n)) / np.sqrt(n) / 2 - 1.5 * np.eye(n),
        "B": normal((n, inputs)) / np.sqrt(n + inputs),
        "C": normal((outputs, n)) / np.sqrt(n + outputs),
        **({"D": direct * normal((outputs, inputs)) / np.sqrt(inputs)} if direct else {}),
    }


def loop(
    question: str, n: int, count: int, size: int = 1, direct: float = 0.0, **block: Any
) -> Analysis:
    """`count` equal blocks; by default real ones."""
    channels = count * size + (question == "l2_gain")
    ends = {"range": (0, 0.3)} if block.get("kind") in ("sector", "slope") else {"bound": 0.3}
    blocks = [{"kind": "real", "size": size, **ends, **block}] * count
    return Analysis(question, plant=plant(n, channels, channels, direct), uncertainty=blocks)


def wide_feedthrough(count: int, decades: float) -> Analysis:
    """Real blocks around a D whose entries have very different sizes."""
    system = plant(2, count, count, 3.0)
    exponents = np.random.default_rng(1).uniform(-decades, 0, (count, count))
    system["D"] = system["D"] * 10.0**exponents + np.eye(count)
    return Analysis("margin", plant=system, uncertainty=[{"kind": "real", "bound": 1}] * count)


def long_delay(steps: int, size: int) -> Analysis:
    system = {"A": 0.99 * np.eye(size), "B": -0.05 * np.eye(size), "C": np.eye(size)}
    block = {"kind": "delay", "bound": steps, "size": size}
    return Analysis("margin", plant=system, uncertainty=[block], time="discrete")


def one_plant(question: str, n: int, inputs: int = 1, outputs: int = 1) -> Analysis:
    system = plant(n, inputs, outputs)
    if question == "passivity":
        system["D"] = 2 * np.eye(inputs)
    return Analysis(question, [system])


def polytope(question: str, n: int, vertices: int, inputs: int = 1) -> Analysis:
    return Analysis(question, [plant(n, inputs, 1, seed=seed) for seed in range(vertices)])


def design(question: str, n: int, controls: int, vertices: int = 1, inputs: int = 1) -> Analysis:
    B2 = sp.eye_array(n, controls).tocoo()
    systems = [plant(n, inputs, 1, seed=seed) | {"B2": B2} for seed in range(vertices)]
    return Analysis(question, systems, design="state_feedback")


def box(question: str, n: int, count: int, **settings: Any) -> Analysis:
    normal, nominal = np.random.default_rng(1).standard_normal, plant(n, 1, 1)
    nominal |= {"B2": normal((n, 1))} if "design" in settings else {}
    parameters = [{"range": (-0.02, 0.02), "A": normal((n, n)) / n} for _ in range(count)]
    return Analysis(question, nominal=nominal, parameters=parameters, **settings)


def transfer_function(order: int) -> Analysis:
    """1 / (z^order - 1/2)."""
    den = np.r_[1.0, np.zeros(order - 1), -0.5]
    return Analysis("l2_gain", [{"num": [1.0], "den": den}], "discrete")


def zeros_and_poles(order: int) -> Analysis:
    poles = -np.linspace(1, 2, order).round(3)
    return Analysis("l2_gain", [{"zeros": [], "poles": poles, "gain": 1.0}])


def unstable(n: int, decades: float) -> Analysis:
    """Its poles are on the axis, so only exact arithmetic decides; and its entries are wide."""
    random = np.random.default_rng(0)
    X = random.standard_normal((n, n)) * 10.0 ** random.uniform(-decades, 0, (n, n))
    return Analysis("stability", [X - X.T])


def scalar_matrices(count: int) -> Problem:
    one = np.ones((1, 1))
    matrices = [MatrixVariable(f"X{k}", 1, C=one) for k in range(count)]
    bounds = [Constraint(terms=[Term(X.name, one / 2, one)], M0=-one) for X in matrices]
    return Problem(bounds, matrices=matrices)


def infeasible(n: int, vertices: int) -> Problem:
    """P >= I, and a Lyapunov inequality for each of some unstable matrices."""
    identity = np.eye(n)
    lyapunov = [Constraint(A=plant(n, 1, 1, seed=seed)["A"]) for seed in range(vertices)]
    return Problem([*lyapunov, Constraint(K=identity / 2, E=identity, M0=-identity)])


def flat(n: int, vertices: int) -> ConicProblem:
    return ConicProblem.from_problem(random_problem(n, 1, vertices, 0.01, seed=0))


def diagonal(order: int, blocks: int = 1) -> ConicProblem:
    """The relaxation of a largest cut of a ring, that many times: a variable for each node."""
    i, j = np.triu_indices(order)
    G = sp.csr_array((np.ones(order), (np.flatnonzero(i == j), range(order))), (len(i), order))
    h = np.tile(1.0 * (j == i + 1), blocks)
    return ConicProblem(np.ones(order * blocks), sp.block_diag([G] * blocks), h, [order] * blocks)


def linear(variables: int, equalities: int) -> ConicProblem:
    sums = sp.eye_array(equalities, variables) + sp.eye_array(equalities, variables, k=1)
    G, h = sp.vstack([sums, sp.eye_array(variables)]), -np.ones(equalities + variables)
    h[:equalities] = -3
    return ConicProblem(np.ones(variables), G, h, [-variables], equalities)


FEEDBACK = {"design": "state_feedback"}


TASKS: dict[str, Callable[[], Task]] = {
    "design, 5,000 controls": partial(design, "stability", 2, 5000),
    "design for a gain, 3,000 controls": partial(design, "l2_gain", 2, 3000),
    "design, 2 vertices, 1,000 controls": partial(design, "h2_norm", 2, 1000, 2),
    "design, 2,000 disturbances": partial(design, "l2_gain", 2, 1, 1, 2000),
    "design, 500 states": partial(design, "l2_gain", 500, 2),
    "design, 12 parameters": partial(box, "l2_gain", 4, 12, **FEEDBACK),
    "constant, 12 parameters": partial(box, "l2_gain", 4, 12, constant=True),
    "decay rate, 12 parameters, 30 states": partial(box, "decay_rate", 30, 12),
    "12 real blocks of size 20": partial(loop, "margin", 20, 12, 20),
    "real block of size 1,000": partial(loop, "stability", 2, 1, 1000),
    "real block of size 400": partial(loop, "margin", 2, 1, 400),
    "real block of size 60": partial(loop, "l2_gain", 2, 1, 60),
    "real block of size 200, order 8": partial(loop, "stability", 2, 1, 200, order=8),
    "100 real blocks, dense D": partial(loop, "margin", 2, 100, direct=3.0),
    "40 real blocks, D of wide range": partial(wide_feedthrough, 40, 250),
    "slope of size 10, order 64": partial(loop, "stability", 2, 1, 10, kind="slope", order=64),
    "sector of size 400": partial(loop, "l2_gain", 2, 1, 400, kind="sector"),
    "dynamic block of size 400": partial(loop, "l2_gain", 2, 1, 400, kind="dynamic"),
    "300 dynamic blocks": partial(loop, "margin", 4, 300, kind="dynamic"),
    "100 delays": partial(loop, "margin", 4, 100, kind="delay"),
    "delay of 200 steps, size 20": partial(long_delay, 200, 20),
    "30 blocks, 300 states": partial(loop, "l2_gain", 300, 30),
    "one block, 1,000 states": partial(loop, "l2_gain", 1000, 1),
    "transfer function of order 999": partial(transfer_function, 999),
    "zpk of order 700": partial(zeros_and_poles, 700),
    "gain, 1,000 states": partial(one_plant, "l2_gain", 1000),
    "H2 norm, 1,000 states": partial(one_plant, "h2_norm", 1000),
    "decay rate, 1,000 states": partial(one_plant, "decay_rate", 1000),
    "passivity, 500 states": partial(one_plant, "passivity", 500),
    "passivity, 1,000 ports": partial(one_plant, "passivity", 2, 1000, 1000),
    "gain, 3,000 inputs": partial(one_plant, "l2_gain", 2, 3000),
    "H2 norm, 100,000 outputs": partial(one_plant, "h2_norm", 2, 1, 100_000),
    "gain, 1,000 vertices": partial(polytope, "l2_gain", 3, 1000),
    "gain, 2 vertices, 600 states": partial(polytope, "l2_gain", 600, 2),
    "poles on the axis, wide range": partial(unstable, 60, 250),
    "3,000 matrices of one entry": partial(scalar_matrices, 3000),
    "raw problem, 600 states": partial(random_problem, 600, 1, 2, 0.01, seed=0),
    "infeasible, 300 states": partial(infeasible, 300, 3),
    "paper's method, 200 states": partial(random_problem, 200, 10, 2, 0.01, seed=0),
    "conic, P of order 70": partial(flat, 70, 4),
    "conic, a block of order 1,000": partial(diagonal, 1000),
    "conic, 300 blocks": partial(diagonal, 3, 300),
    "conic, 2,000 equalities": partial(linear, 4000, 2000),
}
METHODS = {"paper's method, 200 states": "paper"}
