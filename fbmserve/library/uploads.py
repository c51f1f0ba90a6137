"""Open the files and data frames that a function or a command is given, for a request model to read."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from fbmserve.library.host import LocalHost, free_memory
from fbmserve.limits import NO_LIMIT
from fbmserve.refusal import FbmError, shown
from fbmserve.shared import frames
from fbmserve.shared.arguments import Upload, with_home
from fbmserve.shared.calling import Request
from fbmserve.tables import readers
from fbmserve.tables.errors import blame_parameter
from fbmserve.tables.readers import packing, typed
from fbmserve.tables.table import Table

# Reading a text file takes several times its size, so a file may unpack to this share of the free memory.
_UNPACKED_SHARE = 0.1
_MAX_SHOWN_PATH_LENGTH = 200


def opened(request: Request) -> Iterator[tuple[str, Any]]:
    """Yield the name and the value of each parameter, with the content of each file or data frame."""
    for name, value in request.items():
        if not isinstance(value, Upload):
            yield name, value
        elif isinstance(value.source, Path):
            yield name, file_content(name, value.source)
        elif isinstance(value.source, np.ndarray):
            yield name, value.source
        else:
            yield name, _table_of_frame(name, value.source)


def file_content(name: str, path: str | os.PathLike[str]) -> bytes:
    """Return the unpacked content of a file. A refusal blames the parameter `name`."""
    path = with_home(path)
    try:
        LocalHost().require("file", path.stat().st_size)
        return unpacked(name, path.read_bytes())
    except OSError as error:
        fault = f"The file {shown(path, _MAX_SHOWN_PATH_LENGTH)} cannot be read: {error.strerror}."
        raise FbmError(name, f"{fault} Check its name.") from None


def unpacked(name: str, content: bytes) -> bytes:
    """Return a file's content without any gzip packing. Refuse it if its table would not fit the memory."""
    if content.startswith(packing.GZIP):
        with blame_parameter(name):
            whole = packing.unpack(content, int(_UNPACKED_SHARE * free_memory()))
        if whole is None:
            message = f"Unpacked, {name} is too large for the free memory. Use a part of it."
            raise FbmError(name, message)
        content = whole
    if not readers.surely_fits(content, free_memory()):
        LocalHost().require("file", readers.footprint(content, NO_LIMIT))
    return content


def _table_of_frame(name: str, frame: Any) -> Table:
    """Return the table of an object of pandas, xarray, polars or Arrow."""
    with blame_parameter(name):
        if frames.is_indexed(frame):
            return typed.table_of(frames.frame_columns(frame))

        from fbmserve.tables.readers import parquet  # which imports Arrow

        columnar = frames.as_columnar(frame)
        is_polars = frames.is_instance(columnar, "polars", "DataFrame")
        return parquet.table_of_arrow(columnar.to_arrow() if is_polars else columnar)
