"""The one reader of files: npy, text or JSON becomes a Table."""

import io
import json
import math
import re
from typing import Any

import numpy as np

from fbmserve.refusal import FbmError
from fbmserve.tables import delimited
from fbmserve.tables.table import Table, unreadable

_NPY = b"\x93NUMPY"
_OTHER_FORMATS = {
    b"PK\x03\x04": "a zip archive, such as an Excel workbook or an npz file",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"MATLAB ": "a MAT-file",
    b"PAR1": "a Parquet file",
    b"\x89HDF": "an HDF5 file",
}
_MAX_PADDING = 10
_SAVE = "Save it as CSV or npy."
_WRAPPER = re.compile(r"(?:(?:np|numpy)\.)?(?:array|c)\((.*?)(?:,\s*(?:shape|dtype)=.*)?\)", re.DOTALL)
# R prints the number of its first item before each line.
_R_POSITION = re.compile(r"^ *\[\d+\] ", re.MULTILINE)
_PAIR = re.compile(r"\s*[\[(]?[-+\d.,eE/]+ ?: ?[-+\d.]")


class File(str):
    """The text of a file, where a plain str is what someone typed."""


def footprint(content: bytes) -> int:
    """The bytes that it takes to read this: a few copies, and objects for each value. An npy file has no text."""
    marks = sum(map(content.count, (b",", b";", b" ", b"\t", b"\n", b"\r", b"|", b"[", b"{", b"%", b"+")))
    return 8 * len(content) + 120 * marks


def opened(value: Any) -> Any:
    """A value of a request, with bytes as the array or the text that they hold."""
    if not isinstance(value, bytes):
        return _tidy(value) if isinstance(value, str) else value
    if value.startswith(_NPY):
        return _npy(value)
    for start, kind in _OTHER_FORMATS.items():
        if value.startswith(start):
            raise unreadable(f"it is {kind}. {_SAVE}")
    try:
        text = value.decode(json.detect_encoding(value))
    except UnicodeDecodeError:  # numbers are the same in every code page, so only names can come out wrong
        text = value.decode("cp1252", errors="replace")
    if re.search("[\x00-\x08]", text):
        raise unreadable(f"it is neither text nor npy. {_SAVE}")
    return File(_tidy(text))


def table(value: Any, columns: int | None, most: int) -> Table | None:
    """What `opened` gave, as a table. None for a plain list, which is read item by item."""
    if isinstance(value, str):
        return None if _is_typed_list(value, columns) else read(value, columns, most)
    if isinstance(value, np.ndarray):
        return read(value, columns, most)
    if isinstance(value, list | dict):
        # In a list of pairs, each item is a list anyway.
        nested = (dict, list) if columns != 2 or isinstance(value, dict) else dict
        if any(isinstance(item, nested) for item in (value.values() if isinstance(value, dict) else value)):
            return read(value, columns, most)
    return None


def read(value: Any, columns: int | None, most: int) -> Table:
    """`columns` is how many the caller needs, if it knows. A text may have `most` rows."""
    if isinstance(value, np.ndarray):
        _require_table(value.shape, value.dtype)
        return Table.of(np.atleast_1d(value))
    if not isinstance(value, str):
        return _from_json(value)
    text = value.strip()
    if not text.startswith(("[", "{")):
        return delimited.read(value, columns, most)
    if "..." in text:
        raise unreadable("it was printed with ... in place of most values. Save it with numpy.save or numpy.savetxt.")
    try:
        return _from_json(json.loads(text, parse_float=str, parse_int=str, parse_constant=str))
    except (json.JSONDecodeError, RecursionError):
        # As NumPy prints it: a row for each innermost bracket, however many lines that takes.
        rows = [" ".join(row.replace(",", " ").split()) for row in re.findall(r"\[([^][]*)\]", text)]
        return delimited.read("\n".join(rows) if text.endswith("]") else value, columns, most)


