"""What Arrow reads for us: Parquet, and the body of a long text."""

from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import csv

from fbmserve.tables.errors import unreadable
from fbmserve.tables.options import ReadOptions
from fbmserve.tables.table import Table

_NULLS = ["", "NA", "NaN", "nan", "-nan", "<NA>", "NaT", "null", "NULL", "None"]
_LONGEST = 200  # characters that are kept of a cell
# Arrow's own allocator would keep what has been freed, outside any budget.
_POOL = pa.system_memory_pool()


def split(
    body: memoryview, separator: str, decimal: str | None, block: int
) -> list[NDArray[Any]] | None:
    """The columns, or None unless all rows have as many cells. `block` is longer than any row."""
    try:
        table = csv.read_csv(
            pa.py_buffer(body),
            csv.ReadOptions(autogenerate_column_names=True, block_size=max(2**20, 8 * block)),
            csv.ParseOptions(delimiter=separator),
            csv.ConvertOptions(
                null_values=_NULLS, true_values=[], false_values=[], decimal_point=decimal or "."
            ),
            _POOL,
        )
    except pa.ArrowInvalid:
        return None
    return (
        None
        if pa.binary() in table.schema.types
        else [column_values(column) for column in table.columns]
    )


def parquet_size(content: bytes) -> int:
    """Its own figure is of values that are still packed in runs."""
    from pyarrow import parquet

    about = parquet.read_metadata(pa.BufferReader(content))
    groups = [about.row_group(number) for number in range(about.num_row_groups)]
    values = sum(
        group.column(number).num_values for group in groups for number in range(group.num_columns)
    )
    return int(max(8 * values, sum(group.total_byte_size for group in groups)))


def read_parquet(content: bytes, options: ReadOptions) -> Table:
    from pyarrow import parquet

    schema = parquet.read_schema(pa.BufferReader(content))
    names = [field.name for field in schema if not pa.types.is_nested(field.type)]
    file = parquet.ParquetFile(
        pa.BufferReader(content), read_dictionary=names
    )  # a text that repeats stays one
    if not (names and file.metadata.num_rows):
        raise unreadable("it holds no values. Check that it is the right file.")
    options.require_shape(file.metadata.num_rows, len(names))
    table = file.read(names, use_threads=False)
    names = ["index" if name.startswith("__index_level_") else name for name in table.column_names]
    return Table.named([column_values(column) for column in table.columns], names)


def column_values(column: Any) -> Any:
    """By way of the buffers, since `to_numpy` loads pandas wherever that is installed."""
    kind = column.type
    if pa.types.is_dictionary(kind):
        return np.concatenate(
            [
                np.append(_texts(part.dictionary), "")[_numbers(part.indices, "i4", -1)]
                for part in column.chunks
            ]
        )
    if pa.types.is_timestamp(kind) or pa.types.is_date(kind):
        micro = column.cast(pa.timestamp("us", getattr(kind, "tz", None)), safe=False)
        return np.concatenate([_numbers(part, "M8[us]", "NaT") for part in micro.chunks])
    if pa.types.is_duration(kind):
        return column_values(column.cast(pa.int64())) / 1000 ** ["s", "ms", "us", "ns"].index(
            kind.unit
        )
    if any(
        test(kind)
        for test in (
            pa.types.is_floating,
            pa.types.is_integer,
            pa.types.is_decimal,
            pa.types.is_null,
        )
    ):
        floats = column if kind == pa.float64() else column.cast(pa.float64(), safe=False)
        return np.concatenate([_numbers(part, "f8", np.nan) for part in floats.chunks])
    return _texts(column)


def _numbers(part: Any, dtype: str, gap: object) -> NDArray[Any]:
    valid, data = part.buffers()
    values = np.frombuffer(data or b"", dtype)[part.offset : part.offset + len(part)]
    if not part.null_count:
        return values
    present = np.unpackbits(np.frombuffer(valid, np.uint8), bitorder="little")[
        part.offset : part.offset + len(part)
    ]
    return np.where(present, values, np.array(gap, dtype))


def _texts(column: Any) -> NDArray[Any]:
    return np.array(
        ["" if cell is None else str(cell)[:_LONGEST] for cell in column.to_pylist()], object
    )
