"""Read text with a row on each line, as NumPy, pandas, R, MATLAB and Excel save it.

This module drops the lines that hold no cells, and splits the others. layout.py then finds the table among
them. A long file takes a faster way through long_text.py if it can.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from itertools import accumulate

from fbmserve.tables.allowance import claim_cells
from fbmserve.tables.cells import QUOTED_LINE_BREAK, SPREADSHEET_ERROR
from fbmserve.tables.errors import unreadable
from fbmserve.tables.options import ReadOptions
from fbmserve.tables.phrases import counted
from fbmserve.tables.readers import headers, layout, long_text, number_marks, separators
from fbmserve.tables.readers.rows import Row, Rows
from fbmserve.tables.table import Table

_COMMENT_OR_BORDER = re.compile(
    rf"""
      \s* (?!{SPREADSHEET_ERROR}) (?P<comment> \# | % | // | ``` ) \s*
    | "?sep=                                          # Excel's hint at the separator
    # A border, as in +---+---+ or |:--|--:|. Dashes alone may also mark a gap, and are left to layout.py.
    | \s* [|+=\u2500-\u257f] [-=+|:\s\u2500-\u257f]{{2,}}+ $
    """,
    re.VERBOSE,
)
# The lines between the columns of a table that is drawn as a box, as polars and DuckDB print it.
_BOX_VERTICAL = re.compile("[│┃┆║]")
_SEARCHED_FOR_BOXES = 2**14
_QUOTED_CELL = re.compile(
    r"""
    (?<![^,;\t| \n]) " (?!\n)      # a quote at the start of a cell
    (?: [^"] | "" ){0,10000}+      # a limit keeps a stray quote from swallowing the file
    " (?![^,;\t| \n])              # a quote at the end of the cell
    """,
    re.VERBOSE,
)
# A line of only these is empty. DOS ends a file with \x1a.
_FILLER = " \t;,|\x1a\u00a0"


def read(text: str, options: ReadOptions) -> Table:
    """Return the table in a text of any length."""
    table = read_if_long(text.encode(errors="replace"), options)
    if table:
        return table

    # Refuse a text that is far too long before it is split.
    line_breaks = text.count("\n")
    if line_breaks > options.max_rows:
        fewest_rows = line_breaks - text.count("\n\n") - 2 * layout.MAX_ROWS_AROUND
        options.require_shape(fewest_rows, 1)
    table, _ = read_line_by_line(text, options)
    return table


def read_if_long(content: bytes, options: ReadOptions) -> Table | None:
    """Return the table in a long and regular text, or None if it must be read line by line."""
    return long_text.read(content, options, read_line_by_line)


def read_line_by_line(text: str, options: ReadOptions) -> tuple[Table, str | None]:
    """Return the table in a text, and the separator of its cells."""
    claim_cells(text)
    content = _sort_lines(text, options.header)
    if not content.lines:
        raise unreadable("it holds no values. Check that it is the right file.")
    lines_above = headers.rows_through_header(content.numbers, options, "line")
    lines = content.lines[lines_above:]
    line_numbers = content.numbers[lines_above:]

    sample = layout.sample(len(lines), len(text))
    separator = separators.detect(lines, lines[sample], options)

    def split(line: str) -> Row:
        return next(separators.split([line], separator))

    rows = Rows(
        get=lambda part: separators.split(lines[part], separator),
        lines=line_numbers,
        sample=sample,
        stated_header=split(content.lines[lines_above - 1]) if lines_above else None,
        count_above_header=max(lines_above - 1, 0),
        comment=split(content.last_comment) if content.last_comment else None,
        is_aligned=separator != " ",
    )
    table = layout.find_table(rows, options)
    if content.comment_count:
        comments = counted(content.comment_count, "comment line")
        table = replace(table, left_out=(*table.left_out, comments))
    return number_marks.settle(table, options, separator), separator


@dataclass
class _Content:
    """The lines of a text that hold cells, with their numbers in the file, and what is known of the others."""

    lines: list[str] = field(default_factory=list)
    numbers: list[int] = field(default_factory=list)
    last_comment: str = ""  # the last one above all cells. NumPy writes its header as a comment
    comment_count: int = 0


def _sort_lines(text: str, header_line: int | None) -> _Content:
    """Tell the lines with cells from comments, empty lines and borders."""
    if _BOX_VERTICAL.search(text[:_SEARCHED_FOR_BOXES]):
        text = _BOX_VERTICAL.sub("|", text)
    content = _Content()
    for number, line in _numbered_lines(text):
        match = _COMMENT_OR_BORDER.match(line)
        if not match:
            if line.strip(_FILLER):
                content.lines.append(line)
                content.numbers.append(number)
        elif match["comment"] and number == header_line:
            content.lines.append(line[match.end() :])
            content.numbers.append(number)
        elif match["comment"]:
            content.comment_count += 1
            if not content.lines:
                content.last_comment = line[match.end() :]
    return content


def _numbered_lines(text: str) -> Iterable[tuple[int, str]]:
    """Return each line with its number from 1. A quoted cell that spans lines stays on its first one."""
    if '"' in text:
        text = _QUOTED_CELL.sub(lambda cell: cell[0].replace("\n", QUOTED_LINE_BREAK), text)
    lines = text.split("\n")
    if QUOTED_LINE_BREAK not in text:
        return enumerate(lines, start=1)
    heights = (1 + line.count(QUOTED_LINE_BREAK) for line in lines)
    return zip(accumulate(heights, initial=1), lines, strict=False)
