"""Text with a row on each line, as NumPy, pandas, R, MATLAB and Excel save it."""

import csv
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import accumulate, islice

import numpy as np

from fbmserve.refusal import FbmError, shown
from fbmserve.tables.cells import GROUPED, SPREADSHEET_ERROR, is_gap, is_value
from fbmserve.tables.errors import unreadable
from fbmserve.tables.options import ReadOptions
from fbmserve.tables.readers import layout
from fbmserve.tables.readers.layout import MAX_AROUND, Row
from fbmserve.tables.table import Table

# Where two of them read a file equally well, the earlier one counts. None leaves each line whole.
_SEPARATORS = (None, "\t", ";", "|", ",", " ")
_COMMENT = re.compile(rf"\s*(?!{SPREADSHEET_ERROR})(?:#|%|//|```)\s*")
_QUOTED = re.compile(r'(?<![^,;\t| \n])"(?!\n)(?:[^"]|""){0,10000}+"(?![^,;\t| \n])')
_LONG = 2**20
_END = 2**14  # characters at each end of a long text, which show its layout


def read(text: str, options: ReadOptions) -> Table:
    if table := long(text.encode(errors="replace"), options):
        return table
    if (count := text.count("\n")) > options.max_rows:
        options.require_shape(count - text.count("\n\n") - 2 * MAX_AROUND, 1)
    return _any(text, options)[0]


def _any(text: str, options: ReadOptions) -> tuple[Table, str | None]:
    """With its separator."""
    if '"' in text:  # a line break between quotes stays in its cell
        text = _QUOTED.sub(lambda cell: cell[0].replace("\n", "\v"), text)
    lines = text.split("\n")
    numbers = (
        accumulate((1 + line.count("\v") for line in lines), initial=1)
        if "\v" in text
        else range(1, len(lines) + 1)
    )
    kept = [
        (number, line) for number, line in zip(numbers, lines, strict=False) if _has_cells(line)
    ]
    if not kept:
        raise unreadable("it holds no values. Check that it is the right file.")
    comment = next((line for line in reversed(lines[: kept[0][0] - 1]) if _COMMENT.match(line)), "")
    places, lines = [number for number, _ in kept], [line for _, line in kept]
    del kept
    sample = layout.sample(len(lines), len(text))
    separator = _separator(lines, lines[sample], options.expected_columns)
    header = next(_split([_COMMENT.sub("", comment, 1)], separator)) if comment else None
    rows = layout.Rows(
        lambda part: _split(lines[part], separator),
        places,
        sample,
        comment=header,
        aligned=separator != " ",
    )
    return layout.table(rows, options), separator


def long(content: bytes, options: ReadOptions) -> Table | None:
    """Its ends show the layout, and Arrow splits the rest. None unless that is UTF-8, a regular row on each line."""
    if len(content) <= _LONG:
        return None
    from fbmserve.tables.readers import arrow

    head = content[: content.find(b"\n", _END) + 1]
    head = content[
        : content.find(b"\n", max(len(head), 20 * len(head) // max(head.count(b"\n"), 1))) + 1
    ]
    tail = content[content.rfind(b"\n", 0, len(content) - len(head)) + 1 :]
    if not head or len(head) + len(tail) > len(content):
        options.require_shape(1, max(map(content.count, b",;\t")) // (content.count(b"\n") + 1))
        return None
    try:
        text = (head + tail).decode("utf-8-sig").replace("\r\n", "\n")
        ends, separator = _any(text, ReadOptions(expected_columns=options.expected_columns))
    except (FbmError, UnicodeDecodeError):  # whose line would be wrong
        return None
    assert ends.lines
    above, below = ends.lines[0] - 1, text.count("\n") + 1 - ends.lines[-1]
    if above >= head.count(b"\n") - 10 or below >= tail.count(b"\n") - 10:
        return None
    start, stop = len(head) - len(head.split(b"\n", above)[-1]), len(content) - len(tail)
    body = memoryview(content)[start : stop + len(tail.rsplit(b"\n", below)[0])]
    count = int(np.count_nonzero(np.frombuffer(body, np.uint8) == ord("\n"))) + 1
    is_regular = ends.lines[9] - ends.lines[0] == 9
    options.require_shape(count if is_regular else 1, ends.width)
    if not is_regular or (
        any(content.find(mark, start) > 0 for mark in b"#%") and re.search(rb"\n\s*[#%]", body)
    ):
        return None
    columns = arrow.split(body, separator or "\x1f", ends.decimal, len(head))
    if columns is None or len(columns) != ends.width or len(columns[0]) != count:
        return None
    return replace(ends, columns=columns, lines=range(above + 1, above + 1 + count))


def _has_cells(line: str) -> bool:
    return (
        bool(line.strip(" \t;,|\x1a\u00a0"))
        and not _COMMENT.match(line)
        and not line.startswith(("sep=", '"sep='))
    )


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
            yield (
                line.split() if separator == " " else line.split(separator) if separator else [line]
            )


def _separator(lines: list[str], sample: list[str], columns: int | None) -> str | None:
    """The one that leaves the largest share of cells readable."""
    # A title says nothing of the separator, and is among the first lines.
    sample = [line[:2000] for line in sample[: max(2 * len(sample) // 3, 2)]]

    def score(separator: str | None) -> float:
        rows = _split(sample, separator)
        return sum(
            sum(is_value(cell) or is_gap(cell) for cell in row) / max(len(row), 1) for row in rows
        )

    scores = {separator: score(separator) for separator in _SEPARATORS}
    best = max(scores, key=lambda separator: round(scores[separator], 6))
    if (
        best is None
        and scores[" "] == scores[None]
        and any(len(row) > 1 for row in _split(sample, " "))
    ):
        return " " if any(GROUPED["."].fullmatch(line.strip()) for line in sample) else None
    if (
        best is None
        and scores[","] >= scores[None]
        and any(len(row) > 1 for row in _split(sample, ","))
    ):
        return "," if _comma_separates(lines, columns) else None
    return best


def _comma_separates(lines: list[str], columns: int | None) -> bool:
    """Whether lines such as 1,5 are two whole numbers, and not one with a decimal comma."""
    rows = [[cell.strip() for cell in row] for row in _split(islice(lines, MAX_AROUND), ",")]
    numbers = [row for row in rows if all(map(is_value, row))]
    headers = [row for row in rows if not all(map(is_value, row))]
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
