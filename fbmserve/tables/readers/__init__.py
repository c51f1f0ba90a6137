"""Turn any input into a `Table`. This module recognises the format, and calls its reader.

`read` does all of that for a parameter that is always a table, such as `data`. A parameter such as `times` may
also be a plain list, which is text but not a table. For those, `open_value` first reads a binary file or decodes
a text file, and `read_unless_list` then makes a table of the result.

To add a binary format, add a `Reader` to `READERS`.
"""

import io
import json
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any
from zipfile import ZipFile

import numpy as np

from fbmserve.messages import Message, Name, Remedy
from fbmserve.numerics.progress import Stopped
from fbmserve.refusal import FbmError
from fbmserve.tables.allowance import (
    MEMORY_PER_TEXT_BYTE,
    MEMORY_PER_TEXT_CELL,
    AllowanceExceeded,
    claim,
    text_footprint,
)
from fbmserve.tables.cells import is_value
from fbmserve.tables.errors import unreadable
from fbmserve.tables.options import ReadOptions
from fbmserve.tables.readers import (
    arrays,
    delimited,
    documents,
    matfiles,
    number_marks,
    printed,
    typed,
    workbooks,
)
from fbmserve.tables.table import Table

_ZIP = b"PK\x03\x04"
# Formats that are recognised by their first bytes only so that the refusal can name them.
_UNSUPPORTED = {
    _ZIP: "a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook of the old kind",
    b"\x89HDF": "an HDF5 file",
}
_ADVICE = "Save it as CSV, xlsx, Parquet or npy."
# The start of JSON or of a printed array, after any byte order mark.
_OPENING_BRACKET = re.compile(rb"\W{0,3}\s*[\w.]*[\[({]")
# No text has these characters. Only its start is searched for them.
_CONTROL_CHARACTERS = "[\x00-\x08]"
_SEARCHED_LENGTH = 2**16
# Every binary format has one of them within this many bytes.
_SIGNATURE_BYTES = 256


@dataclass(frozen=True)
class Reader:
    """A binary format.

    Attributes
    ----------
    title
        What a message calls such a file.
    matches
        Returns whether a file is of this format, even if it is damaged.
    read
        Returns the table in a file. Any exception other than FbmError is reported as damage.
    unpacked_size
        Returns the size of a file's contents in bytes, without reading them. It may stop counting once the
        size is over its second argument.
    memory_per_byte
        The memory that `read` needs for each byte of that size, apart from any text that it claims itself.
    has_sheets
        Whether a file may hold several tables, of which the parameter `sheet` chooses one.
    has_lines
        Whether the header must be found among the rows, so that the parameter `header` applies.
    """

    title: str
    matches: Callable[[bytes], bool]
    read: Callable[[bytes, ReadOptions], Table]
    unpacked_size: Callable[[bytes, int], int]
    memory_per_byte: int = 4
    has_sheets: bool = False
    has_lines: bool = False


def _is_zip_with(name: bytes) -> Callable[[bytes], bool]:
    """Return a test for a zip archive in which the name of an entry contains `name`."""
    return lambda content: content.startswith(_ZIP) and name in content


def _unzipped_size(content: bytes, max_bytes: int) -> int:
    """Return the size that a zip archive declares. It can be trusted, as zipfile unpacks no more."""
    return sum(entry.file_size for entry in ZipFile(io.BytesIO(content)).infolist())


# Arrow takes long to import, so these two import it only when a Parquet file comes.
def _read_parquet(content: bytes, options: ReadOptions) -> Table:
    from fbmserve.tables.readers import parquet

    return parquet.read(content, options)


def _parquet_size(content: bytes, max_bytes: int) -> int:
    from fbmserve.tables.readers import parquet

    return parquet.unpacked_size(content)


READERS = (
    Reader(
        "an npy file",
        matches=lambda content: content.startswith(b"\x93NUMPY"),
        read=arrays.read_npy,
        unpacked_size=lambda content, max_bytes: len(content),
        memory_per_byte=1,  # the array uses the file's own bytes, unless its type must be converted
    ),
    Reader(
        "an Excel workbook",
        matches=_is_zip_with(b"xl/workbook.xml"),
        read=workbooks.read,
        unpacked_size=_unzipped_size,
        memory_per_byte=16,
        has_sheets=True,
        has_lines=True,
    ),
    Reader(
        "a data frame",
        matches=typed.is_sent_frame,
        read=typed.read_sent_frame,
        unpacked_size=_unzipped_size,
    ),
    Reader(
        "an npz file",
        matches=_is_zip_with(b".npy"),
        read=arrays.read_npz,
        unpacked_size=_unzipped_size,
        has_sheets=True,
    ),
    Reader(
        "a MAT-file",
        matches=matfiles.matches,
        read=matfiles.read,
        unpacked_size=matfiles.unpacked_size,
        has_sheets=True,
    ),
    Reader(
        "a Parquet file",
        matches=lambda content: content.startswith(b"PAR1"),
        read=_read_parquet,
        unpacked_size=_parquet_size,
    ),
)


def footprint(content: bytes, max_bytes: int) -> int:
    """Return the bytes of memory that reading a file takes, or 0 if it will be refused unread."""
    reader = _reader_for(content)
    if reader is None:
        return text_footprint(content)
    try:
        with _reporting_damage(reader):
            size = reader.unpacked_size(content, max_bytes)
    except FbmError:
        return 0
    return reader.memory_per_byte * size if size <= max_bytes else 0


