"""An answer that is a few rows of named values."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fbmserve.formats import text
from fbmserve.formats.answer import Answer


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
    return Answer(
        name,
        fields,
        numbers.shape,
        lambda start, stop: iter([numbers[start:stop]]),
        identity=repr(fields),
        variable=name,
        in_fields=True,
        draw=draw,
        table=lambda answer: iter(
            [text.cells([list(rows[0]), *(list(row.values()) for row in rows)])]
        ),
    )
