"""Read a list or an array as someone has typed it, or has pasted it from a Python or R prompt."""

import json
import re

from fbmserve.tables.allowance import claim_cells
from fbmserve.tables.errors import unreadable
from fbmserve.tables.options import ReadOptions
from fbmserve.tables.readers import delimited, documents
from fbmserve.tables.table import Table

# NumPy's array(...), with or without its dtype, and R's c(...).
_CONSTRUCTOR = re.compile(
    r"(?:(?:np|numpy)\.)?(?:array|c)\((?P<content>.*?)(?:,\s*(?:shape|dtype)=.*)?\)", re.DOTALL
)
# R begins each line of a vector with the position of its first item, as in [1].
_R_POSITION = re.compile(r"^ *\[\d+\] ", re.MULTILINE)
_INNERMOST_BRACKETS = re.compile(r"\[([^][]*)\]")
# The start of a pair such as 0.25:-1.
_PAIR = re.compile(r"\s*[\[(]?[-+\d.,eE/]+ ?: ?[-+\d.]")


class FileText(str):
    """The text of a file. A plain `str` is what someone has typed as the value of a parameter."""


def normalise(text: str) -> str:
    """Return the text with plain line ends, and without what NumPy and R print around a list."""
    text = text.removeprefix("\ufeff")
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    if re.match(r"\s*\[1\] ", text):
        return f"[{_R_POSITION.sub('', text)}]"
    if text[-99:].rstrip().endswith(")"):  # this spares a long file the copy and the search below
        match = _CONSTRUCTOR.fullmatch(text.strip())
        if match:
            return match["content"]
    return text


def is_plain_list(text: str, expected_columns: int | None) -> bool:
    """Return whether the text is a single list, on however many lines, and not a table."""
    opening = "".join(text[:50].split())[:2]
    if opening in ("[[", "[{", '{"') or "..." in text:
        return False
    if opening.startswith(("[", "(")) and text.rstrip().endswith(("]", ")")):
        return True
    if "\n" not in text.strip() and not isinstance(text, FileText):
        return True
    if expected_columns == 2:
        return bool(_PAIR.match(text))
    return _is_wrapped_list(text.strip())


def _is_wrapped_list(text: str) -> bool:
    """Return whether every line but the last ends in a comma, and the last line is shorter than the first."""
    line_breaks = text.count("\n")
    if line_breaks == 0 or text.endswith(","):  # a table may end each of its lines with a comma
        return False
    if len(re.findall(r"\d, *\n", text)) != line_breaks:
        return False
    first_line = text.partition("\n")[0]
    last_line = text.rpartition("\n")[2]
    return last_line.count(",") < first_line.count(",")


def is_bracketed(text: str) -> bool:
    """Return whether the text starts as JSON or a printed array does."""
    return bool(re.match(r"\s*[\[{]", text))


def read(text: str, options: ReadOptions) -> Table:
    """Return the table in text that starts with a bracket: JSON, or an array as NumPy prints it."""
    stripped = text.strip()
    if "..." in stripped:
        raise unreadable(
            "it was printed with ... in place of most values. Save it with numpy.save or numpy.savetxt."
        )
    is_single_list = stripped.count("[") + stripped.count("{") == 1
    if is_single_list:  # its length is known before it is parsed
        options.require_shape(stripped.count(",") + 1, 1)
    claim_cells(stripped)
    try:
        return documents.table(documents.loads(stripped), options)
    except (json.JSONDecodeError, RecursionError):
        pass

    if not stripped.endswith("]"):  # it is an ordinary file with a title such as [Data]
        return delimited.read(text, options)
    # NumPy puts each row in brackets, and wraps it over as many lines as it needs.
    rows = [row.replace(",", " ").split() for row in _INNERMOST_BRACKETS.findall(stripped)]
    return delimited.read("\n".join(" ".join(row) for row in rows), options)
