"""List the other plausible ways to find the series and the times in a table.

Each function here returns the second readings of one kind. The estimate tries each of them, and warns
unless the result is the same.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fbmserve.numerics import Array
from fbmserve.refusal import FbmError
from fbmserve.tables.series import grids, orientation, roles, shapes, times
from fbmserve.tables.series.choice import FEW_COLUMNS, Choice
from fbmserve.tables.series.columns import Column
from fbmserve.tables.series.roles import Role
from fbmserve.tables.series.selection import Selection
from fbmserve.tables.series.times import TimeAxis, TimeColumns
from fbmserve.tables.series.tracks import Track
from fbmserve.tables.table import MIN_SERIES_LENGTH, SecondReading, Table

# Each second reading costs another estimate, so at most this many other columns are tried as the times.
_MAX_OTHER_TIMES = 3
# A column spaces the rows as the times do if it is within this fraction of a step from a straight line in them.
# That covers a decimal year beside months, whose lengths differ.
_LINEAR_TOLERANCE = 0.15
# A column with a larger share of gaps than this is not meant as the times.
_MAX_SHARE_OF_GAPS = 0.1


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

    # The reader has already left out its own readings if the user has stated `thousands`.
    stated = {
        name
        for name in ("series_in", "stack", "group")
        if getattr(first.selection, name) is not None
    }
    return [reading for reading in readings if not stated & reading.changes.keys()]


def _other_direction(first: FirstReading) -> list[SecondReading]:
    """Return the other direction as a reading, if a table of bare numbers seems to have its series that way."""
    table = first.table
    values = first.tracks[0].values
    if table.names or first.axis or first.choice.group or min(values.shape) < MIN_SERIES_LENGTH:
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
    track = first.tracks[0]  # the tracks of one table are recorded alike, so one stands for all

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

    if (
        role is Role.TIMES
        and not column.is_index
        and shapes.is_running_sum(column, first.choice.series)
    ):
        guess = f"The times were taken from {column.title}, which is the running sum of a series."
        return [SecondReading(guess, "If that series is one of intervals", with_step(1))]
    if _is_weak_choice(column, role, first):
        guess = f"The times were taken from {column.title}."
        return [SecondReading(guess, "If the rows are evenly spaced as they stand", with_step(1))]
    return []


def _is_weak_choice(column: Column, role: Role, first: FirstReading) -> bool:
    """Return whether a column became the times only for lack of a better one."""
    if role is Role.NAMED_INDEX and first.table.is_frame:
        return roles.has_row_label_name(column) or not roles.is_in_order(column.numbers)
    if role is Role.ROW_LABELS:
        # The numbers that an index lacks may be gaps, or the rows of other subjects that were filtered out.
        track = first.tracks[0]
        lacks_numbers = any(grids.mean_step(other.times) > 1 for other in first.tracks)
        return lacks_numbers and not grids.moves_further_in_long_steps(track.times, track.values[0])
    return role is Role.DURATIONS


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
        candidates = candidates[:1]  # among many simulated paths, a smooth one can be monotonic

    if choice.time:
        taken = f"The times were taken from {choice.time.main.title}"
    else:
        taken = "The rows were taken as evenly spaced"
    readings = []
    for column in candidates:
        if choice.series != [column] and _could_be_times(column, first):
            guess = f"{taken}, but {column.title} could hold the times too."
            changes = {"time_column": str(_unique_reference(column, first.table))}
            readings.append(SecondReading(guess, f"If {column.title} holds them", changes))
        if len(readings) == _MAX_OTHER_TIMES:
            break
    return readings


def _unique_reference(column: Column, table: Table) -> str | int:
    has_namesake = not column.is_index and list(table.names).count(column.name) > 1
    return column.number if has_namesake else column.reference


def _could_be_times(column: Column, first: FirstReading) -> bool:
    """Return whether a column could hold the times, and would space the rows in another way."""
    role = first.choice.role_of[column]
    if role in (Role.TEXT, Role.CALENDAR) or column.contents.dtype.kind == "b":
        return False
    numbers = _as_numbers(column, first)
    if numbers is None:
        return False
    # A column with a name for time, in no order, may be times that have been shuffled.
    if first.axis is None and role is Role.TIME_NAME_ONLY:
        return roles.is_distinct(column, [track.rows for track in first.tracks])

    numbers_by_track = [numbers[track.rows] for track in first.tracks]
    is_monotonic = all(len(part) < 2 or roles.is_in_order(part) for part in numbers_by_track)
    if not is_monotonic or shapes.is_running_sum(column, first.choice.series):
        return False
    if role is Role.ROW_LABELS and _only_labels_rows(column, numbers_by_track, first):
        return False
    if first.axis is None:
        return True

    resolution = 0.0 if column.has_dates else grids.resolution_of(numbers[~np.isnan(numbers)])
    for part, track in zip(numbers_by_track, first.tracks, strict=True):
        row_times = first.axis.values[track.rows] if track.is_stacked else track.times
        if not _is_linear_in(part, row_times, resolution):
            return True
    return False


def _only_labels_rows(column: Column, numbers_by_track: list[Array], first: FirstReading) -> bool:
    """Return whether nobody would mean this column of row numbers as the times."""
    is_consecutive = np.ptp(column.numbers) == len(column.numbers) - 1
    if is_consecutive or column.name:
        return bool(is_consecutive)
    # It is the index that pandas leaves after a filter. Real times beside it are better, and a counter is not.
    time = first.choice.time
    if time and first.choice.role_of.get(time.main) is not Role.EVEN:
        return True
    groups_take_turns = len(first.tracks) > 1 and all(
        grids.is_even(np.sort(part)) for part in numbers_by_track
    )
    return groups_take_turns


def _as_numbers(column: Column, first: FirstReading) -> Array | None:
    """Return the cells of a column as numbers, or None if too many are not numbers, dates or durations."""
    if not column.has_dates and not column.has_durations:
        return None if np.isnan(column.numbers).mean() > _MAX_SHARE_OF_GAPS else column.numbers
    try:
        return times.read(TimeColumns(column), [track.rows for track in first.tracks]).values
    except FbmError:
        return None


def _is_linear_in(numbers: Array, row_times: Array, resolution: float) -> bool:
    """Return whether the numbers are a linear function of the times, up to their own rounding."""
    is_present = ~np.isnan(numbers)
    numbers = numbers[is_present]
    row_times = row_times[is_present]
    if len(row_times) < 3:
        return True
    slope = (numbers[-1] - numbers[0]) / (row_times[-1] - row_times[0])
    residuals = numbers - numbers[0] - slope * (row_times - row_times[0])
    tolerance = _LINEAR_TOLERANCE * abs(grids.mean_step(numbers))
    return bool(np.abs(residuals).max() <= max(tolerance, resolution))
