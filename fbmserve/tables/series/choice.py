"""Choose which columns of a table are series, and which hold their times.

What the user has named is taken as it is. The other columns get a role from roles.py, from which
`_choose_time` and `_choose_series` decide.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from fbmserve.messages import Message, Name, Remedy, Setting
from fbmserve.refusal import FbmError
from fbmserve.tables.errors import unreadable
from fbmserve.tables.series import roles, shapes
from fbmserve.tables.series.columns import (
    Column,
    RowSelector,
    columns_of,
    exact_reference,
    find,
    find_series_columns,
    index_levels_of,
)
from fbmserve.tables.series.dates import SECONDS_PER_DAY
from fbmserve.tables.series.roles import Role
from fbmserve.tables.series.selection import Selection
from fbmserve.tables.series.times import TimeColumns
from fbmserve.tables.table import INDEX_PLACE, Table

# A table of more columns than this may hold many simulated paths, of which a smooth one can be monotonic.
FEW_COLUMNS = 10
# A warning names at most this many columns. The field `reading` accounts for the rest.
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
        The column of labels, in a long table.
    role_of
        The role of each column and level of the index that the user has not named, in the table's order.
    warnings
        The warnings that concern all series.
    """

    series: list[Column]
    time: TimeColumns | None
    group: Column | None
    role_of: dict[Column, Role]
    warnings: list[Message] = field(default_factory=list)

    @property
    def unused(self) -> list[Column]:
        """The columns and levels of the index that are neither series nor times."""
        used = {*self.series, *(self.time.all if self.time else [])}
        return [column for column in self.role_of if column not in used]


def choose(table: Table, selection: Selection, row_groups: Sequence[RowSelector]) -> Choice:
    """Return the use of each column. `row_groups` has the rows of each group, or one slice for all rows."""
    columns = columns_of(table)
    levels = index_levels_of(table)

    # First come the columns that the user has named.
    named_series = find_series_columns(columns, selection.column)
    named_time = _find_time_column(table, columns + levels, selection.time_column)
    group = None if selection.group is None else find(columns + levels, "group", selection.group)
    _require_separate(named_series, named_time, group)

    # Each of the others gets a role.
    role_of = _assign_roles(columns, levels, {*named_series, named_time, group}, row_groups)
    possible_parts = [
        column for column in levels + columns if column in role_of or column is named_time
    ]
    calendar = shapes.find_calendar(possible_parts, row_groups)
    role_of |= {column: Role.CALENDAR for column in calendar if column in role_of}

    # The roles decide what the user has left open.
    main_time = named_time or _choose_time(table, selection, role_of, calendar, row_groups)
    time = _all_time_columns(main_time, role_of, calendar, row_groups) if main_time else None
    series = named_series or _choose_series(role_of, time)

    # Last, the table may have a shape for which this choice is wrong.
    warnings = []
    if group is None and table.transposed_from is None:
        warnings += _refuse_or_warn_of_groups(table, role_of, time, selection)
    months = [] if named_series else shapes.find_months(series)
    if selection.stack:
        series = months or series
    elif selection.stack is None and not named_series:
        warnings += _warn_of_months(months, main_time, series)
    choice = Choice(series, time, group, role_of)
    return replace(choice, warnings=warnings + _warn_of_left_out(choice, selection))


def _assign_roles(
    columns: list[Column],
    levels: list[Column],
    named: set[Column | None],
    row_groups: Sequence[RowSelector],
) -> dict[Column, Role]:
    """Return the role of each level and column that is not among the `named` ones."""
    role_of = {
        level: roles.role_of_level(level, row_groups) for level in levels if level not in named
    }
    for column in columns:
        if column in named:
            continue
        if len(columns) == 1:
            role_of[column] = Role.SERIES
        else:
            role_of[column] = roles.role_of_column(column, is_first=column is columns[0])
    return role_of


def check_series(column: Column) -> list[Message]:
    """Return a warning if a column that is taken as a series may be something else. Dates are refused."""
    if column.has_dates:
        raise unreadable(
            Setting(column=column.label),
            " holds dates, which are not a series. Add a column of values, or name it with ",
            Name("column"),
            ".",
        )
    values = column.numbers
    if np.isnan(values).any():
        values = values[~np.isnan(values)]
    never_falls = np.all(values[1:] >= values[:-1])
    if never_falls or roles.is_in_order(values) or roles.has_time_name(column):
        return [
            Message(
                "This column may hold times, row numbers or labels, and not data. If so, name it with ",
                Name("time_column"),
                " or ",
                Name("group"),
                ".",
            )
        ]
    return []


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
                Message(
                    Setting(column=column.label),
                    " is also the ",
                    Name(parameter),
                    ". Choose another for one of them.",
                ),
            )


