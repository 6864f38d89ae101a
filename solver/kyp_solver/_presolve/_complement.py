"""Undoes the Schur complement by which textbooks write a discrete-time inequality.

A congruence takes [X, XG; G'X, S] to diag(X, S - G'XG). Where the second block then has one term
in X, as A'PA - P is, the constraint is half as large and has dynamics that can be balanced.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._linalg.arrays import Array, largest, sym
from .._linalg.checkpoints import checkpoint
from .._linalg.operator import Group, Pencil, flat
from .._linalg.program import Program

# A part below this share of its terms is rounding.
ROUNDING = 1e-13


class _Split(NamedTuple):
    """A group as two, on the corner and on the `rest` of its rows; R is the congruence."""

    groups: tuple[Group, Group]
    rest: Array
    R: Array


def complemented(program: Program) -> tuple[Program, Callable[[Array], Array]] | None:
    """The program with such constraints taken apart, and what takes its z back."""
    op, constants = program.op, program.op.blocks(program.M0)
    splits = [_split(program, *pair) for pair in zip(op.groups, constants, strict=True)]
    if not any(splits):
        return None
    groups, M0 = list[Group](), list[Array]()
    for group, own, split in zip(op.groups, constants, splits, strict=True):
        groups += split.groups if split else [group]
        M0 += (
            [np.zeros(split.groups[0].size), own[:, split.rest][:, :, split.rest]]
            if split
            else [own]
        )
    new = op.with_groups(groups)

    def undo(z: Array) -> Array:
        blocks, parts = iter(new.blocks(z)), []
        for split in splits:
            Z = next(blocks)
            if split:
                corner, rest = np.split(split.R, [Z.shape[1]], axis=2)
                Z = sym(corner @ Z @ corner.mT + rest @ next(blocks) @ rest.mT)
            parts.append(Z)
        return flat(parts)

    return Program(new, flat(M0), program.cost, program.drifts), undo


def _split(program: Program, group: Group, M0: Array) -> _Split | None:
    for v in sorted({pencil.variable for pencil in group.pencils}):
        checkpoint()
        slot = program.op.space.slots[v]
        own = [pencil for pencil in group.pencils if pencil.variable == v]
        if slot.sign <= 0 or len(own) < 2:
            continue
        others = [pencil for pencil in group.pencils if pencil.variable != v]
        in_x = np.asarray(abs(group.M).sum(axis=0)).reshape(group.shape)
        sides = (X for K, E, _ in others for X in (K, E))
        is_shared = np.any([X.any(axis=(0, 1)) for X in (M0, in_x, *sides)], axis=0)
        for L in (X for K, E, _ in own for X in (E, K)):
            corner = np.asarray(L.any(axis=(0, 1)))
            is_its_own = corner.sum() == slot.shape[0] < group.d and not (corner & is_shared).any()
            if is_its_own and (split := _at_corner(group, own, others, corner, L[:, :, corner])):
                return split
    return None


def _at_corner(
    group: Group, own: list[Pencil], others: list[Pencil], corner: Array, L: Array
) -> _Split | None:
    """None unless each K and E is a multiple of L there, and one term is left of them."""
    (count, n, _), rest, v = L.shape, np.flatnonzero(~corner), own[0].variable
    sides = np.stack([X for K, E, _ in own for X in (K, E)], axis=1)
    pairing = np.kron(np.eye(len(own)), [[0.0, 1.0], [1.0, 0.0]])
    inside, outside = sides[..., corner], sides[..., rest].reshape(count, len(pairing), -1)
    shares = np.einsum("ijab,iab->ij", inside, L) / (L**2).sum(axis=(1, 2))[:, None]
    if largest(inside - shares[:, :, None, None] * L[:, None]) > ROUNDING * largest(inside):
        return None
    weights = shares @ pairing
    size = np.vecdot(weights, shares)[:, None, None]
    if not (size.all() and all((np.count_nonzero(L, axis=k) == 1).all() for k in (1, 2))):
        return None
    form = pairing - weights[:, :, None] * weights[:, None, :] / size
    if (term := _as_one_term(outside, form)) is None:
        return None
    G, inverse = (weights[:, None] @ outside).reshape(count, n, -1), np.linalg.inv(L)
    R = np.zeros(group.shape)
    R[:, corner] = np.concatenate([inverse / np.sqrt(np.abs(size)), -inverse @ G / size], axis=2)
    R[:, rest, np.arange(n, group.d)] = 1.0
    identity = np.broadcast_to(np.eye(n), L.shape)
    plain = Pencil(np.sign(size) * identity / 2, identity.copy(), v)
    pencils = [Pencil(term[0].reshape(G.shape), term[1].reshape(G.shape), v)]
    pencils += [Pencil(K[:, :, rest], E[:, :, rest], w) for K, E, w in others]
    kept = np.arange(group.size).reshape(group.shape)[:, rest][:, :, rest].ravel()
    first = Group(count, n, 0 * group.M[:, : count * n * n], (plain,))
    return _Split((first, Group(count, len(rest), group.M[:, kept], tuple(pencils))), rest, R)


def _as_one_term(sides: Array, form: Array) -> tuple[Array, Array] | None:
    """K and E for the sum of form[s, t] sides[s]' X sides[t], if one pair can give it."""
    Q, T = np.linalg.qr(sides.mT)
    values, U = np.linalg.eigh(T @ form @ T.mT)
    noise = ROUNDING * (np.abs(T) @ np.abs(form) @ np.abs(T).mT).max(axis=(1, 2))[:, None]
    if not (
        (np.abs(values[:, 1:-1]) <= noise).all() and (values[:, [0, -1]] * [-1, 1] > noise).all()
    ):
        return None
    minus, plus = (Q @ U * np.sqrt(np.abs(values) / 2)[:, None, :]).transpose(2, 0, 1)[[0, -1]]
    return plus - minus, plus + minus
