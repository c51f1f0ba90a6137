"""What a reader makes of any file: rows and columns, and where in the file each cell stood."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fbmserve.numerics import Array
from fbmserve.numerics.progress import checkpoint
from fbmserve.refusal import FbmError, shown
from fbmserve.tables import cells
from fbmserve.tables.errors import unreadable

_INDEX_NAMES = {"", "index", "unnamed: 0"}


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
    def of(cls, array: NDArray[Any], names: Sequence[str] = ()) -> "Table":
        """From rows, or from a list."""
        columns = array.reshape(len(array), -1).T
        return cls(
            columns, list(map(cells.label, names)), range(1, len(columns) + 1), flat=array.ndim == 1
        )

    @classmethod
    def named(cls, columns: list[NDArray[Any]], names: Sequence[str]) -> "Table":
        return cls(columns, list(map(cells.label, names)), range(1, len(columns) + 1))

    @property
    def width(self) -> int:
        return len(self.columns)

    @property
    def height(self) -> int:
        return len(self.columns[0])

    def where(self, row: int, column: int) -> str:
        if self.original:
            return self.original.where(self.places[column] - 1, row)
        return f"{self.line} {row + 1 if self.lines is None else self.lines[row]}, column {self.places[column]}"

    def select(self, columns: slice) -> "Table":
        return replace(
            self,
            columns=self.columns[columns],
            names=self.names[columns],
            places=self.places[columns],
        )

    def numbers(self, gaps: bool = False) -> Array:
        """All cells, row by row. With `gaps`, a cell that is empty or has no digits is NaN."""
        if isinstance(self.columns, list) and self.width > 1:
            return np.hstack(
                [self.select(slice(n, n + 1)).numbers(gaps) for n in range(self.width)]
            )
        numbers = self._floats(gaps) + 0.0  # turns -0 into 0
        if (wrong := np.isinf(numbers) if gaps else ~np.isfinite(numbers)).any():
            row, column = np.argwhere(wrong)[0].tolist()
            fault = "has no value" if np.isnan(numbers[row, column]) else "is not finite"
            raise unreadable(
                f"{self.where(row, column)} {fault}. Put a finite number there, or delete that row."
            )
        return numbers

    def without_index(self, keep: int = 1) -> "Table":
        """Less the row labels that pandas and R put in a first column with no name, if `keep` columns remain."""
        if self.width <= keep or not self.names or self.names[0].lower() not in _INDEX_NAMES:
            return self
        try:
            labels = self.select(slice(1)).numbers()[:, 0]
        except FbmError:
            return self.select(slice(1, None))
        # Other numbers may be the very values that were meant, such as the times of a series.
        counted = labels[0] in (0, 1) and np.all(np.diff(labels) == 1)
        return self.select(slice(1, None)) if counted or keep > 1 else self

    def as_list(self) -> list[float]:
        """The one column, or the one row."""
        table = self.without_index()
        if min(table.height, table.width) > 1:
            raise table.misshapen(
                "not a list", "Send one column or one row; with pandas, save it with index=False."
            )
        numbers: list[float] = table.numbers().ravel().tolist()
        return numbers

    def as_pairs(self) -> list[str]:
        return self.as_tuples(2)

    def as_tuples(self, most: int = 17) -> list[str]:
        """A column of times and one or more of values, as time:value."""
        table = self.without_index(keep=2)
        if not 2 <= table.width <= most:
            raise table.misshapen("not pairs", "Send two columns: the times, and then the values.")
        return [":".join(map(repr, row)) for row in table.numbers().tolist()]

    def as_square(self) -> list[float]:
        """A square matrix, row by row, or its entries as a list."""
        table = self.without_index(keep=2)
        if min(table.height, table.width) > 1 and table.height != table.width:
            raise table.misshapen(
                "not a square matrix", "Send a row and a column for each coordinate."
            )
        numbers: list[float] = table.numbers().ravel().tolist()
        return numbers

    def misshapen(self, fault: str, remedy: str) -> FbmError:
        start, first = (
            self.where(0, 0).partition(",")[0],
            shown(" | ".join(str(each[0]) for each in self.columns[:20])),
        )
        size = f"{self.height} rows and {self.width} column{'s' * (self.width > 1)}"
        return unreadable(f"it is a table of {size}, {fault}: {start} has {first}. {remedy}")

    def _floats(self, gaps: bool) -> Array:
        rows = (self.columns[0][None] if isinstance(self.columns, list) else self.columns).T
        if rows.dtype.kind == "M":
            raise unreadable(f"{self.where(0, 0)} has a date. Send numbers.")
        if rows.dtype != object:
            return np.asarray(rows, float)
        numbers, step = np.empty(rows.shape), max(2**10 // self.width, 1)
        for top in range(0, len(rows), step):
            checkpoint()
            numbers[top : top + step] = self._block(top, rows[top : top + step], gaps)
        return numbers

    def _block(self, top: int, block: NDArray[Any], gaps: bool) -> Array:
        """At once where all are plain numbers, else one by one."""
        texts = block.ravel().tolist()
        joined = "".join(texts)
        if "_" not in joined and not (
            self.decimal == "," and "." in joined
        ):  # Python reads 1_0 as 10
            with suppress(ValueError):
                plain = [text.replace(",", ".") for text in texts] if self.decimal == "," else texts
                return np.array(
                    [text or "nan" for text in plain] if "" in plain else plain, float
                ).reshape(block.shape)
        numbers = np.full(block.shape, np.nan)
        for (row, column), text in np.ndenumerate(block):
            try:
                if not (cells.is_mark(text) if gaps else cells.is_gap(text)):
                    numbers[row, column] = cells.number(text, self.decimal)
            except ValueError as error:
                place = self.where(top + row, column)
                raise unreadable(
                    f"{place} has {shown(text.strip())}, but {error}. Correct that cell."
                ) from None
        return numbers