def _choose_time(
    table: Table,
    selection: Selection,
    role_of: dict[Column, Role],
    calendar: list[Column],
    row_groups: Sequence[RowSelector],
) -> Column | None:
    """Return the column or level that most plainly holds the times, if any does.

    The candidates are tried from the most certain to the least. Raises FbmError if the best of them could as
    well be a series.
    """

    def having(role: Role) -> list[Column]:
        return [column for column in role_of if role_of[column] is role]

    has_dt = selection.dt is not None
    candidates = having(Role.DATES)
    # Beside a column of days, any times of day only add to those days.
    if any(column.has_days for column in candidates):
        candidates = [column for column in candidates if not _is_time_of_day(column)]
    candidates += having(Role.TIMES)
    if selection.group is not None:  # the times start anew in each group, so they are not in order
        candidates += having(Role.TIME_NAME_ONLY)
    if table.is_frame:
        candidates += [
            level for level in having(Role.NAMED_INDEX) if _may_order_rows(level, has_dt)
        ]
    if candidates:
        return candidates[0]

    if having(Role.MONOTONIC) and _is_first_column_ambiguous(table, has_dt):
        raise _times_or_series(having(Role.MONOTONIC)[0], table)

    if not has_dt:
        candidates += having(Role.EVEN)
    candidates += calendar[:1]
    if not table.is_frame:  # the keys of JSON, which say less than the index of a frame
        candidates += having(Role.NAMED_INDEX)
    # Where there is no other series, the durations must be the series.
    has_other_series = bool(selection.column or having(Role.SERIES))
    if has_other_series and not has_dt:
        candidates += [
            column for column in having(Role.DURATIONS) if roles.is_distinct(column, row_groups)
        ]
    candidates += [
        level for level in having(Role.ROW_LABELS) if _is_increasing_index(level, table, row_groups)
    ]
    return candidates[0] if candidates else None


def _may_order_rows(level: Column, has_dt: bool) -> bool:
    """Return whether a named index may be the times, even if the rows must then be sorted by it."""
    if roles.is_in_order(level.numbers):
        return True
    # With dt, the user says that the rows are evenly spaced as they stand.
    return not has_dt and not roles.has_row_label_name(level)


def _is_first_column_ambiguous(table: Table, has_dt: bool) -> bool:
    """Return whether a monotonic first column is as likely to be times as to be a series.

    Otherwise it is taken as a series, and becomes a second reading.
    """
    could_have_named_times = has_dt or table.is_frame or table.index is not None
    may_be_simulated_paths = table.transposed_from is not None or table.width > FEW_COLUMNS
    return not could_have_named_times and not may_be_simulated_paths


def _is_increasing_index(column: Column, table: Table, row_groups: Sequence[RowSelector]) -> bool:
    """Return whether a column is an unnamed index of integers that increases, as it does after `dropna`."""
    if not column.is_index or column.name or table.index is None:
        return False
    numbers_by_group = [column.numbers[rows] for rows in row_groups]
    if table.index.width == 1:
        # One level counts the rows of all groups. It shows their gaps only if the groups do not take turns.
        numbers_by_group = [np.concatenate(numbers_by_group)]
    return all(np.all(np.diff(numbers) > 0) for numbers in numbers_by_group)


def _times_or_series(column: Column, table: Table) -> FbmError:
    """Return the refusal of a first column that only rises or falls, with the likelier remedy first."""
    subject = Setting(column=column.label)
    reference = exact_reference(column, table, preferred=column.number)
    as_times = Message("If it is times, add ", Remedy(time_column=reference), ".")
    if shapes.is_running_sum(column, columns_of(table)[1:]):
        message = Message(
            subject,
            " is the running sum of another column, whose values are thus intervals. "
            "To estimate those one after the other, add ",
            Remedy(dt=1),
            ". ",
            as_times,
        )
    else:
        message = Message(
            subject,
            " only rises or only falls, so it could be times or a series. ",
            as_times,
            " If the rows are evenly spaced, add ",
            Remedy(dt=1),
            ".",
        )
    return FbmError("time_column", message)


