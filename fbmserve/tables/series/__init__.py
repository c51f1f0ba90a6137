"""The series of a table, each in order of time."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fbmserve.limits import Limits
from fbmserve.numerics import MAX_VALUE, Array
from fbmserve.refusal import FbmError, shown
from fbmserve.tables.errors import blame_parameter, unreadable
from fbmserve.tables.series import dates, gaps
from fbmserve.tables.series.choice import Choice, Layout, choose, doubt
from fbmserve.tables.series.columns import Column
from fbmserve.tables.table import Table

MIN_STEPS = 8
Rows = NDArray[np.intp] | slice


@dataclass(frozen=True)
class Track:
    """Series with the same times: all of a table, or those of one group."""

    group: str | int | None
    times: Array
    values: Array  # a row for each series, with NaN for a gap
    where: Callable[[int, int], str]  # a value stood in the file, given its series and its place


@dataclass(frozen=True)
class Sheet:
    tracks: list[Track]
    labels: list[str | int]  # of the series, which every track has
    notes: list[list[str]]  # warnings, for each of those
    time_column: str | int | None
    time_unit: str | None  # of dates
    skips_weekends: bool
    reading: str


def footprint(data: Table) -> int:
    return 80 * data.height * data.width + 2**12 * min(data.height, data.width)


def sheet(data: Table, asked: Layout, limits: Limits) -> Sheet:
    table = _upright(data)
    _require_shape(table, asked, limits)
    with blame_parameter("data"):
        choice, missing = choose(asked, table), gaps.StatedGaps.parse(asked.missing)
        doubts = [doubt(each) for each in choice.series]
        numbers, guesses = zip(
            *(gaps.read_series(each.table, missing) for each in choice.series), strict=True
        )
        values = np.array(
            [_within_range(*pair) for pair in zip(choice.series, numbers, strict=True)]
        )
        notes, groups = [*table.notes, *choice.notes], _groups(choice.group, len(values), limits)
        if not choice.group and _ends_in_total(values):
            notes.append(
                f"The last row is the sum of the others, and was left out: see {table.where(-1, 0)}."
            )
            choice, values = _less_last_row(choice), values[:, :-1]
        times, unit, weekends = _times(choice, asked.dt, groups)
        tracks = [
            _track(choice, asked, label, rows, times, values, notes)
            for label, rows in groups.items()
        ]
    if times is None and not choice.group:
        notes += _of_empty_lines(table)
    labels = [each.label for each in choice.series]
    own = [gaps.warnings_for([guess]) + other for guess, other in zip(guesses, doubts, strict=True)]
    if asked.stack:
        labels, own = [f"{labels[0]} to {labels[-1]}"], [gaps.warnings_for(guesses)]
    time = choice.time.label if choice.time and asked.dt is None else None
    listed = ", ".join(map(shown, labels[:5]))
    reading = f"{table.height} rows. Series: {listed}. Times: {'row numbers' if time is None else shown(time)}."
    return Sheet(tracks, labels, [each + notes for each in own], time, unit, weekends, reading)


def _upright(table: Table) -> Table:
    """With a column for each series. JSON and npy have a row for each, and a lone row is one series."""
    by_rows = (
        table.width > 1
        and not table.names
        and not table.keys
        and not table.index
        and (table.lines is None or table.height == 1)
    )
    return (
        replace(
            Table.of(np.asarray(table.columns)),
            decimal=table.decimal,
            original=table,
            notes=table.notes,
        )
        if by_rows
        else table
    )


def _require_shape(table: Table, asked: Layout, limits: Limits) -> None:
    rows, layout = table.height, "In a text file each series is a column, and in JSON or npy a row."
    if rows * (table.width if asked.stack or asked.pool else 1) < MIN_STEPS:
        fault = f"data has {table.width} series of {rows} values, and H needs at least {MIN_STEPS} steps."
        raise FbmError("data", f"{fault} {layout}")
    if table.width > limits.max_series:
        fault = f"data has {table.width} series, over the limit of {limits.max_series}."
        raise FbmError("data", f"{fault} Send fewer at a time. {layout}")
    if (count := rows * (table.width if asked.stack else 1)) > (most := limits.max_series_values):
        raise FbmError(
            "data", f"A series of {count} values is over the limit of {most}. Send a part of it."
        )


def _groups(column: Column | None, series: int, limits: Limits) -> dict[Any, Rows]:
    if not column:
        return {None: slice(None)}
    labels, places = column.labels
    if len(labels) * series > (most := limits.max_series):
        fault = f"group={shown(column.label)} makes {len(labels) * series} series, over the limit of {most}."
        raise FbmError(
            "group", f"{fault} Check that it is the right column, or send fewer at a time."
        )
    rows = np.split(np.argsort(places, kind="stable"), np.bincount(places).cumsum()[:-1])
    return {
        label: own
        for label, own in zip(labels, rows, strict=True)
        if label not in ("", "nan") or len(labels) == 1
    }


def _ends_in_total(values: Array) -> bool:
    last, sizes = values[:, -1], np.nan_to_num(np.abs(values[:, :-1]))
    return bool(
        np.all(np.abs(last - np.nansum(values[:, :-1], axis=1)) <= 1e-7 * abs(last))
        and np.any(abs(last) > sizes.max(axis=1))
    )


def _less_last_row(choice: Choice) -> Choice:
    def shorter(column: Column | None) -> Column | None:
        return column and Column(replace(column.table, columns=[column.table.columns[0][:-1]]))

    return replace(choice, time=shorter(choice.time), clock=shorter(choice.clock))


def _times(
    choice: Choice, dt: float | None, groups: dict[Any, Rows]
) -> tuple[Array | None, str | None, bool]:
    """Those of the rows, their unit, and whether they skip weekends."""

    def in_order(times: NDArray[Any]) -> bool:
        steps = np.concatenate([np.diff(times[rows]) for rows in groups.values()]).astype(float)
        return bool(np.all(steps >= 0) or np.all(steps <= 0))

    if not (column := choice.time):
        return None, None, False
    try:
        times: Any = (
            dates.read(column.table, in_order)
            if column.has_dates
            else _within_range(column, column.table.numbers()[:, 0])
        )
    except FbmError:
        if dt is None:
            raise
        return None, None, False
    if not column.has_dates and (compact := dates.from_compact(times)) is not None:
        times = compact
    if times.dtype.kind != "M":
        return (
            times - times.min() if column.has_dates else times,
            "seconds" if column.has_dates and not dt else None,
            False,
        )
    if choice.clock and not dt:
        times = times + np.rint(
            1e6 * np.asarray(dates.read(choice.clock.table, lambda times: True), float)
        ).astype("m8[us]")
    counted, unit = dates.count_from_earliest(times)
    return (counted, None, False) if dt else (counted, unit, dates.skips_weekends(times))


def _track(
    choice: Choice,
    asked: Layout,
    group: Any,
    rows: Rows,
    times: Array | None,
    values: Array,
    notes: list[str],
) -> Track:
    order = np.arange(values.shape[1])[rows]
    if times is not None and not np.all(np.diff(times[rows]) >= 1 / MAX_VALUE):
        assert choice.time
        steps = np.diff(times[rows])
        if asked.dt and len(np.unique(times[rows])) < len(
            order
        ):  # they still tell which way the rows run
            order = order[:: -1 if np.all(steps <= 0) and steps.any() else 1]
        else:
            order = order[np.argsort(times[rows], kind="stable")]
            notes += _of_order(choice.time, times[order], order, steps, asked) * (
                not any("out of order" in each for each in notes)
            )
        values = values[:, order]
    else:
        values = values[:, rows]
    width = len(values) if asked.stack else 1
    if times is None or asked.dt:
        own: Any = np.arange(len(order) * width) * (asked.dt or 1.0)
    else:
        own = times[order]
        own = (
            (
                own[:, None]
                + np.arange(width)
                * (np.diff(own).min(initial=np.inf) if len(own) > 1 else 1)
                / width
            ).ravel()
            if width > 1
            else own
        )
    return Track(
        group,
        own,
        values.T.reshape(1, -1) if asked.stack else values,
        partial(_where, choice.series, order, width),
    )


def _where(
    series: list[Column], order: NDArray[np.intp], width: int, number: int, place: int
) -> str:
    return series[number + place % width].table.where(order[place // width], 0)


def _of_order(
    time: Column, times: Array, order: NDArray[np.intp], steps: Array, asked: Layout
) -> list[str]:
    """Refuses a time that comes twice. Rows in no order at all are no slip, and get no warning."""
    for place in np.flatnonzero(np.diff(times) < 1 / MAX_VALUE)[:1].tolist():
        here, there = (time.table.where(order[each], 0) for each in (place + 1, place))
        remedy = (
            "Keep one row for each time, or pass dt."
            + " If these are several series, name their labels with group." * (not asked.group)
        )
        raise unreadable(f"{here} has the same time as {there}. {remedy}")
    against = np.flatnonzero(steps * np.sign(np.sign(steps).sum()) < 0)
    if not 0 < len(against) <= 0.03 * len(steps):
        return []
    place = time.table.where(np.sort(order)[against[0] + 1], 0)
    return [
        f"The rows were sorted, since the times are out of order at {place}. Check that time and the one before."
    ]


def _within_range(column: Column, values: Array) -> Array:
    for row in np.flatnonzero(np.abs(values) > MAX_VALUE)[:1].tolist():
        raise unreadable(
            f"{column.table.where(row, 0)} is over {MAX_VALUE:g} in size. Use another unit, or NA for a gap."
        )
    return values


def _of_empty_lines(table: Table) -> list[str]:
    if table.lines is None or isinstance(table.lines, range):
        return []
    spacing = np.diff(table.lines)
    broken = [
        any("\v" in str(column[row]) for column in table.columns)
        for row in np.flatnonzero(spacing > spacing.min())[:999]
    ]
    for row in np.flatnonzero(spacing > spacing.min())[:999][~np.array(broken, bool)][:1].tolist():
        return [
            f"Empty lines were skipped, first after {table.line} {table.lines[row]}. If they are gaps, write NA there."
        ]
    return []
