"""Find the gaps of a series that are not simply empty: marks such as ***, and codes such as -9999.

The user may name them with the parameter `missing`. Otherwise they are guessed, and a warning counts them.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from fbmserve.messages import Message, Setting, Typed
from fbmserve.numerics import Array
from fbmserve.refusal import FbmError, shown
from fbmserve.tables import cells
from fbmserve.tables.table import Table

# Numbers of this size are always suspected of being codes: 1e20, NetCDF's 9.97e36 and the largest floats.
_HUGE = 1e19
# A positive code below this, such as 99 or 999, may be a true peak. It must lie outside the other values.
_SMALLEST_UNLIKELY_PEAK = 9999
# A code is off the path if it is further from its neighbours than this many of the series' large steps.
_STEPS_OFF_PATH = 3
# With fewer other values than this, nothing shows that a code lies far from them.
_MIN_OTHER_VALUES = 4
# This bounds the work for a column with many different huge numbers.
_MAX_DISTINCT_CODES = 100


def _usual_codes() -> Array:
    """Return the numbers that data archives write for a missing value, as float64 and as float32 hold them."""
    codes = [-999.25, -8888, -7777, -32768, -32767, 32767, 65535, -(2**31)]
    for whole_digits in range(2, 11):
        for decimals in range(4):
            nines = float("9" * whole_digits + "." + "9" * decimals)
            codes += [nines, -nines]
    return np.unique([np.array(codes), np.array(codes, np.float32)])


_USUAL_CODES = _usual_codes()
_SMALLEST_CODE = float(np.abs(_USUAL_CODES).min())


@dataclass(frozen=True)
class StatedGaps:
    """The cells that the user has said are gaps: as numbers, and as texts in lower case."""

    numbers: list[float]
    texts: set[str]

    @staticmethod
    def parse(missing: Sequence[str]) -> "StatedGaps | None":
        """Return the gaps that the parameter `missing` names, or None if it was left out."""
        if not missing:
            return None
        numbers = []
        texts = set()
        for entry in missing:
            items = [entry] if cells.is_value(entry) else entry.replace(";", ",").split(",")
            for item in items:
                texts.add(item.strip().lower())
                with suppress(ValueError):
                    numbers.append(cells.number(item, None))
        if "none" in texts and len(texts) > 1:
            raise FbmError(
                "missing",
                Message(
                    Setting(missing="none"),
                    " takes every number as it stands. Leave it out, or the others.",
                ),
            )
        return StatedGaps(numbers, texts)


@dataclass(frozen=True)
class GuessedGaps:
    """The marks and codes that were taken as gaps in one column, although the user did not name them."""

    count: int
    has_codes: bool
    first_position: tuple[int, int]  # row and column, to find the earliest among several columns
    first_text: str
    first_place: str  # as a message names it


def read_series(column: Table, stated: StatedGaps | None) -> tuple[Array, GuessedGaps | None]:
    """Return the numbers in a table of one column, with NaN for each gap, and the gaps that were guessed."""
    contents = column.columns[0]
    is_text = contents.dtype == object
    if stated and is_text:
        blanked = ["" if text.strip().lower() in stated.texts else text for text in contents]
        contents = np.array(blanked, object)
        column = replace(column, columns=[contents])
    numbers = column.numbers(allow_gaps=True)[:, 0]

    mark_rows = []
    if is_text:
        empty_rows = np.flatnonzero(np.isnan(numbers)).tolist()
        mark_rows = [row for row in empty_rows if not cells.is_gap(contents[row])]
    code_rows = []
    if stated:
        with np.errstate(over="ignore"):
            as_float32 = np.array(stated.numbers, np.float32)
        numbers[np.isin(numbers, np.r_[stated.numbers, as_float32])] = np.nan
    else:
        code_rows = _rows_with_codes(numbers)
    if not mark_rows and not code_rows:
        return numbers, None

    first_row = min(mark_rows + code_rows)
    guessed = GuessedGaps(
        count=len(mark_rows) + len(code_rows),
        has_codes=bool(code_rows),
        first_position=(first_row, column.places[0]),
        first_text=shown(contents[first_row].strip()) if is_text else f"{numbers[first_row]:.7g}",
        first_place=column.where(first_row, 0),
    )
    numbers[code_rows] = np.nan
    return numbers, guessed


def warnings_for(guesses_by_column: Sequence[GuessedGaps | None]) -> list[Message]:
    """Return one warning for the guessed gaps in the columns of a series, or none if there are none."""
    guesses = [guess for guess in guesses_by_column if guess]
    if not guesses:
        return []
    first = min(guesses, key=lambda guess: guess.first_position)
    count = sum(guess.count for guess in guesses)
    opening = f"{count} values were taken as gaps, the first being"
    if count == 1:
        opening = "1 value was taken as a gap:"
    warning = Message(
        f"{opening} {first.first_text} at {first.first_place}. If that is right, ",
        Setting(missing=Typed(first.first_text)),
        " says so.",
    )
    if any(guess.has_codes for guess in guesses):
        warning = Message(
            warning, " To take every number as it stands, use ", Setting(missing="none"), "."
        )
    return [warning]


def _rows_with_codes(numbers: Array) -> list[int]:
    """Return the rows that hold a usual code which lies far from the other values."""
    lowest = np.fmin.reduce(numbers)
    highest = np.fmax.reduce(numbers)
    if lowest > -_SMALLEST_CODE and highest < _SMALLEST_CODE:
        return []
    in_range = (lowest <= _USUAL_CODES) & (highest >= _USUAL_CODES)
    is_suspect = np.isin(numbers, _USUAL_CODES[in_range]) | (numbers >= _HUGE) | (numbers <= -_HUGE)
    if not is_suspect.any():
        return []
    suspect_rows = np.flatnonzero(is_suspect)
    other_rows = np.flatnonzero(~is_suspect & ~np.isnan(numbers))
    if len(other_rows) < _MIN_OTHER_VALUES:
        return []

    others = _OtherValues(other_rows, numbers[other_rows])
    code_rows = []
    for code in np.unique(numbers[suspect_rows])[:_MAX_DISTINCT_CODES].tolist():
        rows = suspect_rows[numbers[suspect_rows] == code]
        if others.is_outside_range(code) or others.is_off_path(code, rows):
            code_rows += rows.tolist()
    return sorted(code_rows)


class _OtherValues:
    """The values of a series that are not suspected of being codes, against which the suspects are judged."""

    def __init__(self, rows: NDArray[np.intp], values: Array) -> None:
        self.rows = rows
        self.values = values
        self.lowest = float(values.min())
        self.highest = float(values.max())
        self.large_step = float(np.quantile(np.abs(np.diff(values)), 0.99))

    def is_outside_range(self, code: float) -> bool:
        """Return whether a code is further from the values than they are wide, or is the only negative one."""
        distance = max(self.lowest - code, code - self.highest)
        return distance > self.highest - self.lowest or code < 0 <= self.lowest

    def is_off_path(self, code: float, rows: NDArray[np.intp]) -> bool:
        """Return whether a code at these rows is far from its neighbours. A path may pass through its value."""
        if 0 <= code < _SMALLEST_UNLIKELY_PEAK:
            return False
        expected = np.interp(rows, self.rows, self.values)
        return bool(np.median(np.abs(code - expected)) > _STEPS_OFF_PATH * self.large_step)
