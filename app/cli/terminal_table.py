"""Show an answer on a terminal, as the top left corner of its CSV with the numbers rounded.

rich is imported only when a table is shown, so that a command in a pipeline starts sooner.
"""

import csv
import shutil
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain, islice

from fbmserve.formats.answer import Answer
from fbmserve.refusal import shown

# A cell of a CSV line: a number, or text that is already encoded and quoted for CSV.
Cell = float | bytes

# An array, such as a matrix or paths, is cut to what fits on one screen.
_MAX_ARRAY_ROWS = 20
_MIN_ARRAY_COLUMNS = 2  # the times and one path
_ARRAY_COLUMN_CHARACTERS = 15  # -1.23457e-100, with a space on each side
# Records, such as errors or estimates, are there to be read. Only very many of them are cut.
_MAX_RECORD_ROWS = 200
_MAX_RECORD_COLUMNS = 100

_NUMBER_FORMAT = ".6g"
# These columns of an estimate hold the user's own names, even if they look like numbers.
_LABEL_HEADINGS = ("column", "group")
# These hold the times of a window. Six digits would not tell two Unix times apart.
_TIME_HEADINGS = ("start", "end")
_TIME_FORMAT = ".15g"
_MAX_TEXT_CHARACTERS = 200  # a longer name is cut
# A table with a caption is at least this many characters wide, to keep the caption on one line.
_CAPTION_CHARACTERS = 60
# A width in characters that no table reaches, at which to measure a table's natural width.
_UNLIMITED_CHARACTERS = 10**4


@dataclass(frozen=True)
class Excerpt:
    """The part of an answer that a terminal shows, as text.

    Attributes
    ----------
    headings
        The name of each column, or None if the CSV has no header, as with a matrix.
    rows
        The cells of each row, one for each column.
    caption
        A note that rows or columns were cut off, or None if none were.
    """

    headings: list[str] | None
    rows: list[list[str]]
    caption: str | None


def take_excerpt(answer: Answer) -> Excerpt:
    """Return the rows and columns to show. This computes only as much of the answer as it needs."""
    is_records = answer.presentation.in_fields
    max_rows, max_columns = _size_limits(is_records)
    # One more row and one more column reveal whether any are cut off. There may be a header too.
    lines = _first_lines(answer, max_rows + 2, max_columns + 1)

    headings = None
    if answer.presentation.table and isinstance(lines[0][0], bytes):
        headings = [_verbatim(cell) for cell in lines.pop(0)[:max_columns]]

    caption = None
    if len(lines) > max_rows or len(lines[0]) > max_columns:
        shape = " x ".join(map(str, answer.values.shape))
        caption = f"A corner of {shape} values. For all, use -o or a pipe."

    corner = [line[:max_columns] for line in lines[:max_rows]]
    if is_records and headings:
        return _records_excerpt(headings, corner, caption)
    # An array holds text only if `digits` has asked for more digits than a float has.
    rows = [[_verbatim(cell) for cell in line] for line in corner]
    return Excerpt(headings, rows, caption)


def show(excerpt: Excerpt) -> None:
    """Print an excerpt to standard output, in aligned columns."""
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(
        box=None,
        show_header=excerpt.headings is not None,
        caption=excerpt.caption,
        caption_justify="left",
        min_width=_CAPTION_CHARACTERS if excerpt.caption else 0,
    )
    # `Text` keeps rich from reading brackets in a user's names as markup.
    for heading in excerpt.headings or [""] * len(excerpt.rows[0]):
        table.add_column(Text(heading), justify="right", overflow="fold")
    for row in excerpt.rows:
        table.add_row(*map(Text, row))

    # On a narrow screen, rich would break numbers across lines. A line that the terminal wraps is
    # easier to read, so the table gets all the width that it needs.
    screen = Console()
    unlimited = screen.options.update_width(_UNLIMITED_CHARACTERS)
    table_width = screen.measure(table, options=unlimited).maximum
    Console(width=max(screen.width, table_width)).print(table)


def _size_limits(is_records: bool) -> tuple[int, int]:
    """Return the most rows and the most columns to show."""
    if is_records:
        return _MAX_RECORD_ROWS, _MAX_RECORD_COLUMNS
    fitting_columns = shutil.get_terminal_size().columns // _ARRAY_COLUMN_CHARACTERS
    return _MAX_ARRAY_ROWS, max(fitting_columns, _MIN_ARRAY_COLUMNS)


def _first_lines(answer: Answer, line_count: int, cell_count: int) -> list[list[Cell]]:
    """Return the first cells of the first lines of the answer's CSV."""
    make_table = answer.presentation.table
    blocks = make_table(answer) if make_table else answer.values.blocks()
    lines = islice(chain.from_iterable(blocks), line_count)
    return [line[:cell_count].tolist() for line in lines]


def _records_excerpt(headings: list[str], lines: list[list[Cell]], caption: str | None) -> Excerpt:
    """Return records without their warnings, which are too long for a cell and are printed below."""
    shown_headings = [heading for heading in headings if heading != "warnings"]
    rows = []
    for line in lines:
        record = dict(zip(headings, line, strict=True))
        rows.append([_record_text(heading, record[heading]) for heading in shown_headings])
    return Excerpt(shown_headings, rows, caption)


def _verbatim(cell: Cell) -> str:
    """Return the text of a cell without CSV's quotes, or a float rounded for display."""
    if isinstance(cell, float):
        return format(cell, _NUMBER_FORMAT)
    fields = next(csv.reader([cell.decode()]), [])
    return "".join(fields)


def _record_text(heading: str, cell: Cell) -> str:
    """Return a cell of a record. A label and a count stay whole, and any other number is rounded."""
    text = _verbatim(cell)
    if heading not in _LABEL_HEADINGS and not text.isdigit():
        number_format = _TIME_FORMAT if heading in _TIME_HEADINGS else _NUMBER_FORMAT
        with suppress(ValueError):  # the cell is a word, such as the name of a method
            return format(float(text), number_format)
    return shown(text, _MAX_TEXT_CHARACTERS)
