"""One column of a table: what its cells are, and how the user refers to it."""

import re
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from decimal import Decimal, InvalidOperation
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fbmserve.caching import lazy
from fbmserve.messages import Message, Setting
from fbmserve.numerics import MAX_VALUE, Array
from fbmserve.refusal import FbmError, shown
from fbmserve.tables import cells, durations, moments
from fbmserve.tables.phrases import listed
from fbmserve.tables.series import grids
from fbmserve.tables.table import INDEX_PLACE, Table

# What an answer calls a column or a group: its name, or a number.
Label = str | int
# The rows of one group of a table, or `slice(None)` for all its rows.
RowSelector = NDArray[np.intp] | slice

# About this many cells, spread over a column of text, decide what it holds.
_SAMPLED_CELLS = 50
# Only numbers from this size on, such as the seconds since 1970, are checked for more digits than a float has.
_SMALLEST_TIMESTAMP = 1e9
# A column of marks is text, and not a series with gaps, if more than this share of it has no number.
_SHARE_OF_MARKS_IN_TEXT = 0.98
# A label of more digits than this stays text, since many JSON parsers would round it.
_WHOLE_LABEL = re.compile(r"0|-?[1-9]\d{0,14}")
# A cell with one of these words has no label. NA is not among them, since it may be a country or a state.
_NO_LABEL = {"", "nan", "nat", "<na>"}


