"""Parse flags, choices and lists as people type them. numerals.py does the same for numbers.

Each parser raises ValueError with a reason, which is a string or a `Message`. The reason completes
the sentence "H=x is not allowed: ...".
"""

import difflib
import re
from collections.abc import Callable, Sequence
from typing import TypeVar

from fbmserve.inputs import hints
from fbmserve.messages import Message, Remedy, Setting, Typed
from fbmserve.numerals import DECIMAL, LOST_PLUS, real, whole

ItemT = TypeVar("ItemT")

# A name that is sent with no value, as in ?pool, is true.
_TRUE_WORDS = ("", "true", "1", "yes", "on")
_FALSE_WORDS = ("false", "0", "no", "off")
# No name or option is longer, and looking for a close match takes quadratic time.
MAX_WORD_LENGTH = 40

# Whatever surely separates two items: a semicolon or a space, perhaps beside a comma.
_SEPARATOR = re.compile(r"\s*;\s*|\s+,\s*|,?\s+")
_TIMES_SIGN = re.compile(r"(?<=\d) ?[x\N{MULTIPLICATION SIGN}] ?(?=\d)")  # as in 64x64
_SPACED_JOINER = re.compile(r" ?([/:]) ?")  # as in 1 / 3, or in the pair 0.5 : 2
_THOUSANDS_GROUP = re.compile(r"0\d\d$")  # as in 1 000
_LEADING_ZERO = re.compile(r"0\d")  # as in 1,05


def flag(text: str) -> bool:
    """Return the truth value that a word such as "yes" or "0" stands for."""
    word = text.strip().lower()
    if word in _TRUE_WORDS:
        return True
    if word in _FALSE_WORDS:
        return False
    raise ValueError("it is neither true nor false")


def choice(name: str, text: str, options: Sequence[str]) -> str:
    """Return the option of the parameter `name` that the text names, in any letter case."""
    by_lower_case = {option.lower(): option for option in options}
    word = text.strip().lower().replace("_", "-")[:MAX_WORD_LENGTH]
    if word in by_lower_case:
        return by_lower_case[word]

    hint = hints.for_choice(name, word, options)
    if hint:
        raise ValueError(hint)
    close_matches = difflib.get_close_matches(word, by_lower_case, n=1)
    if close_matches:
        option = by_lower_case[close_matches[0]]
        raise ValueError(Remedy(**{name: option}).worded(f"perhaps you mean {option}"))
    raise ValueError("it is unknown")


def _number(text: str) -> float:
    return real(text) + 0.0  # adding 0 turns -0 into 0


# The parser for each type of JSON Schema.
BY_TYPE: dict[str, Callable[[str], object]] = {
    "integer": whole,
    "number": _number,
    "boolean": flag,
    "string": str.strip,
}


def fewest_items(text: str) -> int:
    """Return a lower bound for the length of a list, so that a huge one is refused unparsed."""
    by_commas = text.count(",") // 2  # every other comma may be a decimal mark
    by_semicolons = text.count(";")
    by_spaces = len(text.split()) // 3  # one item may be three words, as in 1 / 3
    return max(by_commas, by_semicolons, by_spaces)


def items(name: str, text: str, parse: Callable[[str], ItemT]) -> list[ItemT]:
    """Return the items of a list, which are separated by commas, semicolons or spaces.

    `name` is the parameter's, and `parse` reads one item. Numbers may have decimal commas.

    >>> items("times", "[0.5, 1 / 4]", real)
    [0.5, 0.25]
    >>> items("times", "0,5; 1,5", real)
    [0.5, 1.5]
    """
    if name == "shape":
        text = _TIMES_SIGN.sub(";", text)
    if DECIMAL.fullmatch(text):
        return [parse(text)]

    # Remove the spaces that separate nothing, and any brackets around the list.
    text = " ".join(text.split())
    text = LOST_PLUS.sub("+", text)
    text = _SPACED_JOINER.sub(r"\1", text)
    text = text.strip("[](),; ")

    pieces = _SEPARATOR.split(text)
    if ";" in text:  # whoever separates with semicolons keeps commas for decimals
        return [parse(piece) for piece in pieces]
    if len(pieces) > 1 and any(_THOUSANDS_GROUP.match(piece) for piece in pieces):
        raise ValueError("its space could mark thousands, so write each number without one")
    return [item for piece in pieces for item in _comma_items(name, piece, parse)]


def _comma_items(name: str, text: str, parse: Callable[[str], ItemT]) -> list[ItemT]:
    """Return the items of a text in which each comma is either a separator or a decimal mark.

    The reading that gives valid items is taken. If both do, the text is refused.
    """
    parts = text.split(",")
    # No list has an item such as 05, so the comma before it is a decimal mark.
    if len(parts) == 1 or any(_LEADING_ZERO.match(part) for part in parts[1:]):
        return [parse(text)]
    # 0:0,1:2 is read as two pairs, although it could be 0:0.1:2, a time with two values.
    if all(":" in part for part in parts):
        return [parse(part) for part in parts]

    with_points = text.replace(",", ".")
    if not _is_valid(with_points, parse):
        return [parse(part) for part in parts]
    if not all(_is_valid(part, parse) for part in parts):
        return [parse(text)]
    raise ValueError(
        Message(
            "its comma could be a decimal mark or a separator, so write ",
            Setting(**{name: Typed(with_points)}),
            " or ",
            Setting(**{name: [Typed(part) for part in parts]}),
        )
    )


def _is_valid(text: str, parse: Callable[[str], object]) -> bool:
    try:
        parse(text)
    except ValueError:
        return False
    return True
