"""Read text with a row on each line, as NumPy, pandas, R, MATLAB and Excel save it.

This module drops the lines that hold no cells, and splits the others. layout.py then finds the table among
them. A long file takes a faster way through long_text.py if it can.
"""

import re
from collections.abc import Iterable
from itertools import accumulate

from fbmserve.tables.cells import SPREADSHEET_ERROR
from fbmserve.tables.errors import unreadable
from fbmserve.tables.options import ReadOptions
from fbmserve.tables.readers import layout, long_text, separators
from fbmserve.tables.table import Table

_COMMENT_MARK = re.compile(rf"\s*(?!{SPREADSHEET_ERROR})(?:#|%|//|```)\s*")
_QUOTED_CELL = re.compile(
    r"""
    (?<![^,;\t| \n]) " (?!\n)      # a quote at the start of a cell
    (?: [^"] | "" ){0,10000}+      # a limit keeps a stray quote from swallowing the file
    " (?![^,;\t| \n])              # a quote at the end of the cell
    """,
    re.VERBOSE,
)
# A line break inside a quoted cell is replaced by this character, so that the row stays on one line.
QUOTED_LINE_BREAK = "\v"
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
    lines, line_numbers, last_comment = _lines_with_cells(text)
    if not lines:
        raise unreadable("it holds no values. Check that it is the right file.")

    sample = layout.sample(len(lines), len(text))
    separator = separators.detect(lines, lines[sample], options)
    rows = layout.Rows(
        get=lambda part: separators.split(lines[part], separator),
        lines=line_numbers,
        sample=sample,
        comment=next(separators.split([last_comment], separator)) if last_comment else None,
        aligned=separator != " ",
    )
    return layout.find_table(rows, options), separator


def _lines_with_cells(text: str) -> tuple[list[str], list[int], str]:
    """Return the lines that hold cells, their numbers in the file, and the last comment above them."""
    lines: list[str] = []
    line_numbers = []
    last_comment = ""
    for number, line in _numbered_lines(text):
        comment_mark = _COMMENT_MARK.match(line)
        if comment_mark:
            if not lines:
                last_comment = line[comment_mark.end() :]
        elif line.strip(_FILLER) and not line.startswith(("sep=", '"sep=')):  # Excel's hint
            lines.append(line)
            line_numbers.append(number)
    return lines, line_numbers, last_comment


def _numbered_lines(text: str) -> Iterable[tuple[int, str]]:
    """Return each line with its number from 1. A quoted cell that spans lines stays on its first one."""
    if '"' in text:
        text = _QUOTED_CELL.sub(lambda cell: cell[0].replace("\n", QUOTED_LINE_BREAK), text)
    lines = text.split("\n")
    if QUOTED_LINE_BREAK not in text:
        return enumerate(lines, start=1)
    heights = (1 + line.count(QUOTED_LINE_BREAK) for line in lines)
    return zip(accumulate(heights, initial=1), lines, strict=False)
