"""Build an answer from a few rows of named values, such as a table of errors."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fbmserve.formats import text
from fbmserve.formats.answer import Answer, Picture, Presentation, Values


def table_answer(
    name: str,
    fields: dict[str, Any],
    rows: list[dict[str, Any]],
    draw: Callable[[Answer, Any], None] | None = None,
) -> Answer:
    """Return the answer for a small table.

    Parameters
    ----------
    name
        The name of a download, and of the array in a MAT-file.
    fields
        The whole JSON document, which must include the rows' values.
    rows
        At least one row. All have the same keys, which become the header of a CSV file. Binary
        formats leave out the columns of text.
    draw
        Draws the picture, if there is one.
    """
    header = list(rows[0])
    lines = [header]
    numeric_rows = []
    for row in rows:
        lines.append(list(row.values()))
        numeric_rows.append([value for value in row.values() if not isinstance(value, str)])
    numbers = np.array(numeric_rows, float)

    presentation = Presentation(
        stem=name,
        fields=fields,
        in_fields=True,
        variable=name,
        table=lambda answer: iter([text.cells(lines)]),
        picture=Picture.of_fields(draw, numbers.size) if draw else None,
    )
    values = Values(numbers.shape, lambda start, stop: iter([numbers[start:stop]]))
    return Answer(values, presentation, identity=repr(fields))
