"""LAPACK's Cholesky and symmetric eigenvalue decompositions, called without holding the GIL.

Both can run for seconds on a large matrix. SciPy's Python wrappers hold the GIL for all that time,
so that no other thread gets a turn, not even the one that handles Ctrl-C.

SciPy also exports the addresses of the same routines for Cython, as capsules in
`scipy.linalg.cython_lapack`. This module calls those addresses through ctypes, which releases the
GIL. The library is the same, and so are the bits of the results. SciPy is imported on first use,
because it is slow to import.
"""

import ctypes
from functools import cache

import numpy as np

from fbmserve.numerics import Array, CheckFailed

# The function of Python's C API that unwraps a capsule. It has a prototype of its own here,
# because setting `restype` on `ctypes.pythonapi` would affect every other user in the process.
_GetPointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
_capsule_pointer = _GetPointer(("PyCapsule_GetPointer", ctypes.pythonapi))

# An argument of a LAPACK routine: an array, a one-letter option or an integer.
_Argument = np.ndarray | bytes | int


def cholesky_in_place(matrix: Array) -> bool:
    """Overwrite a symmetric matrix with its lower Cholesky factor, and return whether it has one.

    `matrix` must be a C-contiguous (n, n) array, of which only the lower triangle is read. If it
    is not positive definite, the result is False and the array is left partly overwritten.
    """
    n = len(matrix)
    # Fortran sees the transpose of a C array, so its upper triangle is our lower one.
    info = _call("dpotrf", b"U", n, matrix, n)
    if info != 0:
        return False
    # LAPACK leaves the other triangle as it was.
    for i, row in enumerate(matrix):
        row[i + 1 :] = 0.0
    return True


def symmetric_eigen(matrix: Array) -> tuple[Array, Array]:
    """Return the eigenvalues of a symmetric matrix in ascending order, and its eigenvectors.

    Only the lower triangle is read. The eigenvectors are the columns of an (n, n) array in Fortran
    order.
    """
    from scipy.linalg.lapack import dsyevd_lwork

    n = len(matrix)
    float_count, integer_count = map(int, dsyevd_lwork(n, lower=1)[:2])
    values = np.empty(n)
    vectors = np.array(matrix, order="F")  # LAPACK overwrites this copy with the eigenvectors
    float_work = np.empty(float_count)
    integer_work = np.empty(integer_count, _integer_type())
    workspace = (float_work, float_count, integer_work, integer_count)

    # "V" asks for the vectors as well as the values, and "L" names the lower triangle.
    info = _call("dsyevd", b"V", b"L", n, vectors, n, values, *workspace)
    if info != 0:
        raise CheckFailed("the eigenvalues did not converge")
    return values, vectors


def _call(routine: str, *arguments: _Argument) -> int:
    """Call a LAPACK routine, and return its status `info`, which is 0 on success.

    `arguments` are all those of the routine but the last, which is `info` itself.
    """
    from scipy import LowLevelCallable
    from scipy.linalg import cython_lapack

    exported = LowLevelCallable.from_cython(cython_lapack, routine)
    # A capsule gives its pointer only to those who know its name, which is the C signature.
    address = _capsule_pointer(exported.function, exported.signature.encode())

    # Fortran takes every argument by its address, so scalars are put into arrays too.
    info = np.array(0, _integer_type())
    arrays = [_as_array(argument) for argument in arguments]
    arrays.append(info)

    argument_types = [ctypes.c_void_p] * len(arrays)
    prototype = ctypes.CFUNCTYPE(None, *argument_types)
    function = prototype(address)
    function(*(array.ctypes.data for array in arrays))
    return int(info)


def _as_array(argument: _Argument) -> np.ndarray:
    if isinstance(argument, np.ndarray):
        return argument
    if isinstance(argument, bytes):
        return np.array(argument, "S")
    return np.array(argument, _integer_type())


@cache
def _integer_type() -> type[np.integer]:
    """Return the type of LAPACK's integers. SciPy 1.18 and later can be built with 64-bit ones."""
    import scipy

    blas = scipy.show_config(mode="dicts").get("Build Dependencies", {}).get("blas", {})
    return np.int64 if blas.get("cython blas ilp64") else np.intc
