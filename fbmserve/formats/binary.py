"""Raw little-endian floats, NumPy's npy, and MATLAB's level 5 MAT-file."""

import io
import struct
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from fbmserve.formats.answer import Answer, Blocks, Piece
from fbmserve.messages import Message, Remedy
from fbmserve.refusal import FbmError

_PIECE_BYTES = 2**20
_MAT_BYTES = 2**31


def npy_header(answer: Answer) -> bytes:
    return _npy_header(answer.values.shape, answer.values.dtype)


@lru_cache(maxsize=64)
def _npy_header(shape: tuple[int, ...], dtype: str) -> bytes:
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        header, {"descr": dtype, "fortran_order": False, "shape": shape}
    )
    return header.getvalue()


def raw(answer: Answer, header: bytes, start: int, stop: int) -> Iterator[Piece]:
    """Bytes start to stop of the header and the rows. Only the rows that they touch are produced."""
    if start < len(header):
        yield header[start:stop]
    start, stop, row_bytes = (
        max(start - len(header), 0),
        stop - len(header),
        answer.values.nbytes // answer.values.shape[0],
    )
    if start >= stop:
        return
    position = start - start % row_bytes
    for piece in _pieces(
        answer.values.rounded_parts(start // row_bytes, -(-stop // row_bytes)), answer.values.dtype
    ):
        wanted = piece[max(start - position, 0) : max(stop - position, 0)]
        yield wanted if answer.delivery.blocks_stay_valid else bytes(wanted)
        if (position := position + len(piece)) >= stop:
            return


def mat(answer: Answer) -> Iterator[bytes]:
    """SciPy writes the fields. It cannot stream, so the array follows as an element of our own."""
    from scipy.io import savemat

    if answer.values.nbytes >= _MAT_BYTES:
        fault = "A MAT-file holds at most 2 GiB in an array."
        raise FbmError(
            "format", Message(f"{fault} Ask for less, or use ", Remedy(format="bin"), ".")
        )

    fields = {
        name: value
        for name, value in answer.presentation.all_fields().items()
        if isinstance(value, float | str | np.ndarray)
    }
    # MATLAB's arithmetic with integer classes rounds. Only a seed needs all 64 bits.
    for name, value in answer.presentation.fields.items():
        if isinstance(value, int):
            fields[name] = np.array(value, np.uint64 if name == "seed" else float)
        elif (
            isinstance(value, list | tuple)
            and name not in ("shape", "warnings", "remedies")
            and not answer.presentation.in_fields
        ):
            fields[name] = np.array(value, float)
    if "warnings" in answer.presentation.fields:
        fields["warnings"] = " ".join(answer.presentation.fields["warnings"])
    start = io.BytesIO()
    savemat(start, fields)
    # The first 116 bytes are free text, where SciPy puts the time. An ETag needs the same bytes each time.
    yield b"MATLAB 5.0 MAT-file, from fbmserve".ljust(116) + start.getvalue()[116:]

    int8, int32, uint32, matrix = 1, 5, 6, 14
    kind, array_class = {"<f8": (9, 6), "<f4": (7, 7)}[answer.values.dtype]
    label = answer.presentation.variable.encode()
    head = struct.pack("=4I", uint32, 8, array_class, 0)
    shape = (*answer.values.shape, 1)[: max(len(answer.values.shape), 2)]
    head += struct.pack(f"={2 + len(shape)}I", int32, 4 * len(shape), *shape) + bytes(
        4 * (len(shape) % 2)
    )
    head += struct.pack("=2I", int8, len(label)) + label + bytes(-len(label) % 8)
    head += struct.pack("=2I", kind, answer.values.nbytes)
    yield (
        struct.pack("=2I", matrix, len(head) + answer.values.nbytes + -answer.values.nbytes % 8)
        + head
    )
    # MATLAB's first axis runs fastest.
    columns = (
        np.moveaxis(rows.reshape(len(rows), *shape[:-1]).T, -1, 0)
        for rows in answer.values.transposed()
    )
    yield from map(
        bytes, _pieces(map(answer.values.rounded, columns), f"={answer.values.dtype[1:]}")
    )
    yield bytes(-answer.values.nbytes % 8)


def _pieces(blocks: Blocks, dtype: str) -> Iterator[memoryview]:
    for block in blocks:
        octets = np.ascontiguousarray(block, dtype).reshape(-1).view(np.uint8)
        for first in range(0, len(octets), _PIECE_BYTES):
            yield octets[first : first + _PIECE_BYTES].data
