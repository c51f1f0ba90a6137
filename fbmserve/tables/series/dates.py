"""Read a column of dates or times of day, and count dates in the unit that suits them.

Text such as 01/02/03 can be read in several ways. Rows are nearly always in order of time, so a way that
keeps them in order is preferred to one that shuffles them. If two ways remain, the column is refused.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fbmserve.numerics import Array
from fbmserve.numerics.progress import checkpoint
from fbmserve.refusal import FbmError, shown
from fbmserve.tables import moments
from fbmserve.tables.errors import unreadable
from fbmserve.tables.moments import Moment
from fbmserve.tables.table import Table

Dates = NDArray[np.datetime64]
# Tells whether the rows would be in order of time, if these were their times.
OrderTest = Callable[[NDArray[Any]], bool]

SECONDS_PER_DAY = 86400

_ADVICE = "Write dates as 2024-03-31, or 2024-03-31 14:05."
_PART_NAMES = {"d": "day", "m": "month", "y": "year"}
_ROWS_PER_CHECKPOINT = 2**14
# A year of two digits is taken to be no later than this.
_LATEST_SHORT_YEAR = 2040
# A number is taken for a date only within these years.
EARLIEST_YEAR = 1500
LATEST_YEAR = 2299
_DAYS_PER_MONTH = 365.25 / 12
_SHORTEST_MONTH_DAYS = 28
# Monthly dates stray from an even grid by less than this, since months differ in length.
_MONTHLY_TOLERANCE_DAYS = 5


def read(column: Table, is_in_order: OrderTest) -> Dates | Array:
    """Return the dates in a table of one column, or the seconds since midnight if it has times of day."""
    cells = column.columns[0]
    if cells.dtype.kind == "M":
        is_missing = np.isnat(cells)
        if is_missing.any():
            place = column.where(int(is_missing.argmax()), 0)
            raise unreadable(f"{place} has no date. Put one there, or delete that row.")
        return _in_working_unit(cells)

    parsed = _parse_cells(column)
    seconds = np.array([moment.seconds for moment in parsed])
    if not parsed[0].orders:
        return _across_midnight(column, seconds, is_in_order)
    dates_by_order = _dates_by_order(column, parsed, seconds, is_in_order)
    return _choose_order(column, dates_by_order, is_in_order)


def _in_working_unit(dates: Dates) -> Dates:
    """Return dates in microseconds, which span any calendar, or in nanoseconds if they need those."""
    unit, _ = np.datetime_data(dates.dtype)
    in_microseconds = np.asarray(dates, "M8[us]")
    if unit in ("ns", "ps", "fs", "as") and np.any(in_microseconds != dates):
        return np.asarray(dates, "M8[ns]")
    return in_microseconds


def _parse_cells(column: Table) -> list[Moment]:
    """Return the parts of every cell. Either all cells must have a date, or none."""
    parsed: list[Moment] = []
    for row, text in enumerate(column.columns[0]):
        if row % _ROWS_PER_CHECKPOINT == 0:
            checkpoint()
        moment = moments.parse(text.strip())
        first = parsed[0] if parsed else moment
        if moment is None or first is None or bool(moment.orders) != bool(first.orders):
            raise _not_a_date(column, row)
        if moment.unknown_zone != first.unknown_zone:
            zone = (moment.unknown_zone or first.unknown_zone).upper()
            raise unreadable(
                f"the time zone changes at {column.where(row, 0)}, and the offset of {zone} is not known. "
                "Write zones as offsets, such as +01:00."
            )
        parsed.append(moment)
    return parsed


def _not_a_date(column: Table, row: int) -> FbmError:
    text = shown(column.columns[0][row].strip())
    return unreadable(f"{column.where(row, 0)} has {text}, which is not a date. {_ADVICE}")


def _dates_by_order(
    column: Table, parsed: list[Moment], seconds: Array, is_in_order: OrderTest
) -> dict[str, Dates]:
    """Return the column's dates under each order, such as "dmy", in which all of them exist."""
    numbers = np.array([moment.numbers for moment in parsed])
    # Cells of one style, such as 31/03/24, have the same possible orders. A column has very few styles.
    styles: dict[tuple[str, ...], int] = {}
    style_of_row = np.array([styles.setdefault(moment.orders, len(styles)) for moment in parsed])

    dates_by_order: dict[str, Dates] = {}
    most_valid_rows = 0
    for order in dict.fromkeys(order for style in styles for order in style):
        positions = np.array([_positions_of_parts(order, style) for style in styles])
        year, month, day = np.take_along_axis(numbers, positions[style_of_row], axis=1).T
        for full_year in _with_centuries(year):
            days = calendar_days(full_year, month, day)
            is_invalid = np.isnat(days)
            if is_invalid.any():
                most_valid_rows = max(most_valid_rows, int(is_invalid.argmax()))
                continue
            dates_by_order[order] = add_seconds(days, seconds)
            if is_in_order(dates_by_order[order]):
                break
    if not dates_by_order:
        raise _not_a_date(column, most_valid_rows)
    return dates_by_order


