"""Which columns of a table are series, which one holds their times, and which one tells them apart."""

from dataclasses import dataclass, field, replace

import numpy as np

from fbmserve.refusal import FbmError, shown
from fbmserve.tables.errors import unreadable
from fbmserve.tables.moments import parse
from fbmserve.tables.series import shapes
from fbmserve.tables.series.columns import Column, Role, find, is_in_order, role
from fbmserve.tables.table import Table

_FEW_COLUMNS = 10


@dataclass(frozen=True)
class Layout:
    """What the caller has said of a table, under the names of those parameters."""

    column: list[str] = field(default_factory=list)
    time_column: str | None = None
    dt: float | None = None
    group: str | None = None
    stack: bool | None = None
    missing: list[str] = field(default_factory=list)
    pool: bool = False
    series_in: str | None = None


@dataclass(frozen=True)
class Choice:
    series: list[Column]
    time: Column | None  # with dt, it only tells which way the rows run
    clock: Column | None  # the times of day beside dates
    group: Column | None
    notes: list[str]  # warnings for all series


def choose(asked: Layout, table: Table) -> Choice:
    columns = [Column(table.select(slice(place, place + 1))) for place in range(table.width)]
    chosen = list(
        {
            each.number: each for text in asked.column for each in find(columns, "column", text)
        }.values()
    )
    levels = _index_levels(table)
    time, group = (
        None if text is None else find(columns + levels, name, text)[0]
        for name, text in (("time_column", asked.time_column), ("group", asked.group))
    )
    for name, column in ("time_column", time), ("group", group):
        if column in chosen or (name == "group" and column and column is time):
            raise FbmError(
                "column", f"{column} is also the {name}. Choose another for one of them."
            )
    others = [
        each for each in columns if each is not time and each is not group and each not in chosen
    ]
    roles = {
        each: role(each, each is columns[0]) if len(columns) > 1 else Role.SERIES for each in others
    }

    keys = Column(table.keys) if table.keys else None
    # Among many simulated paths, a smooth one may well only rise.
    may_be_series = (
        table.original is not None or len(columns) > _FEW_COLUMNS or bool(asked.dt or keys)
    )
    time = time or _time(roles, may_be_series, group is not None, asked.dt is not None) or keys
    for level in reversed(levels):
        if time is None and level is not group and (level.has_dates or not level.has_text):
            is_counter = level.table.columns[0].dtype.kind in "iu" and not table.index.names[-1]  # type: ignore[union-attr]
            if not is_counter or np.all(np.diff(level.numbers) > 0):
                time = level
    clock = next(
        (
            each
            for each in others
            if time and each is not time and _is_clock(each) and _is_day(time)
        ),
        None,
    )
    series = chosen or [each for each in others if roles[each] in (Role.SERIES, Role.RISING)]
    if not series:
        fault = "data has no column of values, only times, row numbers or text."
        raise FbmError("data", f"{fault} Add one, or name it with column.")

    notes = [] if group or table.original else _of_tracks(roles, None if clock else time, asked)
    year = [] if chosen else shapes.months(series)
    if asked.stack:
        series = year or series
    elif asked.stack is None and not chosen and (year or _is_years(time, series)):
        notes.append(
            "The columns look like the months of one series. If they are, use stack=true, and else stack=false."
        )
    doubtful = [Role.CLOCK] * (time is None and not asked.dt) + [
        Role.TEXT,
        Role.REGULAR,
        Role.CLOCK,
    ] * (not chosen)
    if left_out := [
        str(each.number) for each in others if roles[each] in doubtful and each is not time
    ][:10]:
        notes.append(
            f"Columns that seem to hold no series were left out: {', '.join(left_out)}, counted from 0. "
            "Name the series with column, and their times with time_column or dt."
        )
    return Choice(series, time, clock, group, notes)


def _index_levels(table: Table) -> list[Column]:
    if not table.index:
        return []
    names = [name or "time" for name in table.index.names or [""] * table.index.width]
    index = replace(table.index, names=names)
    return [Column(index.select(slice(n, n + 1))) for n in range(index.width)]


def doubt(column: Column) -> list[str]:
    """Of a column that is taken for a series."""
    if column.has_dates:
        raise unreadable(
            f"{column} holds dates, which are no series. Add a column of values, or name it with column."
        )
    known = column.numbers[~np.isnan(column.numbers)]
    if (
        is_in_order(known)
        or np.all(known[1:] >= known[:-1])
        or (column.has_time_name and column.name != "T")
    ):
        return [
            "This column may hold times, row numbers or labels, and not data. If so, name it with time_column or group."
        ]
    return []


def _time(
    roles: dict[Column, Role], may_be_series: bool, grouped: bool, has_dt: bool
) -> Column | None:
    candidates = [
        Role.DATES,
        Role.TIMES,
        *[Role.CLOCK] * grouped,
        *[Role.RISING] * (not may_be_series),
    ]
    candidates += [Role.REGULAR] * (not has_dt)
    found = [each for role in candidates for each in roles if roles[each] is role]
    column = next(
        (each for each in found if not _is_clock(each) or not any(map(_is_day, found))), None
    )
    if column and roles[column] is Role.RISING:
        raise FbmError(
            "time_column",
            f"{column} only rises or only falls, so it could be times or a series. If it is times, add "
            f"time_column={column.number}. If the rows are evenly spaced, add dt=1.",
        )
    return column


def _is_clock(column: Column) -> bool:
    return (
        column.has_dates
        and bool(column.sample)
        and all((found := parse(text)) and not found.orders for text in column.sample)
    )


def _is_day(column: Column) -> bool:
    if column.table.columns[0].dtype.kind == "M":
        return bool(
            np.all(column.table.columns[0][:99] == column.table.columns[0][:99].astype("M8[D]"))
        )
    return column.has_dates and all(
        (found := parse(text)) and found.orders and not found.seconds for text in column.sample
    )


def _is_years(time: Column | None, series: list[Column]) -> bool:
    """Of a table without names."""
    if not time or time.name or len(series) not in (12, 13):
        return False
    return bool(np.all((time.numbers > 1500) & (time.numbers < 2300) & (time.numbers % 1 == 0)))


def _of_tracks(roles: dict[Column, Role], time: Column | None, asked: Layout) -> list[str]:
    if not (column := shapes.tracks(roles, time)):
        return []
    fault = f"data seems to hold {len(column.labels[0])} series, one below the other."
    remedy = f"To tell them apart, use group={shown(column.label)}."
    if asked.dt is None and (not time or len(time.labels[0]) < time.table.height):
        raise FbmError(
            "group", f"{fault} {remedy} If the rows are one series, name its column and add dt=1."
        )
    return [f"{fault} {remedy}"]
