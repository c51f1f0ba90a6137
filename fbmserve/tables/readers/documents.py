"""Read a table from JSON, in any of the shapes that people, pandas and R write.

=================  ==============================================  ====================
Shape              Example                                         pandas' `orient`
=================  ==============================================  ====================
A list             [1, 2]
Rows               [[1, 2], [3, 4]]                                values
Records            [{"t": 0, "x": 1}, {"t": 1, "x": 2}]            records
Columns            {"t": [0, 1], "x": [1, 2]}
Values by key      {"2020": 1, "2021": 2}                          index, of a Series
Columns by key     {"x": {"2020": 1, "2021": 2}}                   columns
Records by key     {"2020": {"x": 1}, "2021": {"x": 2}}            index
Split              {"columns": ["x"], "index": [0], "data": [[1]]} split
=================  ==============================================  ====================

The keys of the rows become the table's index, if they could be times.
"""

import json
import re
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fbmserve.refusal import FbmError
from fbmserve.tables.cells import is_value, label
from fbmserve.tables.errors import unreadable
from fbmserve.tables.options import ReadOptions
from fbmserve.tables.readers import number_marks
from fbmserve.tables.table import INDEX_PLACE, Table

# Filling in gaps may multiply the number of cells by at most this, so that a small body cannot fill the memory.
_MAX_PADDING_FACTOR = 10
# About this many keys decide whether they are times.
_SAMPLED_KEYS = 50
_WHOLE_NUMBER = re.compile(r"-?\d{1,18}")
_MILLISECONDS_PER_DAY = 86_400_000


@dataclass(frozen=True)
class _Grid:
    """A document as lists of cells, which are either its rows or its columns."""

    lists: list[list[Any]]
    lists_are_columns: bool = False
    names: list[Any] = field(default_factory=list)
    row_keys: list[Any] = field(default_factory=list)
    is_plain_list: bool = False


def loads(text: str, **options: Any) -> Any:
    """Parse JSON, but keep each number as its text, so that it stays exact."""

    def keep(number: str) -> str:  # unlike `str`, a Python function gives other threads a turn
        return number

    return json.loads(text, parse_float=keep, parse_int=keep, parse_constant=keep, **options)


def table(document: Any, options: ReadOptions) -> Table:
    """Return the table in a document that `loads` has parsed. Its columns are text."""
    grid = _grid(_without_outer_lists(document))
    cells = _cell_array(grid.lists, options)
    if grid.lists_are_columns:
        cells = cells.T
    table = Table.of(cells[0] if grid.is_plain_list else cells)
    if options.thousands:  # for numbers in quotes, such as "1,236"
        table = number_marks.settle(table, options)
    if len(grid.names) == table.width:
        table = replace(table, names=[label(str(name)) for name in grid.names], series_in="columns")
    if len(grid.row_keys) == table.height and _could_be_times(grid.row_keys):
        index = _index_of_keys(grid.row_keys)
        if index:
            table = replace(table, index=index, series_in="columns")
    elif len(grid.row_keys) == table.height:
        table = replace(table, left_out=("the keys of the rows",))
    return table


def pad_lists(document: Any) -> Any:
    """Return a document of series that differ in length, with gaps added to the ends of the shorter ones.

    Any other document is returned as it is.
    """
    members = _members(document)
    if not members or not all(isinstance(member, list) for member in members):
        return document
    if "index" in document:  # the lists of the split shape are not series
        return document
    longest = max(map(len, members))
    if longest * len(members) > _MAX_PADDING_FACTOR * sum(map(len, members)):
        raise unreadable(
            "its lists differ too much in length. Send the long ones and the short ones apart."
        )
    padded = [member + [None] * (longest - len(member)) for member in members]
    return dict(zip(document, padded, strict=True)) if isinstance(document, dict) else padded


def _without_outer_lists(document: Any) -> Any:
    """Drop leading axes of length 1 from an array of over two dimensions, such as a list of one surface."""
    while isinstance(document, list) and len(document) == 1:
        content = document[0]
        if not isinstance(content, list) or not content or not isinstance(content[0], list):
            break
        document = content
    return document


