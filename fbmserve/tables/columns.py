"""Which columns of a table are series, and which one holds their times."""

import re
from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from fbmserve.caching import lazy
from fbmserve.numerics import Array
from fbmserve.refusal import FbmError, shown
from fbmserve.tables import dates
from fbmserve.tables.table import GAPS, Table, unreadable

_TIME_NAME = re.compile(
    r"(?:t|times?|time.?stamp|dates?|date.?time|years?|yr|months?|weeks?|days?|hours?|minutes?|seconds?|frames?|"
    r"zeit|datum|jahr)(?:[ _]*[(\[].*|_(?:m?s|sec|min|h|utc))?",
    re.IGNORECASE,
)
_INDEX_NAME = re.compile(r"|index|unnamed: 0|i|id|no\.?|#|row", re.IGNORECASE)
_SAMPLED = 50
_FEW_COLUMNS = 10


@dataclass(frozen=True)
class Layout:
    """What the caller has said of a table, under the names of those parameters."""

    kind: str
    column: list[str]
    time_column: str | None
    dt: float | None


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

    @lazy
    def numbers(self) -> Array:
        return self.table.numbers(gaps=True)[:, 0]

    def sample(self) -> list[object]:
        """Some of its cells that are no gaps. Of cells that are all numbers, one tells as much."""
        cells = self.table.cells[:: max(len(self.table.cells) // _SAMPLED, 1), 0]
        if cells.dtype != object:
            return list(cells[~np.isnan(cells)][:1].tolist())
        return [cell for cell in cells.tolist() if str(cell).strip().lower() not in GAPS]


@dataclass(frozen=True)
class Choice:
    series: list[Column]
    time: Column | None
    notes: dict[int, list[str]]  # warnings, by the number of a series' column


def upright(table: Table) -> Table:
    """With a column for each series. JSON and npy have a row for each, and a lone row is one series."""
    by_rows = table.width > 1 and not table.names and (table.lines is None or len(table.cells) == 1)
    if not by_rows:
        return table
    return replace(Table.of(table.cells.T), decimal=table.decimal, original=table)


def choose(asked: Layout, table: Table) -> Choice:
    columns = [Column(table.select(slice(place, place + 1))) for place in range(table.width)]
    chosen = {each.number: each for text in asked.column for each in _find(columns, "column", text)}
    time = None
    if asked.time_column is not None:
        time = _find(columns, "time_column", asked.time_column)[0]
        if time.number in chosen:
            raise FbmError("column", f"{time} is also the time_column. Choose another for one of them.")
    others = [each for each in columns if each is not time and each.number not in chosen]
    roles = {each: _role(each, first=each is columns[0]) if len(columns) > 1 else Role.SERIES for each in others}

    told = time is not None or asked.dt is not None
    if not told:
        # Among many simulated paths, a smooth one may well only rise.
        time = _time(roles, may_be_series=table.original is not None or len(columns) > _FEW_COLUMNS)
    series = list(chosen.values()) or [each for each in others if roles[each] in (Role.SERIES, Role.RISING)]
    if not series:
        fault = "data has no column of values, only times, row numbers or text."
        raise FbmError("data", f"{fault} Add one, or name it with column.")

    doubtful = [Role.CLOCK] * (time is None and not told) + [Role.TEXT, Role.REGULAR, Role.CLOCK] * (not chosen)
    left_out = ", ".join([str(each.number) for each in others if roles[each] in doubtful and each is not time][:10])
    note = (
        f"Columns that seem to hold no series were left out: {left_out}, counted from 0. "
        "Name the series with column, and their times with time_column or dt."
    )
    return Choice(series, time, {each.number: [note] * bool(left_out) + _doubt(each) for each in series})


def _find(columns: list[Column], parameter: str, text: str) -> list[Column]:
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
                raise FbmError(parameter, f"{fault} Use a number, such as {parameter}={found[0].number}.")
            return found
    if parameter == "column" and len(parts := re.split("[,;]", text)) > 1:
        return [each for part in parts for each in _find(columns, parameter, part)]
    known = [f"{each.number}" + (f" ({shown(each.name)})" if each.name else "") for each in columns[:12]]
    listed = ", ".join(known + ["..."] * (len(columns) > 12))
    raise FbmError(parameter, f"data has no column {shown(text)}. Use a name or a number: it has {listed}.")


def _role(column: Column, first: bool) -> Role:
    if dates.are_dates(sample := column.sample()):
        return Role.DATES
    is_index = bool(column.table.names and _INDEX_NAME.fullmatch(column.name) and (first or column.name))
    if not sample:
        return Role.INDEX if np.isnan(column.numbers).all() else Role.SERIES
    if not any(map(column.table.is_number, sample)):
        return Role.INDEX if is_index else Role.TEXT
    values = column.numbers
    in_order = _is_in_order(values)
    regular = bool(in_order or column.name) and bool(np.ptp(values) > 0) and is_even(np.sort(values))
    if _TIME_NAME.fullmatch(column.name) and (in_order or column.name != "T"):  # which may be a temperature
        return Role.TIMES if in_order or regular else Role.CLOCK
    if is_index and np.all(values % 1 == 0):
        return Role.INDEX
    if regular and in_order:
        return Role.REGULAR
    return Role.RISING if in_order and (first or is_index) else Role.SERIES


def _is_in_order(values: Array) -> bool:
    """Nearly: times with a slip or a gap must not pass for data."""
    steps = np.diff(values[~np.isnan(values)])
    return bool(max(np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)) > 0.97 * len(steps))


def is_even(times: Array) -> bool:
    """Up to the rounding of times that were saved with few digits."""
    lattice = np.linspace(times[0], times[-1], len(times))
    return bool(np.abs(times - lattice).max() <= 0.06 * (times[-1] - times[0]) / max(len(times) - 1, 1))


def _time(roles: dict[Column, Role], may_be_series: bool) -> Column | None:
    candidates = [Role.DATES, Role.TIMES, *[Role.RISING] * (not may_be_series), Role.REGULAR]
    column = next((each for role in candidates for each in roles if roles[each] is role), None)
    if column and roles[column] is Role.RISING:
        raise FbmError(
            "time_column",
            f"{column} only rises or only falls, so it could be times or a series. If it is times, add "
            f"time_column={column.number}. If the rows are evenly spaced, add dt=1.",
        )
    return column


def _doubt(column: Column) -> list[str]:
    if dates.are_dates(column.sample()):
        raise unreadable(f"{column} holds dates, which are no series. Add a column of values, or name it with column.")
    values = column.numbers
    steps = np.diff(values[~np.isnan(values)])
    if _is_in_order(values) or np.all(steps >= 0) or (_TIME_NAME.fullmatch(column.name) and column.name != "T"):
        return ["This column may hold times, years or row numbers, and not data. If so, name it with time_column."]
    return []
