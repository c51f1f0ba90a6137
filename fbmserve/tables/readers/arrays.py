"""Files of arrays: npy, npz and MAT-files."""

import io
import math
import struct
from collections.abc import Iterator
from dataclasses import replace
from typing import Any
from zipfile import ZipFile

import numpy as np
from numpy.typing import NDArray

from fbmserve.tables.errors import unreadable
from fbmserve.tables.options import ReadOptions
from fbmserve.tables.readers.packing import unpack
from fbmserve.tables.table import Table

_MAT_HEADER, _MAT_ARRAY, _MAT_PACKED = 128, 14, 15
_MAT_NUMBERS = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13}  # the types of element
_MAT_CLASSES = range(6, 16)  # from double to uint64
_FEWEST = 8  # values of what could be a series


def table(array: NDArray[Any]) -> Table:
    _require_table(array.shape, array.dtype)
    if array.dtype.names:
        return Table.named([array[name].ravel() for name in array.dtype.names], array.dtype.names)
    return Table.of(np.atleast_1d(array))


def read_npy(content: bytes, options: ReadOptions) -> Table:
    return table(_npy(content))


def read_npz(content: bytes, options: ReadOptions) -> Table:
    archive = ZipFile(io.BytesIO(content))
    arrays = {
        name.removesuffix(".npy"): _npy(archive.read(name))
        for name in archive.namelist()
        if name.endswith(".npy")
    }
    return _among(arrays, options)


def read_mat(content: bytes, options: ReadOptions) -> Table:
    from scipy.io import loadmat

    if content.startswith(b"MATLAB 7.3"):
        raise unreadable("it is a MAT-file of version 7.3. Save it with save(..., '-v7').")
    found = loadmat(
        io.BytesIO(content[:_MAT_HEADER] + b"".join(_mat_arrays(content, options.max_bytes)))
    )
    chosen = _among(
        {name: array for name, array in found.items() if isinstance(array, np.ndarray)}, options
    )
    if chosen.names or chosen.flat or chosen.height < chosen.width:
        series, values, which = chosen.height, chosen.width, "row"
    else:  # MATLAB's own habit is a column for each series
        series, values, which = chosen.width, chosen.height, "column"
        chosen = replace(chosen, lines=range(1, chosen.height + 1))
    note = f"Each {which} of the matrix was taken as a series of {values} values. If that is wrong, save it as CSV."
    return replace(chosen, notes=(note,) * (min(series, values) >= _FEWEST and not chosen.names))


def mat_size(content: bytes, room: int) -> int:
    """Numbers may be stored in single bytes."""
    return sum(
        max(len(element), 8 * _mat_head(element, content)[0])
        for element in _mat_arrays(content, room)
    )


def _mat_arrays(content: bytes, room: int) -> Iterator[bytes]:
    """Its real arrays, unpacked. SciPy trusts sizes and types, and a damaged one would crash the process."""
    start, order = _MAT_HEADER, "<" if content[126:128] == b"IM" else ">"
    while start < len(content) and not content.startswith(b"MATLAB 7.3"):
        kind, size = struct.unpack_from(f"{order}2I", content, start)
        element = content[start : (start := start + 8 + size)]
        if kind == _MAT_PACKED:
            whole = unpack(element[8:], room)
            ReadOptions(max_bytes=room).require_size(room + 1 if whole is None else 0)
            element, room = whole or b"", room - len(whole or b"")
        if _mat_head(element, content)[1]:
            yield element


def _mat_head(element: bytes, content: bytes) -> tuple[int, bool]:
    """How many numbers a variable has, and whether it is a sound array of real ones."""
    order = "<" if content[126:128] == b"IM" else ">"
    kind, size, _, _, flags, _, _, rank = struct.unpack_from(f"{order}8I", element)
    if kind != _MAT_ARRAY or flags & 0xFF not in _MAT_CLASSES or flags & 0x800:
        return 0, False
    shape, start = struct.unpack_from(f"{order}{rank // 4}i", element, 32), 32 + (rank + 7) // 8 * 8
    for _ in "name", "values":  # a short one shares its word with its length
        kind, length = struct.unpack_from(f"{order}2I", element, start)
        start += 8 if kind >> 16 else 8 + (length + 7) // 8 * 8
    if (
        kind & 0xFFFF not in _MAT_NUMBERS
        or rank < 8
        or size + 8 != len(element)
        or start > len(element) + 7
    ):
        raise ValueError("damaged")
    return math.prod(shape), True


def _among(arrays: dict[str, NDArray[Any]], options: ReadOptions) -> Table:
    """Vectors of one length are the columns of one table. Single numbers are passed over."""
    arrays = {name: array.squeeze() for name, array in arrays.items() if array.size > 1}
    shapes = {array.shape for array in arrays.values()}
    if not options.sheet and len(arrays) > 1 and len(shapes) == 1 and len(shapes.pop()) == 1:
        return Table.named([table(array).columns[0] for array in arrays.values()], list(arrays))
    return table(arrays[options.choose_member(list(arrays), "variable")])


def _npy(content: bytes) -> NDArray[Any]:
    """The header is checked against the length before anything is allocated."""
    source = io.BytesIO(content)
    old = np.lib.format.read_magic(source) == (1, 0)
    shape, fortran, dtype = (
        np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
    )(source)
    if dtype.hasobject or min(shape, default=1) < 1:
        _require_table(shape, dtype)
    return np.frombuffer(content, dtype, math.prod(shape), source.tell()).reshape(
        shape, order="F" if fortran else "C"
    )


def _require_table(shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
    for each in [dtype[name] for name in dtype.names or ()] or [dtype]:
        if each.kind not in "fiuM":
            raise unreadable(
                f"its array holds {each.name}, not real numbers. Save it with .astype(float)."
            )
    if len(shape) > 2 or min(shape, default=1) < 1:
        raise unreadable(
            f"its array has the shape {shape}. Save one with values, in one or two dimensions."
        )
