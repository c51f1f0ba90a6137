"""Put the rows of a table, or of one of its groups, in order of time."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from fbmserve.messages import Message, Name, Part
from fbmserve.numerics import MAX_VALUE, Array
from fbmserve.tables.errors import unreadable
from fbmserve.tables.series import grids
from fbmserve.tables.series.columns import Column, Label, RowSelector
from fbmserve.tables.series.selection import Selection
from fbmserve.tables.series.times import TimeAxis

# Two times that are closer than this are the same.
_MIN_STEP = 1 / MAX_VALUE
# If at most this share of the steps go the wrong way, those are likely to be typing errors, and get a warning.
_SHARE_OF_TYPING_ERRORS = 0.03


@dataclass(frozen=True)
class Track:
    """Series that share their times: all those of a table, or those of one group.

    Attributes
    ----------
    group
        The label of the group, or None if the table has no groups.
    times
        The times, in increasing order.
    values
        A row for each series, with NaN for a gap.
    rows
        The rows of the table that the values came from, in the order of `times`.
    columns
        The columns that they came from.
    is_stacked
        Whether those columns were joined into one series, row by row.
    was_sorted
        Whether the order of the rows was changed.
    rounded_to
        If the times were replaced by an even grid, the unit to which the input had rounded them.
    other_step
        If the times were left uneven although they fit a rounded grid, the step of that grid.
    warnings
        The warnings about its times.
    """

    group: Label | None
    times: Array
    values: Array
    rows: NDArray[np.intp]
    columns: Sequence[Column]
    is_stacked: bool = False
    was_sorted: bool = False
    rounded_to: float | None = None
    other_step: float | None = None
    warnings: tuple[Message, ...] = ()

    def where(self, series: int, position: int) -> str:
        """Return the place in the input of the value at this position of this series."""
        column, row = self._cell(series, position)
        return column.table.where(row, 0)

    def cell_number(self, series: int, position: int) -> tuple[int, int]:
        """Return the line and the column that `where` names."""
        column, row = self._cell(series, position)
        lines, places = column.table.cell_numbers(0)
        return int(lines[row]), int(places[row])

    def _cell(self, series: int, position: int) -> tuple[Column, int]:
        """Return the column and the row of the table from which a value came."""
        if self.is_stacked:
            position, series = divmod(position, len(self.columns))
        return self.columns[series], int(self.rows[position])


@dataclass(frozen=True)
class TrackBuilder:
    """Makes the track of each group from what all groups of a table share.

    Attributes
    ----------
    columns
        The columns of the series.
    values
        Their numbers, with a row for each series, in the order of the table.
    time_column
        The column of the times, for messages. It is None if `axis` is.
    axis
        The time of each row of the table, if it has times.
    selection
        What the user has said.
    """

    columns: Sequence[Column]
    values: Array
    time_column: Column | None
    axis: TimeAxis | None
    selection: Selection

    def build(self, group: Label | None, selector: RowSelector) -> Track:
        """Return the track of the rows that `selector` takes."""
        rows = np.arange(self.values.shape[1]) if isinstance(selector, slice) else selector
        times = (
            np.arange(len(rows), dtype=float) if self.axis is None else self.axis.values[selector]
        )
        track = Track(group, times, self.values[:, selector], rows, self.columns)
        if self.axis is not None:
            track = self._in_order(track)
            if self.selection.dt is None:
                track = self._on_grid(track, self.axis)

        if self.selection.stack:
            track = _stacked(track)
        if self.axis is None or self.selection.dt is not None:
            step = self.selection.dt or 1.0
            track = replace(track, times=np.arange(len(track.times), dtype=float) * step)
        return track

    def _in_order(self, track: Track) -> Track:
        """Sort a track by its times. Rows in no order at all are not a typing error, and get no warning."""
        if np.all(track.times[1:] >= track.times[:-1]):
            return track
        steps = np.diff(track.times)
        if np.all(steps <= 0):  # reversing keeps the order of rows with equal times right
            return _reordered(track, np.arange(len(track.times))[::-1])
        has_repeats = len(np.unique(track.times)) < len(track.times)
        if self.selection.dt is not None and has_repeats:
            return track  # such times cannot put the rows in order, and dt does not need them to

        sorted_track = _reordered(track, np.argsort(track.times, kind="stable"))
        if has_repeats:
            self._refuse_repeats(sorted_track)
        direction = np.sign(np.sign(steps).sum())
        wrong_steps = np.flatnonzero(steps * direction < 0)
        if not 0 < len(wrong_steps) <= _SHARE_OF_TYPING_ERRORS * len(steps):
            return sorted_track
        warning = Message(
            f"The rows were sorted, since the times are out of order at {self._place(track, wrong_steps[0] + 1)}. "
            "Check that time and the one before."
        )
        return replace(sorted_track, warnings=(warning,))

    def _on_grid(self, track: Track, axis: TimeAxis) -> Track:
        """Replace sorted times that are a rounded even grid by that grid. Refuse any other time that repeats."""
        if grids.mean_step(track.times) > 2 * _MIN_STEP and grids.is_even(track.times):
            return track
        resolution = axis.resolution
        grid = grids.before_rounding(track.times, resolution) if resolution else None
        if grid is None:
            self._refuse_repeats(track)
            return track
        if grids.rows_seem_missing(track.times, resolution, track.values[0]):
            self._refuse_repeats(track)
            return replace(track, other_step=grids.mean_step(grid))

        warnings = track.warnings
        if np.any(np.diff(track.times) < _MIN_STEP):
            warnings += (
                Message(
                    "Several rows have the same time. They were taken as evenly spaced, with times that are "
                    "rounded. If they belong to several series instead, name their labels with ",
                    Name("group"),
                    ".",
                ),
            )
        return replace(track, times=grid, rounded_to=resolution, warnings=warnings)

    def _refuse_repeats(self, track: Track) -> None:
        """Refuse a sorted track if any time occurs twice in it."""
        is_repeat = np.diff(track.times) < _MIN_STEP
        if not is_repeat.any():
            return
        first = int(is_repeat.argmax())
        advice: list[Part] = ["Keep one row for each time, or pass ", Name("dt"), "."]
        if self.selection.group is None:
            advice += [" If these are several series, name their labels with ", Name("group"), "."]
        raise unreadable(
            f"{self._place(track, first + 1)} has the same time as {self._place(track, first)}. ",
            *advice,
        )

    def _place(self, track: Track, position: int) -> str:
        assert self.time_column
        return self.time_column.table.where(track.rows[position], 0)


def _reordered(track: Track, order: NDArray[np.intp]) -> Track:
    return replace(
        track,
        times=track.times[order],
        values=track.values[:, order],
        rows=track.rows[order],
        was_sorted=True,
    )


def _stacked(track: Track) -> Track:
    """Join the series of a track into one, row by row. The values of a row share its step evenly."""
    width = len(track.values)
    row_step = np.diff(track.times).min() if len(track.times) > 1 else 1
    times = track.times[:, None] + np.arange(width) * row_step / width
    return replace(
        track, times=times.ravel(), values=track.values.T.reshape(1, -1), is_stacked=True
    )
