"""What the file reader makes of any file: rows and columns, and where in the file each cell stood."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fbmserve import numerals
from fbmserve.numerics import Array
from fbmserve.refusal import FbmError, shown

# How NumPy, pandas, R, MATLAB and Excel write that a value is missing.
GAPS = {"", "na", "n/a", "#n/a", "nan", "-nan", "<na>", "null", "none", "missing"}
_INDEX_NAMES = {"", "index", "unnamed: 0"}
# A number whose thousands are grouped, by its decimal mark.
GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(?:[,'\u00a0\u202f ]\d{3})+(?:\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(?:[.'\u00a0\u202f ]\d{3})+(?:,\d*)?"),
}


def unreadable(fault: str) -> FbmError:
    """It says what was found, where, and what to do about it. `reading` adds the parameter."""
    return FbmError(None, fault)


@contextmanager
def reading(parameter: str, advice: Callable[[], str] = str) -> Iterator[None]:
    try:
        yield
    except FbmError as error:
        if error.parameter is not None:
            raise
        raise FbmError(parameter, f"{parameter} cannot be read: {error} {advice()}".rstrip()) from None


@dataclass(frozen=True)
class Table:
    cells: NDArray[Any]  # rows by columns, of floats or of texts
    names: Sequence[str]  # of the columns. Empty without a header
    places: Sequence[int]  # of the columns in the file, from 1
    lines: Sequence[int] | None = None  # of the rows in a text file, from 1
    decimal: str | None = None  # the mark, where the file has shown it
    flat: bool = False  # whether it came as a list, and so is neither a row nor a column
    original: "Table | None" = None  # of which this is the transpose

    @classmethod
    def of(cls, cells: NDArray[Any], names: Sequence[str] = ()) -> "Table":
        """From an array of one or two dimensions."""
        rows = cells.reshape(len(cells), -1)
        return cls(rows, names, range(1, rows.shape[1] + 1), flat=cells.ndim == 1)

    @property
    def width(self) -> int:
        return int(self.cells.shape[1])

    def where(self, row: int, column: int) -> str:
        if self.original:
            return self.original.where(self.places[column] - 1, row)
        line = f"row {row + 1}" if self.lines is None else f"line {self.lines[row]}"
        return f"{line}, column {self.places[column]}"

    def select(self, columns: slice) -> "Table":
        return replace(self, cells=self.cells[:, columns], names=self.names[columns], places=self.places[columns])

    def numbers(self, gaps: bool = False) -> Array:
        """All cells. With `gaps`, a missing one is NaN."""
        numbers = self._floats() + 0.0  # turns -0 into 0
        for row, column in np.argwhere(np.isinf(numbers) if gaps else ~np.isfinite(numbers))[:1].tolist():
            fault = "has no value" if np.isnan(numbers[row, column]) else "is not finite"
            raise unreadable(f"{self.where(row, column)} {fault}. Put a finite number there, or delete that row.")
        return numbers

    def is_number(self, cell: object) -> bool:
        """Or a gap."""
        with suppress(ValueError):
            return not isinstance(cell, str) or self._number(cell.strip()) is not None
        return False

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
        if min(table.cells.shape) > 1:
            raise table.misshapen("not a list", "Send one column or one row; with pandas, save it with index=False.")
        numbers: list[float] = table.numbers().ravel().tolist()
        return numbers

    def as_pairs(self) -> list[str]:
        """Two columns, as time:value."""
        table = self.without_index(keep=2)
        if table.width != 2:
            raise table.misshapen("not pairs", "Send two columns: the times, and then the values.")
        return [f"{time!r}:{value!r}" for time, value in table.numbers().tolist()]

    def as_square(self) -> list[float]:
        """A square matrix, row by row, or its entries as a list."""
        table = self.without_index(keep=2)
        if min(table.cells.shape) > 1 and len(table.cells) != table.width:
            raise table.misshapen("not a square matrix", "Send a row and a column for each coordinate.")
        numbers: list[float] = table.numbers().ravel().tolist()
        return numbers

    def misshapen(self, fault: str, remedy: str) -> FbmError:
        start = "row 1" if self.lines is None else f"line {self.lines[0]}"
        first = shown(" | ".join(map(str, self.cells[0, :20])))
        size = f"{len(self.cells)} rows and {self.width} column{'s' * (self.width > 1)}"
        return unreadable(f"it is a table of {size}, {fault}: {start} has {first}. {remedy}")

    def _floats(self) -> Array:
        if self.cells.dtype != object:
            return self.cells.astype(float, copy=False)
        numbers = np.empty(self.cells.shape)
        step = max(2**12 // self.width, 1)
        for top in range(0, len(numbers), step):
            numbers[top : top + step] = self._block(top, self.cells[top : top + step])
        return numbers

    def _block(self, top: int, cells: NDArray[Any]) -> Array:
        """At once where all are plain numbers, else one by one."""
        texts = cells.ravel().tolist()
        joined = "".join(texts)
        if "_" not in joined and not (self.decimal == "," and "." in joined):  # Python reads 1_0 as 10
            with suppress(ValueError):
                plain = [text.replace(",", ".") for text in texts] if self.decimal == "," else texts
                return np.array(plain, float).reshape(cells.shape)
        numbers = np.empty(cells.shape)
        for (row, column), text in np.ndenumerate(cells):
            try:
                numbers[row, column] = self._number(text.strip())
            except ValueError as error:
                place = self.where(top + row, column)
                raise unreadable(f"{place} has {shown(text.strip())}, but {error}. Correct that cell.") from None
        return numbers

    def _number(self, text: str) -> float:
        if text.lower() in GAPS:
            return np.nan
        text = text.replace("\N{MINUS SIGN}", "-")
        if self.decimal and GROUPED[self.decimal].fullmatch(text):
            text = re.sub(rf"[^-\d{self.decimal}]", "", text)
        return numerals.real(text.replace(",", ".") if self.decimal == "," else text)