def _all_time_columns(
    main: Column,
    role_of: dict[Column, Role],
    calendar: list[Column],
    row_groups: Sequence[RowSelector],
) -> TimeColumns:
    """Return the column of times together with the month and the day, or with the time of day."""
    if calendar and main is calendar[0]:
        return TimeColumns(main, month_and_day=tuple(calendar[1:]))
    if not main.has_days:
        return TimeColumns(main)
    for column in role_of:
        # Where a day has several rows, durations of under a day can only be their times.
        tells_rows_apart = _has_parts_of_a_day(column) and not roles.is_distinct(main, row_groups)
        if _is_time_of_day(column) or tells_rows_apart:
            return TimeColumns(main, time_of_day=column)
    return TimeColumns(main)


def _is_time_of_day(column: Column) -> bool:
    """Return whether a column plainly holds times of day. Unnamed durations may be a daily measurement."""
    return column.has_times_of_day or (roles.has_time_name(column) and _has_parts_of_a_day(column))


def _has_parts_of_a_day(column: Column) -> bool:
    """Return whether a column holds durations from 0 to 24 hours, which is how a frame has times of day."""
    if not column.has_durations:
        return False
    return not np.any((column.seconds < 0) | (column.seconds > SECONDS_PER_DAY))


def _choose_series(role_of: dict[Column, Role], time: TimeColumns | None) -> list[Column]:
    """Return the columns that hold series. Durations do only if no column of numbers does."""
    free = [column for column in role_of if not time or column not in time.all]
    for series_roles in ((Role.SERIES, Role.MONOTONIC), (Role.DURATIONS,)):
        series = [column for column in free if role_of[column] in series_roles]
        if series:
            return series
    raise FbmError(
        "data",
        Message(
            "data has no column of values, only times, row numbers or text. Add one, or name it with ",
            Name("column"),
            ".",
        ),
    )


def _refuse_or_warn_of_groups(
    table: Table, role_of: dict[Column, Role], time: TimeColumns | None, selection: Selection
) -> list[Message]:
    """Refuse a long table whose groups would be joined into one series.

    If no time repeats, or the user has given dt, the rows may well be one series. That gets only a warning.
    """
    if time and time.month_and_day:  # a calendar has no date twice
        return []
    single_time = time.main if time and not time.time_of_day else None
    labels = shapes.find_track_labels(role_of, single_time)
    if labels is None:
        return []
    message = Message(
        f"data seems to hold {labels.distinct_count} series, one below the other. "
        "To tell them apart, use ",
        Remedy(group=exact_reference(labels, table, preferred=labels.label)),
        ".",
    )
    has_own_times = (
        single_time is not None
        and role_of.get(single_time) is not Role.ROW_LABELS
        and single_time.distinct_count == len(single_time.codes)
    )
    if selection.dt is None and not has_own_times:
        advice = Message(
            " If the rows are one series, name its column and add ", Setting(dt=1), "."
        )
        raise FbmError("group", Message(message, advice))
    return [message]


def _warn_of_months(
    months: list[Column], time: Column | None, series: list[Column]
) -> list[Message]:
    if not months and not shapes.is_years_by_months(time, series):
        return []
    return [
        Message(
            "The columns look like the months of one series. If they are, use ",
            Remedy(stack=True),
            ", and else ",
            Remedy(stack=False),
            ".",
        )
    ]


def _warn_of_left_out(choice: Choice, selection: Selection) -> list[Message]:
    """Warn of the columns that were left out although they might be series, or the times that are lacking."""
    doubtful_roles = set()
    if not selection.column:
        doubtful_roles |= {Role.TEXT, Role.EVEN, Role.TIME_NAME_ONLY, Role.DURATIONS}
    if choice.time is None and selection.dt is None:
        doubtful_roles.add(Role.TIME_NAME_ONLY)
    numbers = [
        str(column.number)
        for column in choice.unused
        if choice.role_of[column] in doubtful_roles and not column.is_index
    ]
    if not numbers:
        return []
    return [
        Message(
            f"Columns that seem to hold no series were left out: {', '.join(numbers[:_MAX_LISTED_COLUMNS])}, "
            "counted from 0. Name the series with ",
            Name("column"),
            ", and their times with ",
            Name("time_column"),
            " or ",
            Name("dt"),
            ".",
        )
    ]
