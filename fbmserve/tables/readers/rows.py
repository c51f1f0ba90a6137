"""The rows of a text or a sheet, and the tests that tell a row of the table from what surrounds it.

A row is *clean* if it has all its cells, with a value or a gap in each column of values. cells.py defines those
two words.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise

from fbmserve.refusal import shown
from fbmserve.tables import cells
from fbmserve.tables.cells import is_gap, is_value
from fbmserve.tables.errors import unreadable

Row = list[str]

_MISTYPED_NUMBER = re.compile(
    rf"""
      [-+.]* \d (?!.*[^\W\d]{{2}}) .*            # it starts with a digit, and has no word: 0.1o
    | [^\d=:]{{0,9}} \d+[.,]\d+ \D{{0,9}}        # a decimal number with a little text: about 0.1
    | {cells.SPREADSHEET_ERROR}
    """,
    re.VERBOSE,
)
_SUMMARY_WORD = re.compile(
    r"\W*(?:(?:grand |sub)?total|sum|summe|gesamt|mean|mittel(?:wert)?|average|avg|median|std(?:ev)?"
    r"|min|max|count)\b",
    re.IGNORECASE,
)
_RULE = re.compile(r"[-=_~*:+\s]*+")
# Only this many cells of a row decide what kind of row it is.
_MAX_EXAMINED_COLUMNS = 1000
_MIN_RULE_LENGTH = 3
_MIN_ROWS_OF_A_LABEL = 3
# A number fits a column if it is within this many of the column's largest steps from its neighbour.
_MAX_STEPS_AWAY = 10


@dataclass(frozen=True)
class Rows:
    """The rows of a text or a sheet that are not empty. If the user has named a header, they start below it.

    Attributes
    ----------
    get
        Yields the rows in a slice. Lines are split on demand, since a list for each would double the memory.
    lines
        The number of each row in the file, counted from 1.
    sample
        The slice of the rows that shows what the table is like. It takes the last rows first.
    noun
        What messages call a row.
    stated_header
        The row that the user has named as the header.
    count_above_header
        How many rows were skipped above that.
    comment
        The cells of the last comment above all rows. NumPy writes its header as a comment.
    is_aligned
        Whether an empty cell keeps its place. Between spaces it does not, so a short row is unclear.
    """

    get: Callable[[slice], Iterator[Row]]
    lines: Sequence[int]
    sample: slice
    noun: str = "line"
    stated_header: Row | None = None
    count_above_header: int = 0
    comment: Row | None = None
    is_aligned: bool = True

    def __len__(self) -> int:
        return len(self.lines)

    def between(self, start: int, stop: int) -> list[Row]:
        """Return the rows from `start` to just before `stop`. Either may lie beyond the ends."""
        return list(self.get(slice(max(start, 0), max(stop, 0))))


@dataclass(frozen=True)
class RowPattern:
    """What the rows of the table are like.

    Attributes
    ----------
    width
        The number of cells that most rows have.
    value_columns
        The positions of the columns that mostly hold values, and not labels. Of very many, only the first.
    examples
        Some rows of that width, from the last to the first.
    """

    width: int
    value_columns: list[int]
    examples: list[Row]

    @staticmethod
    def of(rows: Rows) -> "RowPattern":
        """Return the pattern that most of the sampled rows with values follow."""
        sampled = [row for row in rows.get(rows.sample) if any(map(is_value, row))]
        if not sampled:
            last_row = shown(" ".join(next(rows.get(slice(-1, None)))))
            raise unreadable(
                f"it holds no numbers: {rows.noun} {rows.lines[-1]} has {last_row}. "
                "Send numbers, one in each cell."
            )
        # Among widths that are equally common, the first to be counted wins. Of two rows, the first may be a
        # title. Of more, the last may be cut short.
        widths = Counter(map(len, sampled if len(sampled) <= 2 else reversed(sampled)))
        width = widths.most_common(1)[0][0]
        examples = [row for row in sampled if len(row) == width]
        value_columns = [
            column
            for column in range(min(width, _MAX_EXAMINED_COLUMNS))
            if 2 * sum(is_value(row[column]) for row in examples) >= len(examples)
        ]
        return RowPattern(width, value_columns, examples)

    def value_cells(self, row: Row) -> list[str]:
        """Return the cells of a row that stand in the columns of values."""
        return [row[column].strip() for column in self.value_columns if column < len(row)]

    def is_clean(self, row: Row) -> bool:
        """Return whether a row has all its cells, with a value or a gap wherever a value belongs."""
        texts = self.value_cells(row)
        if len(row) < self.width or not any(map(is_value, texts)):
            return False
        return all(is_value(text) or is_gap(text) for text in texts)

    def could_be_data(self, row: Row) -> bool:
        """Return whether a row could belong to the table, and is not a title or a header.

        A row with a mistyped number counts as data, so that it is refused and not lost.
        """
        texts = self.value_cells(row)
        if all(is_value(text) or is_gap(text) or is_mistyped_number(text) for text in texts):
            return any(texts)
        if len(row) != self.width:
            return False
        # It has some text among its values. Whole numbers after a word are more likely to be names.
        return is_value(row[0]) or any(is_value(text) and not text.isdigit() for text in texts)

    def is_units(self, row: Row) -> bool:
        """Return whether a row under a header holds units, or the widths and types of USGS files, such as 14n."""
        if self.width == 1 or any(map(is_value, row)):
            return False
        return not all(map(is_gap, self.value_cells(row)))

    def is_names(self, row: Row) -> bool:
        """Return whether a row has a different word above each column of values."""
        if len(row) != self.width:
            return False
        texts = self.value_cells(row)
        if len(texts) > 1 and not texts[0]:  # row labels may have no name
            texts = texts[1:]
        return bool(texts) and all(map(is_word, texts)) and len(set(texts)) == len(texts)

    def is_footer(self, row: Row, rows_above: Sequence[Row] = ()) -> bool:
        """Return whether a row at the end of the table is a note or a total."""
        first_text = next((cell for cell in row if cell.strip()), "")
        if is_value(first_text) or all(map(is_gap, row)):
            return False
        if _SUMMARY_WORD.match(first_text):
            # A subject may be called Max. Such a label is on many rows, and a summary's is on one or two.
            return sum(first_text in other for other in rows_above) < _MIN_ROWS_OF_A_LABEL
        has_text_for_value = self.width > 1 and 0 in self.value_columns and not is_gap(row[0])
        if has_text_for_value and not is_mistyped_number(row[0]):
            return True
        return not self.could_be_data(row)

    def starts_with_times(self) -> bool:
        """Return whether the first of several columns holds dates, or numbers that only rise or only fall."""
        if self.width == 1 or 0 not in self.value_columns:
            return False
        texts = [row[0] for row in self.examples if self.is_clean(row) and is_value(row[0])]
        numbers = _numbers(texts)
        if not numbers:
            return bool(texts)
        steps = [second - first for first, second in pairwise(numbers)]
        return len(steps) > 2 and (min(steps) > 0 or max(steps) < 0)

    def fits(self, row: Row, neighbours: list[Row]) -> bool:
        """Return whether a row's numbers are like those of its neighbours, of which the nearest comes first."""
        neighbours = [neighbour for neighbour in neighbours if self.is_clean(neighbour)]
        texts_by_column = {
            column: [neighbour[column] for neighbour in neighbours]
            for column in self.value_columns
            if column < len(row)
        }
        # A short row of whole numbers is a count or a code, if its columns always have decimals.
        is_whole = all(row[column].strip().isdigit() for column in texts_by_column)
        if (
            is_whole
            and len(row) < self.width
            and any(map(_have_decimals, texts_by_column.values()))
        ):
            return False
        return all(_is_near(row[column], texts) for column, texts in texts_by_column.items())

    def has_row_numbers(self) -> bool:
        """Return whether the first column holds whole numbers, as R's row labels are."""
        return all(row[0].isdigit() for row in self.examples)


