"""Python's values, as the names and values that a request model reads."""

import os
from collections.abc import Iterable, Iterator, Mapping
from decimal import Decimal
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fbmserve.inputs.request import RequestModel
from fbmserve.library.host import LocalHost, free_memory
from fbmserve.limits import NO_LIMIT
from fbmserve.messages import Message, Part, Remedy
from fbmserve.refusal import FbmError, shown
from fbmserve.shared import frames
from fbmserve.tables import readers
from fbmserve.tables.errors import blame_parameter
from fbmserve.tables.readers import packing, typed
from fbmserve.tables.table import Table

# A float stands for its shortest decimal: 0.7 is 7/10. For a third, pass Fraction(1, 3) or "1/3".
Number = float | Fraction | Decimal | str
Pairs = (
    Mapping[float, ArrayLike] | Iterable[Iterable[ArrayLike] | str] | str
)  # times, each with its value or values
Span = int | slice | range | str


def sent(model: type[RequestModel], arguments: Mapping[str, Any]) -> Iterable[tuple[str, Any]]:
    for name, value in arguments.items():
        if name == "format" and value is not None:
            advice = Remedy(format=None).worded("Leave it out: a function returns arrays.")
            raise FbmError(name, Message("format is for the command line and HTTP. ", advice))
        if value is not None:
            yield name, _value(model, name, value) if name in model.model_fields else str(value)


def file_content(name: str, path: str | os.PathLike[str]) -> bytes:
    """For the parameter with that name."""
    try:
        path = Path(path).expanduser()
        LocalHost().require("file", path.stat().st_size)
        return unpacked(name, path.read_bytes())
    except OSError as error:
        raise FbmError(
            name, f"The file {shown(path, 200)} cannot be read: {error.strerror}. Check its name."
        ) from None


def unpacked(name: str, content: bytes) -> bytes:
    if content.startswith(packing.GZIP):
        with blame_parameter(name):
            whole = packing.unpack(content, free_memory() // 10)
        if whole is None:
            raise FbmError(
                name, f"Unpacked, {name} is too large for the free memory. Use a part of it."
            )
        content = whole
    if not readers.surely_fits(content, free_memory()):
        LocalHost().require("file", readers.footprint(content, NO_LIMIT))
    return content


def _value(model: type[RequestModel], name: str, value: Any) -> Any:
    schema, from_file, is_table = model.schemas()[name], model.from_file(name), model.is_table(name)
    if isinstance(value, os.PathLike) or (is_table and isinstance(value, str)):
        return file_content(name, value)
    if is_table:
        return _series_table(name, value) if name == "data" else _rows(name, value)
    if from_file and from_file.columns == 2 and frames.is_table_of_pairs(value):
        return _frame_table(name, value)
    if isinstance(value, slice | range) and schema["type"] == "string":
        if value.step not in (None, 1):
            raise FbmError(
                name, "rows and cols take no step. Ask for the whole span, and slice the result."
            )
        return f"{value.start or 0}:{'' if value.stop is None else value.stop}"
    value = (
        value.tolist()
        if isinstance(value, np.ndarray) and not (from_file and value.ndim)
        else value
    )
    if isinstance(value, str) or not isinstance(value, Iterable):
        return str(value)
    if from_file and from_file.columns == 2:
        items = value.items() if hasattr(value, "items") else value  # a pandas Series is no Mapping
        return [_joined(pair) for pair in items]
    found = _floats(name, value) if from_file else [str(item) for item in value]
    if not len(found):
        advice: Part = "leave it out"
        if not model.model_fields[name].is_required():
            advice = Remedy(**{name: None}).worded(advice)
        raise FbmError(name, Message(f"{name} is empty. Give at least one value, or ", advice, "."))
    return found


def _joined(item: Any) -> str:
    """A time with its values."""
    return (
        str(item)
        if isinstance(item, str) or not isinstance(item, Iterable)
        else ":".join(map(_joined, item))
    )


def _series_table(name: str, data: Any) -> Any:
    """Return the data of an estimate as a table or an array, which keeps its types."""
    if frames.is_frame(data):
        return _frame_table(name, data)
    if isinstance(data, np.ndarray) and data.dtype.names:
        return data
    return _rows(name, data)


def _frame_table(name: str, frame: Any) -> Table:
    """Return the table of an object of pandas, xarray, polars or Arrow."""
    with blame_parameter(name):
        if frames.is_indexed(frame):
            return typed.table_of(frames.frame_columns(frame))

        from fbmserve.tables.readers import parquet  # which imports Arrow

        columnar = frames.as_columnar(frame)
        is_polars = frames.is_instance(columnar, "polars", "DataFrame")
        return parquet.table_of_arrow(columnar.to_arrow() if is_polars else columnar)


def _rows(name: str, data: Any) -> Any:
    """Return an array of floats. Rows that differ in length get gaps at their ends."""
    if isinstance(data, list | tuple) and data and all(np.ndim(row) == 1 for row in data):
        longest = max(map(len, data))
        data = [
            np.pad(_floats(name, row), (0, longest - len(row)), constant_values=np.nan)
            for row in data
        ]
    return _floats(name, data)


def _floats(name: str, values: Any) -> Any:
    try:
        array = np.ma.asarray(list(values) if isinstance(values, Iterator) else values)
        if array.dtype.kind in "cmM":
            raise TypeError(f"it holds {array.dtype.name}")
        return np.ma.filled(array.astype(float), np.nan)
    except (TypeError, ValueError) as error:
        raise FbmError(
            name, f"{name} must be an array of real numbers, but {shown(error, 200)}."
        ) from None
