"""The checks that turn a caller's input into clean float64 arrays."""

from typing import Any, TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

from .errors import ProblemError

Array: TypeAlias = NDArray[Any]

# Asymmetry below this share of the entries concerned is taken for rounding. It lets in a product
# such as C'QC that was computed in float32, and keeps out a mistyped entry.
ASYMMETRY = 1e-6
# Entries that cancelled to zero carry the rounding error of the largest ones.
CANCELLATION = 1e-13


def entry(place: str, index: Any) -> str:
    """The name of one entry of an array."""
    return f"{place}[{', '.join(str(int(i)) for i in index)}]" if len(index) else place


def is_absent(value: Any) -> bool:
    """Whether `value` is None or empty."""
    if isinstance(value, list | tuple):
        return not value
    return value is None or 0 in getattr(value, "shape", ())


def real_array(value: Any, place: str) -> Array:
    """A dense, finite, C-ordered float64 copy of `value`."""
    if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        raise ProblemError(place, "has masked entries; fill them in")
    try:
        array = np.asarray(value.toarray() if sp.issparse(value) else value)
    except ValueError:
        raise ProblemError(place, "its rows differ in length") from None
    if array.dtype.kind == "c":
        if array.imag.any():
            index = np.argwhere(array.imag)[0]
            raise ProblemError(entry(place, index), "is complex; the data must be real")
        array = array.real
    if array.dtype.kind not in "biufO":
        raise ProblemError(place, "must hold numbers")
    try:
        with np.errstate(over="ignore"):
            array = np.array(array, dtype=np.float64, order="C")
    except (TypeError, ValueError, OverflowError):
        raise ProblemError(place, "must hold real numbers that fit in a float") from None
    if not np.isfinite(array).all():
        index = np.argwhere(~np.isfinite(array))[0]
        raise ProblemError(entry(place, index), f"is {array[tuple(index)]}; it must be finite")
    return array


def matrix(value: Any, place: str, rows: int | None = None) -> Array:
    """`value` as a matrix. A number is 1 x 1; a flat list is a column unless `rows` is 1."""
    array = real_array(value, place)
    if array.ndim > 2:
        raise ProblemError(place, f"must be a matrix, but has {array.ndim} dimensions")
    if array.ndim < 2:
        array = array.reshape((1, array.size) if rows == 1 else (array.size, min(array.size, 1)))
    if rows is not None and len(array) != rows:
        if array.size == 0:
            return np.zeros((rows, 0))
        raise ProblemError(place, f"is {shape_of(array)}, but must have {rows} rows")
    return array


def square(value: Any, place: str) -> Array:
    """`value` as a square matrix."""
    array = matrix(value, place)
    if array.shape[0] != array.shape[1]:
        raise ProblemError(place, f"is {shape_of(array)}, but must be square")
    return array


def symmetric(X: Array, place: str) -> Array:
    """The square matrix `X` with the asymmetry of rounding removed; more than that is refused."""
    if (X == X.T).all():
        return X
    half = X / 2
    size, root = np.abs(half), np.sqrt(np.abs(half.diagonal()))
    allowed = ASYMMETRY * np.maximum(np.maximum(size, size.T), np.outer(root, root))
    excess = np.abs(half - half.T) - allowed - CANCELLATION * size.max()
    i, j = sorted(np.unravel_index(excess.argmax(), X.shape))
    if excess[i, j] > 0:
        raise _asymmetry(place, i, j, X[i, j], X[j, i])
    return half + half.T


def symmetric_stack(value: Any, place: str) -> Array | sp.coo_array:
    """Symmetric matrices of one size as a 3-D array, which is sparse if any of them is."""
    if isinstance(value, list | tuple) and any(sp.issparse(item) for item in value):
        value = _sparse_stack(value, place)
    stack = sp.coo_array(value) if sp.issparse(value) else real_array(value, place)
    if stack.ndim < 2:  # a number, or one number for each entry of x
        stack = stack.reshape(-1, 1, 1)
    elif stack.ndim == 2:
        stack = stack.reshape(1, *stack.shape)
    if stack.ndim != 3 or stack.shape[1] != stack.shape[2]:
        raise ProblemError(place, f"is {shape_of(stack)}, but must be a list of square matrices")
    if sp.issparse(stack):
        return _symmetric_sparse(stack, place)
    for k in np.flatnonzero((stack != stack.mT).any(axis=(1, 2))):
        stack[k] = symmetric(stack[k], f"{place}[{k}]")
    return stack


def shape_of(array: Any) -> str:
    """A shape as people write it."""
    return " x ".join(map(str, array.shape))


def _asymmetry(place: str, i: Any, j: Any, upper: float, lower: float) -> ProblemError:
    cause = f"is {upper:.9g}, but entry [{j}, {i}] is {lower:.9g}; the matrix must be symmetric"
    return ProblemError(entry(place, (i, j)), cause)


def _sparse_stack(items: Any, place: str) -> sp.coo_array:
    parts = [
        sp.coo_array(item if sp.issparse(item) else matrix(item, f"{place}[{k}]"))
        for k, item in enumerate(items)
    ]
    for k, part in enumerate(parts):
        if part.ndim != 2 or part.shape != parts[0].shape:
            cause = f"is {shape_of(part)}, but the first matrix is {shape_of(parts[0])}"
            raise ProblemError(f"{place}[{k}]", cause)
    layers = np.repeat(np.arange(len(parts)), [part.nnz for part in parts])
    rows, columns = (np.concatenate([part.coords[axis] for part in parts]) for axis in (0, 1))
    values = np.concatenate([part.data for part in parts])
    return sp.coo_array((values, (layers, rows, columns)), shape=(len(parts), *parts[0].shape))


def _symmetric_sparse(stack: sp.coo_array, place: str) -> sp.coo_array:
    """The rules of `real_array` and `symmetric`, in time proportional to the stored entries."""
    d = stack.shape[1]
    k, i, j = (index.astype(np.int64) for index in stack.coords)
    for bad in np.flatnonzero(~np.isfinite(stack.data) | (stack.data.imag != 0))[:1]:
        real_array(stack.data[bad], entry(place, (k[bad], i[bad], j[bad])))
    keys, slot = np.unique(np.r_[(k * d + i) * d + j, (k * d + j) * d + i], return_inverse=True)
    given: Array
    given, mirrored = (
        np.bincount(part, stack.data.real.astype(float), len(keys)) for part in np.split(slot, 2)
    )
    k, i, j = np.unravel_index(keys, stack.shape)
    if not np.array_equal(given, mirrored):
        size = np.maximum(np.abs(given), np.abs(mirrored))
        peak = np.zeros(stack.shape[0])
        np.maximum.at(peak, k, size)
        excess = np.abs(given - mirrored) - ASYMMETRY * size - CANCELLATION * peak[k]
        at = excess.argmax()
        if excess[at] > 0:
            raise _asymmetry(f"{place}[{k[at]}]", i[at], j[at], given[at], mirrored[at])
        given = given / 2 + mirrored / 2
    kept = given != 0
    return sp.coo_array((given[kept], (k[kept], i[kept], j[kept])), shape=stack.shape, dtype=float)
