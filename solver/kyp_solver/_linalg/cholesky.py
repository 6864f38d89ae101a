"""A Cholesky factorisation in place, a panel at a time, so that a long one can be broken off.

scipy's Python wrappers would copy each part of the matrix, as they take no leading dimension. So
the same routines are called through the pointers that scipy exports for compiled code.
"""

import ctypes
from functools import cache
from typing import Any

from scipy.linalg import cython_blas, cython_lapack

from .arrays import Array
from .checkpoints import checkpoint

# Rows at a time. Up to WHOLE, a factor takes a fraction of a second, and LAPACK has it in one call.
PANEL, WHOLE = 512, 3000


def factor_upper(U: Array) -> bool:
    """Turn the upper triangle of H, in Fortran's order, into U with U'U = H. False if it fails."""
    assert U.flags.f_contiguous
    order, is_single = len(U), U.itemsize == 4
    real = ctypes.c_float if is_single else ctypes.c_double
    one, minus, failed = real(1), real(-1), ctypes.c_int64(0)

    def call(name: str, *arguments: Any) -> None:
        _routine(("s" if is_single else "d") + name)(*map(_pointer, arguments))

    def at(row: int, column: int) -> tuple[ctypes.c_void_p, int]:
        return ctypes.c_void_p(U.ctypes.data + (row + column * order) * U.itemsize), order

    for j in range(0, order, step := PANEL if order > WHOLE else WHOLE):
        checkpoint()
        rows = min(step, order - j)
        k, rest = j + rows, order - j - rows
        if j:
            call("syrk", b"U", b"T", rows, j, minus, *at(0, j), one, *at(j, j))
        call("potrf", b"U", rows, *at(j, j), failed)
        if failed.value:
            return False
        if rest:
            call("gemm", b"T", b"N", rows, rest, j, minus, *at(0, j), *at(0, k), one, *at(j, k))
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
