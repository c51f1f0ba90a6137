"""Any file becomes a Table here. This is the table of readers."""

import io
import json
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from importlib import import_module
from typing import Any
from zipfile import ZipFile

import numpy as np

from fbmserve.numerics.progress import Stopped
from fbmserve.refusal import FbmError
from fbmserve.tables.cells import is_value
from fbmserve.tables.errors import unreadable
from fbmserve.tables.options import ReadOptions
from fbmserve.tables.readers import arrays, delimited, documents, workbooks
from fbmserve.tables.table import Table


@dataclass(frozen=True)
class Reader:
    title: str
    start: bytes
    read: Callable[[bytes, ReadOptions], Table]
    size: Callable[[bytes, int], int]  # unpacked. It may give up beyond the second argument
    memory: int  # for each byte of that size
    mark: bytes = b""  # what it has somewhere, if its start does not tell


def _zipped(content: bytes, room: int) -> int:
    """zipfile unpacks no more than an entry declares."""
    return sum(entry.file_size for entry in ZipFile(io.BytesIO(content)).infolist())


def _arrow() -> Any:
    return import_module("fbmserve.tables.readers.arrow")


_ZIP = b"PK\x03\x04"
READERS = (
    Reader("an npy file", b"\x93NUMPY", arrays.read_npy, lambda content, room: len(content), 8),
    Reader("an Excel workbook", _ZIP, workbooks.read, _zipped, 16, mark=b"xl/workbook.xml"),
    Reader("an npz file", _ZIP, arrays.read_npz, _zipped, 8, mark=b".npy"),
    Reader("a MAT-file", b"MATLAB ", arrays.read_mat, arrays.mat_size, 8),
    Reader(
        "a Parquet file",
        b"PAR1",
        lambda *both: _arrow().read_parquet(*both),
        lambda c, _: _arrow().parquet_size(c),
        16,
    ),
)
_UNREAD = {
    _ZIP: "a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook of the old kind",
    b"\x89HDF": "an HDF5 file",
}
_SAVE = "Save it as CSV, xlsx, Parquet or npy."
_BRACKETED = re.compile(rb"\W{0,3}\s*[\w.]*[\[({]")
_WRAPPER = re.compile(
    r"(?:(?:np|numpy)\.)?(?:array|c)\((.*?)(?:,\s*(?:shape|dtype)=.*)?\)", re.DOTALL
)
# R prints the number of its first item before each line.
_R_POSITION = re.compile(r"^ *\[\d+\] ", re.MULTILINE)
_PAIR = re.compile(r"\s*[\[(]?[-+\d.,eE/]+ ?: ?[-+\d.]")


class File(str):
    """The text of a file, where a plain str is what someone typed."""


def footprint(content: bytes, room: int) -> int:
    """The bytes that it takes to read this: a few copies, and for text an object for each value."""
    if reader := _reader(content):
        with suppress(FbmError), _damaged(reader):
            size = reader.size(content, room)
            return reader.memory * size if size <= room else 0
        return 0  # it will be refused
    # Up to the comma, ASCII has the spaces, the ends of lines, and how a form writes those.
    separators = np.count_nonzero(np.frombuffer(content, np.uint8) <= ord(","))
    return 8 * len(content) + 120 * (
        int(separators) + sum(content.count(mark) for mark in b";|[{" if mark in content)
    )


def surely_fits(content: bytes, memory: int) -> bool:
    """Without the passes over it that `footprint` takes."""
    return 128 * len(content) <= memory and not _reader(content)


def opened(value: Any, options: ReadOptions) -> Any:
    """A value of a request, with bytes as the table or the text that they hold."""
    reader = _reader(value) if isinstance(value, bytes) else None
    if options.sheet and not (
        reader and reader.read in (workbooks.read, arrays.read_npz, arrays.read_mat)
    ):
        raise FbmError(
            "sheet", "sheet would be ignored: only xlsx, npz and MAT-files have any. Leave it out."
        )
    if reader:
        with _damaged(reader):
            options.require_size(reader.size(value, options.max_bytes))
            return reader.read(value, options)
    if not isinstance(value, bytes):
        return _tidy(value) if isinstance(value, str) else value
    for start, kind in _UNREAD.items():
        if value.startswith(start):
            raise unreadable(f"it is {kind}. {_SAVE}")
    if not (options.expected_columns or _BRACKETED.match(value[:999])) and (
        whole := delimited.long(value, options)
    ):
        return whole  # without a copy as text
    try:
        text = value.decode(json.detect_encoding(value))
    except (
        UnicodeDecodeError
    ):  # numbers are the same in every code page, so only names can come out wrong
        text = value.decode("cp1252", errors="replace")
    if re.search("[\x00-\x08]", text[: 2**16]):
        raise unreadable(f"it is neither text nor of a known format. {_SAVE}")
    return File(_tidy(text))


def table(value: Any, options: ReadOptions) -> Table | None:
    """What `opened` gave, as a table. None for a plain list, which is read item by item."""
    if isinstance(value, str):
        return None if _is_typed_list(value, options.expected_columns) else read(value, options)
    if isinstance(value, list | dict):
        # In a list of pairs, each item is a list anyway.
        by_name = isinstance(value, dict) and not all(map(is_value, value))
        nested = (dict, list) if options.expected_columns != 2 or by_name else dict
        if not any(
            isinstance(item, nested)
            for item in (value.values() if isinstance(value, dict) else value)
        ):
            return None
    return None if isinstance(value, bool) else read(value, options)


def read(value: Any, options: ReadOptions) -> Table:
    if isinstance(value, Table | np.ndarray):
        return value if isinstance(value, Table) else arrays.table(value)
    if not isinstance(value, str):
        return documents.table(value, options)
    if not re.match(r"\s*[\[{]", value):
        return delimited.read(value, options)
    text = value.strip()
    if "..." in text:
        raise unreadable(
            "it was printed with ... in place of most values. Save it with numpy.save or numpy.savetxt."
        )
    if text.count("[") + text.count("{") == 1:
        options.require_shape(text.count(",") + 1, 1)
    try:
        return documents.table(documents.loads(text), options)
    except (json.JSONDecodeError, RecursionError):
        # As NumPy prints it: a row for each innermost bracket, however many lines that takes.
        rows = [
            " ".join(row.replace(",", " ").split()) for row in re.findall(r"\[([^][]*)\]", text)
        ]
        return delimited.read("\n".join(rows) if text.endswith("]") else value, options)


def _reader(content: bytes) -> Reader | None:
    return next(
        (each for each in READERS if content.startswith(each.start) and each.mark in content), None
    )


@contextmanager
def _damaged(reader: Reader) -> Iterator[None]:
    try:
        yield
    except (FbmError, Stopped, ImportError):
        raise
    except Exception:  # each library raises many kinds
        raise unreadable(
            f"it is {reader.title} that is damaged or cut short. Save it again."
        ) from None


def _tidy(text: str) -> str:
    text = text.removeprefix("\ufeff")
    text = text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text
    if re.match(r"\s*\[1\] ", text):
        return f"[{_R_POSITION.sub('', text)}]"
    return (
        wrapped[1]
        if text[-99:].rstrip().endswith(")") and (wrapped := _WRAPPER.fullmatch(text.strip()))
        else text
    )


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
    continued = (
        lines > 1
        and len(re.findall(r"\d, *\n", text)) == lines - 1
        and not text.rstrip().endswith(",")
    )
    return continued and text.strip().rpartition("\n")[2].count(",") < text.strip().partition("\n")[
        0
    ].count(",")
