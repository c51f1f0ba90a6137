"""An answer that is a few rows of named values."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fbmserve.formats import text
from fbmserve.formats.answer import Answer, Presentation, Values


def table_answer(
    name: str,
    fields: dict[str, Any],
    rows: list[dict[str, Any]],
    draw: Callable[[Answer, Any], None] | None = None,
) -> Answer:
    """Rows of named values. Binary formats hold the columns that are numbers."""
    numbers = np.array(
        [[value for value in row.values() if not isinstance(value, str)] for row in rows], float
    )
    lines = [list(rows[0]), *(list(row.values()) for row in rows)]
    presentation = Presentation(
        stem=name,
        fields=fields,
        in_fields=True,
        variable=name,
        table=lambda answer: iter([text.cells(lines)]),
        draw=draw,
    )
    values = Values(numbers.shape, lambda start, stop: iter([numbers[start:stop]]))
    return Answer(values, presentation, identity=repr(fields))