def _grid(document: Any) -> _Grid:
    """Recognise the shape of a document, and return its cells, names and keys."""
    if _is_split(document):
        grid = _grid(document["data"])
        names = grid.names or _members(document.get("columns", []))
        return replace(grid, names=names, row_keys=grid.row_keys or _members(document["index"]))

    is_object = isinstance(document, dict)
    outer_keys = list(document) if is_object else []
    members = _members(document)
    if not any(isinstance(member, list | dict) for member in members):
        return _Grid([members], row_keys=outer_keys, is_plain_list=True)
    if not all(isinstance(member, dict) for member in members):
        lists = [_members(member) for member in members]
        return _Grid(lists, lists_are_columns=is_object, names=outer_keys)

    inner_keys = list(dict.fromkeys(key for member in members for key in member))
    if len(inner_keys) * len(members) <= _MAX_PADDING_FACTOR * sum(map(len, members)):
        lists = [[member.get(key) for key in inner_keys] for member in members]
    else:
        lists = [list(member.values()) for member in members]
    are_records = not is_object or (_could_be_times(outer_keys) and not _could_be_times(inner_keys))
    if are_records:
        return _Grid(lists, names=inner_keys, row_keys=outer_keys)
    return _Grid(lists, lists_are_columns=True, names=outer_keys, row_keys=inner_keys)


def _is_split(document: Any) -> bool:
    if not isinstance(document, dict):
        return False
    return {"index", "data"} <= document.keys() <= {"index", "data", "columns", "name"}


def _members(value: Any) -> list[Any]:
    """Return the values of an object, the items of a list, or a list of just this value."""
    if isinstance(value, dict):
        return list(value.values())
    return value if isinstance(value, list) else [value]


def _cell_array(lists: list[list[Any]], options: ReadOptions) -> NDArray[Any]:
    """Return an array of texts with a row for each list."""
    lengths = set(map(len, lists))
    if len(lengths) != 1 or 0 in lengths:
        raise _wrong_shape("lists that are all of one length")
    options.require_shape(max(len(lists), len(lists[0])), 1)

    texts = []
    for cells in lists:
        for cell in cells:
            if isinstance(cell, str):
                texts.append(cell)
            elif cell is None:
                texts.append("")
            elif isinstance(cell, bool):
                texts.append(str(cell))
            else:
                raise _wrong_shape("lists of numbers")
    return np.array(texts, object).reshape(len(lists), -1)


def _wrong_shape(alternative: str) -> FbmError:
    return unreadable(f"it has the wrong shape. Send a list of numbers, or {alternative}.")


def _could_be_times(keys: list[Any]) -> bool:
    if not keys or not all(isinstance(key, str) for key in keys):
        return False
    stride = len(keys) // _SAMPLED_KEYS + 1
    return all(map(is_value, keys[::stride]))


def _index_of_keys(keys: list[str]) -> Table | None:
    """Return the keys as an index, or None if they only count the rows from 0."""
    level: NDArray[Any] = np.array(keys, object)
    if all(map(_WHOLE_NUMBER.fullmatch, keys)):
        numbers = level.astype(np.int64)
        if np.array_equal(numbers, np.arange(len(numbers))):
            return None
        level = _as_dates_if_timestamps(numbers)
    return Table([level], ["keys"], [INDEX_PLACE])


def _as_dates_if_timestamps(numbers: NDArray[np.int64]) -> NDArray[Any]:
    """Return dates if the numbers look like those that pandas writes for dates, and else the numbers.

    pandas counts from 1970, in milliseconds unless it is told to use a finer unit.
    """
    largest = np.abs(numbers).max()
    is_beyond_three_years = largest > 3 * 365 * _MILLISECONDS_PER_DAY
    are_whole_days = largest > 10**8 and not np.any(numbers % _MILLISECONDS_PER_DAY)
    if not is_beyond_three_years and not are_whole_days:
        return numbers
    if largest < 10**14:  # in milliseconds, that is the year 5138
        return numbers.astype("M8[ms]")
    return numbers.astype("M8[us]" if largest < 10**17 else "M8[ns]")
