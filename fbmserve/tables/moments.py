"""The parts of one date or time of day, before it is known which is the day and which the year."""

import re
from contextlib import suppress
from datetime import datetime
from typing import NamedTuple

MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_NAME = rf"(?:{'|'.join(MONTHS)})[a-z]*\.?"
_PART = rf"\d{{1,4}}|{_NAME}"
_DAY = (
    rf"(?P<a>{_PART})(?P<mark>[-/.]|(?<=[a-z.]) | (?=[a-z]))(?P<b>{_PART})(?:(?P=mark)|, )(?P<c>{_PART})"
    rf"|(?P<compact>\d{{8}})(?=[T _]\d\d:|T\d{{4}})"
    rf"|(?P<year>\d{{4}})(?:[-m](?P<month>\d\d)|[- ]?(?P<named>{_NAME})|[- ]?q(?P<quarter>[1-4]))"
    rf"|(?P<month_first>{_NAME}|\d\d(?=[-/]\d{{4}}))[-/ ](?P<year_last>\d\d|\d{{4}})"
)
_CLOCK = r"(?P<hour>\d\d?(?=:)|(?<=T)\d\d):?(?P<minute>\d\d)(?::?(?P<second>\d\d(?:[.,]\d+)?))? ?(?P<half>[AP]\.?M\.?)?"
_ZONE = (
    r" ?(?P<zone>[a-z]{1,4})? ?(?:(?P<sign>[-+\u2212])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?"
    r"(?: [a-z]{3,4}| ?[(\[].*)?"
)
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
DATE = re.compile(rf"(?=.){_WEEKDAY}(?:{_DAY})?(?:(?:^|,?[T _]){_CLOCK}{_ZONE})?", re.IGNORECASE)

_STANDARD = {
    "z": 0,
    "utc": 0,
    "gmt": 0,
    "wet": 0,
    "cet": 1,
    "mez": 1,
    "eet": 2,
    "aest": 10,
    "nzst": 12,
}
_STANDARD |= {"ast": -4, "est": -5, "cst": -6, "mst": -7, "pst": -8, "akst": -9}
_SUMMER = {"bst": 1, "west": 1, "cest": 2, "mesz": 2, "eest": 3}
ZONES = (
    _STANDARD
    | _SUMMER
    | {f"{name[:-2]}dt": hours + 1 for name, hours in _STANDARD.items() if name[-2:] == "st"}
)


class Parts(NamedTuple):
    orders: tuple[
        str, ...
    ]  # in which the three numbers may stand, such as "dmy". None of them for a time of day
    first: int
    second: int
    third: int
    seconds: float  # since midnight, in UTC where the zone is known
    zone: str  # one that is not known


def parts(text: str) -> Parts | None:
    if text[4:5] == "-" and text[7:8] == "-" and text[-1] not in "MmCc":
        with suppress(ValueError):  # several times as fast
            at = datetime.fromisoformat(text)
            seconds = 3600 * at.hour + 60 * at.minute + at.second + at.microsecond / 1e6
            return Parts(
                ("ymd",),
                at.year,
                at.month,
                at.day,
                seconds - (o.total_seconds() if (o := at.utcoffset()) else 0),
                "",
            )
    if not (found := DATE.fullmatch(text)):
        return None
    hour, zone = int(found["hour"] or 0), (found["zone"] or "").lower()
    hour = hour % 12 + 12 * (found["half"][0] in "Pp") if found["half"] else hour
    east = ZONES.get(zone, 0) * 60
    if found["sign"]:
        east, zone = (
            (60 * int(found["hours"]) + int(found["minutes"] or 0))
            * (1 if found["sign"] == "+" else -1),
            "",
        )
    seconds = 60 * (60 * hour + int(found["minute"] or 0) - east) + float(
        (found["second"] or "0").replace(",", ".")
    )
    return Parts(*_day(found), seconds, "" if zone in ZONES else zone)


def _day(found: re.Match[str]) -> tuple[tuple[str, ...], int, int, int]:
    if compact := found["compact"]:
        return ("ymd",), int(compact[:4]), int(compact[4:6]), int(compact[6:])
    if year := found["year"] or found["year_last"]:
        month = (
            found["month"]
            or found["named"]
            or found["month_first"]
            or str(3 * int(found["quarter"]) - 2)
        )
        return ("ymd",), int(year), _number(month), 1
    if not found["a"]:
        return (), 0, 0, 0
    a, b, c = found.group("a", "b", "c")
    orders = (
        ["mdy"]
        if not a.isdigit()
        else ["ymd"]
        if len(a) > 2
        else ["dmy", "mdy", "ymd"][: 3 - (len(c) != 2)]
    )
    if len(orders) > 1 and (not b.isdigit() or found["mark"] == "."):
        orders.remove("mdy")
    # Only with dashes and figures is the year as likely to come first.
    if len(orders) > 1 and "ymd" in orders and (found["mark"] != "-" or not b.isdigit()):
        orders[-1] = "ymd?"
    return tuple(orders), _number(a), _number(b), _number(c)


def _number(part: str) -> int:
    return int(part) if part.isdigit() else MONTHS.index(part[:3].lower()) + 1
