"""A sheet of an Excel workbook."""

import io
import warnings
from collections.abc import Iterator
from datetime import timedelta
from typing import Any

from fbmserve.numerics.progress import checkpoint
from fbmserve.tables.options import ReadOptions
from fbmserve.tables.readers import layout
from fbmserve.tables.table import Table


def read(content: bytes, options: ReadOptions) -> Table:
    from openpyxl import load_workbook

    warnings.filterwarnings(
        "ignore", module="openpyxl"
    )  # of styles and extensions, which we do not read
    book = load_workbook(io.BytesIO(content), read_only=True, data_only=True, keep_links=False)
    filled = {sheet.title: sheet for sheet in book.worksheets if next(_rows(sheet), None)}
    shown = [
        name for name, sheet in filled.items() if options.sheet or sheet.sheet_state == "visible"
    ]
    lines, rows, cells = [], [], 0
    for number, row in _rows(filled[options.choose_member(shown, "sheet")]):
        lines.append(number)
        rows.append(row)
        options.require_size(8 * (cells := cells + len(row)))
    width = max(map(len, rows))
    options.require_size(8 * width * len(rows))

    def padded(part: slice) -> Iterator[layout.Row]:
        return (row + [""] * (width - len(row)) for row in rows[part])

    return layout.find_table(
        layout.Rows(padded, lines, layout.sample(len(rows), 8 * cells), line="row"), options
    )


def _rows(sheet: Any) -> Iterator[tuple[int, layout.Row]]:
    sheet.reset_dimensions()  # which some programs get wrong
    for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
        checkpoint()
        row = [
            ""
            if cell is None
            else str(cell.total_seconds() if isinstance(cell, timedelta) else cell)
            for cell in values
        ]
        while row and not row[-1].strip():
            row.pop()
        if row:
            yield number, row
