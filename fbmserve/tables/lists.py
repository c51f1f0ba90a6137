"""Take a parameter's list out of a table: the times of a path, its given values, a matrix or normals.

These parameters have no field `reading` in their answer. So a table of an unexpected shape is refused, where
an estimate would choose among its columns.
"""

from dataclasses import replace

import numpy as np

from fbmserve.numerics import Array
from fbmserve.refusal import FbmError, shown
from fbmserve.tables.allowance import claim
from fbmserve.tables.errors import unreadable
from fbmserve.tables.table import Table

# The names, in lower case, above the row labels that pandas and R write.
_ROW_LABEL_NAMES = {"", "index", "unnamed: 0"}
# A time, and a value for each of at most 16 coordinates.
_MAX_GIVEN_COLUMNS = 17
# A message quotes at most this many cells of a row.
_MAX_QUOTED_CELLS = 20
# An item is a Python float, with its places in several lists and arrays while it is checked.
_MEMORY_PER_ITEM = 64


def as_list(table: Table) -> list[float]:
    """Return the numbers of a table that has one column or one row."""
    table = without_row_labels(table)
    if min(table.height, table.width) > 1:
        raise _wrong_shape(
            table,
            "not a list",
            "Send one column or one row; with pandas, save it with index=False.",
        )
    numbers: list[float] = _numbers(table).ravel().tolist()
    return numbers


def as_pairs(table: Table) -> list[str]:
    """Return the rows of a table of times and values, each written as time:value."""
    return as_tuples(table, max_columns=2)


def as_tuples(table: Table, max_columns: int = _MAX_GIVEN_COLUMNS) -> list[str]:
    """Return the rows of a table of times and one or more values, each written as time:value:value."""
    table = without_row_labels(_with_times_from_index(table), min_columns=2)
    if not 2 <= table.width <= max_columns:
        raise _wrong_shape(table, "not pairs", "Send two columns: the times, and then the values.")
    return [":".join(map(repr, row)) for row in _numbers(table).tolist()]


def as_square(table: Table) -> list[float]:
    """Return the entries of a square matrix, row by row. The table may also be a list of them."""
    table = without_row_labels(table, min_columns=2)
    if min(table.height, table.width) > 1 and table.height != table.width:
        raise _wrong_shape(
            table, "not a square matrix", "Send a row and a column for each coordinate."
        )
    numbers: list[float] = _numbers(table).ravel().tolist()
    return numbers


def _numbers(table: Table) -> Array:
    """Return the numbers of a table, which the caller will turn into Python objects."""
    claim(_MEMORY_PER_ITEM * table.height * table.width)
    return table.numbers()


def without_row_labels(table: Table, min_columns: int = 1) -> Table:
    """Drop the row labels that pandas and R put in a first column with no name, if `min_columns` remain."""
    if table.width <= min_columns or not table.names or table.is_frame:
        return table
    if table.names[0].lower() not in _ROW_LABEL_NAMES:
        return table

    other_columns = table.select(slice(1, None))
    try:
        labels = table.column(0).numbers()[:, 0]
    except FbmError:  # the labels are text
        return other_columns
    count_the_rows = labels[0] in (0, 1) and np.all(np.diff(labels) == 1)
    # If a single column is wanted, labels that do not count the rows may be the very numbers that are meant.
    return other_columns if count_the_rows or min_columns > 1 else table


def _with_times_from_index(table: Table) -> Table:
    """Put a frame's index before its columns, if the index holds the times.

    It does if it is all that could hold them, or if it is more than the row numbers that pandas leaves after
    a frame has been sorted or filtered.
    """
    index = table.index
    if index is None or index.width > 1:
        return table
    level = index.columns[0]
    if table.width > 1:
        are_row_numbers = level.dtype.kind in "iu" and not index.names[0]
        if are_row_numbers or level.dtype == object or not table.is_frame:
            return table
        if np.array_equal(level, table.columns[0]):  # as after set_index(..., drop=False)
            return table
    return replace(
        table,
        columns=[level, *table.columns],
        names=[index.names[0] or "time", *(table.names or [""] * table.width)],
        places=[*index.places, *table.places],
        index=None,
    )


def _wrong_shape(table: Table, fault: str, remedy: str) -> FbmError:
    columns = "1 column" if table.width == 1 else f"{table.width} columns"
    first_line = table.where(0, 0).partition(",")[0]
    first_cells = " | ".join(str(column[0]) for column in table.columns[:_MAX_QUOTED_CELLS])
    return unreadable(
        f"it is a table of {table.height} rows and {columns}, {fault}: "
        f"{first_line} has {shown(first_cells)}. {remedy}"
    )
