"""Decide whether the dots and commas in a table's numbers mark decimals or thousands.

Most files prove it: the dot in 1.25 or in 0.125 cannot mark thousands. The doubt is about files in which every
mark is followed by exactly three digits, as in 1.236 or 3,236. Those are read as follows:

===========  ===================================================  ============  ==================
The numbers  Where                                                The mark is   A second reading?
===========  ===================================================  ============  ==================
1.236        Among whole numbers such as 909                      thousands     yes
1.236        With semicolons, or dates such as 31.12.2024         decimal       yes
1.236        Anywhere else                                        decimal       no
3,236        Among whole numbers such as 909                      thousands     yes
3,236        With semicolons, or dates such as 31.12.2024         decimal       yes
3,236        Anywhere else                                        thousands     yes
===========  ===================================================  ============  ==================
"""

import re
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fbmserve.messages import Message, Name, Remedy
from fbmserve.refusal import FbmError, shown
from fbmserve.tables import cells
from fbmserve.tables.durations import DURATION
from fbmserve.tables.moments import DATE
from fbmserve.tables.options import ReadOptions
from fbmserve.tables.table import SecondReading, Table

OTHER_MARK = {".": ",", ",": "."}

_MARK_NAMES = {".": "dot", ",": "comma"}
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}(?P<mark>[.,])\d{3}")
# About this many rows, and at most this many columns and cells, are searched for proof.
_SAMPLED_ROWS = 200
_MAX_SAMPLED_COLUMNS = 1000
_MAX_SAMPLED_CELLS = 20_000
# Without proof, at most this many columns are read in full.
_MAX_SCANNED_COLUMNS = 30
# Fewer distinct whole numbers than this may be codes for a gap, such as -999.
_MIN_WHOLE_NUMBERS = 3
# Whole numbers are on another scale than the rest if they are this many times as large.
_OTHER_SCALE = 30


def has_text(table: Table) -> bool:
    """Return whether any column of a table is text."""
    return any(column.dtype == object for column in table.columns)


def settle(table: Table, options: ReadOptions, separator: str | None = None) -> Table:
    """Return the table with its `decimal` mark, and with a second reading if that had to be guessed."""
    samples = _samples(table)
    if options.thousands:
        _require_consistent(samples.values(), options.thousands)
        return replace(table, decimal=OTHER_MARK[options.thousands])

    proven = _proven_marks(text for sample in samples.values() for text in sample)
    if proven:  # if they disagree, each cell is read by itself, and an ambiguous one is refused
        return replace(table, decimal=proven.pop() if len(proven) == 1 else None)
    if not options.may_leave_out:
        return table

    examples = {}
    for position, sample in samples.items():
        example = next(filter(None, map(_AMBIGUOUS.fullmatch, sample)), None)
        if example:
            examples[position] = example
    if not examples:
        return table
    example = next(iter(examples.values()))
    columns = [table.columns[position] for position in examples][:_MAX_SCANNED_COLUMNS]
    return _guess(table, example[0], example["mark"], columns, separator)


def with_thousands(table: Table, mark: str) -> Table:
    """Return a table as it would have been read with this mark between thousands."""
    return replace(table.as_written(), decimal=OTHER_MARK[mark], second_readings=())


def _guess(
    table: Table, example: str, mark: str, columns: list[NDArray[Any]], separator: str | None
) -> Table:
    """Follow the module's table, for a file whose `columns` have only numbers such as `example`."""
    if any(mixes_scales(_read_as_decimals(column, mark)) for column in columns):
        marks_thousands = True
    elif separator == ";" or _has_dotted_dates(table):
        marks_thousands = False
    elif mark == ",":
        marks_thousands = True
    else:
        return table

    name = _MARK_NAMES[mark]
    if marks_thousands:
        decimal = OTHER_MARK[mark]
        guess = f"{example} was read as {example.replace(mark, '')}."
        condition = f"If the {name} is a decimal mark"
    else:
        decimal = mark
        guess = f"{example} was read as a number with three decimals."
        condition = f"If the {name} marks thousands"
    # In the other reading, what is now the decimal mark stands between thousands.
    second = SecondReading(guess, condition, {"thousands": decimal})
    return replace(table, decimal=decimal, second_readings=(*table.second_readings, second))


