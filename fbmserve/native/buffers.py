"""Check NumPy arrays before a kernel gets their addresses.

C trusts the pointers and sizes that it is given, so a wrong array would corrupt memory in silence.
A failed check here is a bug in fbmserve, and never the fault of a user's input.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

_FLOAT64 = np.dtype(np.float64)
_CACHE_LINE_BYTES = 64


def address(
    array: NDArray[Any],
    shape: tuple[int, ...],
    *,
    written: bool = False,
    dtype: np.dtype[Any] = _FLOAT64,
) -> int:
    """Return the address of a C-contiguous array that must have this shape and type.

    The caller must keep the array alive until the kernel returns.
    """
    _check(array, shape, written, dtype)
    if not array.flags.c_contiguous:
        raise ValueError(
            f"A kernel needs a contiguous array, but this one has the strides {array.strides}."
        )
    return array.ctypes.data


def address_and_stride(
    matrix: NDArray[Any], shape: tuple[int, int], *, written: bool = False
) -> tuple[int, int]:
    """Return the address of a float64 matrix, and the distance from row to row in values.

    Each row must be contiguous, but there may be gaps between them, as in `matrix[:, 1:]`.
    """
    _check(matrix, shape, written, _FLOAT64)
    if not _has_contiguous_rows(matrix):
        raise ValueError(
            f"A kernel needs contiguous rows, but this matrix has the strides {matrix.strides}."
        )
    return matrix.ctypes.data, matrix.strides[0] // _FLOAT64.itemsize


def with_contiguous_rows(matrix: NDArray[Any]) -> NDArray[Any]:
    """Return the matrix itself if `address_and_stride` accepts its layout, and otherwise a copy."""
    return matrix if _has_contiguous_rows(matrix) else np.ascontiguousarray(matrix)


def _has_contiguous_rows(matrix: NDArray[Any]) -> bool:
    """Return whether each row is contiguous, and lies after the row before it."""
    if matrix.flags.c_contiguous:
        return True
    row_stride, column_stride = matrix.strides
    columns = matrix.shape[1]
    return (
        columns == 1 or column_stride == matrix.itemsize
    ) and row_stride >= columns * matrix.itemsize


def aligned_zeros(*shape: int, aligned_place: int = 0) -> NDArray[np.float64]:
    """Return zeros whose value at `aligned_place` begins a cache line.

    A vector that straddles two cache lines takes twice as long to load or store.
    """
    count = math.prod(shape)
    line = _CACHE_LINE_BYTES // _FLOAT64.itemsize
    room = np.zeros(count + line)
    first = -(room.ctypes.data // _FLOAT64.itemsize + aligned_place) % line
    return room[first : first + count].reshape(shape)


def _check(
    array: NDArray[Any], shape: tuple[int, ...], written: bool, dtype: np.dtype[Any]
) -> None:
    if not isinstance(array, np.ndarray) or array.dtype != dtype:
        raise TypeError(
            f"A kernel needs an array of {dtype}, but got {getattr(array, 'dtype', type(array))}."
        )
    if array.shape != shape:
        raise ValueError(f"A kernel needs an array of the shape {shape}, but got {array.shape}.")
    flags = array.flags
    if not flags.aligned:
        raise ValueError("A kernel needs an aligned array.")
    if written and not flags.writeable:
        raise ValueError("A kernel must write to an array that is read-only.")