def _positions_of_parts(order: str, possible_orders: tuple[str, ...]) -> list[int]:
    """Return where the year, the month and the day stand in a cell, if the column has this order.

    A cell that cannot have it keeps its own. That happens where a spreadsheet has converted some of the cells.
    """
    if order not in possible_orders:
        order = possible_orders[0]
    return [order.index(letter) for letter in "ymd"]


def _with_centuries(years: NDArray[Any]) -> Iterator[NDArray[Any]]:
    """Yield the ways to complete years of two digits, best first. Longer years are yielded as they are."""
    if years.max() > 99:
        yield years
        return

    # In sorted rows, a step from 99 to 00 starts a new century. This works for a series of any length.
    running_on = np.unwrap(years, period=100)
    # Otherwise the series starts after the longest run of years that do not occur.
    distinct = np.unique(years)
    distance_to_next = np.diff(distinct, append=distinct[0] + 100)
    first_year = distinct[(distance_to_next.argmax() + 1) % len(distinct)]
    closest_together = np.where(years < first_year, years + 100, years)

    for relative_years in (running_on, closest_together):
        centuries = (_LATEST_SHORT_YEAR - relative_years.max()) // 100
        yield relative_years + 100 * centuries


def _choose_order(column: Table, dates_by_order: dict[str, Dates], is_in_order: OrderTest) -> Dates:
    """Return the dates under the one plausible order, or refuse the column if several differ in spacing."""
    in_order = {order: dates for order, dates in dates_by_order.items() if is_in_order(dates)}
    plausible = in_order or dates_by_order
    if len(plausible) > 1:
        plausible.pop(moments.UNLIKELY_YMD, None)

    (order, dates), *alternatives = plausible.items()
    for other_order, other_dates in alternatives:
        differs = dates - dates[0] != other_dates - other_dates[0]
        if differs.any():
            row = int(differs.argmax())
            raise unreadable(
                f"in {shown(column.columns[0][row].strip())} at {column.where(row, 0)}, either the "
                f"{_PART_NAMES[order[0]]} or the {_PART_NAMES[other_order[0]]} could come first. {_ADVICE}"
            )
    return dates


def _across_midnight(column: Table, seconds: Array, is_in_order: OrderTest) -> Array:
    """Return times of day in seconds, with a day added each time that the rows pass midnight."""
    if is_in_order(seconds):
        return seconds
    unwrapped = np.unwrap(seconds, period=SECONDS_PER_DAY)
    if is_in_order(unwrapped):
        return unwrapped
    # Times such as 25:30:00 are durations, which never pass midnight.
    if seconds.max() > SECONDS_PER_DAY:
        return seconds
    may_pass_midnight = unwrapped != seconds
    if may_pass_midnight.any():
        place = column.where(int(may_pass_midnight.argmax()), 0)
        raise unreadable(
            f"the times of day are not in order, so it is not clear whether midnight passes at {place}. "
            "Sort the rows, or add their dates."
        )
    return seconds


def calendar_days(year: NDArray[Any], month: NDArray[Any], day: NDArray[Any]) -> Dates:
    """Return the dates with these parts, and NaT where the calendar has no such day."""
    months = (12 * (year - 1970) + month - 1).astype("M8[M]")
    days = months + (day - 1).astype("m8[D]")
    exists = (month >= 1) & (month <= 12) & (days.astype("M8[M]") == months)
    return np.where(exists, days, np.datetime64("NaT"))


def from_parts(year: Array, month: Array, day: Array | None = None) -> Dates:
    """Return the dates for columns of whole numbers. Without a day, each is the first of its month."""
    day_numbers = np.ones(len(year), int) if day is None else day.astype(int)
    return calendar_days(year.astype(int), month.astype(int), day_numbers)


