"""Correct rounding of exact ratios, to float64 or to a number of decimal digits."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

from gmpy2 import mpz


@dataclass(frozen=True)
class Rounding:
    bits: int  # significant bits of a result
    nearest: Callable[[int, int], Any]  # of a numerator over a positive denominator
    is_even: Callable[[Any], bool]


# Python's division of integers is correctly rounded, whatever their size.
FLOAT64 = Rounding(53, lambda n, d: int(n) / int(d), lambda x: x / math.ulp(x) % 2 == 0)


def decimal(digits: int) -> Rounding:
    """Round to ASCII strings in scientific notation.

    >>> decimal(4).nearest(-2, 30)
    b'-6.667e-02'
    """
    bits = math.ceil(digits * math.log2(10)) + 1
    return Rounding(
        bits, partial(_scientific, digits), lambda text: text[text.index(b"e") - 1] % 2 == 0
    )


def _scientific(digits: int, numerator: int, denominator: int) -> bytes:
    if numerator == 0:
        return b"0"
    size = abs(numerator)
    # Start at or below the decimal exponent, and go up until the digits fit.
    exponent = math.floor((size.bit_length() - denominator.bit_length() - 1) * math.log10(2))
    while True:
        shift = digits - 1 - exponent
        top, bottom = (
            (size * _ten(shift), denominator) if shift >= 0 else (size, denominator * _ten(-shift))
        )
        mantissa = (2 * top + bottom) // (2 * bottom)
        if mantissa < _ten(digits):
            break
        exponent += 1
    text = str(mantissa)
    sign, point = "-" if numerator < 0 else "", "." if digits > 1 else ""
    return f"{sign}{text[0]}{point}{text[1:]}e{exponent:+03d}".encode()


@lru_cache(maxsize=1024)
def _ten(exponent: int) -> Any:
    return mpz(10) ** exponent
