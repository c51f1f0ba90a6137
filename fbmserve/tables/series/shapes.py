"""Recognise the tables that are not simply a column of times and a column for each series.

- A *long* table has several tracks one below the other, and a column of labels that tells them apart.
- A table of years by months has one series that runs along its rows.
- A calendar has its dates in two or three columns: the year, the month and the day.
- A table of intervals, such as those between heartbeats, may have their running sum beside them.
"""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from fbmserve.tables.series import dates, roles
from fbmserve.tables.series.columns import Column, RowSelector, steps_within_groups
from fbmserve.tables.series.roles import Role

# A name for the labels of tracks, such as "particle", "Track ID" or "station_no".
_TRACK_NAME = re.compile(
    r"""
    (?: .* [\W_] )?
    (?: track | traj | trajectory | particle | cell | spot | molecule | subject | animal | ticker | symbol
      | series | group | station | site | run | trial | path | id )
    (?: [\W_]? (?:id|idx|index|no|nr|number|name) )? \W*
    """,
    re.IGNORECASE | re.VERBOSE,
)
# How the name of each month starts in English, German, French and Spanish.
_MONTH_STARTS = (
    *("jan|jän|ene", "feb|fév|fev", "mar|mär|mrz", "apr|avr|abr", "may|mai", "jun|jui"),
    *("jul|jui", "aug|aoû|aou|ago", "sep|set", "oct|okt", "nov", "dec|dez|déc|dic"),
)
_NAME_OF_MONTHS = re.compile(r"m|mm|mn|mo|mon|mth|month|monat|mois|mes", re.IGNORECASE)
# Tracks have at least this many rows on average.
_MIN_TRACK_ROWS = 4
# Labels that are numbers must be whole. This many rows are enough to rule out a column of measurements.
_ROWS_FOR_WHOLE_LABELS = 99
# Only this many columns are searched. Labels without a telling name are sought among the first few only.
_SEARCHED_COLUMNS = 30
_LEADING_COLUMNS = 3
# Without times, tracks must come in blocks: at least this share of the rows have the label of the row before.
_SHARE_IN_BLOCKS = 0.7
# A running sum is recognised from this many rows. Its steps differ from the series by rounding only, which is
# taken to be under this fraction of the series' standard deviation.
_ROWS_FOR_RUNNING_SUM = 1000
_RUNNING_SUM_TOLERANCE = 0.1


def find_track_labels(role_of: Mapping[Column, Role], time: Column | None) -> Column | None:
    """Return the column that seems to tell tracks apart, by its name or because times repeat across it."""
    columns = list(role_of)[:_SEARCHED_COLUMNS]
    time_roles = (Role.DATES, Role.TIMES, Role.TIME_NAME_ONLY, Role.DURATIONS)
    clocks = [time] if time else [column for column in columns if role_of[column] in time_roles]
    leading = [column for column in columns if column.is_index]
    if not clocks and len(leading) > 1:  # in a MultiIndex, one level is likely to count the rows
        clocks = list(leading)
    leading += [column for column in columns if not column.is_index][:_LEADING_COLUMNS]
    named = [column for column in columns if _TRACK_NAME.fullmatch(column.name)]
    others = [
        column for column in leading if column not in named and not roles.has_time_name(column)
    ]

    for column in named + others:
        if column is time or role_of[column] is Role.CALENDAR or not _could_be_labels(column):
            continue
        label_changes = np.count_nonzero(np.diff(column.codes))
        if column in named and label_changes == column.distinct_count - 1:
            return column
        if any(_repeats_only_across(clock, column) for clock in clocks):
            return column
        if not clocks and any(_restarts_with(other, column) for other in leading):
            return column
    return None


def _could_be_labels(column: Column) -> bool:
    if column.has_dates or column.has_durations:
        return False
    if not column.has_text and np.any(column.numbers[:_ROWS_FOR_WHOLE_LABELS] % 1 != 0):
        return False
    return 1 < column.distinct_count <= len(column.codes) // _MIN_TRACK_ROWS


def _repeats_only_across(clock: Column, labels: Column) -> bool:
    """Return whether some times occur twice, but never with the same label."""
    row_count = len(clock.codes)
    if clock.distinct_count == row_count:
        return False
    pairs = labels.codes * clock.distinct_count + clock.codes
    return len(np.unique(pairs)) == row_count