def surely_fits(content: bytes, memory: int) -> bool:
    """Return whether a text fits in `memory` even if each byte is a cell. This is quicker than `footprint`."""
    most_memory = (MEMORY_PER_TEXT_BYTE + MEMORY_PER_TEXT_CELL) * len(content)
    return most_memory <= memory and _reader_for(content) is None


def read(value: Any, options: ReadOptions) -> Table:
    """Return the table in a request's value: the bytes of a file, text, parsed JSON, an array or a table."""
    table = _as_table(open_value(value, options), options)
    if options.thousands and not (table.read_as_text or number_marks.has_text(table)):
        raise _ignored("thousands", "the numbers are not text")
    return table


def open_value(value: Any, options: ReadOptions) -> Any:
    """Return a request's value, with the bytes of a file turned into a `Table` or into text."""
    reader = _reader_for(value) if isinstance(value, bytes) else None
    if options.sheet and not (reader and reader.has_sheets):
        raise _ignored("sheet", "only xlsx, npz and MAT-files have any")
    has_lines = reader.has_lines if reader else isinstance(value, bytes | str)
    if not has_lines:
        _refuse_header(options)

    if reader:
        with _reporting_damage(reader):
            size = reader.unpacked_size(value, options.max_bytes)
            options.require_size(size)
            claim(reader.memory_per_byte * size)
            table = reader.read(value, options)
        return table if reader.has_lines else number_marks.settle(table, options)
    if isinstance(value, bytes):
        return _open_text(value, options)
    if isinstance(value, str):
        return printed.normalise(value)
    if isinstance(value, Table):  # the library has made it of a data frame
        return number_marks.settle(value, options)
    return value


def _refuse_header(options: ReadOptions) -> None:
    if options.header is not None:
        raise _ignored("header", "only a text file or a sheet has lines")


def _ignored(name: str, reason: str) -> FbmError:
    """Return the refusal of a parameter that does not apply to this kind of input."""
    advice = Remedy(**{name: None}).worded("Leave it out.")
    return FbmError(name, Message(Name(name), f" would be ignored: {reason}. ", advice))


def _as_table(opened: Any, options: ReadOptions) -> Table:
    """Return the table in a value that `open_value` has returned."""
    if isinstance(opened, Table):
        return opened
    if isinstance(opened, np.ndarray):
        return arrays.table(opened)
    if not isinstance(opened, str):
        return documents.table(opened, options)
    if printed.is_bracketed(opened) and options.header is None:
        return printed.read(opened, options)
    if printed.is_bracketed(opened) and opened.rstrip().endswith(("]", "}")):
        _refuse_header(options)
    return delimited.read(opened, options)


def read_unless_list(value: Any, options: ReadOptions) -> Table | None:
    """Return the table in a value that `open_value` has returned, or None if that is a plain list.

    The caller reads a plain list item by item, which gives better messages.
    """
    if isinstance(value, bool):
        return None
    if isinstance(value, str) and printed.is_plain_list(value, options.expected_columns):
        return None
    if isinstance(value, list | dict) and _is_json_list(value, options.expected_columns):
        return None
    return _as_table(value, options)


def _is_json_list(document: list[Any] | dict[str, Any], expected_columns: int | None) -> bool:
    """Return whether JSON is a plain list of items, and not a table."""
    items = document.values() if isinstance(document, dict) else document
    has_column_names = isinstance(document, dict) and not all(map(is_value, document))
    if expected_columns == 2 and not has_column_names:  # each pair may itself be a list
        return not any(isinstance(item, dict) for item in items)
    return not any(isinstance(item, dict | list) for item in items)


def _reader_for(content: bytes) -> Reader | None:
    """Return the reader of a binary file, or None for any other."""
    start = content[:_SIGNATURE_BYTES]
    has_control_characters = re.search(_CONTROL_CHARACTERS.encode(), start)
    if not has_control_characters and re.search(rb"[\r\n]", content[:_SEARCHED_LENGTH]):
        return None  # it is text, even if it starts with a word such as MATLAB or PAR1
    for reader in READERS:
        if reader.matches(content):
            return reader
    return None


@contextmanager
def _reporting_damage(reader: Reader) -> Iterator[None]:
    """Refuse the file as damaged if the block fails. Each library has its own many exceptions for that."""
    try:
        yield
    except (FbmError, Stopped, AllowanceExceeded, ImportError):
        raise
    except Exception:
        raise unreadable(
            f"it is {reader.title} that is damaged or cut short. Save it again."
        ) from None


def _open_text(content: bytes, options: ReadOptions) -> Table | printed.FileText:
    """Return the text of a file. A long table is read at once, which saves a copy of it as text."""
    for signature, title in _UNSUPPORTED.items():
        if content.startswith(signature):
            raise unreadable(f"it is {title}. {_ADVICE}")
    may_be_list = options.expected_columns or _OPENING_BRACKET.match(content[:999])
    if not may_be_list:
        table = delimited.read_if_long(content, options)
        if table:
            return table

    claim(MEMORY_PER_TEXT_BYTE * len(content))
    try:
        text = content.decode(json.detect_encoding(content))
    except UnicodeDecodeError:
        # Digits are the same in every code page, so a wrong guess can only spoil names.
        text = content.decode("cp1252", errors="replace")
    if re.search(_CONTROL_CHARACTERS, text[:_SEARCHED_LENGTH]):
        raise unreadable(f"it is neither text nor of a known format. {_ADVICE}")
    return printed.FileText(printed.normalise(text))
