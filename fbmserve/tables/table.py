"""The typed table that every input becomes, whether it is a file, an array or a data frame."""

import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fbmserve.messages import Message
from fbmserve.numerics import Array
from fbmserve.numerics.progress import checkpoint
from fbmserve.refusal import shown
from fbmserve.tables import cells, durations
from fbmserve.tables.errors import unreadable

# Text is parsed in chunks of this many cells, so that one odd cell slows down only its own chunk.
_CELLS_PER_CHUNK = 2**10
# The memory of a column of text is judged from this many of its cells.
_SAMPLED_CELLS = 256
# A Python integer, with its place in a list.
_BYTES_PER_LINE_NUMBER = 40
# The entry in `places` for a level of an index, which has no position among the columns.
INDEX_PLACE = 0
# No estimate is made from fewer steps than this, so nothing with fewer values can be a series.
MIN_SERIES_LENGTH = 8


@dataclass(frozen=True)
class SecondReading:
    """Another plausible way to read the input, which was decided against.

    The estimate tries it too, and warns unless the result is the same. The warning is made of these parts:
    "<guess> As it was read, H = 0.68. <condition>, use <changes>, which gives H = 0.82."

    Attributes
    ----------
    guess
        A sentence that says what was guessed, such as "1.236 was read as a decimal number."
    condition
        When the other reading is right, such as "If the dot marks thousands".
    changes
        The parameters that select the other reading, such as {"thousands": "."}.
    """

    guess: str
    condition: str
    changes: Mapping[str, Any]


