"""Numbers as people write them, in a parameter or in a cell. Each function raises ValueError with the reason."""

import re
from fractions import Fraction

_MAX_LENGTH = 200
_MAX_EXPONENT = 400
DECIMAL = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE]([+-]?\d+))?", re.ASCII)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}", re.ASCII)
# In a query, the + of 1e+3 arrives as a space.
LOST_PLUS = re.compile(r"(?<=[\d.][eE]) (?=\d)")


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


def _decimal(text: str) -> str:
    """The number in the form that Python reads."""
    text = LOST_PLUS.sub("+", text.strip()).replace("\N{MINUS SIGN}", "-")
    if len(text) > _MAX_LENGTH:
        raise ValueError("it has too many digits")
    if (match := _THOUSANDS.fullmatch(text)) and match[1] == ",":
        either = f"{text.replace(',', '')} or {text.replace(',', '.').rstrip('0').rstrip('.')}"
        raise ValueError(f"its comma could mark thousands or decimals, so write {either}")
    text = text.replace(",", ".")
    if not (match := DECIMAL.fullmatch(text)):
        raise ValueError("it is not one number" if text else "it is empty")
    if abs(int(match[1] or 0)) > _MAX_EXPONENT:
        raise ValueError("its exponent is out of range")
    return text
