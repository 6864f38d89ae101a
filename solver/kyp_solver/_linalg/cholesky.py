"""A Cholesky factorisation in place, a panel at a time, so that a long one can be broken off.

scipy's Python wrappers would copy each part of the matrix, as they take no leading dimension. So
the same routines are called through the pointers that scipy exports for compiled code.
"""

import ctypes
from collections.abc import Sequence
from functools import cache
from typing import Any, TypeAlias

from scipy.linalg import cython_blas, cython_lapack

from .arrays import Array
from .checkpoints import checkpoint

# Rows at a time. Up to WHOLE, a factor takes a fraction of a second, and LAPACK has it in one call.
PANEL, WHOLE = 512, 3000

# For each span of the columns, in order: its first column, and its first row that is not zero.
Envelope: TypeAlias = Sequence[tuple[int, int]]


def factor_upper(U: Array, envelope: Envelope = (), panel: int | None = None) -> bool:
    """Turn the upper triangle of H, in Fortran's order, into U with U'U = H. False if it fails.

    The zeros above an `envelope` stay zero, and no work is spent on them.
    """
    assert U.flags.f_contiguous
    order, is_single = len(U), U.itemsize == 4
    real = ctypes.c_float if is_single else ctypes.c_double
    one, minus, failed = real(1), real(-1), ctypes.c_int64(0)

    def call(name: str, *arguments: Any) -> None:
        _routine(("s" if is_single else "d") + name)(*map(_pointer, arguments))

    def at(row: int, column: int) -> tuple[ctypes.c_void_p, int]:
        return ctypes.c_void_p(U.ctypes.data + (row + column * order) * U.itemsize), order

    step = panel or (PANEL if order > WHOLE else WHOLE)
    starts, tops = zip(*(envelope or [(0, 0)]), strict=True)
    spans = list(zip(starts, (*starts[1:], order), tops, strict=True))
    for start, stop, top in spans:
        for j in range(start, stop, step):
            checkpoint()
            rows = min(step, stop - j)
            if j > top:
                call("syrk", b"U", b"T", rows, j - top, minus, *at(top, j), one, *at(j, j))
            call("potrf", b"U", rows, *at(j, j), failed)
            if failed.value:
                return False
            for first, last, other in spans:
                k, i = max(first, j + rows), min(max(top, other), j)
                if (rest := last - k) > 0 and other < j + rows:
                    factors = *at(i, j), *at(i, k)
                    call("gemm", b"T", b"N", rows, rest, j - i, minus, *factors, one, *at(j, k))
                    call("trsm", b"L", b"U", b"T", b"N", rows, rest, one, *at(j, j), *at(j, k))
    return True


def _pointer(value: Any) -> Any:
    """Fortran takes everything by reference."""
    if isinstance(value, bytes | ctypes.c_void_p):
        return value
    return ctypes.byref(_integer()(value) if isinstance(value, int) else value)


@cache
def _integer() -> Any:
    """scipy may be built on a BLAS with 64-bit integers, and the signatures then say so."""
    return ctypes.c_int if b", int *," in _signature(_capsule("dpotrf")) else ctypes.c_int64


@cache
def _routine(name: str) -> Any:
    capsule = _capsule(name)
    return ctypes.CFUNCTYPE(None)(_address(capsule, _signature(capsule)))


def _capsule(name: str) -> object:
    return (cython_lapack if name.endswith("potrf") else cython_blas).__pyx_capi__[name]


_signature = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(
    ("PyCapsule_GetName", ctypes.pythonapi)
)
_address = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)
