"""Read a Parquet file or an Arrow table as the data frame that it was made from.

pandas stores its index as ordinary columns, and describes them in the table's metadata. That is documented
under "Storing pandas DataFrame objects in Apache Parquet format" in pandas' guide for developers.
"""

import ast
import json
import re
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import parquet

from fbmserve.shared import frames
from fbmserve.shared.frames import FrameColumn
from fbmserve.tables.options import ReadOptions
from fbmserve.tables.readers import arrow, typed
from fbmserve.tables.table import Table

# pandas stores a period as the number of periods since 1970. Each frequency has a NumPy unit, and a number of
# those units in one period. The older names of the frequencies are here too.
_PERIOD_UNITS = {
    "Y": ("M", 12),
    "A": ("M", 12),
    "Q": ("M", 3),
    "M": ("M", 1),
    "W": ("D", 7),
    "D": ("D", 1),
    "h": ("h", 1),
    "H": ("h", 1),
    "min": ("m", 1),
    "T": ("m", 1),
    "s": ("s", 1),
    "S": ("s", 1),
    "ms": ("ms", 1),
    "L": ("ms", 1),
    "us": ("us", 1),
    "U": ("us", 1),
    "ns": ("ns", 1),
}
_PERIOD_DTYPE = re.compile(r"period\[\d*(?P<frequency>[A-Za-z]+)")
# A longer name is not parsed as a tuple, since Python's parser is not safe for input of any size.
_MAX_NAME_LENGTH = 1000


def unpacked_size(content: bytes) -> int:
    """Return the bytes of a file's values. Its own figure counts them while they are still packed in runs."""
    metadata = parquet.read_metadata(pa.BufferReader(content))
    value_count = 0
    stated_bytes = 0
    for group_number in range(metadata.num_row_groups):
        group = metadata.row_group(group_number)
        stated_bytes += group.total_byte_size
        for column_number in range(group.num_columns):
            value_count += group.column(column_number).num_values
    return max(8 * value_count, stated_bytes)


def read(content: bytes, options: ReadOptions) -> Table:
    """Return the table in a Parquet file."""
    schema = parquet.read_schema(pa.BufferReader(content))
    flat_names = [field.name for field in schema if not _is_nested(field.type)]
    # As a dictionary, a long text that is repeated in every row takes its memory only once.
    file = parquet.ParquetFile(pa.BufferReader(content), read_dictionary=flat_names)
    options.require_shape(file.metadata.num_rows, len(flat_names))

    flat_table = file.read(list(dict.fromkeys(flat_names)), use_threads=False)
    flat_columns = iter(arrow.frame_columns(flat_table))
    columns = [
        FrameColumn(field.name, frames.NESTED) if _is_nested(field.type) else next(flat_columns)
        for field in schema
    ]
    return typed.table_of(_as_pandas_had_them(columns, schema, file.metadata.num_rows))


def _is_nested(arrow_type: Any) -> bool:
    """Return whether a type holds lists or records, even under another name, as pandas' intervals do."""
    return bool(pa.types.is_nested(getattr(arrow_type, "storage_type", arrow_type)))


def table_of_arrow(table: Any) -> Table:
    """Return the table of a pyarrow Table."""
    columns = arrow.frame_columns(table)
    return typed.table_of(_as_pandas_had_them(columns, table.schema, table.num_rows))


def _as_pandas_had_them(
    columns: list[FrameColumn], schema: Any, row_count: int
) -> list[FrameColumn]:
    """Restore the index, the names and the periods of a table that came from pandas."""
    if b"pandas" not in (schema.metadata or {}):
        return columns
    metadata = json.loads(schema.metadata[b"pandas"])
    descriptions = {entry.get("field_name", entry["name"]): entry for entry in metadata["columns"]}
    has_tuples_as_names = len(metadata.get("column_indexes", ())) > 1

    restored = []
    for entry in metadata["index_columns"]:
        if isinstance(entry, dict):  # a RangeIndex, which is described but not stored
            numbers = range(entry["start"], entry["stop"], entry["step"])
            name = frames.flat_name(entry["name"])
            if len(numbers) == row_count:
                level = np.arange(numbers.start, numbers.stop, numbers.step)
                restored.append(FrameColumn(name, level, is_index=True))
            elif name:  # rows have been removed since
                restored.append(
                    FrameColumn(name, "an index that no longer fits the rows", is_index=True)
                )

    for column in columns:
        description = descriptions.get(column.name, {})
        period = _PERIOD_DTYPE.match(str(description.get("numpy_type")))
        if period and not isinstance(column.values, str):
            column = replace(column, values=_period_starts(column.values, period["frequency"]))
        if column.name in metadata["index_columns"]:
            column = replace(column, name=frames.flat_name(description.get("name")), is_index=True)
        elif has_tuples_as_names:
            column = replace(column, name=_flatten_printed_tuple(column.name))
        restored.append(column)
    return restored


def _period_starts(ordinals: NDArray[Any], frequency: str) -> NDArray[Any]:
    """Return dates that are spaced as these periods are. A period that is missing becomes NaT."""
    if ordinals.dtype.kind not in "if":
        return ordinals
    is_gap = np.isnan(ordinals)
    counts = np.where(is_gap, 0, ordinals).astype(np.int64)
    if frequency == "B":  # business days
        return frames.with_gaps(np.busday_offset(np.datetime64(0, "D"), counts), is_gap)
    if frequency not in _PERIOD_UNITS:
        return ordinals
    unit, units_per_period = _PERIOD_UNITS[frequency]
    return frames.with_gaps((counts * units_per_period).astype(f"M8[{unit}]"), is_gap)


def _flatten_printed_tuple(name: str) -> str:
    """Return "Close A" for the name "('Close', 'A')", which a column with two levels of names is stored under."""
    with suppress(ValueError, SyntaxError, RecursionError, MemoryError):
        return frames.flat_name(ast.literal_eval(name[:_MAX_NAME_LENGTH]))
    return name