def _have_decimals(texts: list[str]) -> bool:
    return bool(texts) and all("." in text or "," in text for text in texts)


def is_mistyped_number(text: str) -> bool:
    """Return whether a cell is a number with a slip of the keyboard or a short remark, or a spreadsheet's error."""
    return bool(_MISTYPED_NUMBER.fullmatch(text.strip()))


def is_word(text: str) -> bool:
    """Return whether a cell has a letter, and is neither a value nor a gap."""
    has_letter = any(character.isalpha() for character in text)
    return has_letter and not is_value(text) and not is_gap(text) and not text.startswith("#")


def is_rule(row: Row) -> bool:
    """Return whether a row is a ruled line, such as ---- or ==== ====."""
    text = "".join(row).strip()
    return len(text) >= _MIN_RULE_LENGTH and bool(_RULE.fullmatch(text))


def _numbers(texts: list[str]) -> list[float]:
    """Return the numbers among some cells. A lone comma is taken as a decimal mark."""
    numbers = []
    for text in texts:
        with suppress(ValueError):
            numbers.append(cells.number(text, "." if "." in text else ","))
    return numbers


def _is_near(text: str, neighbour_texts: list[str]) -> bool:
    """Return whether a cell could continue its column. The nearest of its neighbours comes first.

    A gap or a date always could. A number must be near that neighbour.
    """
    numbers = _numbers([text])
    neighbours = _numbers(neighbour_texts)
    if not numbers:
        return is_gap(text) or is_value(text) or cells.is_mark(text)
    if not neighbours:  # the column holds dates
        return False
    largest_step = max((abs(b - a) for a, b in pairwise(neighbours)), default=float("inf"))
    return abs(numbers[0] - neighbours[0]) <= _MAX_STEPS_AWAY * largest_step
