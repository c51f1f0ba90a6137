"""Choose which columns of a table are series, and which hold their times.

What the user has named is taken as it is. The other columns get a role from roles.py, and the times come from
the first role in `_time_roles` that a column has.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from fbmserve.refusal import FbmError, shown
from fbmserve.tables.errors import unreadable
from fbmserve.tables.series import roles, shapes, times
from fbmserve.tables.series.columns import (
    Column,
    RowSelector,
    columns_of,
    find,
    find_series_columns,
    index_levels_of,
)
from fbmserve.tables.series.dates import SECONDS_PER_DAY
from fbmserve.tables.series.roles import Role
from fbmserve.tables.series.selection import Selection
from fbmserve.tables.series.times import TimeColumns
from fbmserve.tables.table import INDEX_PLACE, Table

# In a table of more columns than this, such as one of many simulated paths, a series may well only rise.
FEW_COLUMNS = 10
_MAX_LISTED_COLUMNS = 10


@dataclass(frozen=True)
class Choice:
    """The use to which each column of a table is put.

    Attributes
    ----------
    series
        The columns to estimate.
    time
        The columns of the times. With `dt`, they only tell the order of the rows.
    group
        The column that tells tracks apart.
    role_of
        The role of each column and level of the index that the user has not named, in the table's order.
    warnings
        The warnings that concern all series.
    """

    series: list[Column]
    time: TimeColumns | None
    group: Column | None
    role_of: dict[Column, Role]
    warnings: list[str] = field(default_factory=list)

    @property
    def unused(self) -> list[Column]:
        """The columns and levels of the index that are neither series nor times."""
        used = {*self.series, *(self.time.all if self.time else [])}
        return [column for column in self.role_of if column not in used]


def choose(table: Table, selection: Selection, row_groups: Sequence[RowSelector]) -> Choice:
    """Return the use of each column. `row_groups` has the rows of each group, or one slice for all rows."""
    columns = columns_of(table)
    levels = index_levels_of(table)
    named_series = find_series_columns(columns, selection.column)
    named_time = _find_time_column(table, columns + levels, selection.time_column)
    group = None if selection.group is None else find(columns + levels, "group", selection.group)
    _require_separate(named_series, named_time, group)

    named = {*named_series, named_time, group}
    role_of = {
        level: roles.role_of_level(level, row_groups) for level in levels if level not in named
    }
    for column in columns:
        if column not in named:
            is_alone = len(columns) == 1
            is_first = column is columns[0]
            role_of[column] = Role.SERIES if is_alone else roles.role_of_column(column, is_first)
    calendar = shapes.find_calendar(
        [column for column in levels + columns if column in role_of or column is named_time],
        row_groups,
    )
    role_of |= {column: Role.CALENDAR for column in calendar if column in role_of}

    main_time = named_time or _choose_time(table, selection, role_of, calendar, row_groups)
    time = _with_companions(main_time, role_of, calendar, row_groups) if main_time else None
    series = named_series or _choose_series(role_of, time)

    warnings = []
    if group is None and table.transposed_from is None:
        warnings += _check_for_tracks(role_of, time, selection)
    months = [] if named_series else shapes.find_months(series)
    if selection.stack:
        series = months or series
    elif selection.stack is None and not named_series:
        warnings += _check_for_months(months, main_time, series)
    warnings += _check_for_left_out(role_of, time, series, selection)
    return Choice(series, time, group, role_of, warnings)


def warnings_for_series(column: Column) -> list[str]:
    """Return a warning if a column that is taken as a series may be something else. Dates are refused."""
    if column.has_dates:
        raise unreadable(
            f"column={shown(column.label)} holds dates, which are not a series. "
            "Add a column of values, or name it with column."
        )
    values = column.numbers
    if np.isnan(values).any():
        values = values[~np.isnan(values)]
    never_falls = np.all(values[1:] >= values[:-1])
    if never_falls or roles.is_in_order(values) or roles.has_time_name(column):
        return [
            "This column may hold times, row numbers or labels, and not data. "
            "If so, name it with time_column or group."
        ]
    return []


def is_running_sum(column: Column, series: Sequence[Column]) -> bool:
    """Return whether a column is the running sum of a series, as the time of a stride is of the intervals."""
    steps = np.diff(column.numbers)
    if np.isnan(steps).any():
        return False
    for other in series[:FEW_COLUMNS]:
        spread = np.std(other.numbers)
        for terms in (other.numbers[1:], other.numbers[:-1]):
            # Rounding leaves small differences, and a few rows may have been removed.
            if other is not column and np.median(np.abs(steps[:999] - terms[:999])) < 0.1 * spread:
                return True
    return False


def _find_time_column(table: Table, columns: list[Column], reference: str | None) -> Column | None:
    if reference is None:
        return None
    if (
        table.is_frame
        and table.index is None
        and reference == "index"
        and "index" not in table.names
    ):
        # A table does not keep an index that only counts the rows, but the user may still name it.
        return Column(Table([np.arange(table.height)], [""], [INDEX_PLACE]), default_name="index")
    return find(columns, "time_column", reference)


def _require_separate(series: list[Column], time: Column | None, group: Column | None) -> None:
    """Refuse a column that the user has named for two purposes."""
    for parameter, column, others in (
        ("time_column", time, series),
        ("group", group, [*series, time]),
    ):
        if column is not None and column in others:
            raise FbmError(
                "column",
                f"column={shown(column.label)} is also the {parameter}. Choose another for one of them.",
            )


def _time_roles(table: Table, selection: Selection) -> list[Role]:
    """Return the roles that can give a table its times, from the most certain to the least."""
    time_roles = [Role.DATES, Role.TIMES]
    if selection.group is not None:  # the times start anew in each track, so they are not in order
        time_roles.append(Role.TIME_NAME_ONLY)
    if table.is_frame:
        time_roles.append(Role.NAMED_INDEX)
    # A monotonic first column is refused as ambiguous, unless the source makes a series the likelier reading.
    has_other_clues = table.is_frame or table.index or table.transposed_from or selection.dt
    if not has_other_clues and table.width <= FEW_COLUMNS:
        time_roles.append(Role.MONOTONIC)
    if selection.dt is None:
        time_roles.append(Role.EVEN)
    return [*time_roles, Role.CALENDAR, Role.NAMED_INDEX, Role.DURATIONS, Role.ROW_LABELS]


def _choose_time(
    table: Table,
    selection: Selection,
    role_of: dict[Column, Role],
    calendar: list[Column],
    row_groups: Sequence[RowSelector],
) -> Column | None:
    """Return the column or level that most plainly holds the times, if any does."""
    has_days = any(column.has_days for column in role_of)

    def qualifies(column: Column, role: Role) -> bool:
        if role is Role.DATES:  # times of day beside a column of days only complete that
            return not (has_days and _completes_days(column, days_repeat=False))
        if role is Role.CALENDAR:
            return column is calendar[0]
        if role is Role.NAMED_INDEX:  # with dt, a doubtful column must not reorder the rows
            is_doubtful = table.is_frame and not roles.is_in_order(column.numbers)
            return not is_doubtful or (
                selection.dt is None and not roles.has_row_label_name(column)
            )
        if role is Role.DURATIONS:
            has_other_series = bool(selection.column) or Role.SERIES in role_of.values()
            return (
                selection.dt is None and has_other_series and roles.is_distinct(column, row_groups)
            )
        if role is Role.ROW_LABELS:
            return _is_increasing_index(column, table, selection, row_groups)
        return True

    for role in _time_roles(table, selection):
        for column in role_of:
            if role_of[column] is role and qualifies(column, role):
                if role is Role.MONOTONIC:
                    raise _times_or_series(column, table)
                return column
    return None


def _is_increasing_index(
    column: Column, table: Table, selection: Selection, row_groups: Sequence[RowSelector]
) -> bool:
    """Return whether a column is an unnamed index of integers that increases, as it does after `dropna`."""
    if not column.is_index or column.name or table.index is None:
        return False
    # In a long table, a single level counts the rows of all tracks together, and says nothing of their times.
    if selection.group is not None and table.index.width == 1:
        return False
    return all(np.all(np.diff(column.numbers[rows]) > 0) for rows in row_groups)


def _times_or_series(column: Column, table: Table) -> FbmError:
    """Return the refusal of a first column that only rises or falls, with the likelier remedy first."""
    name = f"column={shown(column.label)}"
    as_times = f"If it is times, add time_column={column.number}."
    as_series = "If the rows are evenly spaced, add dt=1."
    if is_running_sum(column, columns_of(table)[1:]):
        message = (
            f"{name} is the running sum of another column, whose values are thus intervals. "
            f"To estimate those one after the other, add dt=1. {as_times}"
        )
    else:
        message = f"{name} only rises or only falls, so it could be times or a series. {as_times} {as_series}"
    return FbmError("time_column", message)


def _with_companions(
    main: Column,
    role_of: dict[Column, Role],
    calendar: list[Column],
    row_groups: Sequence[RowSelector],
) -> TimeColumns:
    """Return the column of times together with the month and the day, or with the time of day."""
    if calendar and main is calendar[0]:
        return TimeColumns(main, month_and_day=tuple(calendar[1:]))
    if main.has_days:
        for column in role_of:
            if column is main or not (column.has_times_of_day or column.has_durations):
                continue
            if _completes_days(column, days_repeat=not roles.is_distinct(main, row_groups)):
                return TimeColumns(main, time_of_day=column)
    return TimeColumns(main)


def _completes_days(column: Column, days_repeat: bool) -> bool:
    """Return whether a column holds the times of day for a column of days.

    Durations under a day may also be a daily measurement. They need a name for time, or days that repeat.
    """
    if column.has_times_of_day:
        return True
    if not column.has_durations or not (days_repeat or roles.has_time_name(column)):
        return False
    seconds = times.seconds_or_gaps(column)
    return not np.any((seconds < 0) | (seconds > SECONDS_PER_DAY))


def _choose_series(role_of: dict[Column, Role], time: TimeColumns | None) -> list[Column]:
    """Return the columns that hold series. Durations do only if no column of numbers does."""
    free = [column for column in role_of if not time or column not in time.all]
    for series_roles in ((Role.SERIES, Role.MONOTONIC), (Role.DURATIONS,)):
        series = [column for column in free if role_of[column] in series_roles]
        if series:
            return series
    raise FbmError(
        "data",
        "data has no column of values, only times, row numbers or text. Add one, or name it with column.",
    )


def _check_for_tracks(
    role_of: dict[Column, Role], time: TimeColumns | None, selection: Selection
) -> list[str]:
    """Refuse a long table whose tracks would be joined into one series. Warn if the times allow for that."""
    if time and time.month_and_day:  # a calendar has no date twice
        return []
    single_time = time.main if time and not time.time_of_day else None
    labels = shapes.find_track_labels(role_of, single_time)
    if labels is None:
        return []
    message = (
        f"data seems to hold {labels.distinct_count} series, one below the other. "
        f"To tell them apart, use group={shown(labels.label)}."
    )
    has_own_times = (
        single_time is not None
        and role_of.get(single_time) is not Role.ROW_LABELS
        and single_time.distinct_count == len(single_time.codes)
    )
    if selection.dt is None and not has_own_times:
        raise FbmError(
            "group", f"{message} If the rows are one series, name its column and add dt=1."
        )
    return [message]


def _check_for_months(months: list[Column], time: Column | None, series: list[Column]) -> list[str]:
    if not months and not shapes.is_years_by_months(time, series):
        return []
    return [
        "The columns look like the months of one series. If they are, use stack=true, and else stack=false."
    ]


def _check_for_left_out(
    role_of: dict[Column, Role],
    time: TimeColumns | None,
    series: list[Column],
    selection: Selection,
) -> list[str]:
    """Warn of the columns that were left out although they might be series, or the times that are lacking."""
    doubtful_roles = set()
    if not selection.column:
        doubtful_roles |= {Role.TEXT, Role.EVEN, Role.TIME_NAME_ONLY, Role.DURATIONS}
    if time is None and selection.dt is None:
        doubtful_roles.add(Role.TIME_NAME_ONLY)
    used = {*series, *(time.all if time else [])}
    numbers = [
        str(column.number)
        for column, role in role_of.items()
        if role in doubtful_roles and column not in used and not column.is_index
    ]
    if not numbers:
        return []
    return [
        f"Columns that seem to hold no series were left out: {', '.join(numbers[:_MAX_LISTED_COLUMNS])}, "
        "counted from 0. Name the series with column, and their times with time_column or dt."
    ]
