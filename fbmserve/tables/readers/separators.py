"""Find the character that separates the cells of a text file, and split lines at it.

A separator is a character, or None if each line is a single cell. A space stands for any run of white space.
"""

import csv
import re
from collections.abc import Iterable, Iterator

from fbmserve.messages import Message, Remedy
from fbmserve.refusal import shown
from fbmserve.tables.cells import GROUPED, is_gap, is_value, without_formatting
from fbmserve.tables.errors import unreadable
from fbmserve.tables.options import ReadOptions
from fbmserve.tables.readers.number_marks import OTHER_MARK
from fbmserve.tables.readers.rows import Row

# A CSV parser needs a separator. For lines of a single cell it gets this one, which no file has.
UNUSED_SEPARATOR = "\x1f"

# Where two of these read a file equally well, the earlier one is chosen.
_SEPARATORS = (None, "\t", ";", "|", ",", " ")
# Only this many characters of a line count towards the choice.
_MAX_SAMPLED_LENGTH = 2000
# Only this many lines decide what a comma between digits means.
_MAX_LINES_FOR_COMMA = 1000


def split(lines: Iterable[str], separator: str | None) -> Iterator[Row]:
    """Yield the cells of each line. Lines are split one by one, so that a stray quote spoils only its own."""
    for line in lines:
        if '"' in line:
            yield _split_quoted(line, separator)
        elif separator is None:
            yield [line]
        elif separator == " ":
            yield line.split()
        else:
            yield line.split(separator)


def _split_quoted(line: str, separator: str | None) -> Row:
    if separator == " ":
        line = line.strip()
    delimiter = separator or UNUSED_SEPARATOR
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return [line]


def detect(lines: list[str], sample: list[str], options: ReadOptions) -> str | None:
    """Return the separator that makes the largest share of the cells readable.

    `sample` has some of the lines, from the last to the first.
    """
    # The first third of the file is left out, since a title says nothing about the separator.
    sample = sample[: max(2 * len(sample) // 3, 2)]
    sample = [line[:_MAX_SAMPLED_LENGTH] for line in sample]
    scores = {separator: _score(sample, separator) for separator in _SEPARATORS}
    best = max(scores, key=lambda separator: round(scores[separator], 6))
    if best is not None:
        return best

    # A line such as "12 345" or "1,5" is readable both as one number and as two.
    def is_as_good(separator: str) -> bool:
        splits_a_line = any(len(row) > 1 for row in split(sample, separator))
        return splits_a_line and scores[separator] >= scores[None]

    if is_as_good(" "):
        # A space inside a date, as in "2024-03-31 14:05", separates nothing.
        has_numbers = any(GROUPED["."].fullmatch(line.strip()) for line in sample)
        return " " if has_numbers else None
    if options.thousands:  # then it is known what a comma in a number means
        decimal = OTHER_MARK[options.thousands]
        if decimal == "," or all(_is_whole_or_grouped(line) for line in sample):
            return None
        return "," if is_as_good(",") else None
    if is_as_good(",") and _comma_separates(lines[:_MAX_LINES_FOR_COMMA], options):
        return ","
    return None


def _is_whole_or_grouped(line: str) -> bool:
    """Return whether any commas in a line are those between the thousands of one number."""
    return "," not in line or bool(GROUPED["."].fullmatch(without_formatting(line.strip('"'))))


def _score(lines: list[str], separator: str | None) -> float:
    """Return the sum, over the lines, of the share of their cells that are values or gaps."""
    score = 0.0
    for row in split(lines, separator):
        readable = [cell for cell in row if is_value(cell) or is_gap(cell)]
        score += len(readable) / max(len(row), 1)
    return score


def _comma_separates(lines: list[str], options: ReadOptions) -> bool:
    """Return whether lines such as 1,5 hold two whole numbers, and not one number with a decimal comma."""
    rows = [[cell.strip() for cell in row] for row in split(lines, ",")]
    # A line that states the number of rows may stand above the header, and says nothing of the comma.
    if len(rows) > 1 and len(rows[0]) == 1:
        has_header_next = len(rows[1]) > 1 and not any(map(is_value, rows[1]))
        if has_header_next:
            rows = rows[1:]
    number_rows = [row for row in rows if all(map(is_value, row))]
    header_rows = [row for row in rows if not all(map(is_value, row))]

    if any(map(_must_be_one_number, number_rows)):
        return False
    if options.expected_columns == 2 or any(len(row) > 2 for row in number_rows):
        return True
    if header_rows:
        return len(header_rows[-1]) > 1
    if len(number_rows) > 1 and all(row[0] == "0" for row in number_rows):
        return False
    advice = Message(
        "Add a header line with a name for each column, or save the file with decimal points."
    )
    if options.layout:
        advice = Message(
            advice,
            " Or say that it is a decimal mark with ",
            Remedy(thousands="."),
            ", or that it is none with ",
            Remedy(thousands=","),
            ".",
        )
    raise unreadable(
        f"the comma in {shown(lines[0])} could be a decimal mark or a separator. ", advice
    )


def _must_be_one_number(row: Row) -> bool:
    """Return whether a line has no comma, or is one such as -0,5 or 1,05, which are not two whole numbers."""
    return len(row) == 1 or row[0] == "-0" or bool(re.match(r"0\d", row[1]))
