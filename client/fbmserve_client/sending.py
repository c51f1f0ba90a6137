"""Write a request as HTTP carries it: short values in the query, and all others as files."""

import io
import json
import re
import zipfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fbmserve_client.errors import MissingFileError, UnreadableFileError
from fbmserve_client.shared import frames
from fbmserve_client.shared.arguments import Separate, Upload, with_home
from fbmserve_client.shared.calling import Request

# A longer list is sent in the body. Proxies allow 8 KiB for an address, and a request may have several lists.
_MAX_LIST_CHARACTERS = 1500
# A longer array is sent as a file at once, which saves writing it as text just to measure that.
_MAX_LIST_ITEMS = 100
_MAX_ENTRY_NAME_LENGTH = 100


class Outgoing(NamedTuple):
    """A request in the form in which it is sent. With files it is a POST, whose body also holds `form`."""

    query: dict[str, str | list[str]]
    form: dict[str, list[str]]
    files: dict[str, bytes]


def encode(request: Request, allows_files: bool) -> Outgoing:
    """Return the query and the files of a request. `allows_files` says whether its route takes POST."""
    query: dict[str, str | list[str]] = {}
    form: dict[str, list[str]] = {}
    files: dict[str, bytes] = {}
    for name, value in request.items():
        if isinstance(value, str):
            query[name] = value
        elif isinstance(value, Separate):
            # Only an estimate has such lists, and it always has a body for its data.
            place = form if len(_joined(value)) > _MAX_LIST_CHARACTERS else query
            place[name] = value
        elif isinstance(value, Upload) and not allows_files:
            # This route takes only GET, so a file such as a list of orders is sent as its text.
            query[name] = _as_file(name, value).decode(errors="replace")
        elif isinstance(value, Upload):
            files[name] = _as_file(name, value)
        elif isinstance(value, np.ndarray):
            if _is_short_array(value):
                query[name] = _joined(list(map(str, value.tolist())))
            else:
                files[name] = _as_npy(value)
        elif allows_files and len(_joined(value)) > _MAX_LIST_CHARACTERS:
            files[name] = "\n".join(value).encode()
        else:
            query[name] = _joined(value)
    return Outgoing(query, form, files)


def _joined(items: list[str]) -> str:
    """Return a list as one text. A repeated parameter would not do: H=0.7&H=0.7 is one H, and not two."""
    return ";".join(items)


def _is_short_array(array: NDArray[Any]) -> bool:
    if array.ndim != 1 or len(array) > _MAX_LIST_ITEMS:
        return False
    return len(str(array.tolist())) <= _MAX_LIST_CHARACTERS


def _as_file(name: str, upload: Upload) -> bytes:
    """Return a file's own content, or an array or a data frame as a file that keeps its types."""
    source = upload.source
    if isinstance(source, Path):
        return _read(name, source)
    if isinstance(source, np.ndarray):
        return _as_npy(source)
    return frame_as_file(source)


def _read(name: str, path: Path) -> bytes:
    try:
        return with_home(path).read_bytes()
    except OSError as error:
        message = f"The file {path} cannot be read: {error.strerror}. Check its name."
        is_missing = isinstance(error, FileNotFoundError)
        error_class = MissingFileError if is_missing else UnreadableFileError
        raise error_class(message, problem={"parameter": name}) from None


def _as_npy(array: NDArray[Any]) -> bytes:
    file = io.BytesIO()
    np.save(file, array, allow_pickle=False)
    return file.getvalue()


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
    arrays_by_entry: dict[str, NDArray[Any]] = {}
    for number, column in enumerate(columns):
        description: dict[str, Any] = {"name": column.name, "is_index": column.is_index}
        descriptions.append(description)
        # If no array can hold a column's cells, `values` is a text that says what kind they are.
        if isinstance(column.values, str):
            description["contents"] = column.values
            continue
        entry = _entry_name(column)
        while entry in arrays_by_entry:
            entry = f"{number}_{entry}"
        description["entry"] = entry
        arrays_by_entry[entry] = column.values

    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr(frames.DESCRIPTION_ENTRY, json.dumps(descriptions))
        for entry, values in arrays_by_entry.items():
            # An array of objects holds text here. Npy could store it only as a pickle.
            if values.dtype == object:
                values = np.array([text.encode(errors="replace") for text in values], "S")
            archive.writestr(entry, _as_npy(values))


def _entry_name(column: frames.FrameColumn) -> str:
    """Return the name of a column's file in the archive, without any character that a path treats specially."""
    name = column.name or ("time" if column.is_index else "")
    return re.sub(r"[^\w .()-]", "_", name[:_MAX_ENTRY_NAME_LENGTH]) + ".npy"
