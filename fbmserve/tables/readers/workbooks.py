"""Read a sheet of an Excel workbook.

The table is found as in a text file, from the text of the cells. A column whose cells are all numbers, all
dates or all durations is then taken from the cells themselves, so that its type is never guessed.
"""

import io
import posixpath
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime, time, timedelta
from typing import Any
from xml.etree import ElementTree
from zipfile import ZipFile

import numpy as np
from numpy.typing import NDArray

from fbmserve.messages import Message, Name
from fbmserve.numerics.progress import checkpoint
from fbmserve.refusal import FbmError, shown
from fbmserve.tables import cells
from fbmserve.tables.errors import unreadable, with_sentences
from fbmserve.tables.options import ReadOptions
from fbmserve.tables.phrases import counted
from fbmserve.tables.readers import headers, layout, number_marks
from fbmserve.tables.readers.quiet import ignoring_warnings_of
from fbmserve.tables.readers.rows import Row, Rows
from fbmserve.tables.table import Table

# The values of the cells in each row that has any, by the row's number from 1. An empty cell is None.
Grid = dict[int, list[Any]]

_BYTES_PER_CELL = 8
# In read-only mode, openpyxl reports neither merged cells nor whether a sheet has formulas. Both are found in
# the sheet's XML, where a tag may have a prefix.
_MERGED_RANGE = re.compile(rb"<(?:\w+:)?mergeCell\s[^>]*?ref=[\"']([A-Z]+\d+:[A-Z]+\d+)")
_FORMULA_TAG = re.compile(rb"<(?:\w+:)?f[\s>/]")
_RELATIONSHIP_ID = "{http://schemas.openxmlformats.org/officeDocument/2006/relationships}id"
# In a number format, these parts are not codes: "text", [Red] and an escaped character.
_FORMAT_LITERALS = re.compile(r'"[^"]*"|\[[^\]]*\]|\\.')


class _Workbook:
    """A workbook that is open for reading, with either the saved values of its formulas or their text."""

    def __init__(self, content: bytes, saved_values: bool) -> None:
        from openpyxl import load_workbook

        self.book = load_workbook(
            io.BytesIO(content), read_only=True, data_only=saved_values, keep_links=False
        )

    def rows(self, name: str) -> Iterator[tuple[int, Sequence[Any]]]:
        """Yield the number and the cells of each row of a sheet. A chart has none."""
        sheet = self.book[name]
        if sheet not in self.book.worksheets:
            return
        sheet.reset_dimensions()  # some programs state them wrongly
        for number, row in enumerate(sheet.iter_rows(), start=1):
            checkpoint()
            yield number, row

    def has_cells(self, name: str) -> bool:
        return any(_text(cell.value).strip() for _, row in self.rows(name) for cell in row)

    def is_visible(self, name: str) -> bool:
        return bool(self.book[name].sheet_state == "visible")


# openpyxl warns of styles and extensions that it does not know. None of them is needed here.
@ignoring_warnings_of("openpyxl")
def read(content: bytes, options: ReadOptions) -> Table:
    """Return the table in the sheet that `options` names, or in the only visible one that has cells."""
    workbook = _Workbook(content, saved_values=True)
    name = _choose_sheet(workbook, content, options)
    xml = _sheet_xml(content, name)
    unsaved = []
    if _FORMULA_TAG.search(xml):
        unsaved = _formulas_without_value(workbook, _Workbook(content, saved_values=False), name)
    warning = _formula_warning(unsaved) if unsaved else ""

    grid = _read_grid(workbook, name, options)
    for row, column in unsaved:  # as a gap, so that a row of such cells keeps its place in time
        _set_cell(grid, row, column, float("nan"))
    _fill_merged_cells(grid, _MERGED_RANGE.findall(xml), options)
    if not grid:
        raise FbmError(
            "sheet",
            Message(f"The sheet {shown(name)} is empty. Name another with ", Name("sheet"), "."),
        )
    try:
        table = _find_table(grid, options)
    except FbmError as error:
        raise with_sentences(error, warning) from None
    if warning and not options.may_leave_out:
        raise unreadable(f"its values are incomplete. {warning}")

    other_sheets = [
        f"sheet {shown(other)}"
        for other in workbook.book.sheetnames
        if other != name and workbook.has_cells(other)
    ]
    return replace(
        table,
        source=f"sheet {shown(name)}",
        left_out=(*table.left_out, *other_sheets),
        warnings=(Message(warning),) if warning else (),
    )


