"""Split the text of one date or time of day into its parts.

One cell cannot always tell which number is the day, the month and the year: 01/02/03 may be three dates. So
`parse` returns the numbers as they were written, with the orders in which they may stand. The choice among
those orders needs the whole column, and is made in series/dates.py.
"""

import re
from contextlib import suppress
from datetime import datetime
from typing import NamedTuple

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
# Year, month and day, for a date such as 24/03/31 that is far more often meant in another order.
UNLIKELY_YMD = "ymd?"

_MONTH_NAME = rf"(?:{'|'.join(MONTHS)})[a-z]*\.?"
_PART = rf"\d{{1,4}}|{_MONTH_NAME}"
_WEEKDAY = r"(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?[ ]"
_DAY = rf"""
    # Three parts: 2024-03-31, 31.03.24, 31 Mar 2024 or Mar 31, 2024. A space must touch a month's name.
      (?P<a>{_PART}) (?P<mark> [-/.] | (?<=[a-z.])[ ] | [ ](?=[a-z]) )
      (?P<b>{_PART}) (?: (?P=mark) | ,[ ] )
      (?P<c>{_PART})
    # Eight digits before a time of day: 20240331T1405. Alone, they are a number.
    | (?P<compact>\d{{8}}) (?= [T _]\d\d: | T\d{{4}} )
    # A year and then a month or a quarter: 2024-03, 2024M03, 2024 Mar or 2024Q1.
    | (?P<year>\d{{4}})
      (?: [-m](?P<month>\d\d) | [- ]?(?P<month_name>{_MONTH_NAME}) | [- ]?q(?P<quarter>[1-4]) )
    # A month and then a year: Mar-24 or 03/2024.
    | (?P<month_first> {_MONTH_NAME} | \d\d(?=[-/]\d{{4}}) ) [-/ ] (?P<year_last> \d\d | \d{{4}} )
"""
_TIME_OF_DAY = r"""
    (?P<hour> \d\d?(?=:) | (?<=T)\d\d )                # only after a T may the colons be left out
    :? (?P<minute>\d\d)
    (?: :? (?P<second> \d\d (?:[.,]\d+)? ) )?
    [ ]? (?P<am_pm> [AP]\.?M\.? )?
"""
_TIME_ZONE = r"""
    [ ]? (?P<zone>[a-z]{1,4})?                                                           # CET
    [ ]? (?: (?P<sign>[-+\u2212]) (?P<zone_hours>\d\d?) :? (?P<zone_minutes>\d\d)? )?    # +01:00
    (?: [ ][a-z]{3,4} | [ ]?[(\[].* )?                 # a name after the offset, which adds nothing
"""
# A day, a time of day, or both.
DATE = re.compile(
    rf"(?=.) (?:{_WEEKDAY})? (?:{_DAY})? (?: (?: ^ | ,?[T _] ) {_TIME_OF_DAY} {_TIME_ZONE} )?",
    re.IGNORECASE | re.VERBOSE,
)

# The hours by which each time zone is ahead of UTC.
ZONE_HOURS = {
    **{"z": 0, "utc": 0, "gmt": 0, "wet": 0, "bst": 1, "west": 1},
    **{"cet": 1, "mez": 1, "cest": 2, "mesz": 2, "eet": 2, "eest": 3},
    **{"aest": 10, "aedt": 11, "nzst": 12, "nzdt": 13},
    **{"ast": -4, "adt": -3, "est": -5, "edt": -4, "cst": -6, "cdt": -5},
    **{"mst": -7, "mdt": -6, "pst": -8, "pdt": -7, "akst": -9, "akdt": -8},
}


class Moment(NamedTuple):
    """The parts of a date or a time of day.

    Attributes
    ----------
    orders
        The orders in which `numbers` may stand, such as "dmy". It is empty for a time of day without a date.
    numbers
        The day, the month and the year, in the order in which they were written.
    seconds
        The seconds since midnight, in UTC if the time zone is known.
    unknown_zone
        The name of a time zone whose offset is not known, or "".
    """

    orders: tuple[str, ...]
    numbers: tuple[int, int, int]
    seconds: float
    unknown_zone: str = ""


