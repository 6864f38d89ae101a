"""Coordinates in which the solution is near the identity, from the Gramians of the dynamics.

Nesterov-Todd steps do not depend on coordinates, but the starting point and the meaning of a small
residual do. Diagonal scaling cannot see that a mode with damping 1e-7 makes P large: Gramians can.
"""

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from .._arrays import Array, congruence, largest, scale_both_sides, sym
from .._lyapunov import Lyapunov, StandardForm, osborne_scales, standard_form
from .._operator import Group
from .._program import Change, Program, is_plain

# The share of a Gramian that drives, or observes, every state alike. It bounds the condition number
# of the transformation when the plant is nearly non-minimal.
REGULARISATION = 1e-8
# Poles nearer the imaginary axis than this share of the largest entry are on it, to rounding.
ON_THE_AXIS = 1e-14


def balancing(program: Program) -> tuple[Change, list[bool]] | None:
    """The change into balanced coordinates, and which groups it gave their scale.

    None where the problem has no dynamics whose Gramians say anything.
    """
    op = program.op
    forms = [None if g.K is None or g.E is None else standard_form(g.K, g.E) for g in op.groups]
    dynamic = [form is not None and not is_plain(form.A[0], np.eye(op.n)) for form in forms]
    if op.n == 1:  # a first-order system differs from a bound on P by its inputs alone
        dynamic = [form is not None and bool(form.B.any() and form.A.any()) for form in forms]
    if not any(dynamic):
        return None
    lead = max(np.flatnonzero(dynamic), key=lambda i: (op.groups[i].d, op.groups[i].count))
    form = _normalised(forms[lead])
    A = form.A.mean(axis=0)
    t = osborne_scales(A)
    lyapunov = _stable(A * t / t[:, None], mirror=not op.split(program.cost)[0].any())
    if lyapunov is None:
        return None
    M0 = congruence(form.R, op.blocks(program.M0)[lead]).mean(axis=0)
    B, M = form.B.mean(axis=0), _magnitudes(op.groups[lead], form)
    inputs = _input_scales(M.diagonal()[op.n :])
    driving = _shares((B * inputs) @ (B * inputs).T, _modulus(op.split(program.cost)[0]))
    observing = _observed(M0, inputs, op.n)
    T, T_inverse = _balancing_transformation(
        lyapunov, scale_both_sides(1 / t, driving), scale_both_sides(t, observing)
    )
    T, T_inverse = T / t, t[:, None] * T_inverse
    weights = _memory(T @ A @ T_inverse)
    R = []
    for group, own, is_dynamic in zip(op.groups, forms, dynamic, strict=True):
        if own is None:
            R.append(np.ones((group.count, group.d)))
        elif not is_dynamic:
            R.append(own.R @ la.block_diag(T_inverse, np.eye(group.d - op.n)))
        else:
            own = _normalised(own)
            inputs = _input_scales(_magnitudes(group, own).diagonal()[op.n :])
            reach = weights.T @ T @ own.B * inputs
            inputs /= np.sqrt(np.linalg.eigvalsh(reach.mT @ reach).max(initial=0.0)) or 1.0
            R.append(own.R @ la.block_diag(T_inverse @ weights, np.diag(inputs)))
    return Change(T, R, np.ones(op.n_x)), dynamic


def _normalised(form: StandardForm | None) -> StandardForm:
    """The form with each member divided by the size of its A."""
    assert form is not None
    size = np.linalg.norm(form.A, axis=(1, 2), keepdims=True)
    size[size == 0] = 1.0
    return StandardForm(form.A / size, form.B / size, form.R / np.sqrt(size))


def _stable(A: Array, mirror: bool) -> Lyapunov | None:
    """A's Lyapunov solver, with the poles moved into the left half-plane.

    A cost on P can hold a system with poles on both sides far from what its Gramians suggest, so
    such poles are mirrored only if `mirror`.
    """
    given = Lyapunov.of(A)
    real = given.T.diagonal()
    on_axis = np.abs(real) <= ON_THE_AXIS * largest(given.T)
    if on_axis.any() or (real.min() < 0 < real.max() and not mirror):
        return None
    T = -given.T if real.sum() > 0 else given.T.copy()
    np.fill_diagonal(T, -np.abs(real))
    return given.with_factor(T)


def _magnitudes(group: Group, form: StandardForm) -> Array:
    """The sum of |M_k| in the standard form, averaged over the members."""
    total = np.asarray(abs(group.M).sum(axis=0) if sp.issparse(group.M) else np.abs(group.M).sum(0))
    return congruence(np.abs(form.R), total.reshape(group.shape)).mean(axis=0)


def _input_scales(penalty: Array) -> Array:
    """Units in which x weighs on all inputs alike, as gamma^2 I does."""
    if not penalty.any():
        return np.ones(len(penalty))
    return np.sqrt(penalty.max() / np.where(penalty > 0, penalty, penalty.max()))


def _observed(M0: Array, inputs: Array, n: int) -> Array:
    """What stands for C'C: M0's state block or, where C stands beside it, C's square."""
    if M0[:n, :n].any():
        return _shares(_modulus(M0[:n, :n]))
    beside = M0[:n, n:] * inputs
    return _shares(beside @ beside.T)


def _modulus(X: Array) -> Array:
    if not X.any():
        return X
    values, U = np.linalg.eigh(X)
    return (U * np.abs(values)) @ U.T


def _shares(*terms: Array) -> Array:
    """The sum of the nonzero terms at trace 1 each; the identity if there is none."""
    present = [X / X.trace() for X in terms if X.trace() > 0]
    return np.sum(present, axis=0) if present else np.eye(len(terms[0]))


def _balancing_transformation(
    lyapunov: Lyapunov, driving: Array, observing: Array
) -> tuple[Array, Array]:
    """T and its inverse, by the square-root method (Laub, Heath, Paige and Ward, 1987)."""
    roots = []
    for Q, transposed in ((driving, False), (observing, True)):
        gramian, full = (lyapunov.solve(-X, transposed) for X in (Q, np.eye(len(Q))))
        values, U = np.linalg.eigh(
            sym(gramian + REGULARISATION * gramian.trace() / full.trace() * full)
        )
        roots.append(U * np.sqrt(np.maximum(values, np.finfo(float).eps * values[-1])))
    _, hankel, Vt = np.linalg.svd(roots[1].T @ roots[0])
    T_inverse = roots[0] @ Vt.T / np.sqrt(hankel)
    return np.linalg.inv(T_inverse), T_inverse


def _memory(A: Array) -> Array:
    """A square root of how long the balanced states remember: Z grows with that, and S shrinks.

    This has a Schur form of its own. Carried over from the old coordinates, its rounding errors
    would be amplified until they swamped the damping of a slow mode.
    """
    lyapunov = _stable(A, mirror=True)
    if lyapunov is None:
        raise np.linalg.LinAlgError("balancing has moved a pole onto the imaginary axis")
    values, U = np.linalg.eigh(lyapunov.solve(-2 * np.eye(len(A))))
    return (U * np.sqrt(np.maximum(values, np.finfo(float).eps * values[-1]))) @ U.T
