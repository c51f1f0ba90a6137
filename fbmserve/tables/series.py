"""Make series of the table that was sent, and refuse what is too large before anything is computed."""

from dataclasses import dataclass

import numpy as np

from fbmserve.limits import Limits
from fbmserve.numerics import MAX_VALUE, Array
from fbmserve.numerics.estimation.series import Series, work
from fbmserve.refusal import FbmError
from fbmserve.tables import columns, dates
from fbmserve.tables.columns import Column, Layout
from fbmserve.tables.table import Table, reading, unreadable

_MIN_STEPS = 8
_TOGETHER = 2**18  # values of even series that are estimated in one go


@dataclass(frozen=True)
class Group:
    """Series with the same gaps."""

    columns: list[Column]
    series: Series


@dataclass(frozen=True)
class Sheet:
    groups: list[Group]
    choice: columns.Choice
    time_unit: str | None  # of dates
    notes: list[str]  # warnings for all series


def footprint(data: Table) -> int:
    return int(80 * data.cells.size + 2**12 * min(data.cells.shape))


def sheet(data: Table, asked: Layout, limits: Limits) -> Sheet:
    table = columns.upright(data)
    _require_shape(table, limits)
    with reading("data"):
        choice = columns.choose(asked, table)
        times, unit = (
            _times(choice.time)
            if choice.time
            else (np.asarray(np.arange(len(table.cells)) * (asked.dt or 1), float), None)
        )
        order = np.argsort(times, kind="stable")
        values = {each.number: _within_range(each, each.numbers)[order] for each in choice.series}
    times, even = times[order], columns.is_even(times[order])

    by_gaps: dict[bytes, list[Column]] = {}
    for each in choice.series:
        by_gaps.setdefault(np.packbits(np.isnan(values[each.number])).tobytes(), []).append(each)
    groups = []
    for alike in by_gaps.values():
        step = max(_TOGETHER // len(times), 1)
        for part in (alike[first : first + step] for first in range(0, len(alike), step)):
            series = _series(asked.kind, np.array([values[each.number] for each in part]), times, even, part[0])
            groups.append(_varying(Group(part, series)))
    _require_few_uneven(groups, limits)
    return Sheet(groups, choice, unit, _notes(asked, table, choice.time, even))


def _require_shape(table: Table, limits: Limits) -> None:
    rows, layout = len(table.cells), "In a text file each series is a column, and in JSON or npy a row."
    if rows < _MIN_STEPS:
        raise FbmError(
            "data", f"data has {table.width} series of {rows} values, and H needs at least {_MIN_STEPS} steps. {layout}"
        )
    if table.width > limits.max_series:
        raise FbmError(
            "data",
            f"data has {table.width} series, over the limit of {limits.max_series}. Send fewer at a time. {layout}",
        )
    if rows > limits.max_series_values:
        raise FbmError(
            "data", f"A series of {rows} values is over the limit of {limits.max_series_values}. Send a part of it."
        )


def _times(column: Column) -> tuple[Array, str | None]:
    if dates.are_dates(column.sample()):
        times, unit = dates.read(column.table)
    else:
        times, unit = _within_range(column, column.table.numbers()[:, 0]), None
    order = np.argsort(times, kind="stable")
    for row in np.flatnonzero(np.diff(times[order]) < 1 / MAX_VALUE)[:1].tolist():
        here, there = (column.table.where(order[place], 0) for place in (row + 1, row))
        raise unreadable(f"{here} has the same time as {there}. Keep one row for each time, or pass dt.")
    return times, unit


def _within_range(column: Column, values: Array) -> Array:
    for row in np.flatnonzero(np.abs(values) > MAX_VALUE)[:1].tolist():
        raise unreadable(
            f"{column.table.where(row, 0)} is over {MAX_VALUE:g} in size. Use another unit, or NA for a gap."
        )
    return values


def _series(kind: str, values: Array, times: Array, even: bool, column: Column) -> Series:
    """An increment is listed at the time at which it ends. Where times are uneven, the first has no known start."""
    present = np.flatnonzero(~np.isnan(values[0]))
    if even:
        times = np.linspace(times[0], times[-1], len(times))
    if kind == "increments" and not even:
        present = present[present > 0]
    if (count := len(present) - (kind == "path")) < _MIN_STEPS:
        fault = f"{column} has {max(count, 0)} steps, and H needs at least {_MIN_STEPS}."
        raise FbmError("data", f"{fault} Send more values, or name other series with column.")
    if kind == "path":
        starts, ends = times[present[:-1]], times[present[1:]]
    else:
        starts, ends = np.r_[2 * times[0] - times[1], times[:-1]][present], times[present]
    knots = np.r_[starts[0], ends]
    return Series(kind, values[:, present], starts, ends, np.array_equal(starts, knots[:-1]) and columns.is_even(knots))


def _varying(group: Group) -> Group:
    series = group.series
    steps, lengths = series.steps(), series.ends - series.starts
    bends = np.abs(steps - np.outer(steps.sum(axis=1) / lengths.sum(), lengths)).max(axis=1)
    # Row numbers, taken as increments, are a line too.
    straight = np.ptp(np.diff(series.values), axis=1) if series.even else np.ptp(series.values, axis=1)
    rounding = 1e-14 * np.abs(series.values).max(axis=1) + 1e-140
    for row in np.flatnonzero(np.minimum(bends, straight) <= rounding)[:1].tolist():
        shape = (
            "constant"
            if np.ptp(series.values[row]) <= rounding[row]
            else "a straight line, as times or row numbers are"
        )
        raise FbmError(
            "data",
            f"{group.columns[row]} is {shape}, so it has no H. Send a series that varies, or name one with column.",
        )
    return group


def _require_few_uneven(groups: list[Group], limits: Limits) -> None:
    uneven, most = [group for group in groups if not group.series.even], limits.max_uneven_times
    for group in (group for group in uneven if group.series.count > most):
        raise FbmError(
            "data",
            f"{group.columns[0]} has gaps or uneven times, and its {group.series.count} steps are over the limit of "
            f"{most} for that. Send a part of it, or one without gaps. To count rows as evenly spaced whatever their "
            "times, pass dt=1.",
        )
    if sum(work(group.series.count, len(group.columns)) for group in uneven) > 2 * work(max(most, 1024), 1):
        raise FbmError(
            "data",
            "These are too many series with gaps or uneven times. Send fewer at a time, or name some with column.",
        )


def _notes(asked: Layout, table: Table, time: Column | None, even: bool) -> list[str]:
    if time and not even and asked.kind == "increments":
        return [
            "The times are uneven, so each increment is taken to run from the time in the row before it. If rows are "
            "missing instead, add them with NA. To count rows as evenly spaced, pass dt=1."
        ]
    spacing = np.diff(table.lines if table.lines and not time else [0, 1])
    for row in np.flatnonzero(spacing > spacing.min())[:1].tolist():
        assert table.lines
        return [f"Empty lines were skipped, first after line {table.lines[row]}. If they are gaps, write NA in them."]
    return []
