"""JSON: a list, rows or records; or an object of cells or of columns, as pandas and R write them."""

import json
import re
from dataclasses import replace
from typing import Any

import numpy as np

from fbmserve.tables.cells import is_value, label
from fbmserve.tables.errors import unreadable
from fbmserve.tables.options import ReadOptions
from fbmserve.tables.table import Table

_MAX_PADDING = 10
_YEAR = 365 * 86400


def loads(text: str, **options: Any) -> Any:
    """Numbers stay texts, and so stay exact."""

    def kept(number: str) -> str:  # a function of Python's own gives other threads a turn
        return number

    return json.loads(text, parse_float=kept, parse_int=kept, parse_constant=kept, **options)


def table(document: Any, options: ReadOptions) -> Table:
    """Its numbers are still texts."""
    names: list[str] = []
    keys: list[Any] = []
    if isinstance(document, dict) and {"index", "data"} <= document.keys() <= {
        "index",
        "data",
        "columns",
        "name",
    }:
        names, keys, document = (
            _members(document.get("columns", [])),
            _members(document["index"]),
            document["data"],
        )
    rows = _members(document)
    by_column = isinstance(document, dict) and any(isinstance(row, list | dict) for row in rows)
    if rows and all(isinstance(row, dict) for row in rows):
        inner = list(dict.fromkeys(key for row in rows for key in row))
        by_column = by_column and not (_are_times(list(document)) and not _are_times(inner))
        if len(inner) * len(rows) <= _MAX_PADDING * sum(map(len, rows)):
            rows = [[row.get(key) for key in inner] for row in rows]
        names, keys = (names, inner) if by_column else (inner, keys)
    if isinstance(document, dict):
        names, keys = (list(document), keys) if by_column else (names, list(document))
    nested = any(isinstance(row, list | dict) for row in rows)
    rows = [_members(row) for row in rows] if nested else [rows]
    if len(set(map(len, rows))) != 1 or not rows[0]:
        raise unreadable(
            "it has the wrong shape. Send a list of numbers, or lists that are all of one length."
        )
    options.require_shape(max(len(rows), len(rows[0])), 1)
    flat = [
        "" if cell is None else str(cell) if isinstance(cell, bool) else cell
        for row in rows
        for cell in row
    ]
    if set(map(type, flat)) != {str}:
        raise unreadable("it has the wrong shape. Send a list of numbers, or lists of numbers.")
    cells = np.array(flat, object).reshape(len(rows), -1)
    found = Table.of(cells.T if by_column else cells if nested else cells[0])
    if len(names) == found.width:
        found = replace(found, names=[label(str(name)) for name in names])
    return (
        replace(found, keys=_times(keys))
        if len(keys) == found.height and _are_times(keys)
        else found
    )


def padded(value: Any) -> Any:
    """Lists of several lengths, made one length by gaps at their ends."""
    members = _members(value)
    if not members or not all(isinstance(member, list) for member in members) or "index" in value:
        return value
    longest = max(map(len, members))
    if longest * len(members) > _MAX_PADDING * sum(map(len, members)):
        raise unreadable(
            "its lists differ too much in length. Send the long ones and the short ones apart."
        )
    filled = [member + [None] * (longest - len(member)) for member in members]
    return dict(zip(value, filled, strict=True)) if isinstance(value, dict) else filled


def _members(value: Any) -> list[Any]:
    return (
        list(value.values())
        if isinstance(value, dict)
        else value
        if isinstance(value, list)
        else [value]
    )


def _are_times(keys: list[Any]) -> bool:
    return (
        bool(keys)
        and all(isinstance(key, str) for key in keys)
        and all(map(is_value, keys[:: len(keys) // 50 + 1]))
    )


def _times(keys: list[str]) -> Table | None:
    """pandas writes a date as the milliseconds since 1970. Keys that only count the rows say nothing."""
    times: Any = np.array(keys, object)
    if all(re.fullmatch(r"-?\d{1,18}", key) for key in keys):
        times = times.astype(np.int64)
        if np.array_equal(times, np.arange(len(times))):
            return None
        size = np.abs(times).max()
        if size > 10**3 * 3 * _YEAR or (size > 10**8 and not np.any(times % 86_400_000)):
            times = times.astype(
                "M8[ms]" if size < 10**14 else "M8[us]" if size < 10**17 else "M8[ns]"
            )
    return Table.named([times], ["keys"])