def _choose_sheet(workbook: _Workbook, content: bytes, options: ReadOptions) -> str:
    """Return the name of the sheet to read. A number counts the tabs that Excel shows, even empty ones."""
    names = workbook.book.sheetnames
    visible = [name for name in names if workbook.is_visible(name)]
    hidden = [name for name in names if name not in visible]
    if options.sheet:
        return options.choose_member(visible, "sheet", hidden)
    filled = [name for name in visible if workbook.has_cells(name)]
    if not filled:  # then a sheet may still have formulas, which deserve their own message
        formulas = _Workbook(content, saved_values=False)
        filled = [name for name in visible if formulas.has_cells(name)]
    return options.choose_member(filled, "sheet")


def _sheet_xml(content: bytes, name: str) -> bytes:
    """Return the XML of a sheet, to which openpyxl gives no public access.

    A workbook is a zip file. One member lists the sheets, each with the id of a relationship, and
    another gives the path for each id.
    """
    with ZipFile(io.BytesIO(content)) as archive:
        workbook = ElementTree.fromstring(archive.read("xl/workbook.xml"))
        relationships = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
        paths = {link.get("Id"): link.get("Target", "") for link in relationships}
        sheet_paths = {
            sheet.get("name"): paths[sheet.get(_RELATIONSHIP_ID)]
            for sheet in workbook.iterfind("{*}sheets/{*}sheet")
            if sheet.get(_RELATIONSHIP_ID)
        }
        # A path is either relative to the folder xl, or absolute.
        path = posixpath.normpath(posixpath.join("/xl", sheet_paths[name]))
        return archive.read(path.lstrip("/"))


def _read_grid(workbook: _Workbook, name: str, options: ReadOptions) -> Grid:
    grid = {}
    cell_count = 0
    for number, row in workbook.rows(name):
        values = [_value(cell, workbook.book.epoch) for cell in row]
        while values and not _text(values[-1]).strip():
            values.pop()
        if values:
            grid[number] = values
            cell_count += len(values)
            options.require_size(_BYTES_PER_CELL * cell_count)
    return grid


def _value(cell: Any, epoch: datetime) -> Any:
    """Return the value of a cell, with every time that has no date as a duration.

    Excel stores a time as a number of days. In a format such as h:mm, openpyxl makes a time of day of a number
    below 1, and a date in 1900 of a larger one.
    """
    from openpyxl.utils.datetime import to_excel

    value = cell.value
    if isinstance(value, time):
        return datetime.combine(epoch, value) - epoch
    if isinstance(value, datetime) and not _shows_date(cell.number_format):
        return timedelta(milliseconds=round(to_excel(value, epoch) * 86_400_000))
    return value


def _shows_date(number_format: str) -> bool:
    """Return whether a number format shows a day, a month or a year. An m beside h or s means minutes."""
    codes = _FORMAT_LITERALS.sub("", number_format).lower()
    return bool(re.search("[dy]", codes)) or not re.search("[hs]", codes)


def _text(value: Any) -> str:
    """Return a cell's value as a text file would have it."""
    if value is None:
        return ""
    if isinstance(value, timedelta):
        return f"{value.days} days {timedelta(0, value.seconds, value.microseconds)}"
    return str(value)


def _set_cell(grid: Grid, row: int, column: int, value: Any) -> None:
    """Put a value in the cell with these numbers from 1."""
    values = grid.setdefault(row, [])
    values += [None] * (column - len(values))
    values[column - 1] = value


def _formulas_without_value(
    saved: _Workbook, formulas: _Workbook, name: str
) -> list[tuple[int, int]]:
    """Return the row and the column of each formula that was saved without its result."""
    positions = []
    for (number, saved_row), (_, row) in zip(saved.rows(name), formulas.rows(name), strict=True):
        for column, (result, cell) in enumerate(zip(saved_row, row, strict=True), start=1):
            is_empty_text = result.data_type == "str"  # the result of a formula such as =""
            if cell.data_type == "f" and result.value is None and not is_empty_text:
                positions.append((number, column))
    return positions