def add_seconds(days: Dates, seconds: Array) -> Dates:
    """Return the dates that are these many seconds after the given ones."""
    nanoseconds = np.rint(1e9 * seconds).astype(np.int64)
    if np.any(nanoseconds % 1000) and _fits_nanoseconds(days):
        dates: Dates = days + nanoseconds.astype("m8[ns]")
    else:
        dates = days + np.rint(1e6 * seconds).astype("m8[us]")
    return dates


def _fits_nanoseconds(days: Dates) -> bool:
    """Return whether 64 bits can count the nanoseconds from 1970 to these dates, and between them."""
    return bool(days.min() > np.datetime64("1900") and days.max() < np.datetime64("2150"))


def from_compact(numbers: Array) -> Dates | None:
    """Return the dates that numbers such as 196001, 20240131 or 202401311405 stand for, if all are dates."""
    digits = len(f"{numbers[0]:.0f}")
    if digits not in (6, 8, 10, 12, 14):
        return None
    if not np.all((numbers % 1 == 0) & (np.abs(numbers) < 1e14)):
        return None

    # Each candidate has the 14 digits YYYYMMDDhhmmss.
    whole = numbers.astype(np.int64)
    if digits > 6:
        candidates = [whole * 10 ** (14 - digits)]
    else:
        candidates = [(100 * whole + 1) * 10**6]  # YYYYMM, on the first of the month
        if np.ptp(np.diff(whole)) > 0:  # YYMMDD, unless the numbers simply count
            century = np.where(whole // 10**4 <= _LATEST_SHORT_YEAR % 100, 20, 19)
            candidates.append((century * 10**6 + whole) * 10**6)

    # Ten digits that start with 15 to 18 are more likely to be the seconds since 1970.
    earliest_year = 1900 if digits == 10 else EARLIEST_YEAR
    for candidate in candidates:
        dates = _from_fourteen_digits(candidate, earliest_year)
        if dates is not None:
            return dates
    return None


def _from_fourteen_digits(numbers: NDArray[np.int64], earliest_year: int) -> Dates | None:
    """Return the dates of numbers in the form YYYYMMDDhhmmss, or None if any of them is not a date."""
    year = numbers // 10**10
    if year.min() < earliest_year or year.max() > LATEST_YEAR:
        return None
    month, day, hour, minute, second = (numbers // 10**power % 100 for power in (8, 6, 4, 2, 0))
    if hour.max() > 24 or minute.max() >= 60 or second.max() >= 60:
        return None
    days = calendar_days(year, month, day)
    if np.isnat(days).any():
        return None
    return add_seconds(days, 3600 * hour + 60 * minute + second)


def count_from_earliest(dates: Dates) -> tuple[Array, str]:
    """Return the time from the earliest date to each date, and its unit: "days", "months" or "years".

    In a series with one value for each month or year, all months or years count as equally long.
    """
    earliest = dates.min()
    days = (dates - earliest) / np.timedelta64(1, "D")
    starts_with_short_step = len(days) > 1 and 0 < abs(days[1] - days[0]) < _SHORTEST_MONTH_DAYS
    if starts_with_short_step:  # most long series end here, and are spared the work below
        return days, "days"

    months = (dates.astype("M8[M]") - earliest.astype("M8[M]")).astype(float)
    if np.abs(days - months * _DAYS_PER_MONTH).max() >= _MONTHLY_TOLERANCE_DAYS:
        return days, "days"
    shortest_step = np.diff(np.unique(days)).min(initial=np.inf)
    if shortest_step < _SHORTEST_MONTH_DAYS - 0.1:  # the start of summer time takes an hour off
        return days, "days"
    if np.any(months % 12):
        return months, "months"
    return months / 12, "years"


def skips_weekends(dates: Dates) -> bool:
    """Return whether the dates fall on five days of the week only, and mostly on consecutive days.

    Any five days will do, since a time zone may shift them.
    """
    days = dates.astype("M8[D]").astype(int)
    weekdays_in_use = np.count_nonzero(np.bincount(days % 7))
    if weekdays_in_use != 5 or np.ptp(days) < 7:
        return False
    return bool(np.median(np.diff(np.unique(days))) == 1)
