"""What the text of one cell is: a number, a date, a gap, or a mark that stands for one."""

import re
from collections.abc import Iterable

from fbmserve import numerals
from fbmserve.tables.moments import DATE

# How NumPy, pandas, R and MATLAB write that a value is missing.
GAPS = {"", "na", "nan", "-nan", "<na>", "nat", "null", "none"}
SPREADSHEET_ERROR = r"#(?:N/A|[A-Z/0]{3,}[!?])"
# A number whose thousands are grouped, by its decimal mark.
GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(?:[,'\u00a0\u202f ]\d{3})+(?:\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(?:[.'\u00a0\u202f ]\d{3})+(?:,\d*)?"),
}
_NUMBER = re.compile(
    r"[-+]?(?:(?:\d+(?:\.\d*|,\d+|/\d+)?|\.\d+)(?:[ed][+-]?\d+)?|inf(?:inity)?)", re.IGNORECASE
)
_MARK = re.compile(rf"(?![-+]?inf(?:inity)?$)[^\d∞]*|{SPREADSHEET_ERROR}", re.IGNORECASE)
_DASHES = str.maketrans(dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212\ufe63\uff0d", "-"))
_DRESSED = re.compile(r"'?(\(?)(-?)\s?[$€£¥]?\s?([-+]?[\d.][^()%$€£¥]*?)\s?[$€£¥%]?(\)?|-)")


def plain(cell: str) -> str:
    """Less what a spreadsheet dresses a number in: dashes, brackets or a last minus for its sign, and a currency."""
    cell = cell.strip().translate(_DASHES)
    if (dressed := _DRESSED.fullmatch(cell[:200])) and bool(dressed[1]) == (dressed[4] == ")"):
        return "-" * bool(dressed[2] or dressed[4]) + dressed[3]
    return cell


def is_value(cell: str) -> bool:
    if _NUMBER.fullmatch(cell := cell.strip()) or DATE.fullmatch(cell):
        return True
    cell = plain(cell)
    return bool(
        _NUMBER.fullmatch(cell) or any(grouped.fullmatch(cell) for grouped in GROUPED.values())
    )


def is_gap(cell: str) -> bool:
    return cell.strip().lower() in GAPS


def is_mark(cell: str) -> bool:
    """Such as ***, Eqp or #N/A."""
    return bool(_MARK.fullmatch(cell.strip()))


def number(cell: str, decimal: str | None) -> float:
    """Raises ValueError with the reason."""
    text = re.sub(r"(?<=[\d.])[dD](?=[-+]\d)", "e", plain(cell))
    if decimal and GROUPED[decimal].fullmatch(text):
        text = re.sub(rf"[^-\d{decimal}]", "", text)
    return numerals.real(text.replace(",", ".") if decimal == "," else text) / (
        100 if "%" in cell else 1
    )


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The mark of the numbers in which it cannot group thousands, if they agree."""
    marks = set()
    for cell in (
        plain(cell) for cell in cells if is_value(cell) and not DATE.fullmatch(cell.strip())
    ):
        for mark, other in (".,", ",."):
            if mark in cell and not GROUPED[other].fullmatch(cell):
                marks.add(mark)
    return marks.pop() if len(marks) == 1 else None


def label(text: str) -> str:
    """A name on one line, which any format can hold. JSON can bring half of a surrogate pair."""
    return text.strip().replace("\v", " ").encode(errors="replace").decode()