@dataclass(frozen=True)
class Table:
    """Named columns of equal length, and the place in the input that each cell came from.

    A column is a one-dimensional NumPy array, and its dtype says what it holds:

    ===============  ==========================================================  ======
    dtype            Contents                                                    A gap
    ===============  ==========================================================  ======
    float            Numbers, at the precision in which they were stored         NaN
    int or uint      Whole numbers, exact at any size                            never
    bool             Flags                                                       never
    datetime64       Dates, in the unit of their source                          NaT
    timedelta64      Durations, in the unit of their source                      NaT
    object (of str)  Text: labels, or numbers and dates that are not yet parsed  ""
    ===============  ==========================================================  ======

    Only a column of text ever has its contents guessed. A table is never changed in place, since its arrays
    may be those of the user's own data frame.

    Attributes
    ----------
    columns
        The columns. Those of one dtype may be the rows of a single two-dimensional array.
    names
        The names of the columns. It is empty if the input has no header.
    places
        The position of each column in the input, counted from 1 as a spreadsheet does. Messages name a cell
        by that. The parameter `column` counts from 0.
    lines
        The position of each row in the input, counted from 1. It is None if the rows are simply 1, 2, 3, ...
        and the input is not text or a sheet.
    line_noun
        What the input calls a row: "line" or "row".
    other_names
        The other rows above the table that could have been its header.
    index
        The index of a data frame, or the keys of the rows in JSON, with a column for each level. A level
        without a name has the name "". It is None if there is none, or if it only counts the rows from 0.
    decimal
        The decimal mark in the columns of text, if it is known.
    series_in
        Whether the input's format has a series in each of its "rows" or "columns", unless the user says.
    is_plain_list
        Whether the input was a list or a vector. It is then one series, whatever `series_in` the user says.
    is_frame
        Whether the input was a data frame or a Parquet file.
    transposed_from
        The table of which this one is the transpose. `places` and `lines` are then positions in that table.
    source
        The part of a file that was read, such as "sheet Data". It is empty if the file has no parts.
    left_out
        A phrase for each part of the input that is not in the table, such as "3 lines above the table" or
        "variable notes (text)". A header, empty lines and wholly empty columns need none.
    warnings
        What is wrong with the input, as complete sentences. Every estimate or refusal carries them.
    second_readings
        The other ways in which the input might have been meant.
    read_as_text
        For a long text whose numbers Arrow has parsed: returns the cells of the column at a place, as they
        were written. Labels such as 1.1 and 1.10 differ only there.
    """

    columns: NDArray[Any] | list[NDArray[Any]]
    names: Sequence[str]
    places: Sequence[int]
    lines: Sequence[int] | None = None
    line_noun: str = "row"
    other_names: Sequence[Sequence[str]] = ()
    index: "Table | None" = None
    decimal: str | None = None
    series_in: str = "columns"
    is_plain_list: bool = False
    is_frame: bool = False
    transposed_from: "Table | None" = None
    source: str = ""
    left_out: tuple[str, ...] = ()
    warnings: tuple[Message, ...] = ()
    second_readings: tuple[SecondReading, ...] = ()
    read_as_text: Callable[[int], NDArray[Any]] | None = None

    @classmethod
    def of(cls, array: NDArray[Any]) -> "Table":
        """Return the table of an array with one or two dimensions. Of several columns, each row is a series."""
        columns = array.reshape(len(array), -1).T
        is_plain_list = array.ndim == 1
        series_in = "rows" if len(columns) > 1 else "columns"
        places = range(1, len(columns) + 1)
        return cls(columns, (), places, series_in=series_in, is_plain_list=is_plain_list)

    @classmethod
    def named(cls, columns: list[NDArray[Any]], names: Sequence[str]) -> "Table":
        """Return the table of these columns, which have these names."""
        return cls(columns, [cells.label(name) for name in names], range(1, len(columns) + 1))

    @property
    def width(self) -> int:
        return len(self.columns)

    @property
    def height(self) -> int:
        return len(self.columns[0])

    def memory_bytes(self) -> int:
        """Return roughly the memory that the table holds, with that of its index."""
        if isinstance(self.columns, np.ndarray) and self.columns.dtype != object:
            return self.columns.nbytes  # which saves a loop over what may be millions of columns
        size = 0
        for column in self.columns:
            size += column.nbytes
            if column.dtype == object:
                size += _string_bytes(column)
        if isinstance(self.lines, list):
            size += _BYTES_PER_LINE_NUMBER * len(self.lines)
        return size + (self.index.memory_bytes() if self.index else 0)

    def where(self, row: int, column: int) -> str:
        """Return the place of a cell in the input, as a message names it: "line 12, column 3"."""
        line = row + 1 if self.lines is None else self.lines[row]
        place = self.places[column]
        if self.transposed_from:
            return self.transposed_from.where(place - 1, line - 1)
        if place == INDEX_PLACE:
            return f"{self.line_noun} {line} of the index"
        return f"{self.line_noun} {line}, column {place}"

    def cell_numbers(self, column: int) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """Return the line and the column that `where` names, for each cell of one column."""
        lines = np.arange(1, self.height + 1) if self.lines is None else np.asarray(self.lines)
        place = self.places[column]
        source = self.transposed_from
        if source is None:
            return lines, np.full(self.height, place)
        source_line = place if source.lines is None else source.lines[place - 1]
        return np.full(self.height, source_line), np.asarray(source.places)[lines - 1]

    def select(self, columns: slice) -> "Table":
        """Return a table of some of the columns."""
        return replace(
            self,
            columns=self.columns[columns],
            names=self.names[columns],
            places=self.places[columns],
        )

    def column(self, position: int) -> "Table":
        """Return a table of the one column at this position."""
        return self.select(slice(position, position + 1))

    def as_written(self) -> "Table":
        """Return the table with all its cells as text, if the input was text, and else unchanged."""
        if self.read_as_text is None:
            return self
        texts = [
            column if column.dtype == object else self.read_as_text(place)
            for column, place in zip(self.columns, self.places, strict=True)
        ]
        return replace(self, columns=texts, read_as_text=None)

    def take_rows(self, rows: NDArray[np.intp]) -> "Table":
        """Return a table of some of the rows. Messages still name their places in the input."""
        lines = np.arange(1, self.height + 1) if self.lines is None else np.asarray(self.lines)
        columns = self.columns
        columns = (
            [column[rows] for column in columns] if isinstance(columns, list) else columns[:, rows]
        )
        table = replace(
            self,
            columns=columns,
            lines=lines[rows].tolist(),
            index=self.index.take_rows(rows) if self.index else None,
        )
        read_all_rows = self.read_as_text
        if read_all_rows:
            table = replace(table, read_as_text=lambda place: read_all_rows(place)[rows])
        return table

    def numbers(self, allow_gaps: bool = False) -> Array:
        """Return all cells as a new array of floats, with a row for each row of the table.

        Durations become seconds. With `allow_gaps`, an empty cell becomes NaN, and so does text such as NA or
        ***. Any other cell that is not a finite number is refused.
        """
        if isinstance(self.columns, list) and self.width > 1:  # the columns may differ in dtype
            return np.hstack(
                [self.column(position).numbers(allow_gaps) for position in range(self.width)]
            )

        numbers = self._as_floats(allow_gaps) + 0.0  # the sum is a copy, and has 0 in place of -0
        is_wrong = np.isinf(numbers) if allow_gaps else ~np.isfinite(numbers)
        if is_wrong.any():
            row, column = np.argwhere(is_wrong)[0].tolist()
            fault = "has no value" if np.isnan(numbers[row, column]) else "is not finite"
            raise unreadable(
                f"{self.where(row, column)} {fault}. Put a finite number there, or delete that row."
            )
        return numbers

    def _as_floats(self, allow_gaps: bool) -> Array:
        """Convert a table whose columns all have one dtype."""
        rows = self.columns[0][:, None] if isinstance(self.columns, list) else self.columns.T
        if rows.dtype.kind == "M":
            raise unreadable(f"{self.where(0, 0)} has a date. Send numbers.")
        if rows.dtype.kind == "m":
            return durations.to_seconds(rows)
        if rows.dtype != object:
            return np.asarray(rows, float)

        numbers = np.empty(rows.shape)
        rows_per_chunk = max(_CELLS_PER_CHUNK // self.width, 1)
        for first_row in range(0, len(rows), rows_per_chunk):
            checkpoint()
            chunk = slice(first_row, first_row + rows_per_chunk)
            try:
                numbers[chunk] = _parse_plain_numbers(rows[chunk], self.decimal)
            except ValueError:
                numbers[chunk] = self._parse_cell_by_cell(rows[chunk], first_row, allow_gaps)
        return numbers

    def _parse_cell_by_cell(self, texts: NDArray[Any], first_row: int, allow_gaps: bool) -> Array:
        """Parse the rows from `first_row` on, in any spelling, and name the first cell that fails."""
        is_missing = cells.is_mark if allow_gaps else cells.is_gap
        numbers = np.full(texts.shape, np.nan)
        has_durations = [_is_of_durations(column) for column in self.columns]
        for (row, column), text in np.ndenumerate(texts):
            if is_missing(text):
                continue
            try:
                if has_durations[column]:
                    numbers[row, column] = durations.parse_seconds(text)
                else:
                    numbers[row, column] = cells.number(text, self.decimal)
            except ValueError as error:
                place = self.where(first_row + row, column)
                raise unreadable(
                    f"{place} has {shown(text.strip())}, but {error}. Correct that cell."
                ) from None
        return numbers


def _is_of_durations(texts: NDArray[Any]) -> bool:
    """Return whether a column of text starts and ends with a duration. One among numbers is an error."""
    return all(durations.DURATION.fullmatch(texts[row].strip()) for row in (0, -1))


def _parse_plain_numbers(texts: NDArray[Any], decimal: str | None) -> Array:
    """Parse many cells at once, or raise ValueError unless each is empty or a number without formatting."""
    cell_texts = texts.ravel().tolist()
    joined = "".join(cell_texts)
    if "_" in joined:
        raise ValueError("Python would read 1_0 as 10.")
    if decimal == ",":
        if "." in joined:
            raise ValueError("A dot may mark thousands here.")
        cell_texts = [text.replace(",", ".") for text in cell_texts]
    if "" in cell_texts:
        cell_texts = [text or "nan" for text in cell_texts]
    return np.array(cell_texts, float).reshape(texts.shape)


def string_count(column: NDArray[Any]) -> int:
    """Return roughly how many separate strings a column holds. Equal labels often share one."""
    if column.dtype != object or len(column) == 0:
        return 0
    sample = _sample(column)
    return len(column) * len(set(map(id, sample))) // len(sample)


def _string_bytes(column: NDArray[Any]) -> int:
    sample = _sample(column)
    return string_count(column) * sum(map(sys.getsizeof, sample)) // max(len(sample), 1)


def _sample(column: NDArray[Any]) -> NDArray[Any]:
    middle = len(column) // 2
    return column[middle : middle + _SAMPLED_CELLS]
