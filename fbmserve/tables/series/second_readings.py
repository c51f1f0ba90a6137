"""List the other plausible ways to find the series and the times in a table.

Each function here returns the second readings of one kind. The estimate tries each of them, and warns only if
the result differs.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fbmserve.numerics import Array
from fbmserve.refusal import FbmError
from fbmserve.tables.series import grids, orientation, roles, shapes, times
from fbmserve.tables.series.choice import FEW_COLUMNS, Choice, is_running_sum
from fbmserve.tables.series.columns import Column
from fbmserve.tables.series.roles import Role
from fbmserve.tables.series.selection import Selection
from fbmserve.tables.series.times import TimeAxis, TimeColumns
from fbmserve.tables.series.tracks import Track
from fbmserve.tables.table import SecondReading, Table

# Each second reading costs another estimate, so at most this many other columns are tried as the times.
_MAX_OTHER_TIMES = 3
# A column is proportional to the times if it is within this fraction of a step from a straight line in them.
_PROPORTIONAL_TOLERANCE = 0.15
# Series shorter than this cannot be estimated.
_MIN_VALUES = 8


@dataclass(frozen=True)
class FirstReading:
    """How a table has been read. `axis` is None if it has no times."""

    table: Table
    selection: Selection
    choice: Choice
    axis: TimeAxis | None
    tracks: Sequence[Track]


def find(first: FirstReading) -> list[SecondReading]:
    """Return the reader's second readings and those of this module, except any that the user has ruled out."""
    readings = [*first.table.second_readings, *_other_direction(first)]
    if first.selection.dt is None:
        readings += _evenly_spaced_rows(first)
        if first.selection.time_column is None:
            readings += _other_times(first)
        readings += _groups_for_months(first)

    def is_ruled_out(reading: SecondReading) -> bool:
        return any(
            getattr(first.selection, parameter, None) is not None
            for parameter, value in reading.changes.items()
            if value is not None
        )

    return [reading for reading in readings if not is_ruled_out(reading)]


def _other_direction(first: FirstReading) -> list[SecondReading]:
    """Return the other direction as a reading, if a table of bare numbers seems to have been read across."""
    table = first.table
    values = first.tracks[0].values
    if table.names or first.axis or first.choice.group or min(values.shape) < _MIN_VALUES:
        return []
    if any("series_in" in reading.changes for reading in table.second_readings):
        return []
    if not orientation.seem_to_run_across(values):
        return []
    taken, other = ("row", "column") if table.transposed_from else ("column", "row")
    guess = f"Each {taken} was taken as a series, but the values seem to run along the {other}s."
    return [SecondReading(guess, f"If each {other} is a series", {"series_in": f"{other}s"})]


def _evenly_spaced_rows(first: FirstReading) -> list[SecondReading]:
    """Return evenly spaced rows as a reading, if there is a reason to doubt the times."""
    if first.axis is None or first.choice.time is None:
        return []
    column = first.choice.time.main
    role = first.choice.role_of.get(column)
    track = first.tracks[0]

    def with_step(step: float) -> dict[str, Any]:
        changes: dict[str, Any] = {"dt": float(f"{step:.6g}")}
        if first.selection.time_column is not None:
            changes["time_column"] = None
        return changes

    if first.axis.skips_weekends:
        guess = "The dates skip weekends, which count as time."
        return [SecondReading(guess, "If nothing happens then, as in a market", with_step(1))]
    if track.other_step is not None:
        guess = "Rows seem to be missing at even intervals, but the times also fit an even grid."
        condition = "If the times are merely rounded"
        return [SecondReading(guess, condition, with_step(track.other_step))]
    if role is None:  # the user has named the column
        return []

    if role is Role.TIMES and not column.is_index and is_running_sum(column, first.choice.series):
        guess = f"The times were taken from {column.title}, which is the running sum of a series."
        return [SecondReading(guess, "If that series is one of intervals", with_step(1))]
    is_doubtful_index = (
        role is Role.NAMED_INDEX
        and first.table.is_frame
        and (roles.has_row_label_name(column) or not roles.is_in_order(column.numbers))
    )
    if is_doubtful_index or role is Role.DURATIONS:
        guess = f"The times were taken from {column.title}."
        return [SecondReading(guess, "If the rows are evenly spaced as they stand", with_step(1))]
    return []


