"""Flags, choices and lists as people type them. Each function raises ValueError with the reason.

The reason is a string or a `Message`.
"""

import difflib
import re
from collections.abc import Callable, Sequence
from typing import TypeVar

from fbmserve.inputs import hints
from fbmserve.messages import Message, Part, Remedy, Setting, Typed
from fbmserve.numerals import DECIMAL, LOST_PLUS, real, whole

T = TypeVar("T")

_SEPARATOR = re.compile(r"\s*;\s*|\s+,\s*|,?\s+")


def flag(text: str) -> bool:
    """A name with no value is true."""
    word = text.strip().lower()
    if word not in ("", "true", "1", "yes", "on", "false", "0", "no", "off"):
        raise ValueError("it is neither true nor false")
    return word in ("", "true", "1", "yes", "on")


def choice(name: str, text: str, options: Sequence[str]) -> str:
    """Return the option that the text names, in any letter case. `name` is the parameter's."""
    spelled = {option.lower(): option for option in options}
    word = text.strip().lower().replace("_", "-")[:40]
    if word in spelled:
        return spelled[word]
    nearest = difflib.get_close_matches(word, spelled, n=1)
    guess: Part = "it is unknown"
    if nearest:
        option = spelled[nearest[0]]
        guess = Remedy(**{name: option}).worded(f"perhaps you mean {option}")
    raise ValueError(hints.for_choice(name, word, options) or guess)


# By the types of JSON Schema. Adding 0 turns -0 into 0.
BY_TYPE: dict[str, Callable[[str], object]] = {
    "integer": whole,
    "number": lambda text: real(text) + 0.0,
    "boolean": flag,
    "string": str.strip,
}


def fewest_items(text: str) -> int:
    """A lower bound for the length of a list, found without reading it."""
    return max(text.count(",") // 2, text.count(";"), len(text.split()) // 3)


def items(name: str, text: str, parse: Callable[[str], T]) -> list[T]:
    """A list separated by commas, semicolons or spaces, whose numbers may have decimal commas."""
    text = re.sub(r"(?<=\d) ?[x\u00d7] ?(?=\d)", ";", text) if name == "shape" else text
    if DECIMAL.fullmatch(text):
        return [parse(text)]
    text = re.sub(r" ?([/:]) ?", r"\1", LOST_PLUS.sub("+", " ".join(text.split()))).strip("[](),; ")
    pieces = _SEPARATOR.split(text)
    if ";" in text:  # whoever separates with semicolons keeps commas for decimals
        return [parse(piece) for piece in pieces]
    if len(pieces) > 1 and any(re.match(r"0\d\d$", piece) for piece in pieces):
        raise ValueError("its space could mark thousands, so write each number without one")
    return [item for piece in pieces for item in _comma_items(name, piece, parse)]


def _comma_items(name: str, text: str, parse: Callable[[str], T]) -> list[T]:
    parts = text.split(",")
    if len(parts) == 1 or any(re.match(r"0\d", part) for part in parts[1:]):
        return [parse(text)]  # no list has an item such as 05
    if all(
        ":" in part for part in parts
    ):  # pairs, although 0:0.1:2 would be a time with two values
        return [parse(part) for part in parts]
    decimal = text.replace(",", ".")
    try:
        parse(decimal)
    except ValueError:
        return [parse(part) for part in parts]
    try:
        for part in parts:
            parse(part)
    except ValueError:
        return [parse(text)]
    raise ValueError(
        Message(
            "its comma could be a decimal mark or a separator, so write ",
            Setting(**{name: Typed(decimal)}),
            " or ",
            Setting(**{name: [Typed(part) for part in parts]}),
        )
    )
