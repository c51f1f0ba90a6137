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

from fbmserve.messages import Message, Part, Remedy, Setting
from fbmserve.refusal import FbmError
from fbmserve.tables.cells import is_value, label
from fbmserve.tables.errors import unreadable
from fbmserve.tables.options import ReadOptions
from fbmserve.tables.readers.rows import Row, RowPattern, Rows, is_rule

# A row that starts with such a cell holds names. Words such as "seconds" or "year" would also occur among units.
_NAME_OF_TIMES = re.compile(
    r"(?:t|time|timestamp|date|datetime|frame)(?: ?[(\[].*)?", re.IGNORECASE
)
_MAX_OTHER_HEADERS = 20
# A column with no more than this share of its cells filled holds notes beside the table, and needs no name.
_SHARE_OF_NOTES = 0.1


@dataclass(frozen=True)
class Header:
    """The names of the columns, the other rows that could be them, and how many rows the names took."""

    names: Row
    other_names: Sequence[Row] = ()
    row_count: int = 0


def rows_through_header(lines: Sequence[int], options: ReadOptions, noun: str) -> int:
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
        Message(
            Setting(header=options.header),
            f" is not possible: {fault}. Name the {noun} with the names of the columns, counted from 1.",
        ),
    )


def choose(rows: Rows, start: int, pattern: RowPattern, options: ReadOptions) -> Header:
    """Return the header of the table whose first row is at `start`."""
    if rows.stated_header is not None:
        return Header(_stated_names(rows, rows.stated_header, pattern, options))
    if options.header == 0:
        return Header([])

    above = [
        (line, row)
        for line, row in zip(rows.lines[:start], rows.between(0, start), strict=True)
        if not is_rule(row)
    ]
    candidates = {line: _labels(row) for line, row in above if _names_all_columns(row, pattern)}
    block = _last_block(candidates)
    if block:
        names, row_count = _names_from_block(block)
        others = [row for row in candidates.values() if row != names]
        return Header(names, others[-_MAX_OTHER_HEADERS:], row_count)
    if rows.comment and _names_all_columns(rows.comment, pattern):
        return Header(_labels(rows.comment))

    if above and _lacks_name_of_row_numbers(above[-1][1], pattern):
        return Header(["", *_labels(above[-1][1])], row_count=1)
    if rows.comment and _lacks_name_of_row_numbers(rows.comment, pattern):
        return Header(["", *_labels(rows.comment)])
    # An oscilloscope may put its settings to the right of the names. Such a row looks much like a title.
    long_rows = [_labels(row[: pattern.width]) for _, row in above if len(row) > pattern.width]
    return Header([], long_rows[-_MAX_OTHER_HEADERS:] if rows.is_aligned else ())


def _lacks_name_of_row_numbers(row: Row, pattern: RowPattern) -> bool:
    """Return whether a row is a header as R writes it, with no cell above the row numbers."""
    is_one_short = len(row) == pattern.width - 1 and not all(map(is_value, row))
    return is_one_short and pattern.has_row_numbers()


def is_pandas_header(row: Row, pattern: RowPattern) -> bool:
    """Return whether a row is the header ,0,1,2 that pandas writes for unnamed columns beside an index."""
    has_index = any(example[0].strip() for example in pattern.examples)
    return has_index and row == ["", *_counting(pattern.width - 1)]


def is_header_of_numbers(rows: Rows, start: int, options: ReadOptions) -> bool:
    """Return whether the row at `start` is the header 0,1,2 that pandas writes without an index.

    Raises FbmError if that cannot be told.
    """
    pair = rows.between(start, start + 2)
    if len(pair) < 2:
        return False
    first, second = pair
    # pandas writes every float with a dot, so a row without dots stands out only above one with them.
    if first != _counting(len(first)) or not all("." in cell for cell in second):
        return False
    # Data is unlikely to start with 0,1,2, or to have the time 0 twice. A single series often starts at 0.
    if len(first) > 2 or re.fullmatch(r"0\.0+", second[0]):
        return True
    if len(first) == 1:
        return False

    line = rows.lines[start]
    advice: Part = "Add a header line with names, or save the file with header=False."
    if options.layout:
        advice = Message(
            "If it is the header, use ", Remedy(header=line), ", and else ", Remedy(header=0), "."
        )
    raise unreadable(
        f"{rows.noun} {line} could be values, or the header 0, 1 that pandas writes. ", advice
    )


def _counting(count: int) -> Row:
    return [str(number) for number in range(count)]


def _labels(row: Row) -> Row:
    return [label(cell) for cell in row]


def _stated_names(rows: Rows, header: Row, pattern: RowPattern, options: ReadOptions) -> Row:
    """Return the names in the row that the user has named, with one for each column."""
    names = _labels(header)
    if rows.is_aligned:  # any further cells stand above no column
        names = names[: pattern.width]
    if _lacks_name_of_row_numbers(names, pattern):
        return ["", *names]
    has_unnamed_cells = any(cell.strip() for row in pattern.examples for cell in row[len(names) :])
    if len(names) > pattern.width or has_unnamed_cells:
        raise FbmError(
            "header",
            Message(
                Setting(header=options.header),
                f" has {len(names)} names, but the rows below have {pattern.width} cells. "
                "Name another line, or use ",
                Remedy(header=0),
                " and refer to the columns by their numbers.",
            ),
        )
    return names + [""] * (pattern.width - len(names))


def _names_all_columns(row: Row, pattern: RowPattern) -> bool:
    """Return whether a row has a name for each column in use. The first of several may go without one."""
    if len(row) != pattern.width:
        return False
    if all(map(is_value, row)) and row != _counting(len(row)):  # it states a size or a step
        return False
    in_use = []
    for column in range(pattern.width):
        filled_count = sum(bool(example[column].strip()) for example in pattern.examples)
        if filled_count > _SHARE_OF_NOTES * len(pattern.examples):
            in_use.append(column)
    must_be_named = in_use[1:] or in_use
    return all(row[column].strip() for column in must_be_named)


def _last_block(candidates: dict[int, Row]) -> list[Row]:
    """Return the header block. `candidates` has the rows that name all columns, by their line."""
    if not candidates:
        return []
    # A row with a number may be a header, such as "t,1,2", or a setting, such as "Gain,2.5". Settings come
    # several in a run, so it is taken as the header only if the line above it is not a candidate too.
    last_line = max(candidates)
    if any(map(is_value, candidates[last_line])) and last_line - 1 not in candidates:
        return [candidates[last_line]]

    only_words = {line: row for line, row in candidates.items() if not any(map(is_value, row))}
    block: list[Row] = []
    line = max(only_words, default=0)
    while line in only_words:
        block.insert(0, only_words[line])
        line -= 1
    return block


def _names_from_block(block: list[Row]) -> tuple[Row, int]:
    """Return the names that a header block gives, and the number of its rows that went into them."""
    with_times = [row for row in block if _NAME_OF_TIMES.fullmatch(row[0])]
    distinct = [row for row in block if len(set(row)) == len(row)]
    names = (with_times or distinct or block)[0]
    if len(set(names)) == len(names):
        return names, 1

    # Columns of one name are told apart by all their rows, as in "nose x" and "tail x".
    # A row that says the same of every column after the first adds nothing.
    repeats = Counter(names)
    varying_rows = [row for row in block if len(set(row[1:])) > 1 or row is names]
    joined = [
        " ".join(dict.fromkeys(row[column] for row in varying_rows)) if repeats[name] > 1 else name
        for column, name in enumerate(names)
    ]
    return (joined, len(varying_rows)) if len(set(joined)) == len(joined) else (names, 1)
