"""Conic problems through `solve`, `verify` and `estimate`."""

from dataclasses import replace

import numpy as np
import pytest

from kyp_solver import (
    ConicProblem,
    Options,
    ProblemError,
    TooLargeError,
    estimate,
    random_problem,
    solve,
    verify,
)


def kyp():
    return ConicProblem.from_problem(random_problem(5, 2, 2, 0.05, 1))


def rounded():
    conic = kyp()
    conic.G.data[:] = [float(f"{value:.6g}") for value in conic.G.data]
    return conic


def hyperbola(c=(1, 4), bound=5):
    """[y1, 1; 1, y2] >= 0, beside y1 <= bound in the same block and 0 >= 0 in another."""
    G = [[1, 0], [0, 0], [0, 0], [0, 1], [0, 0], [-1, 0], [0, 0]]
    return ConicProblem(c, G, [0, 1, 0, 0, 0, bound, 0], [3, -1])


def with_equalities(c, E, f):
    """Ey + f = 0 and y >= 0."""
    count = len(c)
    return ConicProblem(
        c, np.vstack([E, np.eye(count)]), np.r_[f, np.zeros(count)], [-count], len(f)
    )


def checked(conic, **options):
    result = solve(conic, **options)
    assert verify(conic, result).faults == ()
    return result


def test_a_flattened_problem_gives_the_same_answer():
    expected, result = solve(random_problem(5, 2, 2, 0.05, 1)), checked(kyp())
    assert (result.status, result.warnings, result.certificate.proved) == ("optimal", (), True)
    assert result.objective == pytest.approx(expected.objective, rel=1e-7)
    np.testing.assert_allclose(result.P, expected.P, atol=1e-4)
    np.testing.assert_array_equal(result.variables, np.r_[result.P[np.triu_indices(5)], result.x])


def test_plain_sdp_says_so_and_keeps_the_caller_s_blocks():
    result = checked(hyperbola())
    assert "plain SDP" in result.warnings[0]
    assert (result.status, result.P.shape) == ("optimal", (0, 0))
    np.testing.assert_allclose(result.variables, [2, 0.5], rtol=1e-3)
    np.testing.assert_allclose(result.Z[0], [[1, -2, 0], [-2, 4, 0], [0, 0, 0]], atol=1e-3)
    assert result.Z[1] == [[0]]
    assert len(result.certificate.margins) == 2


def test_rounded_data_are_solved_as_given_and_not_as_fitted():
    conic, steps = rounded(), []
    result = checked(conic, tol=1e-8, callback=steps.append)
    assert (result.status, len(result.P)) == ("optimal", 5)
    weights = 2 - np.eye(7)
    z = np.concatenate([(Z * weights)[np.triu_indices(7)] for Z in result.Z])
    assert abs(z @ conic.G - conic.c).max() < 1e-8 * abs(conic.c).max()
    assert [step.iteration for step in steps] == list(range(1, result.iterations + 1))


@pytest.mark.parametrize(
    ("c", "E", "f", "status", "y"),
    [
        ([1, 2], [[1, 1]], [-3], "optimal", [3, 0]),
        ([1, 2], [[1, 1], [2, 2], [0, 0]], [-3, -6, 0], "optimal", [3, 0]),
        ([1, 2], [[1e-9, 0], [0, 1e9]], [-1e-9, -2e9], "optimal", [1, 2]),
        ([1, 2], [[1, 1], [1, 1]], [-3, -4], "infeasible", None),
        ([1, 2], [[0, 0]], [1], "infeasible", None),
        ([1, 2], [[1, 1]], [3], "infeasible", None),
        ([-1, 0], [[1, -2]], [7], "unbounded", [1, 0.5]),
    ],
)
def test_equalities(c, E, f, status, y):
    result = checked(with_equalities(c, E, f))
    assert result.status == status
    if y is not None:
        np.testing.assert_allclose(result.variables, y, atol=1e-6)
    if status != "unbounded":
        gradient = result.multipliers @ E + np.ravel(result.Z)
        np.testing.assert_allclose(gradient, np.multiply(c, status == "optimal"), atol=1e-6)


def test_no_constraints_at_all():
    assert checked(ConicProblem([1], np.zeros((0, 1)), [])).status == "unbounded"
    assert checked(ConicProblem([0], np.zeros((0, 1)), [])).objective == 0


def test_limits_and_cancelling_return_an_iterate(tune):
    tune(plain_first_variables=0)
    assert checked(rounded(), max_iterations=2).status == "max_iterations"
    assert checked(kyp(), time_limit=1e-9).status == "time_limit"
    stopped = checked(rounded(), tol=1e-8, callback=lambda step: step.stage == "refinement")
    assert stopped.status == "cancelled"
    assert stopped.certificate.gap < 1e-4


@pytest.mark.parametrize(
    ("conic", "status"),
    [
        (kyp(), "optimal"),
        (hyperbola(), "optimal"),
        (hyperbola(bound=-1), "infeasible"),
        (hyperbola(c=(1, -1)), "unbounded"),
        (with_equalities([1, 2], [[1, 1]], [-3]), "optimal"),
    ],
)
def test_tampering_is_noticed(conic, status):
    result = checked(conic)
    assert result.status == status
    forgeries = [
        {"status": "infeasible" if status == "optimal" else "optimal"},
        {"x": result.x + 1},
        {"Z": result.Z[1:]},
        {"variables": result.variables * np.nan},
        {"certificate": replace(result.certificate, margins=(9.0,) * len(result.Z))},
    ]
    if status != "infeasible":
        forgeries.append({"variables": -result.variables, "P": -result.P, "x": -result.x})
    if status != "unbounded":
        forgeries.append({"Z": tuple(Z + 0.01 for Z in result.Z)})
    if not result.certificate.proved:
        forgeries.append({"certificate": replace(result.certificate, proved=True)})
    if conic.equalities:
        forgeries.append({"multipliers": -result.multipliers})
    for forgery in forgeries:
        assert not verify(conic, replace(result, **forgery)).ok, forgery


def test_estimate():
    found = estimate(kyp())
    assert (found.n, found.n_x, found.sizes, found.warnings) == (5, 3, (7, 7), ())
    assert "plain SDP" in estimate(hyperbola()).warnings[0]
    with pytest.raises(TooLargeError):
        estimate(kyp(), Options(memory_limit=1000))


@pytest.mark.parametrize(
    ("arguments", "place"),
    [
        (([1], [[1], [np.inf]], [0, 0], [-2]), "G[1, 0]"),
        (([1], [[1]], [0, 0], [-2]), "G"),
        (([1], [[1]], [0], [2]), "h"),
        (([1], [[1]], [0], [1, 0]), "blocks[1]"),
        (([1], [[1]], [0], [1], -1), "equalities"),
    ],
)
def test_bad_data_are_refused_by_place(arguments, place):
    with pytest.raises(ProblemError) as caught:
        ConicProblem(*arguments)
    assert caught.value.place == place


@pytest.mark.parametrize(("corner", "status"), [(2, "optimal"), (0.5, "infeasible")])
def test_a_block_with_no_variables(corner, status):
    assert checked(ConicProblem([], np.zeros((3, 0)), [1, 1, corner], [2])).status == status
