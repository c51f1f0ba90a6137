"""Find the series in a table, and put each in order of time.

These words are used throughout:

- A *series* is one column of values.
- A *long table* holds several subjects one below the other, with a column of labels that says whose each row
  is. A *group* is the rows with one label. The user names that column with the parameter `group`.
- A *track* is the result for one group: its times in order, and its values of every series. A table without
  groups gives a single track.
- To *stack* is to join the columns into one series, row by row, as for a table of years by months.

`find_series` is the whole procedure, and each of its stages has a module:

1. orientation.py turns a table whose series are its rows.
2. row_groups.py finds the rows of each group, and drops those that belong to no series.
3. choice.py decides which columns are series and which hold the times, with roles.py and shapes.py.
4. gaps.py reads the values, and times.py reads the times, with dates.py.
5. tracks.py sorts the rows of each group, and with grids.py undoes any rounding of even times.
6. second_readings.py lists what else the table might mean, and reading.py describes what was done.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fbmserve.limits import Limits
from fbmserve.messages import Message, Name, Part
from fbmserve.numerics import Array
from fbmserve.refusal import FbmError
from fbmserve.tables.errors import blame_parameter
from fbmserve.tables.series import (
    choice,
    columns,
    gaps,
    orientation,
    reading,
    row_groups,
    second_readings,
    times,
)
from fbmserve.tables.series.choice import Choice
from fbmserve.tables.series.columns import Label
from fbmserve.tables.series.second_readings import FirstReading
from fbmserve.tables.series.selection import Selection
from fbmserve.tables.series.times import TimeAxis
from fbmserve.tables.series.tracks import Track, TrackBuilder
from fbmserve.tables.table import MIN_SERIES_LENGTH, SecondReading, Table, string_count

# The fewest steps from which H is estimated.
MIN_STEPS = MIN_SERIES_LENGTH

# Finding the series and preparing them takes about five copies of each cell as a float, and as many again
# for the times and the places of the values along a series. Each series also has some Python objects.
_MEMORY_PER_CELL = 40
_MEMORY_PER_TIME = 48
# A date that comes as text is split into its fields, each of which is a Python string.
_MEMORY_PER_TEXT_TIME = 400
_MEMORY_PER_SERIES = 2**12


@dataclass(frozen=True)
class SeriesSet:
    """The series of a table. Every track has the same series, at its own times.

    Attributes
    ----------
    tracks
        One track for each group, or a single one.
    labels
        The name or number of each series.
    warnings
        For each series, the warnings about how it was read.
    time_column
        The name or number of the column of times, if one was used.
    axis
        The unit and the origin of those times.
    reading
        The description of how the table was read.
    second_readings
        The other plausible ways to read it.
    """

    tracks: list[Track]
    labels: list[Label]
    warnings: list[list[Message]]
    time_column: Label | None
    axis: TimeAxis | None
    reading: reading.Reading
    second_readings: list[SecondReading]

    def only(self, track_number: int, series: int) -> "SeriesSet":
        """Return the set with one series of one track. Its `reading` still describes the whole table."""
        track = self.tracks[track_number]
        if not track.is_stacked:
            values = track.values[series : series + 1]
            track = replace(track, values=values, columns=[track.columns[series]])
        return replace(
            self, tracks=[track], labels=[self.labels[series]], warnings=[self.warnings[series]]
        )


def footprint(table: Table) -> int:
    """Return the bytes of memory that `find_series` needs."""
    width = table.width + (table.index.width if table.index else 0)
    # It is not yet known which way the series run, but they are seldom more than they are long.
    series_count, length = sorted([table.height, width])
    cell_bytes = _MEMORY_PER_CELL * series_count * length
    time_bytes = _MEMORY_PER_TIME * length
    if table.height >= width:
        candidates = [*table.columns, *(table.index.columns if table.index else ())]
        time_bytes += _MEMORY_PER_TEXT_TIME * max(map(string_count, candidates))
    return cell_bytes + time_bytes + _MEMORY_PER_SERIES * series_count


def find_series(table: Table, selection: Selection, limits: Limits) -> SeriesSet:
    """Return the series of a table, or raise FbmError with the reason why there are none."""
    with blame_parameter("data"):
        table = orientation.with_series_in_columns(table, selection.series_in)
        references = [*selection.column, *filter(None, [selection.time_column, selection.group])]
        table = columns.with_header_that_names(table, references)
        _require_shape(table, selection, limits)
        row_count = table.height

        contents = _read_contents(table, selection, limits)
        # A row of totals shows only once the values are read. It may have misled the choice of columns,
        # so that is made again without it.
        trimmed = row_groups.drop_totals_or_empty(contents.table, contents.choice, contents.values)
        if trimmed is not contents.table:
            contents = _read_contents(trimmed, selection, limits)

        first = _put_in_order(contents, selection)
        alternatives = second_readings.find(first)

    labels = [column.label for column in first.choice.series]
    if selection.stack:
        labels = [f"{labels[0]} to {labels[-1]}"]
    time = first.choice.time if selection.dt is None else None
    return SeriesSet(
        list(first.tracks),
        labels,
        warnings=_warnings_by_series(first, contents),
        time_column=time.main.label if time else None,
        axis=first.axis if time else None,
        reading=reading.Reading(first, row_count),
        second_readings=alternatives,
    )


@dataclass(frozen=True)
class _Contents:
    """The groups, the columns and the values of a table, still in the order of its rows."""

    table: Table  # without the rows that belong to no group
    groups: row_groups.Groups
    choice: Choice
    values: Array  # a row for each series
    guessed_gaps: list[gaps.GuessedGaps | None]  # for each series
    column_warnings: list[list[Message]]  # for each series


def _require_shape(table: Table, selection: Selection, limits: Limits) -> None:
    """Refuse a table whose series are too short, too many or too long."""
    advice = Message(
        "In a text file each series is a column, and in JSON or npy a row. "
        "If yours is the other way round, say so with ",
        Name("series_in"),
        ".",
    )
    are_joined = selection.stack or selection.pool
    if table.height * (table.width if are_joined else 1) < MIN_STEPS:
        raise FbmError(
            "data",
            Message(
                f"data has {table.width} series of {table.height} values, and H needs at least {MIN_STEPS} "
                "steps. ",
                advice,
            ),
        )
    if table.width > limits.max_series:
        raise FbmError(
            "data",
            Message(
                f"data has {table.width} series, over the limit of {limits.max_series}. "
                "Send fewer at a time. ",
                advice,
            ),
        )
    length = table.height * (table.width if selection.stack else 1)
    if length > limits.max_series_values:
        raise FbmError(
            "data",
            f"A series of {length} values is over the limit of {limits.max_series_values}. Send a part of it.",
        )


def _read_contents(table: Table, selection: Selection, limits: Limits) -> _Contents:
    table, groups = row_groups.split_into_groups(table, selection.group, limits)
    chosen = choice.choose(table, selection, list(groups.values()))
    if chosen.group:
        row_groups.require_series_count(chosen.group, len(groups) * len(chosen.series), limits)
    column_warnings = [choice.check_series(column) for column in chosen.series]

    stated_gaps = gaps.StatedGaps.parse(selection.missing)
    values = np.empty((len(chosen.series), table.height))
    guessed_gaps = []
    for position, column in enumerate(chosen.series):
        with blame_parameter("data", partial(_advice_on_layout, table)):
            numbers, guessed = gaps.read_series(column.table, stated_gaps)
        values[position] = times.require_within_range(column.table, numbers)
        guessed_gaps.append(guessed)
    return _Contents(table, groups, chosen, values, guessed_gaps, column_warnings)


def _advice_on_layout(table: Table) -> Part:
    if table.lines is None:
        return ""
    return Message(
        "If it is not part of the table, say where that is with ",
        Name("header"),
        ", ",
        Name("column"),
        " and ",
        Name("time_column"),
        ".",
    )


def _put_in_order(contents: _Contents, selection: Selection) -> FirstReading:
    """Read the times, and make a track of each group."""
    chosen = contents.choice
    axis = None
    if chosen.time:
        try:
            axis = times.read(chosen.time, list(contents.groups.values()))
        except FbmError:
            if selection.dt is None:
                raise
            chosen = replace(chosen, time=None)  # with dt, times that cannot be read are not needed

    time_column = chosen.time.main if chosen.time else None
    builder = TrackBuilder(chosen.series, contents.values, time_column, axis, selection)
    tracks = [builder.build(label, selector) for label, selector in contents.groups.items()]
    return FirstReading(contents.table, selection, chosen, axis, tracks)


def _warnings_by_series(first: FirstReading, contents: _Contents) -> list[list[Message]]:
    """Return the warnings of each series: first its own, and then those about the whole table."""
    shared = [*first.table.warnings, *first.choice.warnings]
    # Tracks mostly share their faults, so the first that has any stands for all.
    shared += next((track.warnings for track in first.tracks if track.warnings), ())
    if first.axis is None and first.choice.group is None:
        shared += row_groups.check_for_empty_lines(first.table)

    if first.selection.stack:
        return [gaps.warnings_for(contents.guessed_gaps) + shared]
    return [
        gaps.warnings_for([guessed]) + column_warnings + shared
        for guessed, column_warnings in zip(
            contents.guessed_gaps, contents.column_warnings, strict=True
        )
    ]
