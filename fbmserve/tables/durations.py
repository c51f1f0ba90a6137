"""Read durations, whether they are typed or text, as seconds.

A duration such as 14:05 or 25:30:00 is written like a time of day, and is read in moments.py.
"""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fbmserve.numerics import Array

_SECONDS_PER_UNIT = {
    **{"w": 7 * 86400, "d": 86400, "day": 86400, "days": 86400, "h": 3600, "min": 60, "m": 60},
    **{"s": 1, "sec": 1, "secs": 1, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "μs": 1e-6, "ns": 1e-9},
}
_NUMBER = r"\d{1,18}(?:\.\d{1,18})?"
_CLOCK = r"(?P<hours>\d{1,9}):(?P<minutes>\d\d)(?::(?P<seconds>\d\d(?:[.,]\d{1,18})?))?"
# The spellings that can mean nothing but a duration.
DURATION = re.compile(
    rf"""
    # pandas and Python: 2 days, 0 days 00:00:50, -1 days +23:59:59 or 1 day, 2:03:04.
      (?P<days>-?\d{{1,9}}) [ ]days? (?: ,?[ ] \+? (?P<clock>\d[\d:.]+) )?
    # More hours than a time of day has, or a sign: 125:30:00 or -0:00:05.
    | (?P<long_clock> (?: -\d{{1,9}} | \d{{3,9}} ) :\d\d (?: :\d\d (?:[.,]\d+)? )? )
    # Minutes and seconds, as Excel shows them: 01:23.4.
    | (?P<minutes>\d{{1,4}}) : (?P<seconds>\d\d\.\d{{1,9}})
    # ISO 8601: P0DT0H0M50S or PT1.5S.
    | (?P<iso> -?P (?: {_NUMBER}D )? T (?: -?{_NUMBER}[HMS] ){{1,3}} )
    """,
    re.VERBOSE,
)
# Numbers with units, as polars and Go print them: 1.5s or 1h 30m. A lone m is more likely to be metres. Such
# text also occurs in headers, so it counts as a duration only in a whole column of the like.
_AMOUNT = re.compile(
    rf"(-?{_NUMBER}) ?({'|'.join(sorted(_SECONDS_PER_UNIT, key=len, reverse=True))})(?![a-z])"
)
_AMOUNTS = re.compile(rf"(?:{_AMOUNT.pattern} ?){{1,8}}")


def is_duration(text: str) -> bool:
    """Return whether text is a duration in any spelling, including numbers with units."""
    text = text.strip()
    return bool(DURATION.fullmatch(text) or _AMOUNTS.fullmatch(text))


def could_be_metres(text: str) -> bool:
    """Return whether text is a single number with the unit m."""
    match = _AMOUNT.fullmatch(text.strip())
    return bool(match and match[2] == "m")


def parse_seconds(text: str) -> float:
    """Return the seconds of a duration or a time of day, or raise ValueError."""
    text = text.strip()
    match = DURATION.fullmatch(text)
    if match and match["days"]:
        clock_seconds = _clock_seconds(match["clock"]) if match["clock"] else 0
        return int(match["days"]) * 86400 + clock_seconds
    if match and match["minutes"]:
        return 60 * int(match["minutes"]) + float(match["seconds"])
    if match and match["iso"]:
        sign = -1 if text.startswith("-") else 1
        return sign * _sum_of_amounts(text.lower().replace("t", " "))
    if _AMOUNTS.fullmatch(text):
        return _sum_of_amounts(text)
    if text.startswith("-"):
        return -_clock_seconds(text[1:])
    return _clock_seconds(text)


def _clock_seconds(text: str) -> float:
    match = re.fullmatch(_CLOCK, text)
    if not match:
        raise ValueError("it is not a duration")
    seconds = float((match["seconds"] or "0").replace(",", "."))
    return 3600 * int(match["hours"]) + 60 * int(match["minutes"]) + seconds


def _sum_of_amounts(text: str) -> float:
    return sum(float(number) * _SECONDS_PER_UNIT[unit] for number, unit in _AMOUNT.findall(text))


def to_seconds(durations: NDArray[Any]) -> Array:
    """Return the seconds in an array of timedelta64, with NaN for NaT."""
    unit, _ = np.datetime_data(durations.dtype)
    if unit in ("Y", "M"):  # NumPy divides these only once they have their mean length in seconds
        durations = durations.astype("m8[s]")
    if unit == "as":  # a second has more attoseconds than NumPy's division allows for
        durations = durations.astype("m8[fs]")
    seconds: Array = durations / np.timedelta64(1, "s")
    return seconds
