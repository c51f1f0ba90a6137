"""Turn Arrow's columns into NumPy's, and split the body of a long text with Arrow's CSV parser.

Arrow takes long to import, so other modules import this one only when they need it.
"""

from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import csv

from fbmserve.shared import frames
from fbmserve.shared.frames import FrameColumn
from fbmserve.tables.allowance import claim_strings

_NULLS = ["", "NA", "NaN", "nan", "-nan", "<NA>", "NaT", "null", "NULL", "None"]
# Arrow's own allocator would keep the memory that has been freed, outside any budget.
_POOL = pa.system_memory_pool()
_MIN_BLOCK_BYTES = 2**20


def split(
    body: memoryview, separator: str, decimal: str | None, longest_row: int
) -> list[NDArray[Any]] | None:
    """Return the columns of a text, or None unless it is UTF-8 and all its rows have as many cells."""
    conversion = csv.ConvertOptions(
        null_values=_NULLS, true_values=[], false_values=[], decimal_point=decimal or "."
    )
    try:
        table = _parse_csv(body, separator, longest_row, conversion)
    except pa.ArrowInvalid:
        return None
    if pa.binary() in table.schema.types:
        return None
    columns = []
    for column in table.columns:
        # A time of day stays text, as it is in a short file.
        is_time_of_day = pa.types.is_time(column.type)
        columns.append(
            np.asarray(column_values(column.cast(pa.string()) if is_time_of_day else column))
        )
    return columns


def column_as_text(body: memoryview, separator: str, longest_row: int, place: int) -> NDArray[Any]:
    """Return the cells of one column of a text that `split` has read, as they were written."""
    name = f"f{place - 1}"  # Arrow's name for a column without a header
    conversion = csv.ConvertOptions(include_columns=[name], column_types={name: pa.string()})
    return _text_values(_parse_csv(body, separator, longest_row, conversion)[name])


def _parse_csv(body: memoryview, separator: str, longest_row: int, conversion: Any) -> Any:
    block_bytes = max(_MIN_BLOCK_BYTES, 8 * longest_row)  # a block must hold whole rows
    return csv.read_csv(
        pa.py_buffer(body),
        csv.ReadOptions(autogenerate_column_names=True, block_size=block_bytes),
        csv.ParseOptions(delimiter=separator),
        conversion,
        _POOL,
    )


def frame_columns(table: Any) -> list[FrameColumn]:
    """Return the columns of an Arrow table."""
    pairs = zip(table.column_names, table.columns, strict=True)
    return [FrameColumn(name, column_values(column)) for name, column in pairs]


def column_values(column: Any) -> NDArray[Any] | str:
    """Return a chunked array in the form that `FrameColumn` holds it."""
    arrow_type = column.type
    if isinstance(arrow_type, pa.BaseExtensionType):
        chunks = [chunk.storage for chunk in column.chunks]
        return column_values(pa.chunked_array(chunks, arrow_type.storage_type))
    if pa.types.is_nested(arrow_type):
        return frames.NESTED
    if pa.types.is_null(arrow_type) or len(column) == 0:
        return np.full(len(column), np.nan)
    if pa.types.is_dictionary(arrow_type):
        if _is_text(arrow_type.value_type):
            return _text_values(column)
        return column_values(column.cast(arrow_type.value_type))
    if pa.types.is_boolean(arrow_type):
        flags = _fixed_width(column.cast(pa.uint8()), "u1").astype(bool)
        return frames.with_gaps(flags, _is_null(column))
    if pa.types.is_decimal(arrow_type):
        if arrow_type.scale == 0:  # these may be ids, which floats would merge
            claim_strings(2 * len(column), column.nbytes)  # each is a Decimal first
            return frames.as_text(column.to_pylist())
        # Only by way of its digits does Arrow round a decimal to the nearest float.
        return column_values(column.cast(pa.string()).cast(pa.float64()))
    if pa.types.is_date(arrow_type):
        return column_values(column.cast(pa.timestamp("ms")))
    if pa.types.is_time(arrow_type):
        return column_values(column.cast(pa.time64("ns")).cast(pa.int64()).cast(pa.duration("ns")))

    dtype = _numpy_dtype(arrow_type)
    if dtype is None:
        return _text_values(column)
    return frames.with_gaps(_fixed_width(column, dtype), _is_null(column))


def _numpy_dtype(arrow_type: Any) -> str | None:
    """Return the NumPy dtype that has the same bytes as an Arrow type, if there is one."""
    if pa.types.is_timestamp(arrow_type):  # with a time zone too, Arrow stores UTC
        return f"M8[{arrow_type.unit}]"
    if pa.types.is_duration(arrow_type):
        return f"m8[{arrow_type.unit}]"
    tests = {
        "f": pa.types.is_floating,
        "i": pa.types.is_signed_integer,
        "u": pa.types.is_unsigned_integer,
    }
    for kind, has_kind in tests.items():
        if has_kind(arrow_type):
            return f"{kind}{arrow_type.bit_width // 8}"
    return None


def _is_text(arrow_type: Any) -> bool:
    return "string" in str(arrow_type) or "binary" in str(arrow_type)


def _fixed_width(column: Any, dtype: str) -> NDArray[Any]:
    """Return the values of a chunked array, with anything at all in the place of a null.

    They are taken from its buffers, because `to_numpy` imports pandas wherever that is installed.
    """
    parts = []
    for chunk in column.chunks:
        if len(chunk):
            values = np.frombuffer(chunk.buffers()[1], dtype, chunk.offset + len(chunk))
            parts.append(values[chunk.offset :])
    return parts[0] if len(parts) == 1 else np.concatenate(parts)


def _is_null(column: Any) -> NDArray[np.bool_]:
    if column.null_count == 0:
        return np.zeros(len(column), bool)
    return _fixed_width(column.is_null().cast(pa.uint8()), "u1").astype(bool)


def _text_values(column: Any) -> NDArray[Any]:
    """Return a column of text. The cells that are equal share one Python string."""
    if column.type in (pa.string(), pa.large_string()):
        column = column.dictionary_encode()
    if not pa.types.is_dictionary(column.type):
        claim_strings(len(column), column.nbytes)
        return frames.as_text(column.to_pylist())

    parts = []
    dictionary = None
    labels = frames.as_text([])
    for chunk in column.chunks:
        if len(chunk) == 0:
            continue
        if dictionary is None or not chunk.dictionary.equals(dictionary):
            dictionary = chunk.dictionary
            claim_strings(len(dictionary), dictionary.nbytes)
            labels = frames.as_text(dictionary.to_pylist())
        indices = pa.chunked_array([chunk.indices.cast(pa.int64())])
        codes = np.where(_is_null(indices), -1, _fixed_width(indices, "i8"))
        parts.append(np.append(labels, "")[codes])
    return np.concatenate(parts)
