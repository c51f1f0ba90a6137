"""Judge what each column of a table holds, from its type, its name and the order of its values."""

import re
from collections.abc import Sequence
from enum import Enum, auto

import numpy as np

from fbmserve.numerics import Array
from fbmserve.tables.series import dates, grids
from fbmserve.tables.series.columns import Column, RowSelector

_TIME_NAME = re.compile(
    r"""
    (?: t | times? | time.?stamp | dates? | date.?time | years? | yr | months? | weeks? | days? | hours?
      | minutes? | seconds? | frames? | position_t | y{2,4}mm(?:dd)? | zeit | datum | jahr )
    (?: [ _]* [(\[] .* | _(?:m?s|sec|min|h|utc) )?       # a unit: time (s) or time_ms
    """,
    re.IGNORECASE | re.VERBOSE,
)
_ROW_LABEL_NAME = re.compile(r"index|unnamed: 0|i|id|no\.?|#|row", re.IGNORECASE)
# Values are in order if more than this share of their steps go one way. It is under 1, so that times with a
# few typing errors do not pass for data, and far above the 50% of a rough path.
_SHARE_IN_ORDER = 0.97


class Role(Enum):
    """What a column, or a level of the index, seems to hold."""

    SERIES = auto()
    # Dates or times of day. Also durations, if they are in order, have a name for time, or are the index.
    DATES = auto()
    # Numbers that are times by their name and their order, or by being a frame's index of floats.
    TIMES = auto()
    # Numbers with a name for time that are not in order. They may be the times of several tracks.
    TIME_NAME_ONLY = auto()
    # An index of distinct numbers that has any other name.
    NAMED_INDEX = auto()
    # Numbers that are evenly spaced.
    EVEN = auto()
    # A first column that only rises or only falls. It could be uneven times, or a series.
    MONOTONIC = auto()
    # The year, the month or the day of dates that take several columns.
    CALENDAR = auto()
    # Durations that are not in order. They could be shuffled times, or measurements.
    DURATIONS = auto()
    # Row numbers or row labels, or nothing at all.
    ROW_LABELS = auto()
    TEXT = auto()


def role_of_column(column: Column, is_first: bool) -> Role:
    """Return the role of one of the several columns of a table."""
    if column.has_dates:
        return Role.DATES
    if column.has_durations:
        is_time = has_time_name(column) or is_in_order(column.seconds)
        return Role.DATES if is_time else Role.DURATIONS
    is_unnamed_first = is_first and bool(column.table.names) and not column.name
    has_label_name = has_row_label_name(column) or is_unnamed_first
    if column.has_text:
        return Role.ROW_LABELS if has_label_name else Role.TEXT

    values = column.numbers
    if np.isnan(values).all():
        return Role.ROW_LABELS
    in_order = is_in_order(values)
    if in_order and dates.from_compact(values) is not None:
        return Role.DATES
    if in_order and _TIME_NAME.fullmatch(column.name):  # in order, even a capital T is a time
        return Role.TIMES
    if has_time_name(column):
        return Role.TIMES if _is_even_once_sorted(column) else Role.TIME_NAME_ONLY
    if has_label_name and column.is_whole:
        return Role.ROW_LABELS
    if in_order and _is_even_once_sorted(column):
        return Role.EVEN
    return Role.MONOTONIC if in_order and (is_first or has_label_name) else Role.SERIES


def role_of_level(level: Column, row_groups: Sequence[RowSelector]) -> Role:
    """Return the role of a level of the index. An index is never a series."""
    if level.has_dates or level.has_durations:
        return Role.DATES
    if level.has_text:
        return Role.TEXT
    if not level.name and level.contents.dtype.kind in "iu":
        return Role.ROW_LABELS

    is_time = not level.name or bool(_TIME_NAME.fullmatch(level.name))
    # Times with an error, such as one that is repeated, are still times. A later message names its row.
    if is_in_order(level.numbers) or is_distinct(level, row_groups):
        return Role.TIMES if is_time else Role.NAMED_INDEX
    return Role.TIME_NAME_ONLY if is_time else Role.ROW_LABELS


def has_time_name(column: Column) -> bool:
    """Return whether a column's name alone suggests times. A capital T does not: it may be a temperature."""
    return column.name != "T" and bool(_TIME_NAME.fullmatch(column.name))


def has_row_label_name(column: Column) -> bool:
    return bool(_ROW_LABEL_NAME.fullmatch(column.name))


def is_in_order(values: Array) -> bool:
    """Return whether nearly all steps between the values rise, or nearly all fall. Gaps are skipped."""
    is_gap = np.isnan(values)
    if is_gap.any():
        values = values[~is_gap]
    rises = np.count_nonzero(values[1:] > values[:-1])
    falls = np.count_nonzero(values[1:] < values[:-1])
    return bool(max(rises, falls) > _SHARE_IN_ORDER * max(len(values) - 1, 0))


def is_distinct(column: Column, row_groups: Sequence[RowSelector]) -> bool:
    """Return whether no cell of a column occurs twice within a group."""
    codes_by_group = (column.codes[rows] for rows in row_groups)
    return all(len(np.unique(codes)) == len(codes) for codes in codes_by_group)


def _is_even_once_sorted(column: Column) -> bool:
    values = np.sort(column.numbers)
    if not values[-1] > values[0]:  # it is constant, or has a gap
        return False
    if grids.is_even(values):
        return True
    resolution = grids.resolution_of(values)
    has_no_repeats = grids.mean_step(values) > resolution
    grid = grids.before_rounding(values, resolution) if has_no_repeats else None
    return grid is not None and grids.is_even(grid)
