"""A system has one frequency response, in whichever form it is written."""

import io
from types import SimpleNamespace

import control
import numpy as np
import pytest
import scipy.io
import scipy.linalg as la
from pymor.models.iosys import LTIModel, PHLTIModel, SecondOrderModel
from scipy import signal

from kyp_schema import read_task, write_task
from kyp_solver import Analysis

POINTS = (0.3j, 1 + 2j, 5j)


def response(A, B, C, D, s):
    return C @ np.linalg.solve(s * np.eye(len(A)) - A, B) + D


def cell(table):
    cells = np.empty((len(table), len(table[0])), object)
    for i, j in np.ndindex(cells.shape):
        cells[i, j] = np.array([table[i][j]], float)
    return cells


def saved(**variables):
    scipy.io.savemat(file := io.BytesIO(), variables)
    return file.getvalue()


def forms(A, B, C, D, dt, random):
    """Each is a system, or the bytes of a file. The entries are small whole numbers."""
    (p, m), n = D.shape, len(A)
    den = np.rint(np.poly(A)) if n else np.ones(1)
    columns = [signal.ss2tf(A, B, C, D, j)[0] if n else D[:, [j]] for j in range(m)]
    num = np.rint(np.stack(columns, axis=1))
    trimmed = [[np.trim_zeros(e, "f") if e.any() else e[:1] for e in row] for row in num]
    zeros = [[np.roots(entry) for entry in row] for row in trimmed]
    gain, poles = np.array([[entry[0] for entry in row] for row in trimmed]), np.roots(den)
    period = {"dt": dt} if dt else {}

    yield "mapping", {"A": A, "B": B, "C": C, "D": D, "Ts": dt}
    yield "plain object", SimpleNamespace(A=A, B=B, C=C, D=D, dt=dt)
    yield "plain num and den", SimpleNamespace(num=num, den=den, Ts=dt)
    yield "table", {"num": trimmed, "den": [[den] * m] * p, "dt": dt}
    yield "control ss", control.ss(A, B, C, D, dt)
    yield "control tf", control.tf(num.tolist(), [[den] * m] * p, dt)
    yield "scipy ss", signal.StateSpace(A, B, C, D, **period)
    roots = {"zeros": zeros, "poles": [[poles] * m] * p} if D.size > 1 else {}
    yield "roots", {"zeros": zeros[0][0], "poles": poles, "gain": gain, "dt": dt} | roots
    if m == 1:
        yield "scipy tf", signal.TransferFunction(num[:, 0], den, **period)
    if m == 1 and len({len(row[0]) for row in zeros}) == 1:
        rows = np.array([row[0] for row in zeros])
        yield "scipy zpk", signal.ZerosPolesGain(rows, poles, gain[:, 0], **period)
    data = saved(num=cell(trimmed), den=cell([[den] * m] * p), Ts=dt)
    yield "cells in a file", data
    yield (
        "cells from loadmat",
        {k: scipy.io.loadmat(io.BytesIO(data))[k] for k in ("num", "den", "Ts")},
    )
    if not n:
        yield "D alone", {"D": D, "dt": dt}
        return
    E = np.triu(random.integers(1, 4, (n, n))).astype(float)
    yield "descriptor", {"A": E @ A, "B": E @ B, "C": C, "D": D, "E": E, "dt": dt}
    yield "pymor", LTIModel.from_matrices(E @ A, E @ B, C, D, E, sampling_time=dt)
    first = LTIModel.from_matrices(A, B, 0.3 * C, 0.1 * D, sampling_time=dt)
    yield "pymor sum", first - LTIModel.from_matrices(A, B, -0.7 * C, -0.9 * D, sampling_time=dt)
    third = LTIModel.from_matrices(-np.eye(1), np.ones((1, m)), np.zeros((m, 1)), np.eye(m) / 3)
    tripled = LTIModel.from_matrices(A, 3 * B, C, 3 * D, sampling_time=dt)
    yield "pymor product", tripled * third.with_(sampling_time=dt)


def assert_response(task, expected, name):
    v = task.vertices[0]
    for s in POINTS:
        found = response(v.A, v.B, v.C, v.D, s)
        assert found.shape == expected(s).shape, name
        np.testing.assert_allclose(found, expected(s), rtol=1e-7, atol=1e-9, err_msg=name)


@pytest.mark.filterwarnings("ignore::scipy.signal.BadCoefficients")
@pytest.mark.parametrize("seed", range(36))
def test_every_form_has_one_response(seed):
    random = np.random.default_rng(seed)
    n, p, m, dt = seed % 4, 1 + seed % 3, 1 + seed // 12, 0.25 * random.integers(2)
    A, B, C = (random.integers(-3, 4, shape) * 1.0 for shape in ((n, n), (n, m), (p, n)))
    A, D = A - 7 * np.eye(n), random.integers(1, 6, (p, m)) * 1.0
    for name, form in forms(A, B, C, D, dt, random):
        if isinstance(form, bytes):
            task = read_task(form, analysis="l2_gain")[0]
        else:
            task = Analysis("l2_gain", form)
        again = read_task(write_task(task, format="json"))[0]
        for read in (task, again):
            assert read.time == ("discrete" if dt else "continuous"), name
            assert_response(read, lambda s: response(A, B, C, D, s), name)
        # The coefficients are exact, so each copy of a mode can be told.
        assert task.n == n or name in ("roots", "pymor sum", "pymor product"), name


@pytest.mark.parametrize("seed", range(4))
def test_pymors_structured_models_have_their_own_response(seed):
    random = np.random.default_rng(seed)
    n, m = 2 + seed, 1 + seed % 2
    M, E, K, R, Q = (X @ X.T + np.eye(n) for X in random.standard_normal((5, n, n)))
    B, P, Cp, Cv = random.standard_normal((4, n, m))
    J, D = np.triu(K, 1) - np.tril(K, -1), random.standard_normal((m, m))
    second = SecondOrderModel.from_matrices(M, E, K, B, Cp.T, Cv.T, D)
    port = PHLTIModel.from_matrices(J, R, B, P, D + D.T, D - D.T, la.inv(Q), Q)
    for model in (second, port, second + port, port * second.to_lti(), -port):
        assert_response(Analysis("l2_gain", model), model.transfer_function.eval_tf, model.name)
