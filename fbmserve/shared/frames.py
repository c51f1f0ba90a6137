"""Take a data frame apart into named NumPy columns, without passing through text.

The library and the client both read frames with this module. It imports another library only once it
holds an object of that library.

There are two routes:

- pandas and xarray keep their values in NumPy arrays, and have an index. `frame_columns` takes them apart.
- polars, Arrow and whatever else has Arrow's PyCapsule interface keep theirs in Arrow's format.
  `as_columnar` makes a table of them, which the library reads in place and the client sends as Parquet.

Either way, a column ends as floats, integers, booleans, datetime64, timedelta64, or text in an array of
objects. A gap is NaN, NaT or "". Dates with a time zone become UTC, a period becomes the date on which it
starts, and a time of day becomes the duration since midnight.
"""

import datetime
import itertools
import numbers
import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

# A cell of text is cut to this many characters, since one long text may be repeated in every row.
MAX_TEXT_LENGTH = 200
# The name of the one column of a pandas Series or a DataArray that has no name itself.
UNNAMED_SERIES = "value"
# Columns that a table cannot hold, by what they contain.
NESTED = "nested values"
COMPLEX = "complex numbers"
# The entry that describes the columns, in the npz file in which the client sends a frame.
DESCRIPTION_ENTRY = "frame.json"

# Up to this size, a float64 holds every whole number exactly.
_MAX_EXACT_INTEGER = 2**53
# What xarray's users call the dimension of time, where its coordinate is not of dates or durations.
_TIME_DIMENSIONS = {"t", "time", "times", "date", "year", "month", "day", "frame", "step", "age"}
# A shorter dimension cannot run along a series, which needs this many values for an estimate.
_SHORTEST_SERIES = 8


@dataclass(frozen=True)
class FrameColumn:
    """A column of a frame, or a level of its index.

    Attributes
    ----------
    name
        The name, which is empty if there is none.
    values
        A one-dimensional array. For a column that a table cannot hold, it is a phrase that says what the
        column contains, such as `NESTED`.
    is_index
        Whether this is a level of the index.
    """

    name: str
    values: NDArray[Any] | str
    is_index: bool = False


# Telling the kinds of frame apart


def is_instance(value: object, library: str, *class_names: str) -> bool:
    """Return whether `value` is of one of a library's classes, without importing that library."""
    module = sys.modules.get(library)
    return any(isinstance(value, getattr(module, name, ())) for name in class_names)


def is_indexed(value: Any) -> bool:
    """Return whether `value` is an object of pandas or xarray that `frame_columns` takes."""
    if is_instance(value, "xarray", "DataArray"):
        # Without coordinates, a row for each series is an ordinary array.
        is_plain_array = not value.coords and (
            value.ndim == 0 or (value.ndim == 2 and _time_dimension(value) == value.dims[-1])
        )
        return not is_plain_array
    return is_instance(value, "xarray", "Dataset") or is_instance(
        value, "pandas", "DataFrame", "Series", "Index"
    )


def is_columnar(value: Any) -> bool:
    """Return whether `value` keeps its values in Arrow's format, so that `as_columnar` takes it."""
    if is_indexed(value) or is_instance(value, "xarray", "DataArray"):
        return False
    if is_instance(value, "polars", "Series") and str(value.dtype).startswith("Array"):
        return False  # it has a row for each series, as a NumPy array has
    return (
        is_instance(value, "polars", "DataFrame", "LazyFrame", "Series")
        or is_instance(value, "pyarrow", "Table", "RecordBatch", "ChunkedArray", "Array")
        or hasattr(value, "__arrow_c_stream__")
        or hasattr(value, "__arrow_c_array__")
    )


def is_frame(value: object) -> bool:
    """Return whether `value` takes either of the two routes."""
    return is_indexed(value) or is_columnar(value)


def is_default_index(levels: Sequence[FrameColumn]) -> bool:
    """Return whether the levels of an index are a single one that has no name and counts the rows from 0."""
    if len(levels) != 1 or levels[0].name:
        return False
    values = np.asarray(levels[0].values)
    return values.dtype.kind in "iu" and np.array_equal(values, np.arange(len(values)))


