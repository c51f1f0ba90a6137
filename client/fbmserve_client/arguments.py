"""Python's values, as the server takes them."""

import io
import json
import os
import re
import secrets
import zipfile
from collections.abc import Iterable, Mapping
from decimal import Decimal
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from fbmserve_client.results import FbmError
from fbmserve_client.shared import frames

# A float stands for its shortest decimal: 0.7 is 7/10. For a third, pass Fraction(1, 3) or "1/3".
Number = float | Fraction | Decimal | str
Pairs = (
    Mapping[float, ArrayLike] | Iterable[Iterable[ArrayLike] | str] | str
)  # times, each with its value or values
Span = int | slice | range | str

_WAIT = 1  # seconds on the server between updates of the progress bar
_PICKED_SEEDS = 10**15  # R writes 15 digits of a number in JSON


def as_query(**parameters: Any) -> dict[str, Any]:
    def text(name: str, value: Any) -> str | list[str]:
        if isinstance(value, np.ndarray):
            value = value.tolist()
        if isinstance(value, str) or not isinstance(value, Iterable):
            return str(value)
        if not (
            texts := [str(item) for item in value]
        ):  # the server would take its default instead
            raise ValueError(f"{name} is empty. Give at least one value, or leave it out.")
        return texts

    return {name: text(name, value) for name, value in parameters.items() if value is not None} | {
        "wait": _WAIT
    }


def seed_for(seed: int | None, rng: np.random.Generator | None, normals: object) -> int | None:
    """One is chosen here, so that a retry gets the same paths."""
    if seed is None and normals is None:
        return (
            secrets.randbelow(_PICKED_SEEDS)
            if rng is None
            else int(np.random.default_rng(rng).integers(_PICKED_SEEDS))
        )
    if rng is not None:
        message = "rng draws the seed, so it cannot go with seed or normals. Leave one of them out."
        raise FbmError(message, problem={"parameter": "rng", "remedies": [{"rng": None}]})
    return seed


def as_pairs(pairs: Pairs) -> list[str]:
    if isinstance(pairs, str):
        return [pairs]
    # A pandas Series is no Mapping, but has items.
    items = pairs.items() if hasattr(pairs, "items") else pairs
    return [_joined(pair) for pair in items]


def _joined(item: Any) -> str:
    return (
        str(item)
        if isinstance(item, str) or not isinstance(item, Iterable)
        else ":".join(map(_joined, item))
    )


def dtype_name(dtype: DTypeLike | None) -> str | None:
    try:
        return None if dtype is None else np.dtype(dtype).name
    except TypeError:  # the server says what it takes
        return str(dtype)


def as_file(data: Any) -> bytes:
    """Return the data of an estimate as a file that keeps its types."""
    if isinstance(data, str | os.PathLike):
        return Path(data).expanduser().read_bytes()
    if frames.is_frame(data):
        return frame_as_file(data)
    if isinstance(data, np.ndarray) and data.dtype.names:
        return _saved_array(data)
    if isinstance(data, list | tuple) and data and np.ndim(data[0]) == 1:
        longest = max(map(len, data))
        data = [
            np.pad(np.asarray(row, float), (0, longest - len(row)), constant_values=np.nan)
            for row in data
        ]
    return as_npy(np.ma.filled(np.ma.asarray(data, float), np.nan))


def frame_as_file(frame: Any) -> bytes:
    """Return a frame of polars or Arrow as Parquet, and one of pandas or xarray as npz.

    Each is written with what the frame's own library brings, so that the client needs nothing more.
    """
    file = io.BytesIO()
    if frames.is_indexed(frame):
        _write_npz(file, frames.frame_columns(frame))
        return file.getvalue()

    columnar = frames.as_columnar(frame)
    if frames.is_instance(columnar, "polars", "DataFrame"):
        columnar.write_parquet(file)
    else:
        from pyarrow import parquet

        parquet.write_table(columnar, file)
    return file.getvalue()


def _write_npz(file: io.BytesIO, columns: list[frames.FrameColumn]) -> None:
    """Write an array for each column, and a description that says which of them are the index.

    The arrays have the names of the columns, so that a server of version 0.3 can read them as a plain npz file.
    """
    if frames.is_default_index([column for column in columns if column.is_index]):
        columns = [column for column in columns if not column.is_index]
    descriptions: list[dict[str, Any]] = []
    entries: dict[str, NDArray[Any]] = {}
    for number, column in enumerate(columns):
        description: dict[str, Any] = {"name": column.name, "is_index": column.is_index}
        descriptions.append(description)
        if isinstance(column.values, str):
            description["contents"] = column.values
            continue
        name = column.name or ("time" if column.is_index else "")
        entry = re.sub(r"[^\w .()-]", "_", name[:100]) + ".npy"
        while entry in entries:
            entry = f"{number}_{entry}"
        description["entry"] = entry
        entries[entry] = column.values

    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr(frames.DESCRIPTION_ENTRY, json.dumps(descriptions))
        for entry, values in entries.items():
            if values.dtype == object:
                values = np.array([text.encode(errors="replace") for text in values], "S")
            archive.writestr(entry, _saved_array(values))


def as_span(span: Span | None) -> int | str | None:
    if not isinstance(span, slice | range):
        return span
    if span.step not in (None, 1):
        raise ValueError(
            "rows and cols take no step. Ask for the whole span, and slice the result."
        )
    return f"{span.start or 0}:{'' if span.stop is None else span.stop}"


def as_npy(array: ArrayLike) -> bytes:
    return _saved_array(np.asarray(array, float))


def _saved_array(array: NDArray[Any]) -> bytes:
    file = io.BytesIO()
    np.save(file, array, allow_pickle=False)
    return file.getvalue()
