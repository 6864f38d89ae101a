"""Transfer functions, by coefficients or by roots, and their exact realisation."""

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np
from flint import fmpq, fmpq_poly

from .._linalg import precise
from .._types.arrays import Array, real_array
from .._types.errors import ProblemError
from ._system import System

# A companion form of a higher order is beyond any use, and a short document could stand for it.
MOST_ORDER = 1000
# Two roots are taken for conjugates if they differ by no more than this share.
CONJUGATE = 1e-12

# An item for each output and each input.
Table: TypeAlias = list[list[Any]]


def checked_coefficients(parts: Mapping[str, Any], place: str) -> dict[str, Any]:
    """`num` and `den` as tables of flat arrays. One denominator may serve every entry."""
    num, den = (_table(parts[name], f"{place}.{name}") for name in ("num", "den"))
    if len(den) == len(den[0]) == 1:
        den = [den[0] * len(num[0])] * len(num)
    if [len(row) for row in den] != [len(num[0])] * len(num) or len({*map(len, num)}) > 1:
        raise ProblemError(
            f"{place}.den", "must have an entry for each output and input, as num must"
        )
    return {"num": num, "den": den}


def checked_roots(parts: Mapping[str, Any], place: str) -> dict[str, Any]:
    """`zeros` and `poles` as tables of flat complex arrays, whose shape is that of `gain`."""
    gain = np.atleast_2d(real_array(parts["gain"], f"{place}.gain"))
    if gain.ndim > 2 or not gain.size:
        raise ProblemError(f"{place}.gain", "must be a number or a matrix")
    found: dict[str, Any] = {"gain": gain}
    for name in ("zeros", "poles"):
        given, here = parts.get(name, []), f"{place}.{name}"
        table = [[given]] if gain.size == 1 else given
        try:
            fits = [len(row) for row in table] == [gain.shape[1]] * len(gain)
        except TypeError:
            fits = False
        if not fits:
            raise ProblemError(here, "must have a list of roots for each entry of gain")
        found[name] = [[_roots(entry, here) for entry in row] for row in table]
    return found


def realisation(given: Mapping[str, Any], place: str) -> System:
    """In rationals: a companion form for each distinct denominator of each input, or output."""
    name = "den" if "den" in given else "poles"
    if (
        max(len(entry) for key in given.keys() - {"gain"} for row in given[key] for entry in row)
        > MOST_ORDER
    ):
        raise ProblemError(f"{place}.{name}", f"stands for more than {MOST_ORDER} states")
    if "den" in given:
        num, den = (_each(_polynomial, given[key]) for key in ("num", "den"))
    else:
        num, den = (_each(_with_roots, given[key]) for key in ("zeros", "poles"))
        for at, gain in np.ndenumerate(given["gain"]):
            num[at] *= fmpq(*float(gain).as_integer_ratio())
    for top, bottom in zip(num.flat, den.flat, strict=True):
        if bottom == 0:
            raise ProblemError(f"{place}.den", "is zero")
        if top.degree() > bottom.degree():
            cause = "has more zeros than poles, so its gain is infinite and it has no state space"
            raise ProblemError(place, cause)
    direct, dual = _states(den), _states(den.T)
    if min(direct[1], dual[1]) > MOST_ORDER:
        raise ProblemError(f"{place}.{name}", f"stands for more than {MOST_ORDER} states")
    if direct[1] <= dual[1]:
        A, B, C, D = _by_columns(num, den, *direct)
    else:
        A, C, B, D = (X.T for X in _by_columns(num.T, den.T, *dual))
    return System(*map(precise.from_entries, (A, B, C, D)))


def _states(den: Any) -> tuple[Any, int]:
    """The first state of each entry, and the number of states. Within a column they are shared."""
    known: dict[tuple[Any, ...], int] = {}
    starts, n = np.zeros(den.shape, int), 0
    for (i, j), bottom in np.ndenumerate(den):
        if (key := (j, *(bottom / bottom[bottom.degree()]).coeffs())) not in known:
            known[key], n = n, n + bottom.degree()
        starts[i, j] = known[key]
    return starts, n


def _by_columns(num: Any, den: Any, starts: Any, n: int) -> tuple[Any, ...]:
    outputs, inputs = num.shape
    A, B, C, D = (
        np.zeros(shape, object) for shape in ((n, n), (n, inputs), (outputs, n), num.shape)
    )
    for (i, j), start in np.ndenumerate(starts):
        lead = den[i, j][order := den[i, j].degree()]
        quotient, rest = divmod(num[i, j] / lead, bottom := den[i, j] / lead)
        D[i, j] = quotient[0]
        for k in range(order):
            A[start, start + k], C[i, start + k] = -bottom[order - 1 - k], rest[order - 1 - k]
            B[start, j] = 1
            if k:
                A[start + k, start + k - 1] = 1
    return A, B, C, D


def _each(make: Callable[[Array], Any], table: Table) -> Any:
    made = np.empty((len(table), len(table[0])), object)
    for i, j in np.ndindex(made.shape):
        made[i, j] = make(table[i][j])
    return made


def _polynomial(coefficients: Array) -> Any:
    return fmpq_poly(precise.rationals(coefficients[None, ::-1]).entries())


def _with_roots(roots: Array) -> Any:
    product = fmpq_poly([1])
    for root in roots[roots.imag >= 0].tolist():
        a, b = (fmpq(*part.as_integer_ratio()) for part in (root.real, root.imag))
        product *= fmpq_poly([a * a + b * b, -2 * a, 1] if b else [-a, 1])
    return product


def _table(value: Any, place: str) -> Table:
    """One polynomial, a row of them for each output, or a list of such rows."""
    depth, first = 0, value
    while isinstance(first, list | tuple) or np.ndim(first):
        if not len(first):
            raise ProblemError(place, "is empty")
        depth, first = depth + 1, first[0]
    if depth > 2:
        return [[_flat(entry, place) for entry in _items(row, place)] for row in value]
    is_rows = depth == 2 and len(value) > 1 and np.size(value[0]) > 1
    return [[_flat(row, place)] for row in value] if is_rows else [[_flat(value, place)]]


def _items(row: Any, place: str) -> Any:
    if not (isinstance(row, list | tuple) or np.ndim(row)):
        raise ProblemError(place, "must have a list of coefficients for each output and input")
    return row


def _flat(value: Any, place: str) -> Array:
    array = real_array(value, place)
    if not 0 < array.size == max(array.shape, default=1):
        raise ProblemError(place, "must hold lists of coefficients, highest power first")
    return array.ravel()


def _roots(value: Any, place: str) -> Array:
    if isinstance(value, Mapping) and value.keys() <= {"real", "imag"}:
        parts = [real_array(value.get(name, []), place).ravel() for name in ("real", "imag")]
    else:
        try:
            parts = [real_array(part(value), place).ravel() for part in (np.real, np.imag)]
        except (ValueError, TypeError):
            raise ProblemError(place, "must be a list of finite numbers") from None
    if len(parts[0]) != len(parts[1]):
        raise ProblemError(place, "must have as many real parts as imaginary ones")
    roots = parts[0] + 1j * parts[1]
    upper, lower = np.sort(roots[roots.imag > 0]), roots[roots.imag < 0].conj().tolist()
    for root in upper if len(upper) == len(lower) else ():
        if abs(
            (partner := min(lower, key=lambda other: abs(other - root))) - root
        ) <= CONJUGATE * abs(root):
            lower.remove(partner)
    if lower or 2 * len(upper) != np.count_nonzero(roots.imag):
        raise ProblemError(place, "must be real, or come in conjugate pairs")
    return roots