def is_table_of_pairs(value: Any) -> bool:
    """Return whether an argument such as `given` is a frame with a row for each time.

    The other frames are read item by item, as a dict or a list is. A pandas Series maps each time to its
    value, and so does a DataFrame whose column names are numbers, other than the default 0, 1, 2.
    """
    if is_instance(value, "pandas", "Series"):
        return value.index.dtype.kind in "mM"
    if is_instance(value, "pandas", "DataFrame"):
        names = value.columns
        are_default = names.dtype.kind == "i" and list(names) == list(range(len(names)))
        return are_default or names.dtype.kind not in "fiu"
    if is_instance(value, "pandas", "Index") or is_instance(value, "polars", "Series"):
        return False
    return is_frame(value) and not is_instance(value, "pyarrow", "Array", "ChunkedArray")


# Columns with gaps


def with_gaps(values: NDArray[Any], is_gap: NDArray[np.bool_]) -> NDArray[Any]:
    """Return `values` with a gap wherever `is_gap` is true. The argument is left unchanged.

    Integers have no gap of their own. They become floats if that is exact, and else text, so that large ids
    stay distinct. Booleans become text.
    """
    if not is_gap.any():
        return values
    if values.dtype.kind == "b":
        values = as_text([False, True])[values.astype(np.intp)]
    if values.dtype.kind in "iu":
        present = values[~is_gap]
        largest = max(int(present.max(initial=0)), -int(present.min(initial=0)))
        values = values.astype(float) if largest <= _MAX_EXACT_INTEGER else as_text(values.tolist())
    gap = {"f": "nan", "M": "NaT", "m": "NaT", "O": ""}[values.dtype.kind]
    return np.where(is_gap, np.array(gap, values.dtype), values)


def decode_categories(categories: NDArray[Any], codes: NDArray[Any]) -> NDArray[Any]:
    """Return the category that each code counts to. A negative code is a gap."""
    if len(categories) == 0:
        return np.full(len(codes), np.nan)
    return with_gaps(categories[codes], codes < 0)


def as_text(cells: Iterable[object]) -> NDArray[Any]:
    """Return a column of text, with a gap for each None."""
    return np.array(["" if cell is None else str(cell)[:MAX_TEXT_LENGTH] for cell in cells], object)


def decode_text(array: NDArray[Any]) -> NDArray[Any]:
    """Return a column of text for one of NumPy's arrays of strings, or of bytes in UTF-8."""
    distinct, codes = np.unique(array, return_inverse=True)
    if array.dtype.kind == "S":
        distinct = np.char.decode(distinct, errors="replace")
    texts: NDArray[Any] = as_text(distinct.tolist())[codes]
    return texts


def flat_name(name: object) -> str:
    """Return a column's name as text. The levels of a name such as ("Close", "A") are joined by spaces."""
    levels = name if isinstance(name, tuple) else (name,)
    return " ".join(str(level) for level in levels if level is not None and str(level))


# polars and Arrow


def as_columnar(value: Any) -> Any:
    """Return a polars DataFrame for an object of polars, and a pyarrow Table for any other."""
    if is_instance(value, "polars", "DataFrame", "LazyFrame", "Series"):
        return _polars_frame(value)

    import pyarrow as pa

    if isinstance(value, pa.Table):
        return value
    is_stream = hasattr(value, "__arrow_c_stream__")
    column = pa.chunked_array(value if is_stream else [pa.array(value)])
    if pa.types.is_struct(column.type):  # which is how the interface hands over a table
        return pa.Table.from_arrays(column.flatten(), [field.name for field in column.type])
    return pa.Table.from_arrays([column], [""])


