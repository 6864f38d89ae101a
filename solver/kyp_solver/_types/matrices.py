"""Matrix variables beside P, and the terms by which they enter a constraint."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from numbers import Integral
from typing import Any, Literal

import numpy as np

from .arrays import ASYMMETRY, Array, is_absent, matrix, shape_of, symmetric
from .errors import ProblemError

Kind = Literal["symmetric", "skew", "general"]

# X' is this multiple of X; 0 where the two are unrelated.
SIGNS: dict[str, int] = {"symmetric": 1, "skew": -1, "general": 0}
# Such a name is also valid in MATLAB, and in an npz archive.
NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,30}")


@dataclass(frozen=True, eq=False)
class MatrixVariable:
    """An unknown matrix X of a `Problem`. The result has it under its name, in `matrices`.

    Attributes
    ----------
    name
        A letter, and then letters, digits or underscores. ``P`` is the problem's own P.
    shape
        The rows and columns. One number stands for a square matrix, by default a symmetric one.
    kind
        ``symmetric``, ``skew`` or ``general``. Unequal rows and columns make it ``general``.
    C
        Adds ``trace(C'X)`` to the cost.
    """

    name: str
    shape: Any
    kind: Kind | None = None
    C: Any = None

    @property
    def sign(self) -> int:
        """1 if X' = X, -1 if X' = -X, and otherwise 0."""
        return SIGNS[self.kind or ("symmetric" if np.ndim(self.shape) == 0 else "general")]


@dataclass(frozen=True, eq=False)
class Term:
    """What the matrix variable X of that name adds to a constraint of order d.

    With `K` and `E`, which have d columns, it is ``K'XE + E'X'K``. So ``K = H / 2`` and ``E = H``
    give H'XH. With `Q`, which has the shape of X, it is the number ``trace(Q'X)``.
    """

    variable: str
    K: Any = None
    E: Any = None
    Q: Any = None


def checked_variables(given: Iterable[MatrixVariable]) -> dict[str, MatrixVariable]:
    """Clean copies by name, each with a pair for its shape, a kind, and an array or None for C."""
    found: dict[str, MatrixVariable] = {}
    for i, item in enumerate(_items(given, MatrixVariable, "matrices")):
        place = f"matrices[{i}]"
        if not (isinstance(item.name, str) and NAME.fullmatch(item.name)):
            cause = "must be a letter, and then at most 30 letters, digits or underscores"
            raise ProblemError(f"{place}.name", cause)
        if item.name in found:
            raise ProblemError(f"{place}.name", f"is {item.name}, as an earlier one is")
        clean = MatrixVariable(item.name, *_shape_and_kind(item, place))
        if item.name == "P" and clean.kind != "symmetric":
            raise ProblemError(f"{place}.kind", "must be symmetric for P; choose another name")
        C = None if is_absent(item.C) else _like(clean, item.C, f"{place}.C")
        found[item.name] = MatrixVariable(clean.name, clean.shape, clean.kind, C)
    return found


def checked_terms(
    given: Iterable[Term] | None, variables: Mapping[str, MatrixVariable], place: str
) -> tuple[Term, ...]:
    """Clean copies. P need not be among the `variables`."""
    items = enumerate(_items(given, Term, place))
    return tuple(_checked(item, variables, f"{place}[{t}]") for t, item in items)


def order_of(term: Term) -> int:
    """That of the constraint which a clean term fits."""
    return 1 if term.K is None else int(term.K.shape[1])


def _items(given: Any, kind: type, place: str) -> list[Any]:
    given = [given] if isinstance(given, kind) else () if given is None else given
    if isinstance(given, Mapping | str) or not isinstance(given, Iterable):
        raise ProblemError(place, f"must be a list of {kind.__name__}")
    items = list(given)
    for i, item in enumerate(items):
        if not isinstance(item, kind):
            cause = f"must be a {kind.__name__}, not {type(item).__name__}"
            raise ProblemError(f"{place}[{i}]", cause)
    return items


def _shape_and_kind(item: MatrixVariable, place: str) -> tuple[tuple[int, int], Kind]:
    is_pair = isinstance(item.shape, list | tuple) or np.ndim(item.shape) == 1
    sizes = list(item.shape) if is_pair else [item.shape] * 2
    are_counts = all(isinstance(k, Integral) and not isinstance(k, bool) for k in sizes)
    if len(sizes) != 2 or not are_counts or min(sizes) < 1:
        raise ProblemError(f"{place}.shape", "must be a whole number above 0, or a pair of them")
    rows, columns = map(int, sizes)
    if item.kind is None and is_pair and rows == columns > 1:
        raise ProblemError(f"{place}.kind", "is needed for a square shape: symmetric or general?")
    kind = item.kind or ("symmetric" if rows == columns else "general")
    if not (isinstance(kind, str) and kind in SIGNS):
        raise ProblemError(f"{place}.kind", f"must be one of {', '.join(SIGNS)}")
    if kind != "general" and rows != columns:
        raise ProblemError(f"{place}.shape", f"is {rows} x {columns}, but a {kind} X is square")
    if kind == "skew" and rows == 1:
        raise ProblemError(f"{place}.shape", "is 1 x 1, and such a skew matrix is zero")
    return (rows, columns), kind


def _checked(term: Term, variables: Mapping[str, MatrixVariable], place: str) -> Term:
    name = term.variable
    if not (isinstance(name, str) and (name in variables or name == "P")):
        known = ", ".join(dict.fromkeys(["P", *variables]))
        raise ProblemError(f"{place}.variable", f"must name one of the matrices: {known}")
    given = "".join(key for key in "KEQ" if not is_absent(getattr(term, key)))
    if given not in ("KE", "Q"):
        raise ProblemError(place, "must have K and E, or Q alone")
    variable = variables.get(name)
    if variable is None:
        n = len(matrix(getattr(term, given[0]), f"{place}.{given[0]}"))
        variable = MatrixVariable(name, (n, n), "symmetric")
    if given == "Q":
        return Term(name, Q=_like(variable, term.Q, f"{place}.Q"))
    K = matrix(term.K, f"{place}.K", rows=variable.shape[0])
    E = matrix(term.E, f"{place}.E", rows=variable.shape[1])
    if K.shape[1] != E.shape[1]:
        raise ProblemError(f"{place}.E", f"has {E.shape[1]} columns, but K has {K.shape[1]}")
    return Term(name, K, E)


def _like(variable: MatrixVariable, value: Any, place: str) -> Array:
    """`value` as a matrix of the variable's own shape and kind."""
    X = matrix(value, place, rows=variable.shape[0])
    if X.shape != variable.shape:
        rows, columns = variable.shape
        raise ProblemError(place, f"is {shape_of(X)}, but {variable.name} is {rows} x {columns}")
    if variable.sign >= 0:
        return symmetric(X, place) if variable.sign else X
    if np.abs(X / 2 + X.T / 2).max() > ASYMMETRY * np.abs(X).max():
        raise ProblemError(place, f"must be skew, as {variable.name} is")
    return X if (X == -X.T).all() else X / 2 - X.T / 2