def _formula_warning(positions: list[tuple[int, int]]) -> str:
    from openpyxl.utils import get_column_letter

    row, column = positions[0]
    return (
        f"The sheet has {counted(len(positions), 'formula')} with no saved value, first in cell "
        f"{get_column_letter(column)}{row}. Within the table, such cells are gaps. To compute them, "
        "open the workbook in a spreadsheet program and save it."
    )


def _fill_merged_cells(grid: Grid, ranges: list[bytes], options: ReadOptions) -> None:
    """Copy the value of each merged range to the cells that it covers.

    A value that is merged downwards, such as a track's label, holds for each of those rows. Sideways, only
    text is copied, as a name for several columns. A title across the whole table is left as it is.
    """
    from openpyxl.utils import range_boundaries

    width = max(map(len, grid.values()), default=0)
    first_column = min((_first_filled(values) for values in grid.values()), default=1)
    rows_with_cells = set(grid)
    last_row = max(rows_with_cells, default=0)
    cell_count = 0
    for reference in ranges:
        left, top, right, bottom = range_boundaries(reference.decode())
        if top not in grid or left > len(grid[top]):
            continue
        value = grid[top][left - 1]
        is_title = left <= first_column and right >= width and right > left
        if is_title:
            continue
        columns = range(left, min(right, width) + 1 if isinstance(value, str) else left + 1)
        rows = range(top, min(bottom, last_row) + 1)
        cell_count += len(rows) * len(columns)
        options.require_size(_BYTES_PER_CELL * cell_count)
        checkpoint()
        for row in rows_with_cells.intersection(rows):
            for column in columns:
                _set_cell(grid, row, column, value)


def _first_filled(values: list[Any]) -> int:
    """Return the number from 1 of the first cell in a row that has a value."""
    return next(column for column, value in enumerate(values, start=1) if value is not None)


def _find_table(grid: Grid, options: ReadOptions) -> Table:
    """Return the table in a sheet, with a type for each column whose cells agree on one."""
    all_lines = sorted(grid)
    width = max(map(len, grid.values()))
    options.require_size(_BYTES_PER_CELL * width * len(grid))
    lines_above = headers.rows_through_header(all_lines, options, "row")
    lines = all_lines[lines_above:]

    def texts(line: int) -> Row:
        return [_text(value) for value in grid[line]] + [""] * (width - len(grid[line]))

    rows = Rows(
        get=lambda part: map(texts, lines[part]),
        lines=lines,
        sample=layout.sample(len(lines), _BYTES_PER_CELL * width * len(lines)),
        noun="row",
        stated_header=texts(all_lines[lines_above - 1]) if lines_above else None,
        count_above_header=max(lines_above - 1, 0),
    )
    table = layout.find_table(rows, options)
    assert table.lines

    def values_at(place: int) -> list[Any]:
        assert table.lines
        return [grid[line][place - 1] if place <= len(grid[line]) else None for line in table.lines]

    values = [values_at(place) for place in table.places]
    # Only the cells that were typed as text have a say in the decimal mark.
    only_text = [_text_cells(column) for column in values]
    table = number_marks.settle(replace(table, columns=only_text), options)
    return replace(table, columns=[_column(column, table.decimal) for column in values])


def _text_cells(values: list[Any]) -> NDArray[Any]:
    return np.array([value if isinstance(value, str) else "" for value in values], object)


def _column(values: list[Any], decimal: str | None) -> NDArray[Any]:
    """Return a column in the type that its cells share, or else as text with this decimal mark."""
    present: list[Any] = [
        None if isinstance(value, str) and cells.is_gap(value) else value for value in values
    ]
    types = {type(value) for value in present if value is not None}
    if types == {int} and None not in present and max(map(abs, present)) < 2**63:
        return np.array(present, np.int64)
    if types and types <= {int, float}:
        return np.array(present, float)
    if types == {datetime}:
        return np.array(present, "M8[us]")
    if types == {timedelta}:
        return np.array(present, "m8[us]")

    def text(value: Any) -> str:
        return str(value).replace(".", decimal or ".") if isinstance(value, float) else _text(value)

    return np.array([text(value) for value in values], object)