def _has_dotted_dates(table: Table) -> bool:
    """Return whether the first row has a date as the countries write it that use a decimal comma."""
    first_row = (str(column[0]) for column in table.columns[:_MAX_SCANNED_COLUMNS])
    return any(re.match(r" *\d\d?\.\d\d?\.\d\d", text) for text in first_row)


def mixes_scales(numbers: NDArray[Any]) -> bool:
    """Return whether a column has numbers such as 909 among numbers such as 1.236, which would be 1236."""
    if numbers.dtype.kind != "f":
        return False
    sizes = np.abs(numbers[np.isfinite(numbers)])
    is_whole = sizes == np.floor(sizes)
    hundreds = sizes[is_whole & (sizes >= 100)]
    if is_whole.all() or len(np.unique(hundreds)) < _MIN_WHOLE_NUMBERS:
        return False
    return bool(np.median(hundreds) > _OTHER_SCALE * np.median(sizes[~is_whole]))


def _read_as_decimals(texts: NDArray[Any], mark: str) -> NDArray[Any]:
    """Return the plain numbers of a column, if `mark` is the decimal mark. Other cells are skipped."""
    joined = "\n".join(texts.tolist()).replace(mark, ".")
    return np.array(re.findall(r"(?m)^ *(-?\d{1,3}(?:\.\d{3})?) *$", joined), float)


def _samples(table: Table) -> dict[int, list[str]]:
    """Return some numbers from each column of text, by its position, without their formatting."""
    positions = range(min(table.width, _MAX_SAMPLED_COLUMNS))
    rows = min(_SAMPLED_ROWS, _MAX_SAMPLED_CELLS // len(positions))
    stride = max(table.height // rows, 1)
    samples = {}
    for position in positions:
        column = table.columns[position]
        if column.dtype == object:
            numbers = filter(_is_number, column[::-stride].tolist())
            samples[position] = [cells.without_formatting(text) for text in numbers]
    return samples


def _is_number(text: str) -> bool:
    text = text.strip()
    return cells.is_value(text) and not DATE.fullmatch(text) and not DURATION.fullmatch(text)


def _proven_marks(numbers: Iterable[str]) -> set[str]:
    """Return the marks that stand in some number where they cannot be grouping its thousands."""
    proven = set()
    for number in numbers:
        for mark, other_mark in OTHER_MARK.items():
            if mark in number and not cells.GROUPED[other_mark].fullmatch(number):
                proven.add(mark)
            # Two of a mark, as in 1,236,000, prove that the other one is the decimal mark.
            if number.count(mark) > 1:
                proven.add(other_mark)
    return proven


def _require_consistent(samples: Iterable[list[str]], thousands: str) -> None:
    """Refuse the stated mark if a column has numbers that it would change beside numbers that contradict it."""
    for sample in samples:
        with_mark = [number for number in sample if thousands in number]
        grouped = cells.GROUPED[OTHER_MARK[thousands]]
        contradicting = [number for number in with_mark if not grouped.fullmatch(number)]
        if 0 < len(contradicting) < len(with_mark):
            name = _MARK_NAMES[thousands]
            other_mark = OTHER_MARK[thousands]
            raise FbmError(
                "thousands",
                Message(
                    f"The {name} in {shown(contradicting[0])} cannot mark thousands. ",
                    Remedy(thousands=None).worded("Leave ", Name("thousands"), " out"),
                    ", or ",
                    Remedy(thousands=other_mark).worded(f"set it to a {_MARK_NAMES[other_mark]}."),
                ),
            )
