"""Turn the columns that hold a table's times into numbers.

Plain numbers are taken as they stand. Dates are counted from the earliest one, in days, months or years.
Times of day and durations are counted in seconds.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from fbmserve.caching import lazy
from fbmserve.numerics import MAX_VALUE, Array
from fbmserve.refusal import shown
from fbmserve.tables import durations
from fbmserve.tables.errors import unreadable
from fbmserve.tables.series import dates, grids
from fbmserve.tables.series.columns import Column, RowSelector, steps_within_groups
from fbmserve.tables.series.dates import SECONDS_PER_DAY, Dates, OrderTest
from fbmserve.tables.table import Table


@dataclass(frozen=True)
class TimeColumns:
    """The column of a table's times, and any that complete it.

    Attributes
    ----------
    main
        The column of times or dates, or that of the year.
    month_and_day
        If `main` holds years, the column of the month, and that of the day if there is one.
    time_of_day
        If `main` holds days, the column of the time of day.
    """

    main: Column
    month_and_day: tuple[Column, ...] = ()
    time_of_day: Column | None = None

    @property
    def all(self) -> list[Column]:
        return [self.main, *self.month_and_day, *filter(None, [self.time_of_day])]


@dataclass
class TimeAxis:
    """The times of a table's rows.

    Attributes
    ----------
    values
        The time of each row after `origin`, in the order of the rows.
    find_resolution
        Computes `resolution`. That takes several passes over the times, and only uneven ones need it.
    unit
        "seconds", "days", "months" or "years". It is None for plain numbers, whose unit is the user's.
    origin
        What must be added to `values` to get the user's own numbers.
    skips_weekends
        Whether the times are dates that fall on five days of the week only.
    """

    values: Array
    find_resolution: Callable[[], float]
    unit: str | None = None
    origin: float = 0.0
    skips_weekends: bool = False

    @lazy
    def resolution(self) -> float:
        """The unit to which the times may have been rounded, or 0 if they are exact."""
        return self.find_resolution()


def read(columns: TimeColumns, row_groups: Sequence[RowSelector]) -> TimeAxis:
    """Return the times of a table. `row_groups` has the rows of each group, or one slice for all rows."""
    is_in_order = partial(_is_in_order, row_groups=row_groups)
    column = columns.main
    times: Dates | Array
    if columns.month_and_day:
        times = dates.from_parts(*(part.numbers for part in (column, *columns.month_and_day)))
    elif column.has_durations:
        return _axis_of_durations(column, is_in_order)
    elif column.has_dates:
        times = dates.read(column.table, is_in_order)
    else:
        numbers = require_within_range(column.table, column.table.numbers()[:, 0])
        compact_dates = dates.from_compact(numbers)
        if compact_dates is None:
            return _axis_of_numbers(column, numbers)
        times = compact_dates

    if times.dtype.kind != "M":  # times of day without dates
        seconds = np.asarray(times, float)
        seconds = seconds - seconds.min()
        return TimeAxis(seconds, partial(_resolution_in_seconds, seconds), "seconds")
    instants = cast(Dates, times)
    if columns.time_of_day:
        instants = dates.add_seconds(instants, _seconds_since_midnight(columns.time_of_day))
    return _axis_of_dates(instants)


def require_within_range(column: Table, numbers: Array) -> Array:
    """Return the numbers of a table of one column, unless any is too large to compute with."""
    largest = max(np.fmax.reduce(numbers), -np.fmin.reduce(numbers))
    if largest > MAX_VALUE:
        place = column.where(int(np.argmax(np.abs(numbers) > MAX_VALUE)), 0)
        raise unreadable(
            f"{place} is over {MAX_VALUE:g} in size. Use another unit, or NA for a gap."
        )
    return numbers


def _axis_of_dates(instants: Dates) -> TimeAxis:
    values, unit = dates.count_from_earliest(instants)

    def resolution() -> float:
        if unit != "days":
            return 0.0
        seconds = durations.to_seconds(instants - instants.min())
        return _resolution_in_seconds(seconds) / SECONDS_PER_DAY

    return TimeAxis(values, resolution, unit, skips_weekends=dates.skips_weekends(instants))


def _axis_of_durations(column: Column, is_in_order: OrderTest) -> TimeAxis:
    seconds = _require_durations(column)
    # A frame's times of day arrive as durations since midnight, and may pass it.
    if not is_in_order(seconds) and seconds.min() >= 0 and seconds.max() < SECONDS_PER_DAY:
        unwrapped = np.unwrap(seconds, period=SECONDS_PER_DAY)
        if is_in_order(unwrapped):
            seconds = unwrapped
    if column.contents.dtype.kind == "m" and grids.is_blurred_by_floats(seconds):
        offsets = durations.to_seconds(column.contents - column.contents.min())
        return TimeAxis(offsets, partial(_resolution_in_seconds, offsets), "seconds", seconds.min())
    return TimeAxis(seconds, partial(_resolution_in_seconds, seconds), "seconds")


def _axis_of_numbers(column: Column, numbers: Array) -> TimeAxis:
    if column.is_index and not column.name and column.contents.dtype.kind in "iu":
        return TimeAxis(numbers, lambda: 0.0)  # row numbers are exact
    offsets = column.exact_offsets
    if offsets is not None:
        return TimeAxis(offsets, partial(grids.resolution_of, offsets), origin=numbers.min())
    stored = numbers if column.contents.dtype == object else column.contents
    return TimeAxis(numbers, partial(grids.resolution_of, stored))


def _require_durations(column: Column) -> Array:
    seconds = column.seconds
    if np.isnan(seconds).any():
        row = int(np.isnan(seconds).argmax())
        text = shown(column.contents[row]) or "nothing"
        raise unreadable(
            f"{column.table.where(row, 0)} has {text}, which is not a duration. "
            "Write one such as 0 days 01:30:00, or delete that row."
        )
    return seconds


def _seconds_since_midnight(column: Column) -> Array:
    if column.has_durations:
        return _require_durations(column)
    return np.asarray(dates.read(column.table, is_in_order=lambda times: True), float)


def _resolution_in_seconds(seconds: Array) -> float:
    """Return the unit to which dates or durations may have been rounded. Whole days count as exact."""
    if not np.any(seconds % SECONDS_PER_DAY):
        return 0.0
    if not np.any(seconds % 60):
        return 60.0
    return grids.resolution_of(np.round(seconds, 9))


def _is_in_order(times: NDArray[Any], row_groups: Sequence[RowSelector]) -> bool:
    """Return whether the times never fall within any group, or never rise."""
    steps = steps_within_groups(times, row_groups)
    return bool(np.all(steps >= 0) or np.all(steps <= 0))