@dataclass(eq=False)
class Column:
    """A column of a table, or a level of its index.

    Attributes
    ----------
    table
        A table of this column alone.
    default_name
        For a level of an index that has no name, the name that messages and parameters use for it.
    """

    table: Table
    default_name: str = ""

    @property
    def contents(self) -> NDArray[Any]:
        contents: NDArray[Any] = self.table.columns[0]
        return contents

    @property
    def is_index(self) -> bool:
        return self.table.places[0] == INDEX_PLACE

    @property
    def number(self) -> int:
        """The position by which `column=N` refers to it, counted from 0."""
        return self.table.places[0] - 1

    @property
    def name(self) -> str:
        return self.table.names[0] if self.table.names else ""

    @property
    def label(self) -> Label:
        """What an answer calls it."""
        return self.name or self.default_name or self.number

    @property
    def title(self) -> str:
        """What a sentence calls it: "Depth", "column 2" or "the index"."""
        if self.name:
            return shown(self.name)
        if not self.is_index:
            return f"column {self.number}"
        return f"{self.default_name} of the index" if "level" in self.default_name else "the index"

    @property
    def reference(self) -> Label:
        """How advice refers to it: by its name, or by its number if the name would need quotes."""
        is_plain_word = re.fullmatch(r"\w{1,40}", self.name)
        return self.label if is_plain_word or self.is_index else self.number

    @lazy
    def numbers(self) -> Array:
        """The cells as floats, with NaN for any that is not a number. They serve to tell what the column is.

        A cell that cannot be read is refused only later, if the column is used. Huge numbers with tiny steps
        are replaced by their `exact_offsets`.
        """
        return self.stored_numbers if self.exact_offsets is None else self.exact_offsets

    @lazy
    def exact_offsets(self) -> Array | None:
        """Each number less the smallest, if floats would blur their steps, as for nanoseconds since 1970."""
        numbers = self.stored_numbers
        if not abs(numbers[0]) >= _SMALLEST_TIMESTAMP or not grids.is_blurred_by_floats(numbers):
            return None
        if self.contents.dtype.kind in "iu":
            offsets: Array = (self.contents - self.contents.min()).astype(float)
            return offsets
        texts = self.table.as_written().columns[0]
        if texts.dtype != object:  # the digits were lost before they came here
            return None
        try:
            exact = [Decimal(text.strip().replace(",", ".")) for text in texts]
        except InvalidOperation:
            return None
        smallest = min(exact)
        return np.array([float(number - smallest) for number in exact])

    @lazy
    def stored_numbers(self) -> Array:
        """The nearest float to each cell, or NaN if there is none that is small enough to compute with."""
        try:
            numbers = self.table.numbers(allow_gaps=True)[:, 0]
        except FbmError:
            numbers = self._readable_numbers()
        if max(np.fmax.reduce(numbers), -np.fmin.reduce(numbers)) > MAX_VALUE:
            numbers[np.abs(numbers) > MAX_VALUE] = np.nan
        return numbers

    def _readable_numbers(self) -> Array:
        if self.contents.dtype.kind == "f":
            return self.contents.astype(float)
        numbers = np.full(self.table.height, np.nan)
        if self.contents.dtype == object:
            for row, text in enumerate(self.contents):
                with suppress(ValueError):
                    numbers[row] = cells.number(text, self.table.decimal)
        return numbers

    @lazy
    def seconds(self) -> Array:
        """The seconds in a column of durations, with NaN for each cell that is not one."""
        if self.contents.dtype.kind == "m":
            return self.stored_numbers
        seconds = np.full(len(self.contents), np.nan)
        for row, text in enumerate(self.contents):
            with suppress(ValueError):
                seconds[row] = durations.parse_seconds(text)
        return seconds

    @lazy
    def is_whole(self) -> bool:
        """Whether all cells are whole numbers."""
        if self.contents.dtype.kind in "iu":
            return True
        first_cells = self.numbers[:_SAMPLED_CELLS]  # which spare most long columns the rest
        return bool(np.all(first_cells % 1 == 0) and np.all(self.numbers % 1 == 0))

    @lazy
    def sample(self) -> list[str]:
        """Some of the cells of a column of text, without its gaps. A typed column has none."""
        if self.contents.dtype != object:
            return []
        stride = max(len(self.contents) // _SAMPLED_CELLS, 1)
        texts = [*self.contents[:-1:stride].tolist(), self.contents[-1]]
        return [text.strip() for text in texts if not cells.is_gap(text)]

    @lazy
    def has_durations(self) -> bool:
        """Whether it holds durations, typed or as text. Text such as 14:05 alone counts as a time of day."""
        if self.contents.dtype.kind == "m":
            return True
        if all(map(durations.could_be_metres, self.sample)):
            return False
        if not any(map(durations.is_duration, self.sample)):
            return False
        return self._is_mostly(lambda text: durations.is_duration(text) or _is_time_of_day(text))

    @lazy
    def has_dates(self) -> bool:
        """Whether it holds dates or times of day, typed or as text."""
        if self.contents.dtype.kind == "M":
            return True
        return not self.has_durations and self._is_mostly(moments.DATE.fullmatch)

    @lazy
    def has_days(self) -> bool:
        """Whether it holds dates that have no time of day."""
        if self.contents.dtype.kind == "M":
            first_dates = self.contents[: 2 * _SAMPLED_CELLS]
            return bool(np.all(first_dates == first_dates.astype("M8[D]")))
        return self.has_dates and all(map(_is_day, self.sample))

    @lazy
    def has_times_of_day(self) -> bool:
        """Whether it holds text such as 14:05, without dates."""
        return self.has_dates and bool(self.sample) and all(map(_is_time_of_day, self.sample))

    @lazy
    def has_text(self) -> bool:
        """Whether it holds words or flags. Marks among numbers do not count, unless there is nothing else."""
        if self.contents.dtype.kind == "b":
            return True
        with_digits = [text for text in self.sample if not cells.is_mark(text)]
        if with_digits:
            return 2 * sum(map(cells.is_value, with_digits)) < len(with_digits)
        return bool(self.sample) and bool(np.isnan(self.numbers).mean() > _SHARE_OF_MARKS_IN_TEXT)

    def _is_mostly(self, test: Callable[[str], object]) -> bool:
        matches = [text for text in self.sample if test(text)]
        return 2 * len(matches) > len(self.sample)

    @lazy
    def codes(self) -> NDArray[np.intp]:
        """A number from 0 for each row, which is the same for rows with equal cells."""
        return _factorise(self.contents)[1]

    @property
    def distinct_count(self) -> int:
        return int(self.codes.max()) + 1

    def group_labels(self) -> tuple[list[Label | None], NDArray[np.intp]]:
        """Return the distinct labels in the order in which they appear, and the position among them of each row.

        An empty cell has the label None. Labels are whole numbers if all of them are written as such.
        """
        distinct, codes = _factorise(self.table.as_written().columns[0])
        texts = [_label_text(cell) for cell in distinct]
        are_numbers = all(cells.is_value(text) or cells.is_gap(text) for text in texts)
        gap_words = cells.GAPS if are_numbers else _NO_LABEL
        present = [text for text in texts if text.lower() not in gap_words]

        # Where a column of whole numbers has a gap, pandas writes 7 as 7.0.
        short_texts = [text.removesuffix(".0") for text in present]
        if len(set(short_texts)) < len(set(present)):
            short_texts = present
        are_whole = all(map(_WHOLE_LABEL.fullmatch, short_texts))
        label_of_text: dict[str, Label] = {
            text: int(short_text) if are_whole else short_text
            for text, short_text in zip(present, short_texts, strict=True)
        }

        # Several cells may have one label, such as all the spellings of a gap.
        positions: dict[Label | None, int] = {}
        new_codes = [
            positions.setdefault(label_of_text.get(text), len(positions)) for text in texts
        ]
        return list(positions), np.array(new_codes)[codes]


def _label_text(cell: Any) -> str:
    if isinstance(cell, np.datetime64) and not np.isnat(cell):
        return str(np.datetime_as_string(cell, unit="auto")).replace("T", " ")
    return cells.label(str(cell))


def _is_time_of_day(text: str) -> bool:
    moment = moments.parse(text)
    return moment is not None and not moment.orders


def _is_day(text: str) -> bool:
    moment = moments.parse(text)
    return moment is not None and bool(moment.orders) and moment.seconds == 0


def _factorise(contents: NDArray[Any]) -> tuple[Iterable[Any], NDArray[np.intp]]:
    """Return the distinct cells in the order in which they appear, and the position among them of each cell."""
    # Labels mostly come in runs, and it is far quicker to look only at the first cell of each run.
    run_starts = np.flatnonzero(np.r_[True, contents[1:] != contents[:-1]])
    run_lengths = np.diff(run_starts, append=len(contents))
    first_cells = contents[run_starts]
    if contents.dtype == object:
        positions: dict[str, int] = {}
        codes = [
            positions.setdefault(text.strip(), len(positions)) for text in first_cells.tolist()
        ]
        return [text[: cells.MAX_LENGTH] for text in positions], np.repeat(codes, run_lengths)
    distinct, first_runs, sorted_codes = np.unique(
        first_cells, return_index=True, return_inverse=True
    )
    appearance = np.argsort(first_runs)
    return distinct[appearance], np.repeat(np.argsort(appearance)[sorted_codes], run_lengths)


def steps_within_groups(times: NDArray[Any], row_groups: Sequence[RowSelector]) -> Array:
    """Return the steps from row to row of all groups together, without those from one group to the next."""
    return np.concatenate([np.diff(times[rows]) for rows in row_groups]).astype(float)


def columns_of(table: Table) -> list[Column]:
    return [Column(table.column(position)) for position in range(table.width)]


def index_levels_of(table: Table) -> list[Column]:
    """Return the levels of a table's index.

    Parameters call an index without a name "time", or "index" if a column has that name. They call the levels
    of a MultiIndex "level_0", "level_1" and so on, as pandas does.
    """
    if table.index is None:
        return []
    levels = columns_of(table.index)
    for position, level in enumerate(levels):
        if len(levels) > 1:
            level.default_name = f"level_{position}"
        else:
            level.default_name = "index" if "time" in table.names else "time"
    return levels


def with_header_that_names(table: Table, references: Sequence[str]) -> Table:
    """Return the table with another of its header rows as its names, if only that has the names the user gave."""
    wanted = {text.strip().lower() for text in references if not text.strip().isdigit()}

    def has_all(names: Sequence[str]) -> bool:
        return wanted <= {name.lower() for name in names}

    if has_all(table.names):
        return table
    for names in table.other_names:
        if has_all(names):
            return replace(table, names=names)
    return table


def find_series_columns(columns: list[Column], references: Sequence[str]) -> list[Column]:
    """Return the columns that the parameter `column` names. One value may also be a list, such as "a,b"."""
    found = []
    for reference in references:
        is_list = not _matches(columns, reference)
        for item in re.split("[,;]", reference) if is_list else [reference]:
            found.append(find(columns, "column", item))
    return list(dict.fromkeys(found))


def find(columns: list[Column], parameter: str, reference: str) -> Column:
    """Return the one column that the value of a parameter refers to."""
    matches = _matches(columns, reference)
    if len(matches) > 1:
        raise FbmError(
            parameter,
            Message(
                f"{len(matches)} columns are named {shown(reference.strip())}. Use a number, such as ",
                Setting(**{parameter: matches[0].number}),
                ".",
            ),
        )
    if not matches:
        raise FbmError(
            parameter,
            f"data has no column {shown(reference.strip())}. Use a name or a number: "
            f"it has {listed(map(_numbered_name, columns))}.",
        )
    return matches[0]


def exact_reference(column: Column, table: Table, preferred: Label) -> Label:
    """Return a value with which a parameter selects this column of the table, and no other.

    That is `preferred`, the column's label or number, unless another column answers to it too.
    """
    candidates = columns_of(table) + index_levels_of(table)
    for reference in (preferred, column.number, column.label):
        matches = _matches(candidates, str(reference))
        is_unique = len(matches) == 1 and matches[0].number == column.number
        if is_unique and str(reference).isprintable():
            return reference
    return preferred


def _matches(columns: list[Column], reference: str) -> list[Column]:
    """Return the columns of this name, or else of this name in any letter case, or else of this number.

    A level of the index has no number, and yields to a column of the same name.
    """
    reference = reference.strip()
    if not reference:
        return []
    levels = [column for column in columns if column.is_index]
    ordinary = [column for column in columns if not column.is_index]
    candidates = (
        [column for column in ordinary if column.name == reference],
        [level for level in levels if level.label == reference],
        [column for column in ordinary if column.name.lower() == reference.lower()],
        [level for level in levels if str(level.label).lower() == reference.lower()],
        [column for column in ordinary if str(column.number) == reference],
        levels[-1:] if reference.lower() == "index" else [],
    )
    return next(filter(None, candidates), [])


def _numbered_name(column: Column) -> str:
    if column.is_index:
        return f"{shown(column.label)} (the index)"
    return f"{column.number} ({shown(column.name)})" if column.name else str(column.number)
