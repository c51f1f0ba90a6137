"""Tell what the text of one cell is, and read it as a number.

Three words are used for cells throughout this package:

- A *value* is a number, a date, a time of day or a duration, in any spelling that can be read.
- A *gap* is an empty cell, or a word that programs write for a missing value, such as NA.
- A *mark* is any other text that stands where a number is missing, such as ``***``, ``Eqp`` or ``#N/A``.
"""

import re

from fbmserve import numerals
from fbmserve.tables.durations import DURATION
from fbmserve.tables.moments import DATE

# How NumPy, pandas, R and MATLAB write that a value is missing, in lower case.
GAPS = {"", "na", "nan", "-nan", "<na>", "nat", "null", "none"}
# A pattern for #N/A, #DIV/0! and #NAME?.
SPREADSHEET_ERROR = r"\#(?:N/A|[A-Z/0]{3,}[!?])"
# A number whose digits are grouped in threes, such as 1,234.5 or 1 234,5. The key is its decimal mark.
# All its groups have the same separator, since "495.472 300.076" is two numbers.
GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}([,'\u00a0\u202f ])\d{3}(?:\1\d{3})*(?:\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}([.'\u00a0\u202f ])\d{3}(?:\1\d{3})*(?:,\d*)?"),
}
# Text beyond this many characters of a cell is not looked at.
MAX_LENGTH = 200
# The text reader puts this in place of a line break inside a quoted cell, so that the row stays on one line.
QUOTED_LINE_BREAK = "\v"

_NUMBER = re.compile(
    r"""
    [-+]?
    (?: (?: \d+ (?: \.\d* | ,\d+ | /\d+ )? | \.\d+ )   # 12, 1.5, 1,5, 1/3 or .5
        (?: [ed] [+-]? \d+ )?                          # an exponent, which Fortran writes with d
      | inf(?:inity)?
    )
    """,
    re.IGNORECASE | re.VERBOSE,
)
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])[dD](?=[-+]\d)")
# Text without a digit, other than infinity, or a spreadsheet's error.
_MARK = re.compile(rf"(?![-+]?inf(?:inity)?$)[^\d∞]*|{SPREADSHEET_ERROR}", re.IGNORECASE)
_DASHES_TO_MINUS = str.maketrans(
    dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212\ufe63\uff0d", "-")
)
_FORMATTED_NUMBER = re.compile(
    r"""
    '?                                       # Excel's sign that a cell is text
    (?P<bracket> \(? ) (?P<minus> -? )       # accountants write -5 as (5)
    \s? [$€£¥]? \s?
    (?P<digits> [-+]? [\d.] [^()%$€£¥]*? )
    \s? [$€£¥%]?
    (?P<end> \)? | - )                       # or as 5-
    """,
    re.VERBOSE,
)


def without_formatting(cell: str) -> str:
    """Return a number without its currency or percent sign, and with an ordinary minus for its sign.

    >>> without_formatting("($1.50)")
    '-1.50'
    """
    cell = cell.strip().translate(_DASHES_TO_MINUS)
    match = _FORMATTED_NUMBER.fullmatch(cell[:MAX_LENGTH])
    if not match:
        return cell
    brackets_pair_up = (match["bracket"] == "(") == (match["end"] == ")")
    if not brackets_pair_up:
        return cell
    sign = "-" if match["minus"] or match["end"] else ""
    return sign + match["digits"]


def is_value(cell: str) -> bool:
    """Return whether a cell is a number, a date, a time of day or a duration."""
    cell = cell.strip()
    if _NUMBER.fullmatch(cell) or DATE.fullmatch(cell) or DURATION.fullmatch(cell):
        return True
    digits = without_formatting(cell)
    return any(pattern.fullmatch(digits) for pattern in (_NUMBER, *GROUPED.values()))


def is_gap(cell: str) -> bool:
    """Return whether a cell is empty, or has a usual word for a missing value."""
    return cell.strip().lower() in GAPS


def is_mark(cell: str) -> bool:
    """Return whether a cell has no digits, or is a spreadsheet's error. Every gap passes this test too."""
    return bool(_MARK.fullmatch(cell.strip()))


def number(cell: str, decimal: str | None) -> float:
    """Return the number in a cell, or raise ValueError with the reason why there is none.

    `decimal` is the decimal mark, or None if it is not known. Thousands may be grouped only if it is known.
    """
    text = _FORTRAN_EXPONENT.sub("e", without_formatting(cell))
    if decimal and GROUPED[decimal].fullmatch(text):
        text = re.sub(rf"[^-\d{decimal}]", "", text)
    if decimal == ",":
        text = text.replace(",", ".")
    value = numerals.real(text)
    return value / 100 if "%" in cell else value


def label(text: str) -> str:
    """Return a name or a label in a form that every output format can hold.

    A quoted line break becomes a space. Half of a surrogate pair, which JSON can bring, becomes a question mark.
    """
    return text.strip().replace(QUOTED_LINE_BREAK, " ").encode(errors="replace").decode()