def _polars_frame(value: Any) -> Any:
    """Return a polars DataFrame that has only types which Arrow knows too."""
    import polars as pl

    if isinstance(value, pl.LazyFrame):
        value = value.collect()
    frame = value.to_frame() if isinstance(value, pl.Series) else value
    replacements = []
    for column in frame.get_columns():
        if column.dtype == pl.Object:
            replacements.append(
                pl.Series(column.name, as_text(column.to_list()).tolist(), pl.String)
            )
        elif str(column.dtype) in ("Int128", "UInt128"):
            replacements.append(column.cast(pl.String))
    return frame.with_columns(replacements) if replacements else frame


# pandas


def frame_columns(value: Any) -> list[FrameColumn]:
    """Return the levels of the index and then the columns of an object of pandas or xarray.

    The arrays may share their memory with `value`, so they must not be written to.
    """
    if is_instance(value, "xarray", "DataArray", "Dataset"):
        return _xarray_columns(value)
    if is_instance(value, "pandas", "Index"):
        return _levels(value, is_index=False)

    if value.ndim == 1:
        name = UNNAMED_SERIES if value.name is None else flat_name(value.name)
        columns = [FrameColumn(name, _values(value))]
    else:
        columns = [FrameColumn(flat_name(name), _values(series)) for name, series in value.items()]
    return _levels(value.index, is_index=True) + columns


def _levels(index: Any, is_index: bool) -> list[FrameColumn]:
    """Return a column for each level of a pandas Index."""
    return [
        FrameColumn(flat_name(name), _values(index.get_level_values(level)), is_index)
        for level, name in enumerate(index.names)
    ]


def _values(series: Any) -> NDArray[Any] | str:
    """Return the values of a pandas Series or Index, in the form that `FrameColumn` holds them."""
    import pandas as pd

    dtype = series.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        categories = _values(dtype.categories)
        if isinstance(categories, str):
            return categories
        return decode_categories(categories, series.array.codes)
    if isinstance(dtype, pd.IntervalDtype):
        return NESTED
    if isinstance(dtype, pd.PeriodDtype):
        return np.asarray(series.array.to_timestamp())
    if isinstance(dtype, pd.DatetimeTZDtype):
        return np.asarray(series.array.tz_convert(None))

    # The nullable types of pandas, and those that Arrow backs, name the NumPy type of their values.
    stored_dtype = getattr(dtype, "numpy_dtype", None)
    if stored_dtype is not None and stored_dtype.kind in "bfiumM":
        filler = np.zeros(1, stored_dtype)[0]
        values = series.to_numpy(stored_dtype, na_value=filler)
        return with_gaps(values, np.asarray(series.isna()))
    if stored_dtype is not None:  # without `object`, a NumPy array of text would be cut short
        return _array_values(series.to_numpy(object))
    return _array_values(np.asarray(series))


def _array_values(array: NDArray[Any]) -> NDArray[Any] | str:
    """Return a one-dimensional array of any dtype, in the form that `FrameColumn` holds it."""
    kind = array.dtype.kind
    if kind in "bfiumM":
        return array
    if kind == "c":
        return COMPLEX
    if kind in "SU":
        return decode_text(array)

    import pandas as pd

    cells = array.astype(object, copy=False)
    is_gap = pd.isna(cells)
    present = _object_values(cells[~is_gap])
    if isinstance(present, str):
        return present
    position_among_present = np.where(is_gap, -1, np.cumsum(~is_gap) - 1)
    return decode_categories(present, position_among_present)


def _object_values(cells: NDArray[Any]) -> NDArray[Any] | str:
    """Return Python objects, of which none is a gap, in the dtype that they share, or else as text."""
    import pandas as pd

    cell_types = set(map(type, cells))

    def all_are(*classes: type) -> bool:
        return all(issubclass(cell_type, classes) for cell_type in cell_types)

    if all_are(str):
        codes, labels = pd.factorize(cells)
        return decode_categories(as_text(labels), codes)
    if any(issubclass(cell_type, list | dict | np.ndarray) for cell_type in cell_types):
        return NESTED
    try:
        if all_are(bool, np.bool_):
            return cells.astype(bool)
        if all_are(datetime.timedelta, np.timedelta64):  # NumPy counts these as integers too
            return _values(pd.to_timedelta(cells))
        if all_are(datetime.date, np.datetime64):
            return _values(pd.to_datetime(cells, utc=True))
        if all_are(datetime.time):
            return np.array([_since_midnight(time) for time in cells], "m8[us]")
        if all_are(pd.Period):
            return _values(pd.PeriodIndex(cells))
        if all_are(numbers.Integral) or (all_are(Decimal) and all(map(_has_no_decimals, cells))):
            return cells.astype(np.int64)
        if all_are(numbers.Real, Decimal):
            return cells.astype(float)
    except (OverflowError, ValueError):
        pass  # The values are beyond the range of the dtype. Text loses nothing of them.
    return as_text(cells)


