"""Decide whether the dots and commas in a table's numbers mark decimals or thousands."""

from collections.abc import Iterable

from fbmserve.tables import cells
from fbmserve.tables.moments import DATE

OTHER_MARK = {".": ",", ",": "."}


def proven_decimal_mark(texts: Iterable[str]) -> str | None:
    """Return the decimal mark that some of these cells prove, or None if none does or they disagree.

    A cell proves a mark if that mark cannot be grouping its thousands. 1.25 and 0.125 do, and 1.250 does not.
    """
    proven = set()
    for text in texts:
        if not cells.is_value(text) or DATE.fullmatch(text.strip()):
            continue
        digits = cells.without_formatting(text)
        for mark, other_mark in OTHER_MARK.items():
            if mark in digits and not cells.GROUPED[other_mark].fullmatch(digits):
                proven.add(mark)
    return proven.pop() if len(proven) == 1 else None