def padded(value: Any) -> Any:
    """JSON lists of several lengths, made one length by gaps at their ends."""
    members = list(value.values()) if isinstance(value, dict) else value
    if not isinstance(members, list) or not members or not all(isinstance(member, list) for member in members):
        return value
    longest = max(map(len, members))
    if longest * len(members) > _MAX_PADDING * sum(map(len, members)):
        raise unreadable("its lists differ too much in length. Send the long ones and the short ones apart.")
    filled = [member + [None] * (longest - len(member)) for member in members]
    return dict(zip(value, filled, strict=True)) if isinstance(value, dict) else filled


def _tidy(text: str) -> str:
    text = text.removeprefix("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    if text.lstrip().startswith("[1] "):
        return f"[{_R_POSITION.sub('', text)}]"
    return wrapped[1] if text.rstrip().endswith(")") and (wrapped := _WRAPPER.fullmatch(text.strip())) else text


def _is_typed_list(text: str, columns: int | None) -> bool:
    """Whether this is one list as people type or print it, on however many lines."""
    start, lines = "".join(text[:50].split())[:2], text.strip().count("\n") + 1
    if start in ("[[", "[{", '{"') or "..." in text:
        return False
    if start.startswith(("[", "(")) and text.rstrip().endswith(("]", ")")):
        return True
    if lines == 1 and not isinstance(text, File):
        return True
    if columns == 2:
        return bool(_PAIR.match(text))
    # A table whose lines end in a comma ends in one too.
    continued = lines > 1 and len(re.findall(r"\d, *\n", text)) == lines - 1 and not text.rstrip().endswith(",")
    return continued and text.strip().rpartition("\n")[2].count(",") < text.strip().partition("\n")[0].count(",")


def _npy(content: bytes) -> Any:
    """The header is checked against the length before anything is allocated."""
    source = io.BytesIO(content)
    try:
        old = np.lib.format.read_magic(source) == (1, 0)
        header = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
        shape, fortran, dtype = header(source)
        _require_table(shape, dtype)
        array = np.frombuffer(content, dtype, math.prod(shape), source.tell())
    except FbmError:
        raise
    except Exception:  # NumPy's reader of headers raises many kinds
        raise unreadable("it is an npy file that is damaged or cut short. Save it again.") from None
    return array.reshape(shape, order="F" if fortran else "C")


def _require_table(shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
    if dtype.kind not in "fiu":
        raise unreadable(f"its array holds {dtype.name}, not real numbers. Save it with .astype(float).")
    if len(shape) > 2 or min(shape, default=1) < 1:
        raise unreadable(f"its array has the shape {shape}. Save one with values, in one or two dimensions.")


def _from_json(document: Any) -> Table:
    """A list, rows or records; or an object of cells or of columns, as pandas and R write them."""
    names: list[str] = []
    by_column = isinstance(document, dict) and any(isinstance(item, list | dict) for item in document.values())
    if by_column:
        names = list(document)
    rows = _members(document)
    if rows and not by_column and all(isinstance(row, dict) and row.keys() == rows[0].keys() for row in rows):
        names = list(rows[0])
        rows = [[row[name] for name in names] for row in rows]
    nested = any(isinstance(row, list | dict) for row in rows)
    rows = [_members(row) for row in rows] if nested else [rows]
    if len(set(map(len, rows))) != 1 or not rows[0]:
        raise unreadable("it has the wrong shape. Send a list of numbers, or lists that are all of one length.")
    flat = ["" if cell is None else cell for row in rows for cell in row]
    if set(map(type, flat)) != {str}:
        raise unreadable("it has the wrong shape. Send a list of numbers, or lists of numbers.")
    cells = np.array(flat, object).reshape(len(rows), -1)
    return Table.of(cells.T if by_column else cells if nested else cells[0], names)


def _members(value: Any) -> list[Any]:
    return list(value.values()) if isinstance(value, dict) else value if isinstance(value, list) else [value]
