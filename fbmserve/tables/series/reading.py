"""Write the field `reading`, which tells the user how their data was read.

    500 rows. Series: d18O. Times: Depth, evenly spaced by 0.55. No gaps. Not used: Age.

It must account for the whole input: each column and each row is used, is a gap, or is named as not used.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from fbmserve.tables.phrases import counted, listed
from fbmserve.tables.series import grids
from fbmserve.tables.series.columns import Column
from fbmserve.tables.series.dates import SECONDS_PER_DAY
from fbmserve.tables.series.second_readings import FirstReading
from fbmserve.tables.series.times import TimeAxis
from fbmserve.tables.series.tracks import Track

# A mean step within this fraction of a day is called a day. A change to summer time shortens it a little.
_DAY_TOLERANCE = 0.01


@dataclass(frozen=True)
class Reading:
    """How a table was read. `row_count` includes the rows that were dropped from it."""

    first: FirstReading
    row_count: int

    def text(self, unusable: Collection[int] = (), more_not_used: Sequence[str] = ()) -> str:
        """Return the field's text.

        The estimate may have left out more than the table shows. `unusable` has the positions of the series
        that gave no estimate at all, and `more_not_used` has phrases for those and for anything else.
        """
        first = self.first
        used = [series for series in range(len(first.tracks[0].values)) if series not in unusable]
        sentences = [_extent(first, self.row_count), _series(first, used)]
        if first.choice.group:
            sentences.append(f"Groups: {len(first.tracks)}, by {first.choice.group.title}.")
        sentences.append(f"Times: {_times(first)}.")
        gap_count = sum(np.count_nonzero(np.isnan(track.values)[used]) for track in first.tracks)
        sentences.append(f"{counted(gap_count, 'gap')}." if gap_count else "No gaps.")

        not_used = list(more_not_used)
        if first.choice.unused:
            not_used.append(_titles(first.choice.unused, first))
        if first.table.left_out:
            not_used.append(listed(first.table.left_out))
        if not_used:
            sentences.append(f"Not used: {'; '.join(not_used)}.")
        return " ".join(sentences)


def _extent(first: FirstReading, row_count: int) -> str:
    """Return the size of the table, and for one of bare numbers the way in which it was read."""
    table = first.table
    source = f" in {table.source}" if table.source else ""
    if table.transposed_from:
        rows = f"{counted(table.width, 'row')} of {counted(row_count, 'value')}"
        return f"{rows}{source}, with a series in each row."
    if table.width > 1 and not table.names and not first.selection.stack:
        rows = f"{counted(row_count, 'row')} of {table.width} values"
        return f"{rows}{source}, with a series in each column."
    return f"{counted(row_count, 'row')}{source}."


def _series(first: FirstReading, used: list[int]) -> str:
    columns = first.choice.series
    if first.selection.stack:
        return f"Series: one, joined row by row from {_titles(columns, first)}."
    return f"Series: {_titles([columns[position] for position in used], first)}."


def _titles(columns: Sequence[Column], first: FirstReading) -> str:
    """Return the names of some columns. Many neighbours without names are given as a range."""
    noun = "row" if first.table.transposed_from else "column"
    numbers = [column.number for column in columns if not column.name and not column.is_index]
    if len(numbers) == len(columns) > 2 and numbers == list(range(numbers[0], numbers[-1] + 1)):
        return f"{noun}s {numbers[0]} to {numbers[-1]}"
    return listed(
        column.title if column.name or column.is_index else f"{noun} {column.number}"
        for column in columns
    )


def _times(first: FirstReading) -> str:
    """Return where the times came from, and how they are spaced."""
    time = first.choice.time
    dt = first.selection.dt
    is_sorted = any(track.was_sorted for track in first.tracks)
    if time is None or first.axis is None:
        return f"evenly spaced by {dt:g}, as dt says" if dt else "none, so every step counts as 1"
    titles = _titles(time.all, first)
    if dt:
        return f"evenly spaced by {dt:g}, as dt says, in the order of {titles}"

    spacing = _spacing(first.tracks, first.axis)
    phrases = [titles, spacing]
    rounded_to = next((track.rounded_to for track in first.tracks if track.rounded_to), None)
    if rounded_to:
        phrases.append(
            f"on a grid that the input rounds to {_with_unit(rounded_to, first.axis.unit)}"
        )
    if first.axis.unit and first.axis.unit.removesuffix("s") not in spacing:
        phrases.append(f"counted in {first.axis.unit}")
    if is_sorted:
        phrases.append("sorted")
    return ", ".join(phrases)


def _spacing(tracks: Sequence[Track], axis: TimeAxis) -> str:
    tracks = [track for track in tracks if len(track.times) > 1]
    if not tracks or not all(grids.is_even(track.times) for track in tracks):
        return "unevenly spaced"
    steps = {_with_unit(grids.mean_step(track.times), axis.unit) for track in tracks}
    are_about_1 = all(abs(grids.mean_step(track.times) - 1) < _DAY_TOLERANCE for track in tracks)
    if axis.unit == "days" and are_about_1:
        steps = {"1 day"}
    return f"evenly spaced by {steps.pop()}" if len(steps) == 1 else "evenly spaced in each group"


def _with_unit(length: float, unit: str | None) -> str:
    """Return a length of time as text. A part of a day is easier to recognise in seconds."""
    if unit == "days" and length < 1 - _DAY_TOLERANCE:
        length *= SECONDS_PER_DAY
        unit = "seconds"
    number = f"{length:.5g}"
    if unit is None:
        return number
    return f"1 {unit.removesuffix('s')}" if number == "1" else f"{number} {unit}"
