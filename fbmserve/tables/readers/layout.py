"""Find the table among the rows of a text or a sheet.

A file may look like this, and everything but the table is optional:

    Logger 7, run of 3 May       a title
    Gain,2.5                     an instrument's settings
    500,2                        a short line of numbers
    time,x,y                     the header
    s,mm,mm                      units
    0.0,1.25,3.50                the table
    0.1,1.31,3.42
    Total,2.56,6.92              totals and notes

rows.py learns from a sample what a row of the table is like. This module then looks from the top for the
first such row, and from the bottom for the last one. headers.py chooses the names.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fbmserve.numerics.progress import checkpoint
from fbmserve.tables.errors import unreadable
from fbmserve.tables.options import ReadOptions
from fbmserve.tables.phrases import counted
from fbmserve.tables.readers import headers
from fbmserve.tables.readers.rows import Row, RowPattern, Rows, is_rule, is_word
from fbmserve.tables.table import SecondReading, Table

# At most this many rows are searched for the start of the table among numbers, or for its end.
MAX_ROWS_AROUND = 1000

# The sample has about this many rows, or fewer if that would be more than this many characters.
_SAMPLED_ROWS = 200
_SAMPLED_CHARACTERS = 2**16
# Once this many clean rows have been seen, the table has begun, whatever follows.
_ROWS_OF_A_TABLE = 8
# At most this many short lines are left out at either end. More are rows of series that differ in length.
_MAX_SHORT_LINES = 20
# A doubtful row is compared with this many rows of the table.
_NEIGHBOURS = 20
_ROWS_PER_CHECKPOINT = 2**14


def sample(row_count: int, characters: int) -> slice:
    """Return a slice that takes a sample of the rows, from the last to the first."""
    for_length = min(row_count, characters // _SAMPLED_CHARACTERS)
    stride = max(row_count // _SAMPLED_ROWS, for_length, 1)
    if stride >= row_count:  # a few very long rows
        return slice(-2, None)
    return slice(None, None, -stride)


def find_table(rows: Rows, options: ReadOptions) -> Table:
    """Return the table among the rows. Its columns are text."""
    pattern = RowPattern.of(rows)
    start = _find_start(rows, pattern, options)
    stop = _find_stop(rows, start, pattern, options)
    options.require_shape(stop - start, pattern.width)
    header = headers.choose(rows, start, pattern, options)

    last_row = rows.between(stop - 1, stop)[0]
    # Between spaces, a short row does not show which cells it lacks. In the last row, they are the last ones.
    ends_short = not rows.is_aligned and len(last_row) < pattern.width and options.reports_reading
    columns, lines = _read_cells(rows, slice(start, stop), pattern.width, ends_short)
    in_use = [
        column
        for column in range(pattern.width)
        if (header.names and header.names[column]) or any(map(str.strip, columns[column]))
    ]

    def of_columns_in_use(names: Row) -> Row:
        return [names[column] for column in in_use] if names else []

    table = Table(
        columns if len(in_use) == pattern.width else columns[in_use],
        of_columns_in_use(header.names),
        places=[column + 1 for column in in_use],
        lines=lines,
        line_noun=rows.noun,
        other_names=[of_columns_in_use(names) for names in header.other_names],
        left_out=_left_out(rows, start, stop, header),
    )
    if ends_short and not header.names and not pattern.starts_with_times():
        guess = f"Each column was taken as a series, although the last {rows.noun} is shorter."
        condition = f"If the numbers are one series that runs over the {rows.noun}s"
        table = replace(table, second_readings=(SecondReading(guess, condition, {"stack": True}),))
    return table


def _find_start(rows: Rows, pattern: RowPattern, options: ReadOptions) -> int:
    """Return the position of the table's first row."""
    may_have_header = options.header is None
    start = _first_data_row(rows, 0, pattern, may_have_header)
    if options.reports_reading:
        if may_have_header:
            start = _skip_to_header(rows, start, pattern)
        start = _skip_stray_numbers(rows, start, pattern, may_have_header)
    if may_have_header and headers.counts_the_columns(rows, start, options):
        start += 1
    return start


def _first_data_row(rows: Rows, first: int, pattern: RowPattern, may_have_header: bool) -> int:
    """Return the position of the first row from `first` on that could be data, or `first` if none could."""
    for position, row in enumerate(rows.get(slice(first, None)), start=first):
        if may_have_header and headers.is_pandas_header(row, pattern):
            continue
        follows_a_row = position > 0 or rows.stated_header is not None
        if follows_a_row and pattern.is_units(row):
            continue
        if pattern.could_be_data(row):
            return position
    return first


def _skip_to_header(rows: Rows, start: int, pattern: RowPattern) -> int:
    """Move the start past a header that comes after a few rows of numbers, such as a block of settings."""
    clean_rows: list[Row] = []
    for position, row in enumerate(rows.get(slice(start, start + MAX_ROWS_AROUND)), start=start):
        if pattern.is_clean(row):
            clean_rows.append(row)
            if len(clean_rows) >= _ROWS_OF_A_TABLE:
                break
        elif position > start and pattern.is_names(row):
            rows_below = rows.between(position + 1, position + 1 + _NEIGHBOURS)
            if not any(map(pattern.is_clean, rows_below)):
                continue
            # In a single column, a word may also be the mark for a gap, between rows that fit each other.
            is_single = len(pattern.value_columns) == 1
            if is_single and clean_rows and pattern.fits(clean_rows[-1], rows_below):
                continue
            start = _first_data_row(rows, position + 1, pattern, may_have_header=True)
            clean_rows = []
    return start


