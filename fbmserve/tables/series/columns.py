"""A column of a table: how it is named, and what it seems to hold."""

import re
from contextlib import suppress
from dataclasses import dataclass
from enum import Enum, auto
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fbmserve.caching import lazy
from fbmserve.numerics import Array
from fbmserve.refusal import FbmError, shown
from fbmserve.tables import cells
from fbmserve.tables.moments import DATE
from fbmserve.tables.series import dates
from fbmserve.tables.table import Table

_TIME_NAME = re.compile(
    r"(?:t|times?|time.?stamp|dates?|date.?time|years?|yr|months?|weeks?|days?|hours?|minutes?|seconds?|frames?|"
    r"position_t|y{2,4}mm(?:dd)?|zeit|datum|jahr)(?:[ _]*[(\[].*|_(?:m?s|sec|min|h|utc))?",
    re.IGNORECASE,
)
_INDEX_NAME = re.compile(r"|index|unnamed: 0|i|id|no\.?|#|row", re.IGNORECASE)
_SAMPLED = 50


class Role(Enum):
    """What a column seems to hold."""

    SERIES = auto()
    DATES = auto()
    TIMES = auto()  # by its name and its order
    CLOCK = auto()  # by its name alone, as the months beside the years do
    REGULAR = auto()  # numbers that count evenly
    RISING = auto()  # a first column that is in order: times or a series
    INDEX = auto()  # row labels, or nothing
    TEXT = auto()


@dataclass(eq=False)
class Column:
    table: Table  # of it alone

    @property
    def number(self) -> int:
        return self.table.places[0] - 1

    @property
    def name(self) -> str:
        return self.table.names[0] if self.table.names else ""

    @property
    def label(self) -> str | int:
        return self.name or self.number

    def __str__(self) -> str:
        return f"column={shown(self.label)}"

    @property
    def has_time_name(self) -> bool:
        return bool(_TIME_NAME.fullmatch(self.name))

    @lazy
    def numbers(self) -> Array:
        """To tell what it holds. A cell that cannot be read is a gap here, and refused only if the column is used."""
        with suppress(FbmError):
            return self.table.numbers(gaps=True)[:, 0]
        numbers, column = np.full(self.table.height, np.nan), self.table.columns[0]
        for row, cell in enumerate(column if column.dtype == object else ()):
            with suppress(ValueError):
                numbers[row] = cells.number(cell, self.table.decimal)
        return (
            numbers if column.dtype.kind in "OM" else np.where(np.isfinite(column), column, np.nan)
        )

    @lazy
    def sample(self) -> list[str]:
        """Some of its cells that are no gaps, if it holds texts."""
        column = self.table.columns[0]
        texts = (
            column[:: max(len(column) // _SAMPLED, 1)].tolist() if column.dtype == object else []
        )
        return [text.strip() for text in texts if not cells.is_gap(text)]

    @lazy
    def has_dates(self) -> bool:
        return self.table.columns[0].dtype.kind == "M" or 2 * sum(
            map(bool, map(DATE.fullmatch, self.sample))
        ) > len(self.sample)

    @lazy
    def has_text(self) -> bool:
        """Marks do not count against a series, unless there is nothing else."""
        figures = [text for text in self.sample if not cells.is_mark(text)]
        if not figures:
            return bool(self.sample) and bool(np.isnan(self.numbers).mean() > 0.98)
        return 2 * sum(map(cells.is_value, figures)) < len(figures)

    @lazy
    def labels(self) -> tuple[list[str | int], NDArray[np.intp]]:
        """Its distinct cells as they first appear, and the place among them of each row."""
        column: Any = self.table.columns[0]
        if column.dtype == object:
            column = np.array([text.strip()[:200] for text in column], object)
        distinct, firsts, places = np.unique(column, return_index=True, return_inverse=True)
        order = np.argsort(firsts)
        texts = [cells.label(str(each)).removesuffix(".0") for each in distinct[order].tolist()]
        whole = all(re.fullmatch(r"0|-?[1-9]\d{0,14}", text) for text in texts)
        return [int(text) if whole else text for text in texts], np.argsort(order)[places]


def find(columns: list[Column], parameter: str, text: str) -> list[Column]:
    """By name, else in any letter case, else by number, else as a list of those."""
    text = text.strip()
    for matches in (
        lambda c: c.name == text,
        lambda c: c.name.lower() == text.lower(),
        lambda c: str(c.number) == text,
    ):
        if found := [each for each in columns if text and matches(each)]:
            if len(found) > 1:
                fault = f"{len(found)} columns are named {shown(text)}."
                raise FbmError(
                    parameter, f"{fault} Use a number, such as {parameter}={found[0].number}."
                )
            return found
    if parameter == "column" and len(parts := re.split("[,;]", text)) > 1:
        return [each for part in parts for each in find(columns, parameter, part)]
    known = [
        f"{each.number}" + (f" ({shown(each.name)})" if each.name else "") for each in columns[:12]
    ]
    listed = ", ".join(known + ["..."] * (len(columns) > 12))
    raise FbmError(
        parameter, f"data has no column {shown(text)}. Use a name or a number: it has {listed}."
    )


def role(column: Column, first: bool) -> Role:
    if column.has_dates:
        return Role.DATES
    is_index = bool(
        column.table.names and _INDEX_NAME.fullmatch(column.name) and (first or column.name)
    )
    if column.has_text:
        return Role.INDEX if is_index else Role.TEXT
    if np.isnan(values := column.numbers).all():
        return Role.INDEX
    in_order = is_in_order(values)
    if in_order and dates.from_compact(values) is not None:
        return Role.DATES
    if column.has_time_name and in_order:
        return Role.TIMES
    if column.has_time_name and column.name != "T":  # which may be a temperature
        return Role.TIMES if _is_regular(values) else Role.CLOCK
    if is_index and np.all(values % 1 == 0):
        return Role.INDEX
    if in_order and _is_regular(values):
        return Role.REGULAR
    return Role.RISING if in_order and (first or is_index) else Role.SERIES


def _is_regular(values: Array) -> bool:
    return bool(np.ptp(values) > 0) and is_even(np.sort(values))


def is_in_order(values: Array) -> bool:
    """Nearly: times with a slip or a gap must not pass for data."""
    known = values[~gaps] if (gaps := np.isnan(values)).any() else values
    rising, falling = (
        np.count_nonzero(known[1:] > known[:-1]),
        np.count_nonzero(known[1:] < known[:-1]),
    )
    return bool(max(rising, falling) > 0.97 * max(len(known) - 1, 0))


def is_even(times: Array) -> bool:
    """Up to the rounding of times that were saved with few digits."""
    lattice = np.linspace(times[0], times[-1], len(times))
    return bool(
        np.abs(times - lattice).max() <= 0.06 * (times[-1] - times[0]) / max(len(times) - 1, 1)
    )
