"""Write an answer as raw little-endian floats, as NumPy's npy, or as MATLAB's level 5 MAT-file.

A MAT-file is a header of 128 bytes and a sequence of *data elements*. An element has a tag of 8
bytes with its type and length, and then its data, padded to a multiple of 8 bytes. An array is an
element that holds four others: its flags, its shape, its name, and its values in column-major order.
"""

import io
import struct
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np

from fbmserve.formats.answer import Answer, Blocks, Piece, Presentation, Values
from fbmserve.messages import Message, Remedy
from fbmserve.refusal import FbmError

_PIECE_BYTES = 2**20

# MATLAB reads no larger array from a level 5 file.
_MAX_MAT_ARRAY_BYTES = 2**31
# A MAT-file starts with this much free text.
_MAT_DESCRIPTION_BYTES = 116
_MAT_ALIGNMENT_BYTES = 8
# The types of data elements, named as in MATLAB's specification.
_MI_INT8 = 1
_MI_INT32 = 5
_MI_UINT32 = 6
_MI_MATRIX = 14
# For each dtype, the type of the values' element (miDOUBLE, miSINGLE) and the class of the array
# (mxDOUBLE_CLASS, mxSINGLE_CLASS).
_MAT_VALUE_TYPES = {"<f8": 9, "<f4": 7}
_MAT_ARRAY_CLASSES = {"<f8": 6, "<f4": 7}
# These lists do not become arrays of numbers. MATLAB knows an array's shape, and the others hold text.
_LISTS_NOT_IN_MAT = ("shape", "warnings", "remedies")


def npy_header(answer: Answer) -> bytes:
    """Return the bytes that precede the raw values in an npy file."""
    return _npy_header(answer.values.shape, answer.values.dtype)


@lru_cache(maxsize=64)
def _npy_header(shape: tuple[int, ...], dtype: str) -> bytes:
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": dtype, "fortran_order": False, "shape": shape}
    )
    return header.getvalue()


def raw(answer: Answer, header: bytes, start: int, stop: int) -> Iterator[Piece]:
    """Yield the bytes from `start` up to `stop` of a header that is followed by the raw values.

    Only the rows that this range touches are computed.
    """
    if start < len(header):
        yield header[start:stop]

    # From here on, offsets count from the first value.
    start = max(start - len(header), 0)
    stop -= len(header)
    if start >= stop:
        return
    values = answer.values
    row_bytes = values.nbytes // values.shape[0]
    first_row = start // row_bytes
    last_row = (stop - 1) // row_bytes

    offset = first_row * row_bytes
    for piece in _pieces(values.rounded_parts(first_row, last_row + 1), values.dtype):
        in_range = piece[max(start - offset, 0) : stop - offset]
        yield in_range if answer.delivery.blocks_stay_valid else bytes(in_range)
        offset += len(piece)
        if offset >= stop:
            return


def mat(answer: Answer) -> Iterator[bytes]:
    """Yield a MAT-file with a variable for each field, and one for the values.

    SciPy writes the header and the fields. It cannot stream, so the values are appended here.
    """
    from scipy.io import savemat

    if answer.values.nbytes >= _MAX_MAT_ARRAY_BYTES:
        fault = "A MAT-file holds at most 2 GiB in an array."
        raise FbmError(
            "format", Message(f"{fault} Ask for less, or use ", Remedy(format="bin"), ".")
        )

    file = io.BytesIO()
    savemat(file, _mat_variables(answer.presentation))
    # SciPy's description has the time in it, and an ETag needs the same bytes each time.
    description = b"MATLAB 5.0 MAT-file, from fbmserve".ljust(_MAT_DESCRIPTION_BYTES)
    yield description + file.getvalue()[_MAT_DESCRIPTION_BYTES:]
    yield from _mat_array(answer.presentation.variable, answer.values)


def _mat_variables(presentation: Presentation) -> dict[str, Any]:
    """Return the fields that MATLAB can hold, in the types that it should get."""
    variables = {
        name: value
        for name, value in presentation.all_fields().items()
        if isinstance(value, float | str | np.ndarray)
    }
    for name, value in presentation.fields.items():
        is_list = isinstance(value, list | tuple)
        if isinstance(value, int):
            # MATLAB rounds any arithmetic with an integer class. Only a seed needs all 64 bits.
            variables[name] = np.array(value, np.uint64 if name == "seed" else float)
        elif is_list and name not in _LISTS_NOT_IN_MAT and not presentation.in_fields:
            variables[name] = np.array(value, float)
    if "warnings" in presentation.fields:
        variables["warnings"] = " ".join(presentation.fields["warnings"])
    return variables


def _mat_array(name: str, values: Values) -> Iterator[bytes]:
    """Yield the data element of an array. Like SciPy's part of the file, it has native byte order."""
    shape = values.shape
    if len(shape) == 1:  # an array of MATLAB's has at least two axes
        shape = (shape[0], 1)
    flags = struct.pack("=2I", _MAT_ARRAY_CLASSES[values.dtype], 0)
    before_values = (
        _mat_element(_MI_UINT32, flags)
        + _mat_element(_MI_INT32, struct.pack(f"={len(shape)}I", *shape))
        + _mat_element(_MI_INT8, name.encode())
        + _mat_tag(_MAT_VALUE_TYPES[values.dtype], values.nbytes)
    )
    padding = _mat_padding(values.nbytes)
    array_bytes = len(before_values) + values.nbytes + len(padding)

    yield _mat_tag(_MI_MATRIX, array_bytes) + before_values
    native_dtype = values.dtype.replace("<", "=")
    for piece in _pieces(_column_major(values, shape), native_dtype):
        yield bytes(piece)
    yield padding


def _column_major(values: Values, shape: tuple[int, ...]) -> Blocks:
    """Yield the rounded values with all their axes reversed, so that the first runs fastest."""
    for block in values.transposed():
        # The last axis has already become the first. The others are still in their old order.
        slices = block.reshape(len(block), *shape[:-1])
        other_axes = range(1, slices.ndim)
        yield values.rounded(slices.transpose(0, *reversed(other_axes)))


def _mat_element(data_type: int, data: bytes) -> bytes:
    return _mat_tag(data_type, len(data)) + data + _mat_padding(len(data))


def _mat_tag(data_type: int, length: int) -> bytes:
    return struct.pack("=2I", data_type, length)


def _mat_padding(length: int) -> bytes:
    return bytes(-length % _MAT_ALIGNMENT_BYTES)


def _pieces(blocks: Blocks, dtype: str) -> Iterator[memoryview]:
    """Yield the bytes of the blocks in pieces, which are views wherever the blocks allow it."""
    for block in blocks:
        block_bytes = np.ascontiguousarray(block, dtype).reshape(-1).view(np.uint8)
        for start in range(0, len(block_bytes), _PIECE_BYTES):
            yield block_bytes[start : start + _PIECE_BYTES].data
