"""Choose the names of the columns among the rows above a table.

Above a table there may be a title, an instrument's settings, several rows of names, and a row of units. The
*header block* is the last run of rows above the table that have a cell for each column. The names come from
that block. The other candidates are kept too, so that the user can name a column by any of them.
"""

import re
from bisect import bisect_left
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from fbmserve.refusal import FbmError
from fbmserve.tables.cells import is_value, label
from fbmserve.tables.errors import unreadable
from fbmserve.tables.options import ReadOptions
from fbmserve.tables.readers.rows import Row, RowPattern, Rows, is_rule

# A row with such a cell holds names. Words such as "seconds" or "year" would also occur among units.
_NAME_OF_TIMES = re.compile(
    r"(?:t|time|timestamp|date|datetime|frame)(?: ?[(\[].*)?", re.IGNORECASE
)
_MAX_OTHER_HEADERS = 20


@dataclass(frozen=True)
class Header:
    """The names of the columns, the other rows that could be them, and how many rows the names took."""

    names: Row
    other_names: Sequence[Row] = ()
    row_count: int = 0


def rows_down_to_stated(lines: Sequence[int], options: ReadOptions, noun: str) -> int:
    """Return how many of these numbered rows there are down to the header that the user has named, or 0."""
    if not options.header:
        return 0
    position = bisect_left(lines, options.header)
    if position >= len(lines) - 1:
        fault = f"the last {noun} with cells is {noun} {lines[-1]}"
    elif lines[position] != options.header:
        fault = (
            f"{noun} {options.header} is empty, and the next with cells is {noun} {lines[position]}"
        )
    else:
        return position + 1
    raise FbmError(
        "header",
        f"header={options.header} is not possible: {fault}. Name the {noun} with the names of the columns, "
        "counted from 1.",
    )


def choose(rows: Rows, start: int, pattern: RowPattern, options: ReadOptions) -> Header:
    """Return the header of the table whose first row is at `start`."""
    if rows.stated_header is not None:
        return Header(_stated_names(rows.stated_header, pattern, options))
    if options.header == 0:
        return Header([])

    above = [
        (line, row)
        for line, row in zip(rows.lines[:start], rows.between(0, start), strict=True)
        if not is_rule(row)
    ]
    candidates = {line: _labels(row) for line, row in above if _names_all_columns(row, pattern)}
    block = _last_block(candidates, rows.lines[:start])
    if block:
        names, row_count = _names_from_block(block)
        others = [row for row in candidates.values() if row != names]
        return Header(names, others[-_MAX_OTHER_HEADERS:], row_count)
    if rows.comment and _names_all_columns(rows.comment, pattern):
        return Header(_labels(rows.comment))

    # R writes no name above its row labels, so that its header is one cell short.
    last_row = rows.comment or (above[-1][1] if above else None)
    has_row_numbers = all(row[0].isdigit() for row in pattern.examples)
    if last_row and len(last_row) == pattern.width - 1 and has_row_numbers:
        return Header(["", *_labels(last_row)], row_count=0 if rows.comment else 1)
    return Header([])


def is_pandas_header(row: Row, pattern: RowPattern) -> bool:
    """Return whether a row is the header ,0,1,2 that pandas writes for unnamed columns beside an index."""
    has_index = any(example[0].strip() for example in pattern.examples)
    return has_index and row == ["", *_counting(pattern.width - 1)]


def counts_the_columns(rows: Rows, start: int, options: ReadOptions) -> bool:
    """Return whether the row at `start` is the header 0,1,2 that pandas writes without an index."""
    pair = rows.between(start, start + 2)
    if len(pair) < 2:
        return False
    first, second = pair
    if first != _counting(len(first)) or not all("." in cell for cell in second):
        return False
    if len(first) > 2 or re.fullmatch(r"0\.0+", second[0]):
        return True
    if len(first) == 1:
        return False

    line = rows.lines[start]
    remedy = "Add a header line with names, or save the file with header=False."
    if options.layout:
        remedy = f"If it is the header, use header={line}, and else header=0."
    raise unreadable(
        f"{rows.noun} {line} could be values, or the header 0, 1 that pandas writes. {remedy}"
    )


def _counting(count: int) -> Row:
    return [str(number) for number in range(count)]


def _labels(row: Row) -> Row:
    return [label(cell) for cell in row]


def _stated_names(row: Row, pattern: RowPattern, options: ReadOptions) -> Row:
    """Return the names in the row that the user has named, with one for each column."""
    names = _labels(row)
    while len(names) > pattern.width and not names[-1]:
        names.pop()
    has_row_numbers = all(example[0].isdigit() for example in pattern.examples)
    if len(names) == pattern.width - 1 and has_row_numbers:  # as R writes it
        return ["", *names]
    rest_is_empty = not any(cell.strip() for row in pattern.examples for cell in row[len(names) :])
    if len(names) > pattern.width or not rest_is_empty:
        raise FbmError(
            "header",
            f"header={options.header} has {len(names)} names, but the rows below have {pattern.width} cells. "
            "Name another line, or use header=0 and refer to the columns by their numbers.",
        )
    return names + [""] * (pattern.width - len(names))


def _names_all_columns(row: Row, pattern: RowPattern) -> bool:
    """Return whether a row has a cell for each column in use. The first of several may go without a name."""
    if len(row) != pattern.width:
        return False
    in_use = [
        column
        for column in range(pattern.width)
        if any(example[column].strip() for example in pattern.examples)
    ]
    must_be_named = in_use[1:] or in_use
    return all(row[column].strip() for column in must_be_named)


def _last_block(candidates: dict[int, Row], lines_above: Sequence[int]) -> list[Row]:
    """Return the last run of candidates on consecutive lines. `candidates` has them by their line.

    A row with a value, such as "Gain,2.5", is a setting. It can be a header only where it stands alone.
    """
    without_values = {line: row for line, row in candidates.items() if not any(map(is_value, row))}
    if not without_values:
        if not candidates:
            return []
        line = max(candidates)
        return [] if line - 1 in candidates else [candidates[line]]

    line = max(without_values)
    later_lines = [other for other in candidates if other > line]
    if later_lines == [lines_above[-1]] and later_lines[0] > line + 1:  # names such as t,1,2,3
        return [candidates[later_lines[0]]]
    block: list[Row] = []
    while line in without_values:
        block.insert(0, without_values[line])
        line -= 1
    return block


def _names_from_block(block: list[Row]) -> tuple[Row, int]:
    """Return the names that a header block gives, and the number of its rows that went into them."""
    with_times = [row for row in block if any(map(_NAME_OF_TIMES.fullmatch, row))]
    distinct = [row for row in block if len(set(row)) == len(row)]
    names = (with_times or distinct or block)[0]
    if len(set(names)) == len(names):
        return names, 1

    # Columns of one name are told apart by all their rows, as in "nose x" and "tail x".
    repeats = Counter(names)
    varying_rows = [row for row in block if len(set(row[1:])) > 1 or row is names]
    joined = [
        " ".join(dict.fromkeys(row[column] for row in varying_rows)) if repeats[name] > 1 else name
        for column, name in enumerate(names)
    ]
    return (joined, len(varying_rows)) if len(set(joined)) == len(joined) else (names, 1)
