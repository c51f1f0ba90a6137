"""Where a command writes its answer: standard output, a device or pipe, or a regular file."""

import errno
import os
import secrets
import select
import shutil
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from io import RawIOBase
from pathlib import Path
from typing import cast

from fbmserve.formats.answer import Piece
from fbmserve.messages import Message, Remedy
from fbmserve.refusal import FbmError, shown

Write = Callable[[Piece], object]

# The exit status that a shell reports for a writer whose reader has left: 128 + SIGPIPE.
_BROKEN_PIPE_STATUS = 141
# A message quotes at most this many characters of a path.
_MAX_SHOWN_PATH = 200


def exists(path: Path) -> bool:
    """Return whether a path exists. Unlike `Path.exists`, this accepts a name that is too long."""
    return os.path.exists(path)  # noqa: PTH110


def format_of(file: Path, formats: Sequence[str]) -> str:
    """Return the format that a file's suffix names. A device or a pipe without such a suffix gets CSV."""
    suffix = file.suffix.removeprefix(".").lower()
    if suffix in formats:
        return suffix
    if _is_device_or_pipe(file):
        return "csv"
    suffixes = ", ".join(f".{name}" for name in formats)
    message = Message(
        f"The name {shown(file.name)} does not say which format to write. ",
        f"End it in {suffixes}, or add ",
        Remedy(format="csv"),
        ".",
    )
    raise FbmError("format", message)


@contextmanager
def writing_to(file: Path | None) -> Iterator[Write]:
    """Yield a function that writes bytes to this file, or to standard output if it is None.

    A failure to write raises FbmError. If the reader of a pipe leaves, as `head` does, the process
    ends without a message.
    """
    try:
        if file is None:
            yield partial(_write_all, _raw_standard_output())
        elif _is_device_or_pipe(file):
            with file.open("wb") as stream:
                yield stream.write
        else:
            with _replacing(file) as write:
                yield write
    except BrokenPipeError:
        os._exit(_BROKEN_PIPE_STATUS)
    except OSError as error:
        subject = shown(file, _MAX_SHOWN_PATH) if file else "The output"
        raise FbmError(
            None, f"{subject} cannot be written: {error.strerror}. Choose another place with -o."
        ) from None


def _raw_standard_output() -> RawIOBase:
    """Return standard output without its buffer, so that no write is left to fail at exit."""
    if sys.stdout is None:
        raise OSError(errno.EBADF, "Standard output is closed")
    binary = sys.stdout.buffer
    return cast(RawIOBase, getattr(binary, "raw", binary))


def _write_all(stream: RawIOBase, piece: Piece) -> None:
    """Write every byte of a piece, or raise OSError.

    A raw write may take only some of the bytes, when a disk fills up or a signal arrives. It takes
    none if the parent process has made a pipe non-blocking, and that pipe is full.
    """
    remaining = memoryview(piece)
    while remaining.nbytes:
        written = stream.write(remaining)
        if written is None:
            select.select([], [stream], [])
        else:
            remaining = remaining.cast("B")[written:]


def _is_device_or_pipe(file: Path) -> bool:
    """Return whether something other than a regular file is there, which must not be replaced."""
    return exists(file) and not file.is_file()


@contextmanager
def _replacing(file: Path) -> Iterator[Write]:
    """Yield a function that writes to a temporary file, which replaces `file` if the block succeeds."""
    target = file.resolve()  # a symbolic link stays, and what it points to is replaced
    temporary = target.with_name(f".fbmserve-{secrets.token_hex(4)}.part")
    try:
        with temporary.open("xb") as stream:
            if target.exists():
                # This fails for a write-protected file, which a rename would replace regardless.
                target.open("ab").close()
                shutil.copymode(target, temporary)
            yield stream.write
        temporary.replace(target)
    finally:
        with suppress(OSError):
            temporary.unlink()