def parse(text: str) -> Moment | None:
    """Return the parts of a date or a time of day, or None if the text is neither."""
    if _looks_like_iso(text):
        with suppress(ValueError):
            return _parse_iso(text)
    match = DATE.fullmatch(text)
    if not match:
        return None

    hour = int(match["hour"] or 0)
    if match["am_pm"]:
        hour %= 12
        if match["am_pm"][0] in "Pp":
            hour += 12
    zone_minutes, unknown_zone = _time_zone(match)
    minutes = 60 * hour + int(match["minute"] or 0) - zone_minutes
    seconds = 60 * minutes + float((match["second"] or "0").replace(",", "."))
    orders, numbers = _day(match)
    return Moment(orders, numbers, seconds, unknown_zone)


def _looks_like_iso(text: str) -> bool:
    """Return whether Python's own parser is worth a try. It is several times as fast as `DATE`."""
    has_dashes = text[4:5] == "-" and text[7:8] == "-"
    if not has_dashes or text[-1] in "MmCc":  # it knows neither AM and PM nor UTC
        return False
    has_nanoseconds = text[20:27].isdigit() and len(text) >= 27  # which it would cut off
    return not has_nanoseconds


def _parse_iso(text: str) -> Moment:
    instant = datetime.fromisoformat(text)
    seconds = 3600 * instant.hour + 60 * instant.minute + instant.second + instant.microsecond / 1e6
    offset = instant.utcoffset()
    if offset:
        seconds -= offset.total_seconds()
    return Moment(("ymd",), (instant.year, instant.month, instant.day), seconds)


def _time_zone(match: re.Match[str]) -> tuple[int, str]:
    """Return the minutes by which the time zone is ahead of UTC, and its name if those are not known."""
    if match["sign"]:
        minutes = 60 * int(match["zone_hours"]) + int(match["zone_minutes"] or 0)
        return (minutes if match["sign"] == "+" else -minutes), ""
    name = (match["zone"] or "").lower()
    if name in ZONE_HOURS:
        return 60 * ZONE_HOURS[name], ""
    return 0, name


def _day(match: re.Match[str]) -> tuple[tuple[str, ...], tuple[int, int, int]]:
    """Return the possible orders of a date, and its three numbers. A month or quarter is its first day."""
    if match["compact"]:
        digits = match["compact"]
        return ("ymd",), (int(digits[:4]), int(digits[4:6]), int(digits[6:]))

    year = match["year"] or match["year_last"]
    if year:
        if match["quarter"]:
            month = 3 * int(match["quarter"]) - 2
        else:
            month = _number(match["month"] or match["month_name"] or match["month_first"])
        return ("ymd",), (int(year), month, 1)

    if not match["a"]:
        return (), (0, 0, 0)
    first, second, third = match.group("a", "b", "c")
    orders = _possible_orders(first, second, third, match["mark"])
    return orders, (_number(first), _number(second), _number(third))


def _possible_orders(first: str, second: str, third: str, mark: str) -> tuple[str, ...]:
    """Return the orders in which people write a date of these three parts, separated by `mark`."""
    if not first.isdigit():
        return ("mdy",)
    if len(first) > 2:
        return ("ymd",)
    orders = ["dmy"]
    if second.isdigit() and mark != ".":  # nobody writes the month first with dots
        orders.append("mdy")
    if len(third) == 2:  # only in the form 24-03-31 is the year as likely to come first
        orders.append("ymd" if mark == "-" and second.isdigit() else UNLIKELY_YMD)
    return tuple(orders)


def _number(part: str) -> int:
    """Return the value of digits, or the number of a month from its name."""
    return int(part) if part.isdigit() else MONTHS.index(part[:3].lower()) + 1
