"""Write an answer as JSON, CSV or TSV, in pieces of about a megabyte.

orjson formats all numbers, in the shortest text that reads back as the same float64. It writes a
block of rows as [[1,2],[3,4]], and the other layouts come from replacing those brackets and commas.
A block may instead hold byte strings: the cells of a table, or decimals with more digits than a float.
"""

import re
from collections.abc import Iterator
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
import orjson

from fbmserve.formats.answer import Answer, Blocks

_PIECE_BYTES = 2**20
# This many floats make a piece of text of about that size.
_PIECE_FLOATS = 2**15
# A spreadsheet would run a cell that starts with one of these as a formula.
_FORMULA_STARTS = ("=", "+", "-", "@")
_NEEDS_QUOTES = re.compile('[",;\t\r\n]')


class _Punctuation(NamedTuple):
    """What is written between and around the values of a block."""

    between_values: bytes
    between_rows: bytes
    around_strings: bytes = b""


_JSON_ROWS = _Punctuation(b",", b"],[", b'"')
_JSON_FLAT = _Punctuation(b",", b",", b'"')


def json(answer: Answer) -> Iterator[bytes]:
    """Yield one JSON object: the small fields, then the fields that are arrays, and last `data`."""
    presentation = answer.presentation
    arrays = {
        name: value
        for name, value in presentation.all_fields().items()
        if isinstance(value, np.ndarray)
    }
    small_fields = {
        name: value for name, value in presentation.fields.items() if name not in arrays
    }
    yield orjson.dumps(small_fields).removesuffix(b"}")

    for name, array in arrays.items():
        yield b',"%s":[' % name.encode()
        yield from _rows(iter([array[np.newaxis]]), _JSON_FLAT)
        yield b"]"

    axes = len(answer.values.shape)
    if axes > 2:
        yield b',"data":['
        yield from _json_subarrays(answer.values.blocks())
        yield b"]"
    elif axes == 2 and not presentation.in_fields:
        yield b',"data":[['
        yield from _rows(answer.values.blocks(), _JSON_ROWS)
        yield b"]]"
    elif not presentation.in_fields:
        yield b',"data":['
        yield from _rows(answer.values.blocks(), _JSON_FLAT)
        yield b"]"
    yield b"}\n"


def delimited(separator: bytes, answer: Answer) -> Iterator[bytes]:
    """Yield the lines of a CSV or TSV file: the answer's table if it has one, or else its rows."""
    table = answer.presentation.table
    blocks = table(answer) if table else answer.values.blocks()
    yield from _rows(blocks, _Punctuation(separator, b"\n"))
    yield b"\n"


def columns(answer: Answer, numbers: range, label: str, axis: Any, word: str = "path") -> Blocks:
    """Yield a table with a column for each sample, or for each coordinate of each sample.

    Parameters
    ----------
    answer
        Its values have the shape (samples, points) or (samples, coordinates, points).
    numbers
        The number of each sample, for headings such as path_7 or path_7_dim_0.
    label, axis
        The heading and the values of the first column, such as "t" and the times.
    word
        What the headings call a sample.
    """
    shape = answer.values.shape
    suffixes = [""]
    if len(shape) == 3:
        suffixes = [f"_dim_{coordinate}" for coordinate in range(shape[1])]
    # There may be a million headings, so they go into an array without a list in between.
    headings = (f"{word}_{number}{suffix}" for number in numbers for suffix in suffixes)
    max_length = len(f"{word}_{numbers.stop}{suffixes[-1]}")
    header = np.fromiter(chain([label], headings), f"S{max_length}")
    yield header[np.newaxis]

    start = 0
    for block in answer.values.transposed():
        stop = start + len(block)
        yield np.column_stack([axis[start:stop], block])
        start = stop


def cells(rows: list[list[Any]]) -> Any:
    """Return rows of text and numbers as a block of byte strings, for `Presentation.table`."""
    return np.array([[_cell(value) for value in row] for row in rows], "S")


def _cell(value: Any) -> bytes:
    """Return a value as one cell. Text may come from a user, so it is escaped."""
    if not isinstance(value, str):
        return orjson.dumps(value)
    text = value
    if text.lstrip().startswith(_FORMULA_STARTS):
        text = "'" + text
    if _NEEDS_QUOTES.search(text):
        text = '"' + text.replace('"', '""') + '"'
    return text.encode()


def _json_subarrays(blocks: Blocks) -> Iterator[bytes]:
    """Yield blocks of three or more axes as the items of a JSON list, without that list's brackets."""
    comma = b""
    for block in blocks:
        items_per_piece = _PIECE_FLOATS // block[0].size
        if items_per_piece:
            for start in range(0, len(block), items_per_piece):
                items = _json_array(block[start : start + items_per_piece])
                yield comma + items[1:-1]
                comma = b","
        else:
            for item in block:
                yield comma
                yield from _large_json_array(item)
                comma = b","


def _large_json_array(array: Any) -> Iterator[bytes]:
    """Yield an array of two or more axes, which is too large for one piece."""
    if array.ndim > 2:
        yield b"["
        yield from _json_subarrays(iter([array]))
        yield b"]"
    else:
        yield b"[["
        yield from _rows(iter([array]), _JSON_ROWS)
        yield b"]]"


def _rows(blocks: Blocks, punctuation: _Punctuation) -> Iterator[bytes]:
    """Yield the rows of two-dimensional blocks, with nothing before the first or after the last.

    A piece holds several short rows, or a part of one long row.
    """
    before_row = b""
    for block in blocks:
        height, width = block.shape
        values_per_piece = _values_per_piece(block)
        rows_per_piece = max(values_per_piece // width, 1)

        for top in range(0, height, rows_per_piece):
            for left in range(0, width, values_per_piece):
                part = block[top : top + rows_per_piece, left : left + values_per_piece]
                before_part = before_row if left == 0 else punctuation.between_values
                yield before_part + _encode(part, punctuation)
            before_row = punctuation.between_rows


def _values_per_piece(block: Any) -> int:
    if block.dtype.kind == "f":
        return _PIECE_FLOATS
    string_bytes: int = block.itemsize
    return max(_PIECE_BYTES // string_bytes, 1)


def _encode(block: Any, punctuation: _Punctuation) -> bytes:
    """Return the text of a small two-dimensional block."""
    between_values, between_rows, quote = punctuation
    if block.dtype.kind == "S":
        between_strings = quote + between_values + quote
        lines = [quote + between_strings.join(row) + quote for row in block.tolist()]
        return between_rows.join(lines)

    text = _json_array(block)[2:-2]  # without [[ and ]]
    if between_rows != b"],[":
        text = text.replace(b"],[", between_rows)
    if between_values != b",":
        text = text.replace(b",", between_values)
    return text


def _json_array(array: Any) -> bytes:
    return orjson.dumps(np.ascontiguousarray(array), option=orjson.OPT_SERIALIZE_NUMPY)
