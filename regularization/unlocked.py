"""SciPy's BLAS and LAPACK by their interface for Cython. Its Python wrappers would keep all other threads waiting.

Matrices are in Fortran order, and those that are symmetric or triangular have their lower triangle set.
"""

import ctypes
from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.typing import DTypeLike
from scipy.linalg import cython_blas, cython_lapack

from .criteria import Floats

_name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
_address_of = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


@cache
def _routine(name: str) -> Callable:
    capsule = (cython_blas.__pyx_capi__ | cython_lapack.__pyx_capi__)[name]
    return ctypes.CFUNCTYPE(None)(_address_of(capsule, _name_of(capsule)))


def _call(name: str, *arguments: bytes | int | float | Floats) -> int:
    """Each matrix is followed by its leading dimension, and all by LAPACK's `info`, which is returned."""
    pointers: list = []
    precision = ctypes.c_float if name.startswith("s") else ctypes.c_double
    for each in arguments:
        if isinstance(each, np.ndarray):
            if not (each.ndim == 2 and each.dtype == precision and each.flags.f_contiguous):
                raise ValueError(f"{name} takes matrices of {np.dtype(precision)} in Fortran order.")
            pointers += [ctypes.c_void_p(each.ctypes.data), ctypes.byref(ctypes.c_int(max(len(each), 1)))]
        elif isinstance(each, bytes):
            pointers.append(each)
        else:
            pointers.append(ctypes.byref(precision(each) if isinstance(each, float) else ctypes.c_int(each)))
    info = ctypes.c_int(0)
    _routine(name)(*pointers, *[ctypes.byref(info)] * (name in cython_lapack.__pyx_capi__))
    return info.value


def _operand(matrix: Floats, dtype: DTypeLike = float) -> tuple[bool, Floats]:
    """Whether it is transposed; and it, without a copy if either order allows."""
    return matrix.flags.c_contiguous, np.asfortranarray(
        matrix.T if matrix.flags.c_contiguous else matrix, dtype
    )


def _check_shapes(*pairs: tuple[int, int]) -> None:
    # BLAS would write beyond the arrays.
    if any(first != second for first, second in pairs):
        raise ValueError(f"The matrices' sides do not match: {pairs}.")


def add_gram(total: Floats, rows: Floats, sign: float) -> None:
    """total += sign · rowsᵀ rows, in the precision of the total."""
    _check_shapes(total.shape, (len(total), rows.shape[1]))
    is_turned, own = _operand(rows, total.dtype)
    _call(
        "ssyrk" if total.dtype == np.float32 else "dsyrk",
        b"L",
        b"N" if is_turned else b"T",
        len(total),
        len(rows),
        float(sign),
        own,
        1.0,
        total,
    )


def product(left: Floats, right: Floats) -> Floats:
    _check_shapes((left.shape[1], len(right)))
    found, (turn, first), (other_turn, second) = (
        np.zeros((len(left), right.shape[1]), order="F"),
        _operand(left),
        _operand(right),
    )
    turns = (b"T" if each else b"N" for each in (turn, other_turn))
    _call("dgemm", *turns, *found.shape, len(right), 1.0, first, second, 0.0, found)
    return found


def factorise(matrix: Floats) -> None:
    """Cholesky's factor, in place."""
    _check_shapes(matrix.shape)
    if order := _call("dpotrf", b"L", len(matrix), matrix):
        raise np.linalg.LinAlgError(f"The leading minor of order {order} is not positive definite.")


def invert(factor: Floats) -> None:
    """From that factor to the inverse of its matrix, in place."""
    _check_shapes(factor.shape)
    _call("dpotri", b"L", len(factor), factor)


def substituted(factor: Floats, right: Floats, twice: bool) -> Floats:
    """L⁻¹ right, or (L Lᵀ)⁻¹ right."""
    _check_shapes(factor.shape, (len(factor), len(right)))
    factor, found = np.asfortranarray(factor, float), np.array(right, float, order="F")
    columns = found if found.ndim == 2 else found[:, None]
    for turn in (b"N", b"T")[: 1 + twice]:
        _call("dtrsm", b"L", b"L", turn, b"N", *columns.shape, 1.0, factor, columns)
    return found
