"""LAPACK's two long routines. SciPy's wrappers hold the interpreter, so that no other thread, nor Ctrl-C, gets a turn.

These call the same library through the pointers that SciPy offers to Cython, and so give the same bits.
"""

import ctypes
from typing import Any

import numpy as np

from fbmserve.numerics import Array, CheckFailed

_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(
    ("PyCapsule_GetName", ctypes.pythonapi)
)
_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


def factor_in_place(matrix: Array) -> bool:
    """Turn the lower triangle into the Cholesky factor, and the rest into zeros. False if there is none."""
    if _call(
        "dpotrf", b"U", len(matrix), matrix, len(matrix)
    ):  # Fortran's upper triangle is C's lower one
        return False
    for place, row in enumerate(matrix):
        row[place + 1 :] = 0.0
    return True


def symmetric_eigen(matrix: Array) -> tuple[Array, Array]:
    """The eigenvalues, rising, and the eigenvectors in columns, from the lower triangle."""
    from scipy.linalg.lapack import dsyevd_lwork

    n = len(matrix)
    floats, integers = map(int, dsyevd_lwork(n, lower=1)[:2])
    values, vectors = np.empty(n), np.array(matrix, order="F")
    if _call(
        "dsyevd",
        b"V",
        b"L",
        n,
        vectors,
        n,
        values,
        np.empty(floats),
        floats,
        np.empty(integers, "i"),
        integers,
    ):
        raise CheckFailed("the eigenvalues did not converge")
    return values, vectors


def _call(routine: str, *arguments: Any) -> int:
    """Returns LAPACK's `info`. Fortran takes every argument by its address."""
    from scipy.linalg import cython_lapack

    capsule = cython_lapack.__pyx_capi__[routine]
    arrays = [
        each
        if isinstance(each, np.ndarray)
        else np.array(each, "S" if isinstance(each, bytes) else "i")
        for each in (*arguments, 0)
    ]
    function = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * len(arrays))(
        _pointer(capsule, _name(capsule))
    )
    function(*(array.ctypes.data for array in arrays))
    return int(arrays[-1])
