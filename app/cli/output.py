"""Where a command's answer goes: a file that appears only when it is whole, a pipe, or a table on a terminal."""

import csv
import os
import secrets
import shutil
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

from fbmserve.formats.answer import Answer, Piece
from fbmserve.messages import Message, Remedy
from fbmserve.refusal import FbmError, shown

if TYPE_CHECKING:
    from rich.table import Table

_ROWS, _RECORDS = 20, 200
_COLUMN_WIDTH = 15


def exists(path: Path) -> bool:
    return os.path.exists(path)  # noqa: PTH110 (pathlib raises for a name that is too long)


def format_of(file: Path, formats: Sequence[str]) -> str:
    if (suffix := file.suffix[1:].lower()) in formats:
        return suffix
    if exists(file) and not file.is_file():
        return "csv"
    fault = f"The name {shown(file.name)} does not tell a format."
    raise FbmError(
        "format",
        Message(f"{fault} End it in .{', .'.join(formats)}, or add ", Remedy(format="csv"), "."),
    )


@contextmanager
def destination(file: Path | None) -> Iterator[Callable[[Piece], object]]:
    try:
        if file is None:
            yield sys.stdout.buffer.write
            sys.stdout.flush()
        elif exists(file) and not file.is_file():  # a device or a pipe, which must not be replaced
            with file.open("wb") as sink:
                yield sink.write
        else:
            with _replacing(file.resolve()) as write:
                yield write
    except BrokenPipeError:
        os._exit(141)  # as if by SIGPIPE: the reader has all that it wants
    except OSError as error:
        where = shown(file, 200) if file else "The output"
        raise FbmError(
            None, f"{where} cannot be written: {error.strerror}. Choose another place with -o."
        ) from None


@contextmanager
def _replacing(file: Path) -> Iterator[Callable[[Piece], object]]:
    draft = file.with_name(f".fbmserve-{secrets.token_hex(4)}.part")
    try:
        with draft.open("xb") as sink:
            if file.exists():
                file.open("ab").close()  # one that may not be written may not be replaced either
                shutil.copymode(file, draft)
            yield sink.write
        draft.replace(file)
    finally:
        with suppress(OSError):
            draft.unlink()


def table(answer: Answer) -> "Table":
    """The corner of its CSV that fits a screen. Warnings go to standard error."""
    from rich.table import Table
    from rich.text import Text

    most = _RECORDS if answer.presentation.in_fields else _ROWS
    width = (
        100
        if answer.presentation.in_fields
        else max(shutil.get_terminal_size().columns // _COLUMN_WIDTH, 2)
    )
    lines = (
        line
        for block in (
            answer.presentation.table(answer)
            if answer.presentation.table
            else answer.values.blocks()
        )
        for line in block
    )
    corner = [line[: width + 1].tolist() for line in islice(lines, most + 2)]
    has_header = isinstance(corner[0][0], bytes) and bool(answer.presentation.table)
    header = [_cell(name, True) for name in corner.pop(0)] if has_header else [""] * len(corner[0])
    is_cut = len(corner) > most or len(header) > width
    shape = " x ".join(map(str, answer.values.shape))
    caption = f"A corner of {shape} values. For all, use -o or a pipe." if is_cut else None
    shown = Table(
        box=None,
        show_header=has_header,
        caption=caption,
        caption_justify="left",
        min_width=60 * is_cut,
    )
    names = [name for name in header[:width] if name != "warnings"]
    for name in names:
        shown.add_column(Text(name), justify="right", overflow="fold")
    for line in corner[:most]:
        shown.add_row(
            *(Text(_cell(cell, not answer.presentation.in_fields)) for cell in line[: len(names)])
        )
    return shown


def show(table: "Table") -> None:
    from rich.console import Console

    console = Console()
    # A line that wraps is easier to read than numbers that are folded.
    Console(
        width=max(
            console.width,
            console.measure(table, options=console.options.update_width(10**4)).maximum,
        )
    ).print(table)


def _cell(cell: bytes | float, verbatim: bool) -> str:
    if isinstance(cell, float):
        return f"{cell:.6g}"
    text = "".join(next(csv.reader([cell.decode()]), []))
    with suppress(ValueError):
        return text if verbatim or text.isdigit() else f"{float(text):.6g}"
    return shown(text, 200)
