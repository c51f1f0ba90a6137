"""Find the table among rows of texts: under its title, header and units, and above its notes and totals."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain

import numpy as np

from fbmserve.numerics.progress import checkpoint
from fbmserve.refusal import shown
from fbmserve.tables.cells import SPREADSHEET_ERROR, is_gap, is_value, label
from fbmserve.tables.errors import unreadable
from fbmserve.tables.options import ReadOptions
from fbmserve.tables.readers.number_marks import proven_decimal_mark
from fbmserve.tables.table import Table

Row = list[str]

_MISTYPED_NUMBER = re.compile(
    rf"[-+.]*\d(?!.*[^\W\d]{{2}}).*|[^\d=]{{0,9}}\d+[.,]\d+\D{{0,9}}|{SPREADSHEET_ERROR}"
)
_TOTAL = re.compile(
    r"\W*(?:(?:grand |sub)?total|sum|summe|gesamt|mean|mittel(?:wert)?|average|avg|median|std(?:ev)?|min|max|count)\b",
    re.IGNORECASE,
)
MAX_ROWS_AROUND = 1000  # rows above or below a table


@dataclass(frozen=True)
class Rows:
    """Those that are not empty. They are split on demand, since a list for each would double the memory."""

    get: Callable[[slice], Iterator[Row]]
    lines: Sequence[int]  # their numbers in the file
    sample: slice
    line: str = "line"
    comment: Row | None = None  # the last one above them. NumPy writes its header so
    aligned: bool = (
        True  # whether a short row lacks only its last cells. Spaces cannot show which is missing
    )


def find_table(rows: Rows, options: ReadOptions) -> Table:
    sampled = [row for row in rows.get(rows.sample) if any(map(is_value, row))]
    if not sampled:
        last = shown(" ".join(next(rows.get(slice(-1, None)))))
        raise unreadable(
            f"it holds no numbers: {rows.line} {rows.lines[-1]} has {last}. Send numbers, one a cell."
        )
    width = Counter(map(len, sampled)).most_common(1)[0][0]
    body = [row for row in sampled if len(row) == width]
    numeric = [
        column
        for column in range(width)
        if 2 * sum(is_value(row[column]) for row in body) >= len(body)
    ]

    # pandas' names for its columns, where it has an index beside them.
    counted = ["", *_counted(width - 1)] if any(row[0].strip() for row in body) else None
    numbered = enumerate(rows.get(slice(None)))
    start = next(
        (n for n, row in numbered if row != counted and _is_data(row, numeric, width, n > 0)), 0
    )
    preamble = list(rows.get(slice(start)))
    if _numbers_its_columns(list(rows.get(slice(start, start + 2))), rows.lines[start]):
        preamble, start = list(rows.get(slice(start, start + 1))), start + 1
    names = [
        label(name)
        for name in _header(preamble + ([rows.comment] if rows.comment else []), width, body)
    ]
    stop = len(rows.lines)
    for row in rows.get(slice(None, max(start, stop - MAX_ROWS_AROUND), -1)):
        if not _is_footer(row, numeric, width):
            break
        stop -= 1

    options.require_shape(stop - start, width)
    cells = _cells(rows, slice(start, stop), width)
    used = [
        column
        for column in range(width)
        if (names and names[column]) or any(map(str.strip, cells[column]))
    ]
    return Table(
        cells if len(used) == width else cells[used],
        [names[column] for column in used] if names else (),
        [column + 1 for column in used],
        rows.lines[start:stop],
        rows.line,
        proven_decimal_mark(chain.from_iterable(row[:1000] for row in body)),
    )


def _is_data(row: Row, numeric: list[int], width: int, follows: bool) -> bool:
    """Whether this is no title and no header. A row with a mistyped number is data, so that it is not lost."""
    cells = [row[column].strip() for column in numeric if column < len(row)]
    if follows and width > 1 and not any(map(is_value, row)) and not all(map(is_gap, cells)):
        return False  # units, or formats such as 14n
    if all(is_value(cell) or is_gap(cell) or _MISTYPED_NUMBER.fullmatch(cell) for cell in cells):
        return any(cells)
    return len(row) == width and (
        is_value(row[0]) or any(is_value(cell) and not cell.isdigit() for cell in cells)
    )


def _is_footer(row: Row, numeric: list[int], width: int) -> bool:
    first = next((cell for cell in row if cell.strip()), "")
    if is_value(first) or all(map(is_gap, row)):
        return False
    is_note = (
        0 in numeric
        and row[0] is first
        and width > 1
        and not _MISTYPED_NUMBER.fullmatch(first.strip())
    )
    return (
        bool(_TOTAL.match(first))
        or (is_note and not is_gap(first))
        or not _is_data(row, numeric, width, False)
    )


def _counted(count: int) -> Row:
    return [str(number) for number in range(count)]


def _numbers_its_columns(rows: list[Row], line: int) -> bool:
    """Whether the first row is the header 0, 1, ... that pandas gives to columns without names."""
    if (
        len(rows) < 2
        or rows[0] != _counted(len(rows[0]))
        or not all("." in cell for cell in rows[1])
    ):
        return False
    if len(rows[0]) > 2 or re.fullmatch(r"0\.0+", rows[1][0]):
        return True
    if len(rows[0]) == 2:
        raise unreadable(
            f"line {line} could be values, or the header 0, 1 that pandas writes. Add a header line with names, "
            "or save the file with header=False."
        )
    return False


def _header(candidates: list[Row], width: int, body: list[Row]) -> Row:
    """The first row that names every column in use. R leaves out the name of its row labels."""
    used = [column for column in range(width) if any(row[column].strip() for row in body)]
    for row in candidates:
        if len(row) == width and all(row[column].strip() for column in used[len(used) > 1 :]):
            return [cell.strip() for cell in row]
    if candidates and len(candidates[-1]) == width - 1 and all(row[0].isdigit() for row in body):
        return ["", *(cell.strip() for cell in candidates[-1])]
    return []


def _cells(rows: Rows, body: slice, width: int) -> np.ndarray:
    """Column by column."""
    cells: Row = []
    for number, row in zip(rows.lines[body], rows.get(body), strict=True):
        if len(row) != width:
            # Spreadsheets add and drop separators at the end of a line.
            if not rows.aligned or any(map(str.strip, row[width:])):
                raise unreadable(
                    f"{rows.line} {number} has {len(row)} cells, where most have {width}. Give every {rows.line} the "
                    "same number, or put one list that runs over several lines in [brackets]."
                )
            row = (row + [""] * width)[:width]
        if number % 2**14 == 0:
            checkpoint()
        cells += row
    return np.array(cells, object).reshape(-1, width).T


def sample(count: int, size: int) -> slice:
    """Some 200 of that many rows, or fewer if they are long, from the last. `size` is that of all."""
    stride = max(min(count, size // 2**16), count // 200, 1)
    return slice(None, None, -stride) if count > stride else slice(-2, None)
