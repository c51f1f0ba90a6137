"""What a reader makes of any file: rows and columns, and where in the file each cell stood."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fbmserve.numerics import Array
from fbmserve.numerics.progress import checkpoint
from fbmserve.refusal import shown
from fbmserve.tables import cells
from fbmserve.tables.errors import unreadable

# Text is parsed in chunks of this many cells, so that one odd cell slows down only its own chunk.
_CELLS_PER_CHUNK = 2**10


@dataclass(frozen=True)
class SecondReading:
    """Another plausible way to read a file, which the reader decided against.

    The estimate tries it too, and warns if it changes the result.

    Attributes
    ----------
    doubt
        A complete sentence that says what was guessed, such as "1.236 was read as a decimal number."
    setting
        The parameter that selects the other reading, as the user would write it, such as "thousands=.".
    read
        Returns the table as it is under that setting.
    """

    doubt: str
    setting: str
    read: "Callable[[], Table]"


@dataclass(frozen=True)
class Table:
    """Named columns of equal length, and the place in the input that each cell came from.

    A column is a one-dimensional NumPy array, and its dtype says what it holds:

    ===============  ==========================================================  ======
    dtype            Contents                                                    A gap
    ===============  ==========================================================  ======
    float            Numbers, at the precision in which they were stored         NaN
    int or uint      Whole numbers, exact at any size                            never
    datetime64       Dates, in the unit of their source                          NaT
    timedelta64      Durations, in the unit of their source                      NaT
    object (of str)  Text: labels, or numbers and dates that are not yet parsed  ""
    ===============  ==========================================================  ======

    Only a column of text ever has its contents guessed.

    Attributes
    ----------
    columns
        The columns. Those of one dtype may be the rows of a single two-dimensional array.
    names
        The names of the columns. It is empty if the input has no header.
    places
        The position of each column in the input, counted from 1.
    lines
        The position of each row in the input, counted from 1. It is None if the rows are simply 1, 2, 3, ...
        and the input is not text or a sheet. Such a table without names is an array, whose series are by
        default its rows.
    line
        What the input calls a row: "line" or "row".
    decimal
        The decimal mark of the columns of text, if the file has shown it.
    flat
        Whether the input was a plain list, and so is neither a row nor a column.
    original
        The table of which this one is the transpose.
    keys
        The keys of the rows in a JSON object.
    index
        The index of a data frame, with a column for each level. A level without a name has the name "".
        These columns have no number in `column=N`, and their `places` are 0. It is None if there is no
        index, or only pandas' default one, which counts the rows from 0.
    source
        The part of a file that was read, such as 'sheet "Data"'. It is empty if the file has no parts.
    left_out
        A noun phrase for each part of the input that is not in the table, such as "3 lines above the
        table" or 'variable "notes" (text)'. A header, blank lines and wholly empty columns need none.
    notes
        Warnings about the input, as complete sentences. They are given with every estimate.
    second_readings
        The other ways in which the file might have been meant.
    """

    columns: NDArray[Any] | list[NDArray[Any]]
    names: Sequence[str]
    places: Sequence[int]
    lines: Sequence[int] | None = None
    line: str = "row"
    decimal: str | None = None
    flat: bool = False
    original: "Table | None" = None
    keys: "Table | None" = None
    index: "Table | None" = None
    source: str = ""
    left_out: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    second_readings: tuple[SecondReading, ...] = ()

    @classmethod
    def of(cls, array: NDArray[Any]) -> "Table":
        """Return the table of a two-dimensional array, or a single column for a one-dimensional one."""
        columns = array.reshape(len(array), -1).T
        return cls(columns, (), range(1, len(columns) + 1), flat=array.ndim == 1)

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

    def where(self, row: int, column: int) -> str:
        """Return the place of a cell in the input, as a message names it: "line 12, column 3"."""
        if self.original:
            return self.original.where(self.places[column] - 1, row)
        line = row + 1 if self.lines is None else self.lines[row]
        return f"{self.line} {line}, column {self.places[column]}"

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

    def numbers(self, gaps: bool = False) -> Array:
        """Return all cells as a new array of floats, with a row for each row of the table.

        With `gaps`, a gap or a mark becomes NaN. Any other cell that is not a finite number is refused.
        """
        if isinstance(self.columns, list) and self.width > 1:  # the columns may differ in dtype
            return np.hstack(
                [self.column(position).numbers(gaps) for position in range(self.width)]
            )

        numbers = self._as_floats(gaps) + 0.0  # the sum is a copy, and has 0 in place of -0
        is_wrong = np.isinf(numbers) if gaps else ~np.isfinite(numbers)
        if is_wrong.any():
            row, column = np.argwhere(is_wrong)[0].tolist()
            fault = "has no value" if np.isnan(numbers[row, column]) else "is not finite"
            raise unreadable(
                f"{self.where(row, column)} {fault}. Put a finite number there, or delete that row."
            )
        return numbers

    def _as_floats(self, gaps: bool) -> Array:
        """Convert a table whose columns all have one dtype."""
        rows = self.columns[0][:, None] if isinstance(self.columns, list) else self.columns.T
        if rows.dtype.kind == "M":
            raise unreadable(f"{self.where(0, 0)} has a date. Send numbers.")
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
                numbers[chunk] = self._parse_cell_by_cell(rows[chunk], first_row, gaps)
        return numbers

    def _parse_cell_by_cell(self, texts: NDArray[Any], first_row: int, gaps: bool) -> Array:
        """Parse the rows from `first_row` on, in any spelling, and name the first cell that fails."""
        is_missing = cells.is_mark if gaps else cells.is_gap
        numbers = np.full(texts.shape, np.nan)
        for (row, column), text in np.ndenumerate(texts):
            if is_missing(text):
                continue
            try:
                numbers[row, column] = cells.number(text, self.decimal)
            except ValueError as error:
                place = self.where(first_row + row, column)
                raise unreadable(
                    f"{place} has {shown(text.strip())}, but {error}. Correct that cell."
                ) from None
        return numbers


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
