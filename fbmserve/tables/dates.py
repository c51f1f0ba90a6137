"""A column of dates or times of day, as numbers in the unit that suits it."""

import re
from collections.abc import Callable, Sequence
from datetime import UTC, datetime, timedelta
from functools import partial

import numpy as np

from fbmserve.numerics import Array
from fbmserve.refusal import shown
from fbmserve.tables.table import Table, unreadable

_CLOCK = r"(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?([AP]M)?"
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_PART = rf"(\d{{1,4}}|(?:{'|'.join(_MONTHS)})[a-z]*)"
# Three parts of a date, or a time of day, or both. A year and a month alone are written as in ISO 8601.
_DAY = rf"{_PART}([-/.]|(?<=[a-z]) | (?=[a-z])){_PART}(?:\2|, ){_PART}|(\d{{4}})-(\d\d)"
DATE = re.compile(rf"(?:{_DAY})(?:,?[T ]{_CLOCK} ?(?:Z|UTC|[+-][\d:]+)?)?|{_CLOCK}", re.IGNORECASE)
_ISO = "Write dates as 2024-03-31, or 2024-03-31 14:05."


def are_dates(cells: Sequence[object]) -> bool:
    return 2 * sum(isinstance(cell, str) and bool(DATE.fullmatch(cell.strip())) for cell in cells) > len(cells)


def read(column: Table) -> tuple[Array, str]:
    """The times since the earliest, and their unit."""
    texts = [text.strip() for text in column.cells[:, 0]]
    readings, fault = [], 0
    by_year = re.match(r"\d{4}|\d\d?:", texts[0]) or re.search("[a-z]{3}", texts[0].lower()[:6]) or "." in texts[0][:3]
    for day_first in (True,) if by_year else (True, False):
        moments = _moments(texts, partial(_moment, day_first=day_first))
        readings += [moments] if len(moments) == len(texts) else []
        fault = max(fault, len(moments))
    if not readings:
        raise unreadable(f"{column.where(fault, 0)} has {shown(texts[fault])}, which is not a date. {_ISO}")
    for row in (row for row, (one, other) in enumerate(zip(readings[0], readings[-1], strict=True)) if one != other):
        raise unreadable(
            f"in {shown(texts[row])} at {column.where(row, 0)}, either the day or the month could come first. {_ISO}"
        )
    return _counted(readings[0], has_days=not re.match(_CLOCK, texts[0]))


def _moments(texts: list[str], parse: Callable[[str], datetime]) -> list[datetime]:
    """Up to the first that cannot be read."""
    moments = []
    try:
        for text in texts:
            moments.append(parse(text))
    except (ValueError, OverflowError):
        pass
    return moments


def _moment(text: str, day_first: bool) -> datetime:
    if text[4:5] == "-" and len(text) >= 10 and text[-1] not in "MmCc":
        try:
            moment = datetime.fromisoformat(text)
            return moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment
        except ValueError:
            pass
    if not (match := DATE.fullmatch(text)):
        raise ValueError(text)
    first, _, second, third, year, month, *clock = match.groups()
    day = "1"
    if first and len(first) == 4 and first.isdigit():
        year, month, day = first, second, third
    elif first:
        year, month, day = (third, second, first) if day_first and first.isdigit() else (third, first, second)
        year = year if len(year) > 2 else str(1969 + (int(year) - 69) % 100)
    hour, minute, seconds, half = clock[:4] if year else clock[4:]
    hours = int(hour or 0) % 12 + 12 * (half.upper() == "PM") if half else int(hour or 0)
    number = 1 if not month else int(month) if month.isdigit() else _MONTHS.index(month[:3].lower()) + 1
    since = timedelta(hours=hours, minutes=int(minute or 0), seconds=float((seconds or "0").replace(",", ".")))
    return datetime(int(year or 1), number, int(day)) + since


def _counted(moments: list[datetime], has_days: bool) -> tuple[Array, str]:
    """Months and years differ in length, but a series that has one value for each counts them as equal."""
    earliest = min(moments)
    if not has_days:
        return np.array([(moment - earliest).total_seconds() for moment in moments]), "seconds"
    days = np.array([(moment - earliest) / timedelta(days=1) for moment in moments])
    if np.diff(np.sort(days)).min(initial=28) >= 28:
        months = np.array([12 * (moment.year - earliest.year) + moment.month - earliest.month for moment in moments])
        if np.abs(days - months * 365.25 / 12).max() < 5:
            return (months + 0.0, "months") if np.any(months % 12) else (months / 12, "years")
    return days, "days"
