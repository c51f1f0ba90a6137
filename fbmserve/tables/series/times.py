"""Turn the column that holds a table's times into numbers.

Plain numbers are taken as they stand. Dates are counted from the earliest one, in days, months or years,
and times of day are counted in seconds.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fbmserve.numerics import MAX_VALUE, Array
from fbmserve.tables import cells
from fbmserve.tables.errors import unreadable
from fbmserve.tables.moments import DATE
from fbmserve.tables.series import dates
from fbmserve.tables.table import Table

# The rows of one group of a table.
Rows = NDArray[np.intp] | slice

# About this many cells, spread over a column of text, decide what it holds.
SAMPLE_SIZE = 50

# Times count as evenly spaced if none is further than this fraction of a step from its place.
EVEN_TOLERANCE = 0.06


@dataclass(frozen=True)
class TimeAxis:
    """The times of a table's rows.

    Attributes
    ----------
    values
        The time of each row, in the order of the rows.
    unit
        "seconds", "days", "months" or "years". It is None for plain numbers, whose unit is the user's.
    skips_weekends
        Whether the times are dates that fall on five days of the week only.
    """

    values: Array
    unit: str | None = None
    skips_weekends: bool = False


def holds_times(column: Table) -> bool:
    """Return whether a table of one column holds dates, times of day or durations, typed or as text."""
    if column.columns[0].dtype.kind == "M":
        return True
    sample = _sample(column)
    matches = [text for text in sample if DATE.fullmatch(text)]
    return 2 * len(matches) > len(sample)


def read_times(column: Table, clock: Table | None, row_groups: Iterable[Rows]) -> TimeAxis:
    """Return the times in a table of one column.

    `clock` is a column with the times of day that belong to the dates in `column`. `row_groups` has the
    rows of each series, which is `[slice(None)]` for a table without groups.
    """
    in_order = partial(_is_in_order, row_groups=list(row_groups))
    if holds_times(column):
        times = dates.read(column, in_order)
        if times.dtype.kind != "M":
            seconds = np.asarray(times, float)
            return TimeAxis(seconds - seconds.min(), "seconds")
        instants = np.asarray(times, "M8[us]")
    else:
        numbers = _read_numbers(column)
        compact_dates = dates.from_compact(numbers)
        if compact_dates is None:
            return TimeAxis(numbers)
        instants = compact_dates

    if clock:
        seconds = np.asarray(dates.read(clock, lambda times: True), float)
        instants = instants + np.rint(1e6 * seconds).astype("m8[us]")
    values, unit = dates.count_from_earliest(instants)
    return TimeAxis(values, unit, dates.skips_weekends(instants))


def is_even(times: Array) -> bool:
    """Return whether sorted times are evenly spaced, up to a small fraction of a step."""
    lattice = np.linspace(times[0], times[-1], len(times))
    tolerance = EVEN_TOLERANCE * (times[-1] - times[0]) / max(len(times) - 1, 1)
    return bool(np.abs(times - lattice).max() <= tolerance)


def _sample(column: Table) -> list[str]:
    """Return some of the cells of a column of text, without its gaps. A typed column gives none."""
    texts = column.columns[0]
    if texts.dtype != object:
        return []
    stride = max(len(texts) // SAMPLE_SIZE, 1)
    return [text.strip() for text in texts[::stride].tolist() if not cells.is_gap(text)]


def _read_numbers(column: Table) -> Array:
    """Return the numbers of a column, and refuse any that is too large to compute with."""
    numbers = column.numbers()[:, 0]
    too_large = np.flatnonzero(np.abs(numbers) > MAX_VALUE)
    if len(too_large):
        place = column.where(int(too_large[0]), 0)
        raise unreadable(
            f"{place} is over {MAX_VALUE:g} in size. Use another unit, or NA for a gap."
        )
    return numbers


def _is_in_order(times: NDArray[Any], row_groups: list[Rows]) -> bool:
    """Return whether the times never fall within any group, or never rise."""
    steps = np.concatenate([np.diff(times[rows]) for rows in row_groups]).astype(float)
    return bool(np.all(steps >= 0) or np.all(steps <= 0))
