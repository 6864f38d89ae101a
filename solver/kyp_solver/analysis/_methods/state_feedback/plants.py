"""The plants in floats, in units that do not depend on the caller's. No claim rests on them."""

import math
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ...._check.enclosure import Enclosure, rounded
from ...._linalg.arrays import Array, largest
from ...._linalg.checkpoints import EIGENVALUES, checkpoint
from ...._linalg.lyapunov import osborne_scales
from ..._claims.proofs.stabilisability import without_channels
from ..._claims.questions import Question
from ..._models.polytope import WIDEST, Polytope
from ..._models.system import System, mapped, names_of

# A pole that is a smaller share of A's size says nothing of the plant's speed.
INTEGRATOR = 1e-5
# The scales come from about this many vertices, at frequencies this far off the real axis.
SAMPLED, ANGLE = 4, 1.1
# Scaling the inputs and the states in turn settles within this many rounds.
ROUNDS = 4
# The work grows with the cube of the controls. Beyond this many, those of no effect are left out.
MANY_CONTROLS = 64


@dataclass(frozen=True, eq=False)
class Plants:
    """Vertices whose matrices, poles and controls are all of a size near 1.

    Discrete time is in the delta form x+ = x + step (Ax + Bw + B2 u). That keeps the digits of a
    plant which is sampled fast, and makes continuous time the case of a step of 0.

    Attributes
    ----------
    speed
        The caller's rates are this many times ours.
    states, controls
        The caller's x and u are ours times these.
    unit
        The same for the norm.
    directions
        If there are needlessly many controls: orthonormal columns that span those of any effect.
        The vertices then have one control for each.
    """

    vertices: list[System]
    is_discrete: bool
    speed: float
    states: Array
    controls: Array
    unit: float = 1.0
    directions: Array | None = None

    @classmethod
    def as_given(cls, own: Polytope) -> Self:
        """In the caller's units, and with any enclosures."""
        vertices, is_discrete = list(own.vertices), own.time == "discrete"
        if is_discrete:
            vertices = [replace(v, A=Enclosure.of(v.A) - np.eye(own.n)) for v in vertices]
        return cls(vertices, is_discrete, 1.0, np.ones(own.n), np.ones(vertices[0].B2.shape[1]))

    @classmethod
    def scaled(cls, own: Polytope, question: Question, by_reach: bool = False) -> Self:
        """Without w and z, unless the question is about them.

        Each state is scaled so that the inputs reach it as well as the outputs see it; or, with
        `by_reach`, so that they reach all alike, which makes a faint link as good as a strong one.
        """
        is_discrete, given = own.time == "discrete", cls.as_given(own).vertices
        vertices = [mapped(rounded, v) for v in given]
        if not question.needs_channels:
            vertices = [without_channels(v.A, v.B2) for v in vertices]
        speed, t = _speed_and_scales(vertices, is_discrete, by_reach)
        rows = speed * t[:, None]
        r = 1 / _power(np.abs([v.B2 / rows for v in vertices]).max(axis=(0, 1)))
        w = _power(max(largest(v.B / rows) for v in vertices))
        z = _power(max(max(largest(v.C * t), largest(v.D12 * r)) for v in vertices))
        # The H2 norm is an integral over time, and its D is not.
        unit = w * z * (1.0 if question.has_inputs else math.sqrt(speed))

        def moved(v: System) -> System:
            checkpoint()
            A, B, C = v.A * t / rows, v.B / rows / w, v.C * t / z
            return System(A, B, C, v.D / unit, B2=v.B2 * r / rows, D12=v.D12 * r / z)

        vertices = [with_few_outputs(moved(v)) for v in vertices]
        if (directions := _directions([X for v in vertices for X in (v.B2, v.D12)])) is not None:
            vertices = [replace(v, B2=v.B2 @ directions, D12=v.D12 @ directions) for v in vertices]
        return cls(vertices, is_discrete, speed, t, r, float(unit), directions)

    @property
    def n(self) -> int:
        return len(self.states)

    @property
    def step(self) -> float:
        return self.speed if self.is_discrete else 0.0

    @property
    def mean(self) -> System:
        names, vertices = names_of(self.vertices[0]), self.vertices
        return System(**{key: np.mean([getattr(v, key) for v in vertices], 0) for key in names})

    @property
    def is_priced(self) -> bool:
        """Whether z sees every control, so that the norm itself holds the gain down."""
        D12 = np.vstack([v.D12 for v in self.vertices])
        if not np.abs(D12).max(axis=0, initial=0.0).all():
            return False
        return bool(np.linalg.matrix_rank(D12 / np.abs(D12).max(axis=0)) == D12.shape[1])

    def shifted(self, rate: float) -> Self:
        """Plants that are stable under a K if these decay at the caller's `rate` under it."""
        factor, shift = (math.exp(rate), math.expm1(rate)) if self.is_discrete else (1.0, rate)
        diagonal = shift / self.speed * np.eye(self.n)
        moved = [replace(v, A=v.A * factor + diagonal, B2=v.B2 * factor) for v in self.vertices]
        return replace(self, vertices=moved)

    def with_dearer_controls(self, factor: float) -> Self:
        """In units in which each control counts that many times more."""
        moved = [replace(v, B2=v.B2 / factor, D12=v.D12 / factor) for v in self.vertices]
        return replace(self, vertices=moved, controls=self.controls / factor)

    def in_states(self, T: Array) -> Self:
        """With x = Tz. A gain for these must be divided by T."""
        inverse = np.linalg.inv(T)
        moved = [
            replace(v, A=inverse @ v.A @ T, B=inverse @ v.B, B2=inverse @ v.B2, C=v.C @ T)
            for v in self.vertices
        ]
        return replace(self, vertices=moved)

    def fall_of_poles(self, A: Array) -> float:
        """By what share of itself the square of the slowest mode falls in our unit of time."""
        checkpoint(EIGENVALUES * np.size(A) * self.n)
        poles = np.linalg.eigvals(A)
        return -float((2 * poles.real + self.step * np.abs(poles) ** 2).max())

    def callers(self, K: Array) -> Array:
        K = K if self.directions is None else self.directions @ K
        return self.controls[:, None] * K / self.states


