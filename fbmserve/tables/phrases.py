"""Counts and lists, as the messages and the field `reading` write them."""

from collections.abc import Iterable
from typing import SupportsInt

# A list names at most this many items, so that a message stays readable.
MAX_LISTED = 12


def counted(count: SupportsInt, noun: str) -> str:
    """Return a count with its noun, as in "1 row" or "3 rows"."""
    return f"1 {noun}" if count == 1 else f"{count} {noun}s"


def listed(items: Iterable[str]) -> str:
    """Return the first few items separated by commas, and a count of the others."""
    items = list(items)
    text = ", ".join(items[:MAX_LISTED])
    if len(items) > MAX_LISTED:
        text += f" and {len(items) - MAX_LISTED} more"
    return text