def _since_midnight(time: datetime.time) -> datetime.timedelta:
    return datetime.timedelta(
        hours=time.hour, minutes=time.minute, seconds=time.second, microseconds=time.microsecond
    )


def _has_no_decimals(number: Decimal) -> bool:
    return number.as_tuple().exponent == 0


# xarray


def _xarray_columns(value: Any) -> list[FrameColumn]:
    """Return the coordinates along the time as the index, and a column for each series."""
    if is_instance(value, "xarray", "Dataset"):
        variables = dict(value.data_vars)
    elif value.name is None and value.squeeze().ndim <= 1:
        variables = {UNNAMED_SERIES: value}
    else:
        variables = {value.name: value}
    if not value.dims:
        return []

    time = _time_dimension(value)
    columns = _coordinates_along(value, time)
    for name, variable in variables.items():
        if time in variable.dims:
            # In a DataArray of several series, their coordinates alone tell them apart.
            is_named_by_coordinates = variable is value and variable.size > variable.sizes[time]
            columns += _series_along(variable, time, None if is_named_by_coordinates else name)
        else:
            columns.append(FrameColumn(flat_name(name), "not along the time"))
    return columns


def _time_dimension(value: Any) -> Any:
    """Return the dimension of a DataArray or Dataset along which its series run.

    It is the one with dates or durations, else one with a name for time, else one that is not labelled with
    text. Among equals it is the last, as in a NumPy array.
    """

    def likelihood(dimension: Any) -> tuple[bool, ...]:
        coordinates = [array for array in value.coords.values() if array.dims == (dimension,)]
        has_labels = dimension in value.coords and value[dimension].dtype.kind in "OSUT"
        return (
            value.sizes[dimension] > 1,
            dimension in value.coords and value[dimension].dtype.kind in "mM",
            str(dimension).lower() in _TIME_DIMENSIONS,
            not has_labels,
            value.sizes[dimension] >= _SHORTEST_SERIES,
            any(array.dtype.kind in "mM" for array in coordinates),
        )

    return max(reversed(list(value.dims)), key=likelihood)


def _coordinates_along(value: Any, time: Any) -> list[FrameColumn]:
    """Return the dimension's own coordinate, and then the others along it, as levels of an index."""
    levels = []
    if time in value.indexes:
        levels = _levels(value.indexes[time], is_index=True)
    level_names = {level.name for level in levels}
    for name, coordinate in value.coords.items():
        if coordinate.dims == (time,) and name != time and flat_name(name) not in level_names:
            values = _array_values(coordinate.to_numpy())
            levels.append(FrameColumn(flat_name(name), values, is_index=True))
    return levels


def _series_along(variable: Any, time: Any, name: object) -> list[FrameColumn]:
    """Return a column for each point of the other dimensions, named by `name` and its coordinates."""
    if variable.size == 0:
        return []
    rows = variable.transpose(..., time).to_numpy().reshape(-1, variable.sizes[time])
    labels_by_dimension = [
        variable.get_index(dimension)
        for dimension in variable.dims
        if dimension != time and variable.sizes[dimension] > 1
    ]
    return [
        FrameColumn(flat_name((name, *map(flat_name, labels))), _array_values(row))
        for labels, row in zip(itertools.product(*labels_by_dimension), rows, strict=True)
    ]
