"""The gaps of a series that are not just empty: marks such as ***, and codes such as -9999."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from fbmserve.numerics import Array
from fbmserve.refusal import FbmError, shown
from fbmserve.tables import cells
from fbmserve.tables.table import Table

_NINES = [
    float("9" * whole + "." + "9" * decimals) for whole in range(2, 11) for decimals in range(4)
]
_USUAL = np.array(
    [
        *_NINES,
        *(-code for code in _NINES),
        -999.25,
        -8888,
        -7777,
        -32768,
        -32767,
        32767,
        65535,
        -(2**31),
    ]
)
_CODES = np.unique([_USUAL, _USUAL.astype(np.float32)])
_HUGE = 1e19  # from here on are 1e20, NetCDF's 9.97e36 and the largest floats


@dataclass(frozen=True)
class Missing:
    """What the caller says means a gap."""

    numbers: list[float]
    marks: set[str]

    @staticmethod
    def of(texts: Sequence[str]) -> "Missing | None":
        numbers, marks = [], set()
        for text in texts:
            for part in [text] if cells.is_value(text) else text.replace(";", ",").split(","):
                marks.add(part.strip().lower())
                with suppress(ValueError):
                    numbers.append(cells.number(part, None))
        if "none" in marks and len(marks) > 1:
            raise FbmError(
                "missing",
                "missing=none takes every number as it stands. Leave it out, or the others.",
            )
        return Missing(numbers, marks) if texts else None


@dataclass(frozen=True, order=True)
class Guess:
    """The gaps of a column that the caller did not name."""

    row: int  # of the first
    column: int
    text: str
    where: str
    count: int
    has_codes: bool


def warning(guesses: Sequence[Guess | None]) -> list[str]:
    if not (found := [guess for guess in guesses if guess]):
        return []
    first, count = min(found), sum(guess.count for guess in found)
    taken = (
        "1 value was taken as a gap:"
        if count == 1
        else f"{count} values were taken as gaps, the first being"
    )
    other = " To take every number as it stands, use missing=none." * any(
        guess.has_codes for guess in found
    )
    return [
        f"{taken} {first.text} at {first.where}. If that is right, missing={first.text} says so.{other}"
    ]


def values(column: Table, missing: Missing | None) -> tuple[Array, Guess | None]:
    """Its numbers, with NaN for each gap."""
    texts = column.columns[0]
    if missing and texts.dtype == object:
        texts = np.array(
            ["" if text.strip().lower() in missing.marks else text for text in texts], object
        )
        column = replace(column, columns=[texts])
    numbers = column.numbers(gaps=True)[:, 0]
    marks = (
        [row for row in map(int, np.flatnonzero(np.isnan(numbers))) if not cells.is_gap(texts[row])]
        if texts.dtype == object
        else []
    )
    if missing:
        with np.errstate(over="ignore"):
            numbers[
                np.isin(numbers, np.r_[missing.numbers, np.array(missing.numbers, np.float32)])
            ] = np.nan
    codes = [] if missing else _codes(numbers)
    if not (guessed := [*marks[:1], *codes[:1]]):
        return numbers, None
    first, count = int(min(guessed)), len(marks) + len(codes)
    text = shown(texts[first].strip()) if texts.dtype == object else f"{numbers[first]:.7g}"
    numbers[codes] = np.nan
    return numbers, Guess(first, column.places[0], text, column.where(first, 0), count, bool(codes))


def _codes(numbers: Array) -> list[int]:
    """The rows with a usual code that lies far from the other values."""
    low, high = np.fmin.reduce(numbers), np.fmax.reduce(numbers)
    suspect = np.isin(numbers, _CODES[(low <= _CODES) & (high >= _CODES)])
    rows = np.flatnonzero(suspect | (numbers >= _HUGE) | (numbers <= -_HUGE))
    if (
        not len(rows)
        or len(others := np.setdiff1d(np.flatnonzero(~np.isnan(numbers)), rows, True)) < 4
    ):
        return []
    rest, found = numbers[others], []
    low, high, step = rest.min(), rest.max(), np.quantile(np.abs(np.diff(rest)), 0.99)
    for code in np.unique(numbers[rows])[:100].tolist():
        own = rows[numbers[rows] == code]
        outside = max(low - code, code - high) > high - low or code < 0 <= low
        # A path may pass through a code's value. A small positive one may be a true peak.
        apart = (code < 0 or code >= 9999) and np.median(
            np.abs(code - np.interp(own, others, rest))
        ) > 3 * step
        found += own.tolist() * bool(outside or apart)
    return sorted(found)
