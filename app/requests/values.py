"""Numbers, choices and lists as people type them. Each function raises ValueError with the reason."""

import difflib
import re
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import TypeVar

T = TypeVar("T")

_MAX_LENGTH = 200
_MAX_EXPONENT = 400
_DECIMAL = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE]([+-]?\d+))?", re.ASCII)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}", re.ASCII)
# In a query, the + of 1e+3 arrives as a space.
_LOST_PLUS = re.compile(r"(?<=[\d.][eE]) (?=\d)")
_SEPARATOR = re.compile(r"\s*;\s*|\s+,\s*|,?\s+")


def rational(text: str) -> Fraction:
    """The exact value of 0.7, .70, 7e-1, 0,7 or 7/10. It never passes through a float."""
    numerator, slash, denominator = text.partition("/")
    if not slash:
        return Fraction(_decimal(text))
    if (divisor := Fraction(_decimal(denominator))) == 0:
        raise ValueError("it divides by zero")
    return Fraction(_decimal(numerator)) / divisor


def real(text: str) -> float:
    """The nearest float, which is infinite beyond their range."""
    if "/" not in text:
        return float(_decimal(text))
    value = rational(text)
    return float(value) if abs(value) < 10**308 else float("inf")


def whole(text: str) -> int:
    """64, 64.0 or 1e3."""
    if (match := _THOUSANDS.fullmatch(text.strip())) and match[1] == ".":
        raise ValueError(
            f"its point could mark thousands or decimals, so write {match[0].replace('.', '')} if you mean that"
        )
    if (value := rational(text)).denominator != 1:
        raise ValueError("it is not a whole number")
    return int(value)


def flag(text: str) -> bool:
    """A name with no value is true."""
    word = text.strip().lower()
    if word not in ("", "true", "1", "yes", "on", "false", "0", "no", "off"):
        raise ValueError("it is neither true nor false")
    return word in ("", "true", "1", "yes", "on")


def choice(text: str, options: Sequence[str], hints: Mapping[str, str]) -> str:
    """In any letter case. `hints` says why some likely words, written in letters alone, are not among the options."""
    spelled = {option.lower(): option for option in options}
    word = text.strip().lower().replace("_", "-")[:40]
    if word in spelled:
        return spelled[word]
    nearest = difflib.get_close_matches(word, spelled, n=1)
    guess = f"perhaps you mean {spelled[nearest[0]]}" if nearest else "it is unknown"
    raise ValueError(hints.get(re.sub(r"\W", "", word), guess))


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
    if _DECIMAL.fullmatch(text):
        return [parse(text)]
    text = re.sub(r" ?([/:]) ?", r"\1", _LOST_PLUS.sub("+", " ".join(text.split()))).strip("[](),; ")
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
    repeated = "&".join(f"{name}={part}" for part in parts)
    raise ValueError(f"its comma could be a decimal mark or a separator, so write {name}={decimal} or {repeated}")


def _decimal(text: str) -> str:
    """The number in the form that Python reads."""
    text = _LOST_PLUS.sub("+", text.strip()).replace("\N{MINUS SIGN}", "-")
    if len(text) > _MAX_LENGTH:
        raise ValueError("it has too many digits")
    if (match := _THOUSANDS.fullmatch(text)) and match[1] == ",":
        either = f"{text.replace(',', '')} or {text.replace(',', '.').rstrip('0').rstrip('.')}"
        raise ValueError(f"its comma could mark thousands or decimals, so write {either}")
    text = text.replace(",", ".")
    if not (match := _DECIMAL.fullmatch(text)):
        raise ValueError("it is not one number" if text else "it is empty")
    if abs(int(match[1] or 0)) > _MAX_EXPONENT:
        raise ValueError("its exponent is out of range")
    return text
