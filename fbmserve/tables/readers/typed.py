"""Make a `Table` of columns whose types are known: those of a data frame or a Parquet file.

The client sends a frame of pandas or xarray as an npz file, which it can write with NumPy alone. The file has
an array for each column, with text in UTF-8, and as its first entry a description, `frame.json`:

    [{"name": "t", "is_index": true, "entry": "t.npy"}, {"name": "z", "is_index": false, "contents": "..."}]

A column that cannot be sent has "contents" in place of "entry". Released clients write this format, so it may
be extended but not changed.
"""

import io
import json
from collections.abc import Sequence
from dataclasses import replace
from zipfile import ZipFile

import numpy as np

from fbmserve.numerics.progress import checkpoint
from fbmserve.refusal import shown
from fbmserve.shared import frames
from fbmserve.shared.frames import FrameColumn
from fbmserve.tables import cells
from fbmserve.tables.allowance import claim_strings
from fbmserve.tables.errors import unreadable
from fbmserve.tables.options import ReadOptions
from fbmserve.tables.phrases import listed
from fbmserve.tables.readers import arrays
from fbmserve.tables.table import INDEX_PLACE, Table

# In a zip archive, the name of the first entry starts at this byte.
_FIRST_NAME_OFFSET = 30


def table_of(columns: Sequence[FrameColumn]) -> Table:
    """Return the table of a frame's columns. Those that it cannot hold are named in its `left_out`."""
    left_out = tuple(
        f"{shown(column.name)} ({shown(column.values)})"
        for column in columns
        if isinstance(column.values, str)
    )
    levels = [
        column for column in columns if column.is_index and not isinstance(column.values, str)
    ]
    data_columns = [column for column in columns if not column.is_index]
    by_place = {
        place: column
        for place, column in enumerate(data_columns, start=1)
        if not isinstance(column.values, str)
    }
    if left_out and not by_place:
        raise unreadable(f"it has only {listed(left_out)}. Give each series a column of numbers.")
    if not any(len(column.values) for column in by_place.values()):
        raise unreadable("it holds no values. Check that it is the right file or frame.")

    index = None
    if levels and not frames.is_default_index(levels):
        index = _table(levels, places=[INDEX_PLACE] * len(levels))
    table = _table(list(by_place.values()), places=list(by_place))
    return replace(table, index=index, left_out=left_out)


def _table(columns: Sequence[FrameColumn], places: Sequence[int]) -> Table:
    views = [np.asarray(column.values).view() for column in columns]
    for view in views:
        view.flags.writeable = False  # the memory may be that of the user's own frame
    return Table(views, [cells.label(column.name) for column in columns], places, is_frame=True)


def is_sent_frame(content: bytes) -> bool:
    """Return whether a file is a frame as the client sends it."""
    return content.startswith(b"PK\x03\x04") and content.startswith(
        frames.DESCRIPTION_ENTRY.encode(), _FIRST_NAME_OFFSET
    )


def read_sent_frame(content: bytes, options: ReadOptions) -> Table:
    """Return the table of a frame as the client sends it."""
    archive = ZipFile(io.BytesIO(content))
    descriptions = json.loads(archive.read(frames.DESCRIPTION_ENTRY))
    entries = [description["entry"] for description in descriptions if "entry" in description]
    if len(set(entries)) < len(entries):  # which would multiply the size beyond the limit
        raise ValueError("Two columns share an entry.")

    columns = []
    lengths = set()
    for description in descriptions:
        checkpoint()
        name = str(description["name"])
        is_index = bool(description["is_index"])
        if "entry" not in description:
            columns.append(FrameColumn(name, str(description["contents"]), is_index))
            continue
        values = arrays.parse_npy(archive.read(description["entry"]))
        lengths.add(len(values))
        if values.ndim != 1 or values.dtype.kind not in "bfiumMS" or len(lengths) > 1:
            raise ValueError("A column has the wrong shape or type.")
        options.require_shape(len(values), len(entries))
        if values.dtype.kind == "S":
            claim_strings(values.size, 2 * values.nbytes)
            values = frames.decode_text(values)
        columns.append(FrameColumn(name, values, is_index))
    return table_of(columns)