def _groups_for_months(first: FirstReading) -> list[SecondReading]:
    """Return groups as a reading, if the numbers from 1 to 12 beside the years may not be months."""
    time = first.choice.time
    if time is None or len(time.month_and_day) != 1:
        return []
    month = time.month_and_day[0]
    if shapes.has_name_of_months(month):
        return []
    guess = f"The numbers in {month.title} were taken as months."
    return [SecondReading(guess, "If they tell series apart", {"group": str(month.reference)})]


def _other_times(first: FirstReading) -> list[SecondReading]:
    """Return a reading for each other column that only rises or falls, unless it is proportional to the times."""
    choice = first.choice
    time_columns = choice.time.all if choice.time else []
    candidates = [column for column in choice.role_of if column not in time_columns]
    if not first.table.names and first.table.width > FEW_COLUMNS:
        candidates = candidates[:1]  # among many simulated paths, a smooth one may well only rise

    if choice.time:
        taken = f"The times were taken from {choice.time.main.title}"
    else:
        taken = "The rows were taken as evenly spaced"
    readings = []
    for column in candidates:
        if choice.series != [column] and _could_be_times(column, first):
            guess = f"{taken}, but {column.title} could hold the times too."
            changes = {"time_column": str(_unique_reference(column, first.table))}
            readings.append(SecondReading(guess, "If it does", changes))
        if len(readings) == _MAX_OTHER_TIMES:
            break
    return readings


def _unique_reference(column: Column, table: Table) -> str | int:
    has_namesake = not column.is_index and list(table.names).count(column.name) > 1
    return column.number if has_namesake else column.reference


def _could_be_times(column: Column, first: FirstReading) -> bool:
    role = first.choice.role_of[column]
    if role in (Role.TEXT, Role.CALENDAR) or _is_row_numbers(column, role, first):
        return False
    values = _as_times(column, first)
    if values is None:
        return False
    by_track = [values[track.rows] for track in first.tracks]
    if first.axis is None and role is Role.TIME_NAME_ONLY:  # times that have been shuffled
        return roles.is_distinct(column, [track.rows for track in first.tracks])
    if not all(len(values) < 2 or roles.is_in_order(values) for values in by_track):
        return False
    if is_running_sum(column, first.choice.series):
        return False
    if first.axis is None:
        return True

    resolution = grids.resolution_of(values) if not column.has_dates else 0.0
    axis = first.axis
    return not all(
        _is_proportional(
            other, axis.values[track.rows] if track.is_stacked else track.times, resolution
        )
        for other, track in zip(by_track, first.tracks, strict=True)
    )


def _is_row_numbers(column: Column, role: Role, first: FirstReading) -> bool:
    """Return whether a column merely labels the rows, so that nobody would mean it as their times."""
    if role is not Role.ROW_LABELS:
        return False
    if column.is_index or column.has_text or np.isnan(column.numbers).any():
        return True
    if first.axis and not column.name:  # the index that pandas has written beside the times
        return True
    return bool(np.ptp(column.numbers) == len(column.numbers) - 1)


def _as_times(column: Column, first: FirstReading) -> Array | None:
    """Return the cells of a column as numbers that rise with time, or None if they cannot be times."""
    if not column.has_dates and not column.has_durations:
        has_gaps = np.isnan(column.numbers).any()
        return None if has_gaps else column.numbers
    try:
        return times.read(TimeColumns(column), [track.rows for track in first.tracks]).values
    except FbmError:
        return None


def _is_proportional(values: Array, times: Array, resolution: float) -> bool:
    """Return whether the values are a linear function of the times, up to their own rounding."""
    if len(times) < 3:
        return True
    slope = (values[-1] - values[0]) / (times[-1] - times[0])
    residuals = values - values[0] - slope * (times - times[0])
    tolerance = _PROPORTIONAL_TOLERANCE * abs(grids.mean_step(values))
    return bool(np.abs(residuals).max() <= max(tolerance, resolution))
