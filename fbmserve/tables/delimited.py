"""Find the table in a text, as NumPy, pandas, R, MATLAB and Excel save it."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice

import numpy as np

from fbmserve.refusal import shown
from fbmserve.tables.dates import DATE
from fbmserve.tables.table import GAPS, GROUPED, Table, unreadable

# Where two of them read a file equally well, the earlier one counts. None leaves each line whole.
_SEPARATORS = (None, "\t", ";", "|", ",", " ")
_SPREADSHEET_ERROR = r"#(?:N/A|[A-Z/0]{3,}[!?])"
_COMMENT = re.compile(rf"\s*(?!{_SPREADSHEET_ERROR})(?:#|%|//|```)\s*")
_NUMBER = re.compile(r"[-+\u2212]?(?:(?:\d+(?:\.\d*|,\d+|/\d+)?|\.\d+)(?:e[+-]?\d+)?|inf(?:inity)?)", re.IGNORECASE)
_MISTYPED_NUMBER = re.compile(rf"[-+.]*\d(?!.*[^\W\d]{{2}}).*|[^\d=]{{0,9}}\d+[.,]\d+\D{{0,9}}|{_SPREADSHEET_ERROR}")
_SAMPLED_LINES = 200
_MAX_PREAMBLE = 1000

Row = list[str]


def read(text: str, columns: int | None, most: int) -> Table:
    """`columns` is how many the caller needs, if it knows. There may be `most` rows."""
    lines = text.split("\n")
    if len(lines) - lines.count("") > most + _MAX_PREAMBLE:
        raise unreadable(f"it has more than {most} rows, the limit here. Send fewer at a time.")
    kept = np.flatnonzero(np.fromiter(map(_has_cells, lines), bool, len(lines)))
    if not len(kept):
        raise unreadable("it holds no values. Check that it is the right file.")
    comment = next((line for line in reversed(lines[: kept[0]]) if _COMMENT.match(line)), "")
    lines = [lines[place] for place in kept.tolist()]

    sample = lines[:: -max(min(len(lines), len(text) // 2**16), len(lines) // _SAMPLED_LINES, 1)][:_SAMPLED_LINES]
    sample = lines[-2:] if len(sample) < 2 else sample
    separator = _separator(lines, sample, columns)
    sampled = [row for row in _split(sample, separator) if any(map(_is_value, row))]
    if not sampled:
        raise unreadable(f"it holds no numbers: line {kept[-1] + 1} has {shown(lines[-1])}. Send numbers, one a cell.")
    width = Counter(map(len, sampled)).most_common(1)[0][0]
    body = [row for row in sampled if len(row) == width]
    numeric = [column for column in range(width) if 2 * sum(_is_value(row[column]) for row in body) >= len(body)]

    start = next((n for n, row in enumerate(_split(lines, separator)) if _is_data(row, numeric, width)), 0)
    preamble = list(_split(lines[:start], separator))
    if _numbers_its_columns(list(_split(lines[start : start + 2], separator)), kept[start] + 1):
        preamble, start = list(_split(lines[start : start + 1], separator)), start + 1
    # NumPy writes its header as a comment.
    names = _header([*preamble, *_split([_COMMENT.sub("", comment, 1)] if comment else [], separator)], width, body)

    cells = _cells(lines[start:], kept[start:] + 1, separator, width)
    used = [column for column in range(width) if (names and names[column]) or any(map(str.strip, cells[:, column]))]
    return Table(
        cells if len(used) == width else cells[:, used],
        [names[column] for column in used] if names else (),
        [column + 1 for column in used],
        (kept[start:] + 1).tolist(),
        _decimal_mark(chain.from_iterable(body), separator),
    )


def _has_cells(line: str) -> bool:
    return bool(line.strip(" \t;,|\x1a\u00a0")) and not _COMMENT.match(line) and not line.startswith(("sep=", '"sep='))


def _split(lines: Iterable[str], separator: str | None) -> Iterator[Row]:
    """Line by line, so that a stray quote spoils one cell only."""
    for line in lines:
        line = line.strip() if separator == " " else line
        if '"' in line:
            try:
                yield next(csv.reader([line], delimiter=separator or "\x1f", skipinitialspace=True))
            except csv.Error:
                yield [line]
        else:
            yield line.split() if separator == " " else line.split(separator) if separator else [line]


def _is_value(cell: str) -> bool:
    cell = cell.strip()
    return bool(_NUMBER.fullmatch(cell) or DATE.fullmatch(cell) or any(g.fullmatch(cell) for g in GROUPED.values()))


def _is_gap(cell: str) -> bool:
    return cell.strip().lower() in GAPS


def _separator(lines: list[str], sample: list[str], columns: int | None) -> str | None:
    """The one that leaves the largest share of cells readable."""
    # A title says nothing of the separator, and is among the first lines.
    sample = [line[:2000] for line in sample[: max(2 * len(sample) // 3, 2)]]

    def score(separator: str | None) -> float:
        rows = _split(sample, separator)
        return sum(sum(_is_value(cell) or _is_gap(cell) for cell in row) / max(len(row), 1) for row in rows)

    scores = {separator: score(separator) for separator in _SEPARATORS}
    best = max(scores, key=lambda separator: round(scores[separator], 6))
    if best is None and scores[" "] == scores[None] and any(len(row) > 1 for row in _split(sample, " ")):
        return " " if any(GROUPED["."].fullmatch(line.strip()) for line in sample) else None
    if best is None and scores[","] >= scores[None] and any(len(row) > 1 for row in _split(sample, ",")):
        return "," if _comma_separates(lines, columns) else None
    return best


def _comma_separates(lines: list[str], columns: int | None) -> bool:
    """Whether lines such as 1,5 are two whole numbers, and not one with a decimal comma."""
    rows = [[cell.strip() for cell in row] for row in _split(islice(lines, _MAX_PREAMBLE), ",")]
    numbers = [row for row in rows if all(map(_is_value, row))]
    headers = [row for row in rows if not all(map(_is_value, row))]
    if any(len(row) == 1 or row[0] == "-0" or re.match(r"0\d", row[1]) for row in numbers):
        return False
    if columns == 2 or any(len(row) > 2 for row in numbers):
        return True
    if headers:
        return len(headers[-1]) > 1
    if len(numbers) > 1 and all(row[0] == "0" for row in numbers):
        return False
    raise unreadable(
        f"the comma in {shown(lines[0])} could be a decimal mark or a separator. Add a header line with a name for "
        "each column, or save the file with decimal points."
    )


def _is_data(row: Row, numeric: list[int], width: int) -> bool:
    """Whether this is no title and no header. A row with a mistyped number is data, so that it is not lost."""
    cells = [row[column].strip() for column in numeric if column < len(row)]
    if len(row) > 1 and not row[0].strip() and [cell.strip() for cell in row[1:]] == _counted(len(row) - 1):
        return False  # pandas' names, beside those of its index
    if all(_is_value(cell) or _is_gap(cell) or _MISTYPED_NUMBER.fullmatch(cell) for cell in cells):
        return any(cells)
    return len(row) == width and (_is_value(row[0]) or any(_is_value(cell) and not cell.isdigit() for cell in cells))


def _counted(count: int) -> Row:
    return [str(number) for number in range(count)]


def _numbers_its_columns(rows: list[Row], line: int) -> bool:
    """Whether the first row is the header 0, 1, ... that pandas gives to columns without names."""
    if len(rows) < 2 or rows[0] != _counted(len(rows[0])) or not all("." in cell for cell in rows[1]):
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


def _cells(lines: list[str], numbers: Iterable[int], separator: str | None, width: int) -> np.ndarray:
    cells: Row = []
    for number, row in zip(numbers, _split(lines, separator), strict=True):
        if len(row) != width:
            # Spreadsheets add and drop separators at the end of a line. Spaces cannot show which cell is missing.
            if separator == " " or any(map(str.strip, row[width:])):
                raise unreadable(
                    f"line {number} has {len(row)} cells, where most lines have {width}. Give every line the same "
                    "number, or put one list that runs over several lines in [brackets]."
                )
            row = (row + [""] * width)[:width]
        cells += row
    return np.array(cells, object).reshape(-1, width)


def _decimal_mark(cells: Iterable[str], separator: str | None) -> str | None:
    """The mark of the numbers in which it cannot group thousands, if they agree."""
    marks = set()
    for cell in (cell.strip() for cell in cells if _is_value(cell) and not DATE.fullmatch(cell.strip())):
        for mark, other in (".,", ",."):
            if mark in cell and not GROUPED[other].fullmatch(cell):
                marks.add(mark)
    return marks.pop() if len(marks) == 1 else None
