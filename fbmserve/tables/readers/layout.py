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
from fbmserve.tables.readers.rows import Row, RowPattern, Rows, is_mistyped_number, is_rule, is_word
from fbmserve.tables.table import SecondReading, Table

# At most this many rows are examined at either end of the table.
MAX_ROWS_AROUND = 1000

# The sample has about this many rows, or fewer if that would be more than this many characters.
_SAMPLED_ROWS = 200
_SAMPLED_CHARACTERS = 2**16
# Once this many clean rows have been seen, the table has begun, whatever follows.
_ROWS_OF_A_TABLE = 8
# A run of more short lines than this belongs to the table, whose series then differ in length.
_MAX_SHORT_LINES = 20
# At most this many rows of totals stand under a ruled line.
_MAX_SUMMARY_ROWS = 3
# A row that may not belong to the table is compared with this many rows that do.
_NEIGHBOURS = 20
_ROWS_PER_CHECKPOINT = 2**14


def sample(row_count: int, characters: int) -> slice:
    """Return a slice that takes a sample of the rows. It starts from the last, unless it takes only two."""
    stride_for_characters = min(row_count, characters // _SAMPLED_CHARACTERS)
    stride = max(row_count // _SAMPLED_ROWS, stride_for_characters, 1)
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
    # Between spaces, a short row does not show which cells it lacks. But a file that ends early
    # lacks the cells on the right of its last row.
    ends_short = not rows.is_aligned and len(last_row) < pattern.width and options.may_leave_out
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
    if options.may_leave_out:
        if may_have_header:
            start = _skip_to_header(rows, start, pattern)
        start = _skip_numbers_above(rows, start, pattern, may_have_header)
    if may_have_header and headers.is_header_of_numbers(rows, start, options):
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
    """Return the position below any header that follows a few rows of numbers, such as a block of settings."""
    table_start = start
    clean_rows: list[Row] = []  # those since the last header
    for position, row in enumerate(rows.get(slice(start, start + MAX_ROWS_AROUND)), start=start):
        if pattern.is_clean(row):
            clean_rows.append(row)
        elif position > table_start and _is_header_above_table(rows, position, clean_rows, pattern):
            table_start = _first_data_row(rows, position + 1, pattern, may_have_header=True)
            clean_rows = []
        if len(clean_rows) >= _ROWS_OF_A_TABLE:
            break
    return table_start


def _is_header_above_table(
    rows: Rows, position: int, clean_above: list[Row], pattern: RowPattern
) -> bool:
    """Return whether the row at this position has names, and the table follows it."""
    row, *rows_below = rows.between(position, position + 1 + _NEIGHBOURS)
    if not pattern.is_names(row) or not any(map(pattern.is_clean, rows_below)):
        return False
    word_count = sum(map(is_word, pattern.value_cells(row)))
    if word_count > 1 or not clean_above:
        return True
    # A single word between rows that fit each other stands for a missing value.
    return not pattern.fits(clean_above[-1], rows_below)


def _skip_numbers_above(rows: Rows, start: int, pattern: RowPattern, may_have_header: bool) -> int:
    """Return the position below any rows that have numbers, but do not belong to the table under them."""
    last_position = min(start + MAX_ROWS_AROUND, len(rows) - 1)
    starts_with_times = pattern.starts_with_times()
    position = start
    while position < last_position:
        has_no_time = starts_with_times and _has_word_for_time(rows, position, may_have_header)
        may_be_short_line = position - start < _MAX_SHORT_LINES
        is_above_table = has_no_time or (
            may_be_short_line and _is_line_of_numbers(rows, position, pattern)
        )
        if not is_above_table:
            break
        position += 1
    if position == start:
        return start
    return _first_data_row(rows, position, pattern, may_have_header)


def _has_word_for_time(rows: Rows, position: int, may_have_header: bool) -> bool:
    """Return whether a row is a setting such as "Gain,2.5", or a header of numbers such as "t,0.5,0.7"."""
    first_cell = rows.between(position, position + 1)[0][0].strip()
    if not first_cell:  # pandas writes no name above its index
        return position == 0 and may_have_header
    return is_word(first_cell) and not is_mistyped_number(first_cell)


def _is_line_of_numbers(rows: Rows, position: int, pattern: RowPattern) -> bool:
    """Return whether a row is short or states the size of the table, and does not fit the table below it."""
    row, *rows_below = rows.between(position, position + 1 + _MAX_SHORT_LINES + _NEIGHBOURS)
    if len(row) >= pattern.width and not _states_size(row, len(rows) - position - 1):
        return False
    is_table_near = any(map(pattern.is_clean, rows_below[:_MAX_SHORT_LINES]))
    return is_table_near and not (pattern.could_be_data(row) and pattern.fits(row, rows_below))


def _states_size(row: Row, count_below: int) -> bool:
    """Return whether a cell of a row is the number of rows below it. A few of those may be notes."""
    fewest = max(count_below - _MAX_SUMMARY_ROWS, _ROWS_OF_A_TABLE)
    sizes = {str(size) for size in range(fewest, count_below + 1)}
    return any(cell.strip() in sizes for cell in row)


def _find_stop(rows: Rows, start: int, pattern: RowPattern, options: ReadOptions) -> int:
    """Return the position after the table's last row."""
    stop = _before_notes_and_totals(rows, start, pattern)
    if options.may_leave_out:
        stop = _before_closing_block(rows, start, stop, pattern)
        stop = _before_short_lines(rows, start, stop, pattern)
    return stop


def _before_notes_and_totals(rows: Rows, start: int, pattern: RowPattern) -> int:
    """Return the position after the last row that is not a note or a total."""
    stop = len(rows)
    earliest_stop = max(start, stop - MAX_ROWS_AROUND) + 1
    while stop > earliest_stop:
        *rows_above, row = rows.between(stop - 1 - _NEIGHBOURS, stop)
        if not pattern.is_footer(row, rows_above):
            break
        stop -= 1
    return stop


def _before_closing_block(rows: Rows, start: int, stop: int, pattern: RowPattern) -> int:
    """Return `stop`, or the position of a header or a ruled line that sets off the last few rows."""
    first = max(start + _ROWS_OF_A_TABLE, stop - _NEIGHBOURS)
    last_rows = dict(enumerate(rows.between(first, stop), start=first))
    rules = [
        position for position, row in last_rows.items() if pattern.width > len(row) and is_rule(row)
    ]
    if len(rules) == 1 and stop - rules[0] - 1 <= _MAX_SUMMARY_ROWS:
        return rules[0]
    if len(pattern.value_columns) > 1:
        for position, row in last_rows.items():
            if stop - position <= _ROWS_OF_A_TABLE and pattern.is_names(row):
                return position
    return stop


def _before_short_lines(rows: Rows, start: int, stop: int, pattern: RowPattern) -> int:
    """Return `stop`, or the position of the first of the last rows that does not continue the table."""
    first = max(start, stop - _MAX_SHORT_LINES - 1)
    last_rows = dict(enumerate(rows.between(first, stop), start=first))
    clean_positions = [position for position, row in last_rows.items() if pattern.is_clean(row)]
    if not clean_positions or clean_positions[-1] == stop - 1:
        return stop

    after_clean = clean_positions[-1] + 1
    neighbours = rows.between(max(start, after_clean - _NEIGHBOURS), after_clean)[::-1]
    next_row = last_rows[after_clean]
    if len(next_row) < pattern.width and not pattern.fits(next_row, neighbours):
        return after_clean
    for position in range(after_clean, stop):
        row = last_rows[position]
        if len(row) != pattern.width and pattern.is_footer(row):
            return position
    return stop


def _read_cells(
    rows: Rows, body: slice, width: int, ends_short: bool
) -> tuple[NDArray[Any], list[int]]:
    """Return the cells of the table, with a row of the array for each column, and the lines of its rows."""
    texts: list[str] = []
    lines: list[int] = []
    last_line = rows.lines[body][-1]
    for line, row in zip(rows.lines[body], rows.get(body), strict=True):
        if len(lines) % _ROWS_PER_CHECKPOINT == 0:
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