def _restarts_with(counter: Column, labels: Column) -> bool:
    """Return whether a column rises within each block of equal labels, and falls back between blocks."""
    steps = np.diff(counter.numbers)
    is_within_block = np.diff(labels.codes) == 0
    if is_within_block.mean() <= _SHARE_IN_BLOCKS:
        return False
    return bool(np.all(steps[is_within_block] > 0) and np.any(steps < 0))


def find_months(columns: list[Column]) -> list[Column]:
    """Return twelve neighbouring columns that are named for the months, or none."""
    for first in range(min(len(columns) - 11, _SEARCHED_COLUMNS)):
        twelve = columns[first : first + 12]
        if all(_is_named_for_month(column, number) for number, column in enumerate(twelve, 1)):
            merely_count_columns = twelve[0].name.isdigit() and len(columns) != 12
            return [] if merely_count_columns else twelve
    return []


def _is_named_for_month(column: Column, number: int) -> bool:
    """Return whether a column has a name such as "March", "M03" or "3", for the month with this number."""
    by_name = f"(?:{_MONTH_STARTS[number - 1]})[a-z.]*"
    by_number = f"(?:m|month|mon)?[ _]?0?{number}"
    return bool(re.fullmatch(f"{by_name}|{by_number}", column.name.lower()))


def is_years_by_months(time: Column | None, series: list[Column]) -> bool:
    """Return whether a table without names has a year and twelve values in each row, and perhaps their mean."""
    return time is not None and not time.name and len(series) in (12, 13) and _has_years(time)


def find_calendar(columns: list[Column], row_groups: Sequence[RowSelector]) -> list[Column]:
    """Return the neighbouring columns of a year, a month and perhaps a day that put the rows in order, or none."""
    columns = columns[:_SEARCHED_COLUMNS]
    for position, year in enumerate(columns):
        if not _has_years(year):
            continue
        following = columns[position + 1 : position + 3]
        preceding = columns[max(position - 2, 0) : position][::-1]
        for parts in (following[:1], following, preceding[:1], preceding, preceding[::-1]):
            if parts and _could_be_months(parts[0]) and _are_dates(year, parts, row_groups):
                return [year, *parts]
    return []


def is_running_sum(column: Column, series: Sequence[Column]) -> bool:
    """Return whether each step of a column is the value of one of the series, in that row or in the next."""
    steps = np.diff(column.numbers[:_ROWS_FOR_RUNNING_SUM])
    for other in series[:_SEARCHED_COLUMNS]:
        values = other.numbers[:_ROWS_FOR_RUNNING_SUM]
        if other is column or len(steps) == 0:
            continue
        tolerance = _RUNNING_SUM_TOLERANCE * np.std(values)
        # The median allows for a few rows that have been removed.
        if any(np.median(np.abs(steps - terms)) < tolerance for terms in (values[1:], values[:-1])):
            return True
    return False


def has_name_of_months(column: Column) -> bool:
    return bool(_NAME_OF_MONTHS.fullmatch(column.name))


def _has_whole_numbers(column: Column, lowest: int, highest: int) -> bool:
    if column.has_dates or column.has_durations or column.has_text or not column.is_whole:
        return False
    return bool(lowest <= column.numbers.min() and column.numbers.max() <= highest)


def _has_years(column: Column) -> bool:
    return _has_whole_numbers(column, dates.EARLIEST_YEAR, dates.LATEST_YEAR)


def _could_be_months(column: Column) -> bool:
    if not _has_whole_numbers(column, 1, 12) or _TRACK_NAME.fullmatch(column.name):
        return False
    return has_name_of_months(column) or column.distinct_count == 12


def _are_dates(year: Column, parts: list[Column], row_groups: Sequence[RowSelector]) -> bool:
    """Return whether a year and these parts make dates that only rise or only fall, where years alone do not."""
    if roles.is_distinct(year, row_groups):
        return False
    if len(parts) == 2 and not _has_whole_numbers(parts[1], 1, 31):
        return False
    days = dates.from_parts(year.numbers, *(part.numbers for part in parts))
    if np.isnat(days).any():
        return False
    steps = steps_within_groups(days, row_groups)
    return bool(np.all(steps > 0) or np.all(steps < 0))
