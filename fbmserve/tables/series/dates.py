"""A column of dates or times of day, as numbers in the unit that suits it.

Rows are nearly always in order of time. So among the ways to read a column, one that shuffles them is suspect.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fbmserve.numerics import Array
from fbmserve.numerics.progress import checkpoint
from fbmserve.refusal import shown
from fbmserve.tables import moments
from fbmserve.tables.errors import unreadable
from fbmserve.tables.table import Table

Moments = NDArray[np.datetime64]
InOrder = Callable[[NDArray[Any]], bool]

_ISO = "Write dates as 2024-03-31, or 2024-03-31 14:05."
_DAY = 86400
_LATEST_SHORT_YEAR = 2040


def read(column: Table, in_order: InOrder) -> Moments | Array:
    """Dates, or the seconds of times of day."""
    cells = column.columns[0]
    if cells.dtype.kind == "M":
        for row in np.flatnonzero(np.isnat(cells))[:1].tolist():
            raise unreadable(
                f"{column.where(row, 0)} has no date. Put one there, or delete that row."
            )
        return np.asarray(cells, "M8[us]")
    texts, found = [text.strip() for text in cells], list[moments.Parts]()
    for row, text in enumerate(texts):
        if row % 2**14 == 0:
            checkpoint()
        if not (parts := moments.parts(text)) or (
            found and bool(parts.orders) != bool(found[0].orders)
        ):
            raise _no_date(column, texts, row)
        if found and parts.zone != found[0].zone:
            zone = (parts.zone or found[0].zone).upper()
            fault = f"the time zone changes at {column.where(row, 0)}, and the offset of {zone} is not known."
            raise unreadable(f"{fault} Write zones as offsets, such as +01:00.")
        found.append(parts)
    orders, *numbers, seconds, _ = zip(*found, strict=True)
    if not orders[0]:
        return _clock(column, np.array(seconds), in_order)

    readings, valid_rows = dict[str, Moments](), 0
    for order in dict.fromkeys(order for each in dict.fromkeys(orders) for order in each):
        # A row that can be read in one way only keeps that way, as where a spreadsheet has converted some.
        own = {each: (order if order in each else each[0])[:3] for each in set(orders)}
        places = np.array([[own[each].index(letter) for letter in "ymd"] for each in own])
        places = places[np.array(list(map({each: n for n, each in enumerate(own)}.get, orders)))]
        year, month, day = np.take_along_axis(np.array(numbers), places.T, 0)
        for years in _centuries(year):
            days = _days(years, month, day)
            valid_rows = max(valid_rows, int(np.r_[np.isnat(days), True].argmax()))
            if not np.isnat(days).any() and not (order in readings and in_order(readings[order])):
                readings[order] = days + np.rint(1e6 * np.array(seconds)).astype("m8[us]")
    if not readings:
        raise _no_date(column, texts, valid_rows)
    return _likeliest(column, texts, readings, in_order)


def _no_date(column: Table, texts: list[str], row: int) -> Exception:
    return unreadable(
        f"{column.where(row, 0)} has {shown(texts[row])}, which is not a date. {_ISO}"
    )


def _likeliest(
    column: Table, texts: list[str], readings: dict[str, Moments], in_order: InOrder
) -> Moments:
    left = {order: each for order, each in readings.items() if in_order(each)} or readings
    if len(left) > 1:
        left.pop("ymd?", None)
    (one, first), *others = left.items()
    for other, second in others:
        for row in np.flatnonzero(first - first[0] != second - second[0])[:1].tolist():
            either = " or the ".join(
                {"d": "day", "m": "month", "y": "year"}[order[0]] for order in (one, other)
            )
            raise unreadable(
                f"in {shown(texts[row])} at {column.where(row, 0)}, either the {either} could come first. {_ISO}"
            )
    return first


def _centuries(years: NDArray[Any]) -> Iterator[NDArray[Any]]:
    """Years of two digits: as they run on from row to row, and then as near each other as they can be."""
    if years.max() > 99:
        yield years
        return
    distinct = np.unique(years)
    earliest = np.roll(distinct, -1)[np.diff(distinct, append=distinct[0] + 100).argmax()]
    for whole in np.unwrap(years, period=100), years + 100 * (years < earliest):
        yield whole + (_LATEST_SHORT_YEAR - whole.max()) // 100 * 100


def _days(year: NDArray[Any], month: NDArray[Any], day: NDArray[Any]) -> Moments:
    """NaT where there is no such day."""
    months = (12 * (year - 1970) + month - 1).astype("M8[M]")
    days = months + (day - 1).astype("m8[D]")
    return np.where(
        (month >= 1) & (month <= 12) & (days.astype("M8[M]") == months), days, np.datetime64("NaT")
    )


def _clock(column: Table, seconds: Array, in_order: InOrder) -> Array:
    passing = np.unwrap(seconds, period=_DAY)
    for reading in seconds, passing:
        if in_order(reading):
            return reading
    for row in np.flatnonzero(passing != seconds)[:1].tolist():
        fault = (
            "the times of day are not in order, so it is not clear "
            f"whether midnight passes at {column.where(row, 0)}."
        )
        raise unreadable(f"{fault} Sort the rows, or add their dates.")
    return seconds


def compact(numbers: Array) -> Moments | None:
    """Numbers such as 196001, 20240131 or 202401311405, if all of them are dates."""
    digits = len(f"{numbers[0]:.0f}")
    if digits not in (6, 8, 10, 12, 14) or not np.all((numbers % 1 == 0) & (abs(numbers) < 1e14)):
        return None
    whole = numbers.astype(np.int64)
    padded = whole * 10 ** (14 - digits) + 10**6 * (digits == 6)
    readings = [padded] + [(whole + np.where(whole < 410000, 20, 19) * 10**6) * 10**6] * bool(
        digits == 6 and np.ptp(np.diff(whole))
    )
    for each in readings:
        year, month, day, hour, minute, second = (
            each // 10**10,
            *(each // 10**k % 100 for k in (8, 6, 4, 2, 0)),
        )
        # Ten digits from 17 or 18 on are more likely seconds since 1970.
        if (
            year.min() >= (1900 if digits == 10 else 1500)
            and year.max() < 2300
            and hour.max() <= 24
            and max(minute.max(), second.max()) < 60
        ):
            days = _days(year, month, day)
            if not np.isnat(days).any():
                return np.asarray(
                    days + (3600 * hour + 60 * minute + second).astype("m8[s]"), "M8[us]"
                )
    return None


def counted(dates: Moments) -> tuple[Array, str]:
    """Since the earliest, and the unit. A series with one value for each month or year counts those as equal."""
    earliest = dates.min()
    days = (dates - earliest) / np.timedelta64(1, "D")
    if len(dates) < 2 or not 0 < abs(days[1] - days[0]) < 28:
        months = (dates.astype("M8[M]") - earliest.astype("M8[M]")).astype(float)
        if (
            np.abs(days - months * 365.25 / 12).max() < 5
            and np.diff(np.unique(days)).min(initial=28) >= 27.9
        ):
            return (months, "months") if np.any(months % 12) else (months / 12, "years")
    return days, "days"


def skips_weekends(dates: Moments) -> bool:
    """Whether there are rows on just five days of the week, and mostly on all of those. A time zone may shift them."""
    days = dates.astype("M8[D]").astype(int)
    weekdays = np.count_nonzero(np.bincount(days % 7))
    return bool(weekdays == 5 and np.ptp(days) >= 7 and np.median(np.diff(np.unique(days))) == 1)
