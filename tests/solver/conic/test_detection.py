"""The matrix variable is found in flat problems, and the structured problem is the same problem."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.sparse as sp

from kyp_solver import ConicProblem, Constraint, Problem, random_problem, solve
from kyp_solver.conic._blocks import split
from kyp_solver.conic._certificate import ConicCertifier
from kyp_solver.conic._detect import detect
from kyp_solver.conic._lowering import Lowering
from kyp_solver.conic._verify import check_conic

N, M = 6, 2
ENTRIES = N * (N + 1) // 2


def lowered(conic):
    blocks, scalars = split(conic)
    lowering = Lowering(conic, blocks, scalars, detect(blocks))
    return lowering, lowering.problem


def assert_same_problem(conic, lowering, problem, rtol=1e-10):
    """Compare the cost and every entry of every block at a random point."""
    y = np.random.default_rng(1).standard_normal(len(conic.c))
    values, sizes = conic.G @ y + conic.h, abs(conic.G) @ abs(y) + abs(conic.h)
    variables = (found.variable for found in lowering.structure.matrices)
    P, *others = (variable.value(y)[variable.free] for variable in variables)
    again, unknowns = ConicProblem.from_problem(problem), np.r_[P, y[lowering.others], *others]
    assert again.c @ unknowns == pytest.approx(conic.c @ y)
    rows = [
        block.rows[np.ix_(fit.order, fit.order)][np.triu_indices(block.d)]
        for block, fit in zip(lowering.blocks, lowering.structure.P.fits, strict=True)
    ]
    rows = np.concatenate([*rows, lowering.scalars])
    rebuilt = again.G @ unknowns + again.h
    assert (abs(rebuilt - values[rows]) <= rtol * sizes[rows] + 1e-13 * sizes.max()).all()


def rearranged(conic, order, scale=1.0):
    scale = scale * np.ones(len(order))
    G = conic.G[:, order] @ sp.diags_array(scale)
    return ConicProblem(conic.c[order] * scale, G, conic.h, conic.blocks)


def with_x(rng, d, **terms):
    M0, *Ms = (X + X.T for X in rng.standard_normal((3, d, d)))
    return Constraint(M0=M0, M=Ms, **terms)


def flat(rng, *constraints):
    C = rng.standard_normal((N, N))
    return ConicProblem.from_problem(Problem(constraints, C=C + C.T, c=[1, 2]))


def plants(rng):
    chain = np.eye(N, k=1)
    companion = chain - np.outer(np.eye(N)[-1], np.arange(1.0, N + 1))
    units = np.geomspace(1e-3, 1e3, N)
    A, B = rng.standard_normal((N, N)), rng.standard_normal((N, M))
    return {
        "dense": (A, B),
        "no inputs": (A, B[:, :0]),
        "diagonal": (np.diag(-np.arange(2.0, N + 2)), B),
        "companion": (companion, np.eye(N)[:, -1:]),
        "integrators": (chain, np.eye(N)[:, -1:]),
        "mixed units": (A * units / units[:, None], B / units[:, None]),
    }


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("plant", plants(np.random.default_rng(0)))
@pytest.mark.parametrize("time", ["continuous", "discrete"])
@pytest.mark.parametrize("sense", [">=", "<="])
def test_state_space_form_comes_back_with_its_zeros(rng, plant, time, sense):
    A, B = plants(rng)[plant]
    conic = flat(rng, with_x(rng, N + B.shape[1], A=A, B=B, time=time, sense=sense))
    lowering, problem = lowered(conic)
    assert_same_problem(conic, lowering, problem)
    (found,) = problem.constraints
    assert (problem.n, found.time) == (N, time)
    np.testing.assert_allclose(abs(found.A), abs(A), rtol=1e-8)
    np.testing.assert_allclose(abs(found.B), abs(B), rtol=1e-8)


@pytest.mark.parametrize("time", ["continuous", "discrete"])
def test_states_may_sit_anywhere_in_the_block(rng, time):
    identity = np.eye(N, N + M)
    AB = identity + rng.standard_normal((N, N + M))
    K, E = (AB, identity) if time == "continuous" else ((AB + identity) / 2, AB - identity)
    order = rng.permutation(N + M)
    conic = flat(rng, with_x(rng, N + M, K=K[:, order], E=E[:, order]))
    lowering, problem = lowered(conic)
    assert_same_problem(conic, lowering, problem)
    assert problem.constraints[0].time == time
    np.testing.assert_allclose(problem.constraints[0].A, AB[:, :N])


@pytest.mark.parametrize("step", [1e-2, 1e-4, 1e-6])
def test_a_finely_sampled_plant_in_poor_units_is_read_exactly(rng, step):
    A, B = plants(rng)["mixed units"]
    A, B = np.eye(N) + step * A, step * B
    lowering, problem = lowered(flat(rng, with_x(rng, N + M, A=A, B=B, time="discrete")))
    assert lowering.structure.mismatch < 1e-14
    np.testing.assert_allclose(problem.constraints[0].A, A, rtol=1e-13)
    np.testing.assert_allclose(problem.constraints[0].B, B, rtol=1e-13)


@pytest.mark.parametrize("d", [2, 4, N, 9])
@pytest.mark.parametrize("kind", ["general", "congruence", "negative congruence", "thin E"])
def test_general_pencils(rng, d, kind):
    K, E = rng.standard_normal((2, N, d))
    E = {"general": E, "congruence": K, "negative congruence": -K}.get(
        kind, np.outer(E[:, 0], E[0])
    )
    conic = flat(rng, with_x(rng, d, K=K, E=E))
    lowering, problem = lowered(conic)
    assert problem.n == N
    assert_same_problem(conic, lowering, problem)


@pytest.mark.parametrize("by_columns", [False, True])
@pytest.mark.parametrize("off_diagonal", [1, 0.5**0.5, 0.5])
def test_usual_orders_and_scalings(rng, by_columns, off_diagonal):
    K, E = rng.standard_normal((2, N, N + M))
    conic = flat(rng, with_x(rng, N + M, K=K, E=E))
    i, j = np.triu_indices(N)
    order = np.lexsort((i, j)) if by_columns else np.arange(ENTRIES)
    scale = np.r_[1, np.where(i == j, 1, off_diagonal)[order], 1]
    conic = rearranged(conic, np.r_[ENTRIES, order, ENTRIES + 1], scale)
    lowering, problem = lowered(conic)
    assert (problem.n, list(lowering.others)) == (N, [0, ENTRIES + 1])
    assert_same_problem(conic, lowering, problem)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("anchor", ["plain P", "continuous"])
def test_any_order_and_scaling(seed, anchor):
    rng = np.random.default_rng(seed)
    A, B = plants(rng)["dense"]
    first = Constraint(A=np.eye(N) / 2) if anchor == "plain P" else with_x(rng, N + M, A=A, B=B)
    conic = flat(rng, with_x(rng, N + M, A=A.T, B=B, time="discrete"), first)
    scale = rng.choice([-1, 1], ENTRIES + 2) * 10 ** rng.uniform(-2, 2, ENTRIES + 2)
    conic = rearranged(conic, rng.permutation(ENTRIES + 2), scale)
    lowering, problem = lowered(conic)
    assert problem.n == N
    assert_same_problem(conic, lowering, problem)


@pytest.mark.parametrize("sizes", [(2, 5), (5, 2), (4, 5), (5, 4), (2, 1)])
def test_the_largest_matrix_variable_is_taken(rng, sizes):
    parts = [
        ConicProblem.from_problem(Problem([Constraint(A=rng.standard_normal((n, n)))]))
        for n in sizes
    ]
    G = sp.block_diag([part.G for part in parts])
    conic = ConicProblem(np.ones(G.shape[1]), G, np.ones(G.shape[0]), sizes)
    lowering, problem = lowered(conic)
    assert problem.n == max(sizes)
    assert_same_problem(conic, lowering, problem)


def test_linear_constraints_on_P_keep_the_structure(rng):
    A, B = plants(rng)["dense"]
    bounds = [with_x(rng, 1, Q=X + X.T) for X in rng.standard_normal((3, N, N))]
    conic = flat(rng, with_x(rng, N + M, A=A, B=B), *bounds)
    lowering, problem = lowered(conic)
    assert problem.n == N
    for found, given in zip(problem.constraints[1:], bounds, strict=True):
        np.testing.assert_allclose(found.Q, given.Q)
    assert_same_problem(conic, lowering, problem)


def test_block_diagonal_matrix_is_taken_apart(rng):
    A = rng.standard_normal((N, N))
    columns = []
    for i, j in zip(*np.triu_indices(N), strict=True):
        P = np.zeros((N, N))
        P[i, j] = P[j, i] = 1
        block = sp.block_diag([A.T @ P + P @ A, P, [[1 - np.trace(P) / 2]]]).toarray()
        columns.append(block[np.triu_indices(2 * N + 1)])
    conic = ConicProblem(np.ones(ENTRIES), np.transpose(columns), 0 * columns[0], [2 * N + 1])
    lowering, problem = lowered(conic)
    assert problem.n == N
    assert [len(constraint.M0) for constraint in problem.constraints] == [N, N, 1]
    assert_same_problem(conic, lowering, problem)


def test_random_sdp_has_no_matrix_variable(rng):
    G = rng.standard_normal((ENTRIES, 15))
    assert lowered(ConicProblem(np.ones(15), G, G[:, 0], [N]))[1].n == 0


@pytest.mark.parametrize("seed", range(5))
def test_one_wrong_coefficient_is_never_papered_over(seed):
    rng = np.random.default_rng(seed)
    A, B = plants(rng)["dense"]
    conic = flat(rng, with_x(rng, N + M, A=A, B=B))
    conic.G.data[rng.choice(np.flatnonzero(conic.G.indices < ENTRIES))] += 0.01
    lowering, problem = lowered(conic)
    assert problem.n < N or len(problem.constraints[0].terms) > 1
    assert_same_problem(conic, lowering, problem)


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("time", ["continuous", "discrete"])
def test_data_rounded_to_six_digits(seed, time):
    rng = np.random.default_rng(seed)
    A, B = plants(rng)["dense"]
    conic = flat(rng, with_x(rng, N + M, A=A, B=B, time=time))
    conic.G.data[:] = [float(f"{value:.6g}") for value in conic.G.data]
    lowering, problem = lowered(conic)
    assert (problem.n, problem.constraints[0].time) == (N, time)
    assert 1e-9 < lowering.structure.mismatch < 2e-5


def test_sparse_multipliers_stay_sparse():
    d = 40
    G = sp.eye_array(d * (d + 1) // 2, format="csc")[:, 1:d]
    _, problem = lowered(ConicProblem(np.ones(d - 1), G, np.eye(d)[np.triu_indices(d)], [d]))
    assert problem.constraints[0].M.nnz == 2 * (d - 1)


def _wrong_structures(structure):
    P = structure.P
    fit, variable = P.fits[0], P.variable
    for wrong in (
        replace(fit, terms=replace(fit.terms, A=fit.terms.A * (1 + 1e-7))),
        replace(fit, terms=Constraint()),
        replace(fit, order=np.zeros_like(fit.order)),
    ):
        yield replace(structure, P=replace(P, fits=[wrong, *P.fits[1:]]))
    yield replace(
        structure, P=replace(P, variable=replace(variable, scale=np.triu(variable.scale)))
    )
    yield replace(structure, others=(P,))


def test_a_wrong_structure_is_not_relied_on():
    conic = ConicProblem.from_problem(random_problem(4, 1, 2, 0.02, seed=0))
    structure = detect(split(conic)[0])
    assert ConicCertifier(conic, structure).literal.structure is structure
    for wrong in _wrong_structures(structure):
        assert ConicCertifier(conic, wrong).literal.structure.is_empty


def test_the_structure_of_another_problem_does_not_pass_its_optimum():
    """The two differ only in one A, which is what a structure holds."""
    first, second = (problem := random_problem(4, 1, 2, 0.02, seed=0)).constraints
    ours, other = (
        ConicProblem.from_problem(Problem([first, item], problem.C, problem.c))
        for item in (replace(second, A=second.A * (1 + 1e-3)), second)
    )
    result, structure = solve(other), detect(split(other)[0])
    assert check_conic(other, result, structure).verdict.ok
    assert check_conic(ours, result, structure).verdict.certificate.dual_infeasibility > 1e-5