def with_few_outputs(v: System) -> System:
    """The same |z|, from no more outputs than it has arguments."""
    whole = np.hstack([v.C, v.D12, v.D])
    if len(whole) <= whole.shape[1] or not np.isfinite(whole).all():
        return v
    C, D12, D = np.hsplit(np.linalg.qr(whole).R, np.cumsum(v.B2.shape))
    return replace(v, C=C, D12=D12, D=D)


def _directions(matrices: list[Array]) -> Array | None:
    """Orthonormal columns that span the rows of all these, if that saves much."""
    controls, rows = matrices[0].shape[1], sum(map(len, matrices))
    if controls <= max(MANY_CONTROLS, rows):
        return None
    checkpoint(EIGENVALUES * controls * rows**2)
    return np.linalg.qr(np.vstack(matrices).T).Q


def _speed_and_scales(
    vertices: list[System], is_discrete: bool, by_reach: bool
) -> tuple[float, Array]:
    """From responses at a few frequencies, which stand in for the Gramians of an unstable plant.

    Balancing A alone would blow up the entries that are rounding noise, as in a sampled plant.
    """
    t = osborne_scales(np.abs([v.A for v in vertices]).max(axis=0))
    some = vertices[:: len(vertices) // SAMPLED | 1]
    A = np.array([v.A / t[:, None] * t for v in some])
    checkpoint(EIGENVALUES * A.size * len(t))
    poles, top = np.abs(np.linalg.eigvals(A)).ravel(), largest(A) or 1.0
    poles = poles[poles > INTEGRATOR * top] if poles.max() > INTEGRATOR * top else np.array([top])
    speed = float(_power(min(np.median(poles), 1.0) if is_discrete else np.median(poles)))
    s = np.quantile(poles, [0, 0.5, 1])[:, None, None, None] / speed * np.exp(1j * ANGLE)
    checkpoint(EIGENVALUES * A.size * len(t))
    G = np.sqrt(np.abs(s)) * np.linalg.inv(s * np.eye(len(t)) - A / speed)
    B, B2, C = (np.array([getattr(v, name) for v in some]) for name in ("B", "B2", "C"))
    by_w = np.abs(G @ (B / t[:, None])).max(axis=(0, 1, 3), initial=0.0)
    by_inputs = np.column_stack([by_w, np.abs(G @ (B2 / t[:, None])).max(axis=(0, 1))])
    view = np.abs((C * t) @ G if C.any() else G).max(axis=(0, 1, 2))
    view, scales = view / _power(view.max()) * (not by_reach), np.ones(len(t))
    for _ in range(ROUNDS):
        reach = (by_inputs / _power((by_inputs / scales[:, None]).max(axis=0))).max(axis=1)
        seen = view / _power((view * scales).max())
        cases = [(reach > 0) & (seen > 0), reach > 0, seen > 0]
        scales = _power(np.select(cases, [np.sqrt(reach / seen), reach, 1 / seen], 1.0))
    return speed, t * scales


def _power(size: Any) -> Any:
    """The nearest power of two; 1 for 0."""
    return np.exp2(np.rint(np.log2(np.where(size > 0, size, 1.0))).clip(-2 * WIDEST, 2 * WIDEST))
