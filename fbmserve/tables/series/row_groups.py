"""Split the rows of a table into groups, and drop the rows that belong to no series.

Whatever is dropped here is added to the table's `left_out`, and so appears in the field `reading`.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from fbmserve.limits import Limits
from fbmserve.messages import Message, Setting
from fbmserve.numerics import Array
from fbmserve.refusal import FbmError
from fbmserve.tables import cells
from fbmserve.tables.phrases import counted
from fbmserve.tables.series import columns
from fbmserve.tables.series.choice import Choice
from fbmserve.tables.series.columns import Column, Label, RowSelector
from fbmserve.tables.table import Table

# The rows of each group, by its label. A table without groups has the one label None.
Groups = dict[Label | None, RowSelector]

# A last row is a total if it is the sum of the others to within this fraction of itself.
_TOTAL_TOLERANCE = 1e-7
# At most this many jumps in the line numbers are examined for an empty line.
_MAX_EXAMINED_JUMPS = 999


def split_into_groups(table: Table, group: str | None, limits: Limits) -> tuple[Table, Groups]:
    """Return the table without the rows that have no label in the column `group`, and the rows of each group.

    The groups are in the order in which their labels first appear.
    """
    if group is None:
        return table, {None: slice(None)}
    candidates = columns.columns_of(table) + columns.index_levels_of(table)
    column = columns.find(candidates, "group", group)
    labels, codes = column.group_labels()
    if None in labels and len(labels) > 1:
        labelled = _drop_unlabelled(table, column, codes == labels.index(None))
        return split_into_groups(labelled, group, limits)

    require_series_count(column, len(labels), limits)
    rows_by_group = np.argsort(codes, kind="stable")
    group_ends = np.bincount(codes).cumsum()
    return table, dict(zip(labels, np.split(rows_by_group, group_ends[:-1]), strict=True))


def _drop_unlabelled(table: Table, column: Column, is_unlabelled: NDArray[np.bool_]) -> Table:
    phrase = f"{counted(np.count_nonzero(is_unlabelled), 'row')} with no label in {column.title}"
    place = column.table.where(int(is_unlabelled.argmax()), 0)
    warning = f"The table has {phrase}, first at {place}. Such rows were left out. To use them, label them."
    return _drop(table, is_unlabelled, phrase, warning)


def require_series_count(group: Column, series_count: int, limits: Limits) -> None:
    """Refuse a column of labels that makes too many series."""
    if series_count > limits.max_series:
        raise FbmError(
            "group",
            Message(
                Setting(group=group.label),
                f" makes {series_count} series, over the limit of "
                f"{limits.max_series}. Check that it is the right column, or send fewer at a time.",
            ),
        )


def drop_totals_or_empty(table: Table, choice: Choice, values: Array) -> Table:
    """Return the table without a last row of totals, or without the rows that have neither time nor value.

    The table itself is returned if it has none. `values` has a row for each series.
    """
    if choice.group is None and _ends_in_total(values):
        is_last = np.arange(table.height) == table.height - 1
        place = table.where(table.height - 1, 0)
        warning = f"The last row is the sum of the others, and was left out: see {place}."
        return _drop(table, is_last, "a row of totals", warning)

    has_no_values = np.isnan(values).all(axis=0)
    if choice.time is None or not has_no_values.any():
        return table
    is_empty = np.zeros(table.height, bool)
    is_empty[has_no_values] = _are_gaps(choice.time.main.contents[has_no_values])
    if not is_empty.any() or is_empty.all():
        return table
    return _drop(
        table, is_empty, f"{counted(np.count_nonzero(is_empty), 'row')} with no time or value"
    )


def check_for_empty_lines(table: Table) -> list[Message]:
    """Warn of an empty line within a table that has no times, since it may stand for a gap."""
    if table.lines is None or isinstance(table.lines, range) or table.height < 2:
        return []
    spacing = np.diff(table.lines)
    jumps = np.flatnonzero(spacing > spacing.min())
    for row in jumps[:_MAX_EXAMINED_JUMPS].tolist():
        spans_lines = any(cells.QUOTED_LINE_BREAK in str(column[row]) for column in table.columns)
        if not spans_lines:
            return [
                Message(
                    f"Empty lines were skipped, first after {table.line_noun} {table.lines[row]}. "
                    "If they are gaps, write NA there."
                )
            ]
    return []


def _drop(table: Table, is_dropped: NDArray[np.bool_], phrase: str, warning: str = "") -> Table:
    return replace(
        table.take_rows(np.flatnonzero(~is_dropped)),
        left_out=(phrase, *table.left_out),
        warnings=(*table.warnings, Message(warning)) if warning else table.warnings,
    )


def _ends_in_total(values: Array) -> bool:
    """Return whether the last value of every series is the sum of its others, and larger than each of those."""
    last = values[:, -1]
    others = values[:, :-1]
    if others.size == 0:
        return False
    are_sums = np.abs(last - np.nansum(others, axis=1)) <= _TOTAL_TOLERANCE * np.abs(last)
    if not are_sums.all():
        return False
    return bool(np.any(np.abs(last) > np.nan_to_num(np.abs(others)).max(axis=1)))


def _are_gaps(contents: NDArray[np.generic]) -> NDArray[np.bool_]:
    if contents.dtype == object:
        return np.array([cells.is_gap(text) for text in contents], bool)
    return np.asarray(np.isnan(contents))
