"""Read a long text quickly, with Arrow's CSV parser.

Arrow cannot find a table among titles and notes. So the two ends of the file are read as a short text, which
shows the separator, the header, and how many lines lie above and below the table. Arrow then splits the lines
in between. If anything there is irregular, such as an empty line, a comment or a line break inside quotes,
this module gives up, and the file is read line by line.
"""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from fbmserve.refusal import FbmError
from fbmserve.tables.allowance import claim
from fbmserve.tables.options import ReadOptions
from fbmserve.tables.readers import number_marks
from fbmserve.tables.readers.separators import UNUSED_SEPARATOR
from fbmserve.tables.table import Table

# Returns the table in a short text, and its separator.
ShortReader = Callable[[str, ReadOptions], tuple[Table, str | None]]

# A text up to this size is read line by line in less time than it takes to import Arrow.
_MAX_SHORT_BYTES = 2**20
# Each end has at least this many bytes, and about this many lines or more.
_MIN_END_BYTES = 2**14
_MIN_END_LINES = 20
# Each end must hold more than this many rows of the table, to show what they are like.
_MIN_ROWS_IN_END = 10

# The memory for a copy of the text and for Arrow's index of it, and then for each cell as Arrow and as NumPy
# hold it.
_MEMORY_PER_BYTE = 3
_MEMORY_PER_CELL = 24


def read(content: bytes, options: ReadOptions, read_short: ShortReader) -> Table | None:
    """Return the table in a long text, or None unless it is UTF-8 with a regular row on each line."""
    if len(content) <= _MAX_SHORT_BYTES:
        return None
    claim(_MEMORY_PER_BYTE * len(content))
    head, tail = _ends(content)
    if (options.header or 0) >= head.count(b"\n") > 0:
        return None
    if not head or len(head) + len(tail) > len(content):  # it has a few very long lines
        cells_per_line = max(map(content.count, b",;\t")) // (content.count(b"\n") + 1)
        options.require_shape(1, cells_per_line)
        return None

    try:
        text_of_ends = (head + tail).decode("utf-8-sig").replace("\r\n", "\n")
        ends, separator = read_short(text_of_ends, options.without_limits())
    except (FbmError, UnicodeDecodeError):  # the message would name the wrong line
        return None
    assert ends.lines
    lines_above = ends.lines[0] - 1
    lines_below = text_of_ends.count("\n") + 1 - ends.lines[-1]
    rows_in_ends = (head.count(b"\n") - lines_above, tail.count(b"\n") - lines_below)
    if min(rows_in_ends) <= _MIN_ROWS_IN_END or len(ends.lines) < _MIN_ROWS_IN_END:
        return None
    has_empty_lines = ends.lines[_MIN_ROWS_IN_END - 1] != ends.lines[0] + _MIN_ROWS_IN_END - 1
    if has_empty_lines:
        options.require_shape(1, ends.width)
        return None

    start = len(head) - len(head.split(b"\n", lines_above)[-1])
    stop = len(content) - len(tail) + len(tail.rsplit(b"\n", lines_below)[0])
    body = memoryview(content)[start:stop]
    row_count = int(np.count_nonzero(np.frombuffer(body, np.uint8) == ord("\n"))) + 1
    options.require_shape(row_count, ends.width)
    if _has_comments(content, start, body):
        return None

    from fbmserve.tables.readers import arrow

    claim(_MEMORY_PER_CELL * row_count * ends.width)
    separator = separator or UNUSED_SEPARATOR
    columns = arrow.split(body, separator, ends.decimal, len(head))
    if columns is None or len(columns) != ends.width or len(columns[0]) != row_count:
        return None
    if ends.decimal is None and any(map(number_marks.mixes_scales, columns)):
        return None  # the dots may mark thousands, which only the whole text can show
    lines = range(lines_above + 1, lines_above + 1 + row_count)
    read_as_text = partial(arrow.column_as_text, body, separator, len(head))
    return replace(
        ends,
        columns=columns,
        places=range(1, len(columns) + 1),
        lines=lines,
        read_as_text=read_as_text,
    )


def _ends(content: bytes) -> tuple[bytes, bytes]:
    """Return the first lines and the last lines of a text. The first are empty if it has no early line end."""

    def whole_lines(min_bytes: int) -> bytes:
        return content[: content.find(b"\n", min_bytes) + 1]

    head = whole_lines(_MIN_END_BYTES)
    bytes_per_line = len(head) // max(head.count(b"\n"), 1)
    head = whole_lines(max(len(head), _MIN_END_LINES * bytes_per_line))
    tail_start = content.rfind(b"\n", 0, len(content) - len(head)) + 1
    return head, content[tail_start:]


def _has_comments(content: bytes, start: int, body: memoryview) -> bool:
    """Return whether a line of `body`, which begins at `start` in `content`, is a comment."""
    has_comment_marks = any(content.find(mark, start) > 0 for mark in b"#%")  # a far quicker search
    return has_comment_marks and bool(re.search(rb"\n\s*[#%]", body))
