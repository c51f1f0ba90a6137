"""How a reader tells a server the memory that it needs, which it learns only as it reads.

A regular CSV file takes a few times its size, and an irregular one of the same size takes ten times as much.
Reserving for the worst would refuse files that fit easily. So a server reads within an `Allowance`, and each
stage of a reader first calls `claim`. If the allowance is too small, the reading stops before it has
allocated anything more. The server then reserves what was claimed, and reads again.

Without an allowance, as in the library, `claim` does nothing.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass

import numpy as np

# Reading text takes a few copies of it, and then Python objects for each cell.
MEMORY_PER_TEXT_BYTE = 8
MEMORY_PER_TEXT_CELL = 120
# A short Python string, with its place in a list and in an array.
BYTES_PER_STRING = 80


class AllowanceExceeded(Exception):
    """The reading needs at least `needed_bytes` in all, which is more than its allowance."""

    def __init__(self, needed_bytes: int) -> None:
        super().__init__(needed_bytes)
        self.needed_bytes = needed_bytes


@dataclass
class Allowance:
    allowed_bytes: int
    claimed_bytes: int = 0


_CURRENT: ContextVar[Allowance | None] = ContextVar("allowance", default=None)


@contextmanager
def allowing(size: int) -> Iterator[None]:
    """Let the readers in this block claim at most `size` bytes together."""
    token = _CURRENT.set(Allowance(size))
    try:
        yield
    finally:
        _CURRENT.reset(token)


def claim_strings(count: int, total_characters: int) -> None:
    """Claim the memory of this many Python strings."""
    claim(BYTES_PER_STRING * count + total_characters)


def claim(size: int) -> None:
    """Announce that `size` more bytes will be allocated. Raise AllowanceExceeded if they are not allowed."""
    allowance = _CURRENT.get()
    if allowance is None:
        return
    allowance.claimed_bytes += size
    if allowance.claimed_bytes > allowance.allowed_bytes:
        raise AllowanceExceeded(allowance.claimed_bytes)


def claim_cells(text: str) -> None:
    """Claim the memory for splitting a text into a Python object for each cell."""
    if _CURRENT.get() is not None:  # counting the cells takes time
        claim(MEMORY_PER_TEXT_CELL * _most_cells(text.encode(errors="replace")))


def text_footprint(content: bytes) -> int:
    """Return the bytes of memory that it takes to read a text, with a Python object for each cell."""
    return MEMORY_PER_TEXT_BYTE * len(content) + MEMORY_PER_TEXT_CELL * _most_cells(content)


def _most_cells(content: bytes) -> int:
    """Return an upper bound on the cells of a text, by counting all that could separate them."""
    # The ASCII codes up to that of the comma include all white space. They also include + and %, with which
    # a form encodes white space.
    count = int(np.count_nonzero(np.frombuffer(content, np.uint8) <= ord(",")))
    for separator in b";|[{":
        if separator in content:  # which is far quicker than counting none
            count += content.count(separator)
    return count
