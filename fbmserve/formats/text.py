"""JSON, CSV and TSV. Numbers get the shortest text that reads back as the same float64."""

import re
from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np
import orjson

from fbmserve.formats.answer import Answer, Blocks

# About a megabyte of text.
_PIECE_VALUES = 2**15


def json(answer: Answer) -> Iterator[bytes]:
    arrays = {
        name: value
        for name, value in answer.presentation.all_fields().items()
        if isinstance(value, np.ndarray)
    }
    yield orjson.dumps(
        {name: value for name, value in answer.presentation.fields.items() if name not in arrays}
    )[:-1]
    for name, array in arrays.items():
        yield b',"%s":[' % name.encode()
        yield from _lines(iter([array[None]]), b",", b"", b'"')
        yield b"]"
    if len(answer.values.shape) > 2:
        yield b',"data":['
        yield from _matrices(answer.values.blocks())
        yield b"]"
    elif not answer.presentation.in_fields:
        nested = len(answer.values.shape) == 2
        yield b',"data":[[' if nested else b',"data":['
        yield from _lines(answer.values.blocks(), b",", b"],[" if nested else b",", b'"')
        yield b"]]" if nested else b"]"
    yield b"}\n"


def delimited(separator: bytes, answer: Answer) -> Iterator[bytes]:
    yield from _lines(
        answer.presentation.table(answer) if answer.presentation.table else answer.values.blocks(),
        separator,
        b"\n",
        b"",
    )
    yield b"\n"


def columns(answer: Answer, numbers: range, label: str, axis: Any, word: str = "path") -> Blocks:
    """A table with a column for the axis, and one for each numbered row of the answer, or for each coordinate of it."""
    suffixes = (
        [f"_dim_{place}" for place in range(answer.values.shape[1])]
        if len(answer.values.shape) == 3
        else [""]
    )
    names = chain([label], (f"{word}_{k}{suffix}" for k in numbers for suffix in suffixes))
    yield np.fromiter(names, f"S{len(f'{word}_{numbers.stop}{suffixes[-1]}')}")[None]
    done = 0
    for block in answer.values.transposed():
        yield np.column_stack([axis[done : done + len(block)], block])
        done += len(block)


def cells(rows: list[list[Any]]) -> Any:
    """A block of words and numbers, for a table."""
    return np.array(
        [
            [_text(cell) if isinstance(cell, str) else orjson.dumps(cell) for cell in row]
            for row in rows
        ],
        "S",
    )


def _text(cell: str) -> bytes:
    """A user's words stay one cell, and a spreadsheet does not take them for a formula."""
    cell = f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) else cell
    return (
        '"{}"'.format(cell.replace('"', '""')) if re.search('[",;\t\r\n]', cell) else cell
    ).encode()


def _matrices(blocks: Blocks) -> Iterator[bytes]:
    """Blocks of three or more dimensions as JSON, less the outer brackets."""
    lead = b""
    for block in blocks:
        step = _PIECE_VALUES // block[0].size
        for top in range(0, len(block), step or 1):
            if step:
                piece = np.ascontiguousarray(block[top : top + step])
                yield lead + orjson.dumps(piece, option=orjson.OPT_SERIALIZE_NUMPY)[1:-1]
            elif block.ndim > 3:
                yield from chain([lead, b"["], _matrices(iter([block[top]])), [b"]"])
            else:
                yield from chain(
                    [lead, b"[["], _lines(iter([block[top]]), b",", b"],[", b""), [b"]]"]
                )
            lead = b","


def _lines(blocks: Blocks, separator: bytes, newline: bytes, quote: bytes) -> Iterator[bytes]:
    """The rows with `newline` between them, in pieces of bounded size."""
    lead = b""
    for block in blocks:
        budget = _PIECE_VALUES if block.dtype.kind == "f" else max(2**20 // block.itemsize, 1)
        step = max(budget // block.shape[1], 1)
        for top in range(0, len(block), step):
            for left in range(0, block.shape[1], budget):
                piece = block[top : top + step, left : left + budget]
                yield (separator if left else lead) + _encode(piece, separator, newline, quote)
            lead = newline


def _encode(block: Any, separator: bytes, newline: bytes, quote: bytes) -> bytes:
    if block.dtype.kind == "S":
        return newline.join(
            quote + (quote + separator + quote).join(row) + quote for row in block.tolist()
        )
    text = orjson.dumps(np.ascontiguousarray(block), option=orjson.OPT_SERIALIZE_NUMPY)[2:-2]
    if newline != b"],[":
        text = text.replace(b"],[", newline)
    return text if separator == b"," else text.replace(b",", separator)
