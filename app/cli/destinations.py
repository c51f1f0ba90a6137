"""Where a command writes its answer.

A regular file is replaced, once the new one is complete. Anything else is a stream, which is
written to in place: standard output, a device, a named pipe, or a name for a file descriptor, such
as /dev/stdout. That last kind is a stream even if the shell has redirected it to a regular file.
"""

import errno
import os
import re
import secrets
import select
import shutil
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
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
# The name of a file descriptor: /dev/fd/N on macOS, and /proc/PID/fd/N or a thread's view on Linux.
_DESCRIPTOR_PATH = re.compile(r"(?P<owner>/dev|/proc/\d+)(/task/\d+)?/fd/(?P<number>\d+)")
# Linux gives up on a chain of symbolic links after this many.
_MAX_LINKS = 40


@dataclass(frozen=True)
class _Descriptor:
    """A file descriptor that a path names. `is_ours` is false if another process holds it."""

    number: int
    is_ours: bool


def exists(path: Path) -> bool:
    """Return whether a path exists. Unlike `Path.exists`, this accepts a name that is too long."""
    return os.path.exists(path)  # noqa: PTH110


def file_named_by(out: str | None) -> Path | None:
    """Return the path that the value of -o names, or None for standard output."""
    if out is None or out == "-":
        return None
    # Like a shell, this leaves ~name as it is if there is no such user. `Path.expanduser` raises.
    return Path(os.path.expanduser(out))  # noqa: PTH111


def format_of(file: Path, formats: Sequence[str]) -> str:
    """Return the format that a file's suffix names. A stream without such a suffix gets CSV."""
    suffix = file.suffix.removeprefix(".").lower()
    if suffix in formats:
        return suffix
    if _is_stream(file):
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
        elif _is_stream(file):
            with _open_stream(file) as stream:
                yield partial(_write_all, stream)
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


def _is_stream(file: Path) -> bool:
    """Return whether a path names something that must be written to in place, and not replaced."""
    if _descriptor_named_by(file):
        return True
    return exists(file) and not file.is_file()


def _open_stream(file: Path) -> RawIOBase:
    """Open a stream without a buffer, and without erasing what it already holds."""
    descriptor = _descriptor_named_by(file)
    if descriptor is None:
        return file.open("wb", buffering=0)
    if descriptor.is_ours and exists(file):
        # Opening the path again would lose the position that we share with the shell, whose next
        # write would land on ours. It would also fail for a socket.
        return os.fdopen(descriptor.number, "wb", buffering=0, closefd=False)
    return file.open("ab", buffering=0)


def _descriptor_named_by(file: Path) -> _Descriptor | None:
    """Return the file descriptor that a path names, directly or through symbolic links, if any.

    The links are followed one at a time. On Linux a descriptor's name is itself a link to the open
    file, so resolving the whole path would pass over it.
    """
    path = file
    for _ in range(_MAX_LINKS):
        path = Path(os.path.realpath(path.parent), path.name)
        match = _DESCRIPTOR_PATH.fullmatch(str(path))
        if match:
            is_ours = match["owner"] in ("/dev", os.path.realpath("/proc/self"))
            return _Descriptor(int(match["number"]), is_ours)
        try:
            path = path.parent / path.readlink()
        except OSError:  # it is not a link
            break
    return None


@contextmanager
def _replacing(file: Path) -> Iterator[Write]:
    """Yield a function that writes to a temporary file, which replaces `file` if the block succeeds."""
    target = Path(os.path.realpath(file))  # a symbolic link stays, and its target is replaced
    temporary = target.with_name(f".fbmserve-{secrets.token_hex(4)}.part")
    try:
        with temporary.open("xb") as stream:
            if os.path.lexists(target):
                # This fails for a write-protected file or a loop of links. A rename would not.
                target.open("ab").close()
                shutil.copymode(target, temporary)
            yield stream.write
        temporary.replace(target)
    finally:
        with suppress(OSError):
            temporary.unlink()