def _skip_stray_numbers(rows: Rows, start: int, pattern: RowPattern, may_have_header: bool) -> int:
    """Move the start past rows that have numbers, but do not belong to the table below them."""
    starts_with_times = pattern.starts_with_times()
    position = start
    while position < min(start + MAX_ROWS_AROUND, len(rows) - 1):
        row = rows.between(position, position + 1)[0]
        if starts_with_times and _has_word_for_time(row, position, may_have_header):
            position += 1
            continue
        is_suspect = len(row) < pattern.width or _states_size(row, len(rows) - position - 1)
        if not is_suspect or position - start >= _MAX_SHORT_LINES:
            break
        rows_below = rows.between(position + 1, position + 1 + _MAX_SHORT_LINES + _NEIGHBOURS)
        if not any(map(pattern.is_clean, rows_below[:_MAX_SHORT_LINES])):
            break
        if pattern.could_be_data(row) and pattern.fits(row, rows_below):
            break
        position += 1
    if position == start:
        return start
    return _first_data_row(rows, position, pattern, may_have_header)


def _has_word_for_time(row: Row, position: int, may_have_header: bool) -> bool:
    """Return whether a row is a setting such as "Gain,2.5", or a header of numbers such as "t,0.5,0.7"."""
    is_unnamed_index = position == 0 and may_have_header and not row[0].strip()
    return is_unnamed_index or (is_word(row[0]) and not row[0].strip()[0].isdigit())


def _states_size(row: Row, rows_below: int) -> bool:
    """Return whether a row has only whole numbers, of which one is about the number of rows below it."""
    texts = [cell.strip() for cell in row if cell.strip()]
    if not all(text.isdecimal() and len(text) < 10 for text in texts):
        return False
    # A header and a few notes may be among the rows below.
    return any(rows_below - 3 <= int(text) <= rows_below for text in texts if int(text) > 3)


def _find_stop(rows: Rows, start: int, pattern: RowPattern, options: ReadOptions) -> int:
    """Return the position after the table's last row."""
    stop = len(rows)
    for row in rows.get(slice(None, max(start, stop - MAX_ROWS_AROUND), -1)):
        if not pattern.is_footer(row):
            break
        stop -= 1
    if not options.reports_reading:
        return stop

    # Look at the last rows that are not clean. The first of them that is foreign to the table ends it.
    first = max(start, stop - _MAX_SHORT_LINES - 1)
    last_rows = rows.between(first, stop)
    clean_positions = [first + k for k, row in enumerate(last_rows) if pattern.is_clean(row)]
    if not clean_positions:
        return stop
    after_clean = clean_positions[-1] + 1
    neighbours = rows.between(max(start, after_clean - _NEIGHBOURS), after_clean)[::-1]
    for position in range(after_clean, stop):
        row = last_rows[position - first]
        if len(row) != pattern.width and pattern.is_footer(row):
            return position
        if (
            position == after_clean
            and len(row) < pattern.width
            and not pattern.fits(row, neighbours)
        ):
            return position
    return stop


def _read_cells(
    rows: Rows, body: slice, width: int, ends_short: bool
) -> tuple[NDArray[Any], list[int]]:
    """Return the cells of the table, with a row of the array for each column, and the lines of its rows."""
    texts: list[str] = []
    lines = []
    last_line = rows.lines[body][-1]
    for line, row in zip(rows.lines[body], rows.get(body), strict=True):
        if line % _ROWS_PER_CHECKPOINT == 0:
            checkpoint()
        if len(row) != width:
            if is_rule(row):
                continue
            # Spreadsheets add and drop separators at the end of a line.
            may_be_padded = rows.is_aligned or (ends_short and line == last_line)
            if not may_be_padded or any(map(str.strip, row[width:])):
                raise unreadable(
                    f"{rows.noun} {line} has {len(row)} cells, where most have {width}. Give every "
                    f"{rows.noun} the same number, or put one list that runs over several lines in [brackets]."
                )
            row = (row + [""] * width)[:width]
        texts += row
        lines.append(line)
    return np.array(texts, object).reshape(-1, width).T, lines


def _left_out(rows: Rows, start: int, stop: int, header: headers.Header) -> tuple[str, ...]:
    """Return the phrases for the rows around the table, other than its header and ruled lines."""
    above = [row for row in rows.between(0, start) if not is_rule(row)]
    below = [row for row in rows.between(stop, len(rows)) if not is_rule(row)]
    counts = {
        "above": rows.count_above_header + len(above) - header.row_count,
        "below": len(below),
    }
    return tuple(
        f"{counted(count, rows.noun)} {side} the table" for side, count in counts.items() if count
    )
