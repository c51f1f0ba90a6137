"""Correct rounding of a ratio of integers, to a float64 or to a number of decimal digits.

integer.py brackets each entry of a matrix between two exact ratios, and rounds both. A `Rounding`
lets it do that in the same way for either kind of result. `FLOAT64` is one kind, and
`decimal(digits)` gives the other. All arithmetic is on integers, so nothing is rounded twice.
"""

import math
from abc import ABC, abstractmethod
from functools import lru_cache
from typing import Any

from gmpy2 import mpz


class Rounding(ABC):
    """A set of representable numbers, and the way to find the nearest of them."""

    bits: int  # the precision of a result, in significant bits

    @abstractmethod
    def nearest(self, numerator: int, denominator: int) -> Any:
        """Return the representable number nearest to the ratio, whose denominator is positive."""

    @abstractmethod
    def is_even(self, value: Any) -> bool:
        """Return whether a nonzero result of `nearest` has an even last digit, and so wins ties."""


class _Float64Rounding(Rounding):
    """Rounding to a float. A tie goes to the even neighbour."""

    bits = 53

    def nearest(self, numerator: int, denominator: int) -> float:
        # Python's division of its own integers is correctly rounded, whatever their size. The
        # arguments may be gmpy2's integers, whose division would not give a float.
        return int(numerator) / int(denominator)

    def is_even(self, value: float) -> bool:
        significand = value / math.ulp(value)
        return significand % 2 == 0


class _DecimalRounding(Rounding):
    """Rounding to an ASCII string in scientific notation.

    In `nearest`, a tie goes away from zero. The entries of a matrix still round ties to even,
    because `integer.settle` recognises a tie and chooses with `is_even`.
    """

    def __init__(self, digits: int) -> None:
        self._digits = digits
        self.bits = math.ceil(digits * math.log2(10)) + 1

    def nearest(self, numerator: int, denominator: int) -> bytes:
        if numerator == 0:
            return b"0"
        significand, exponent = _round_to_digits(abs(numerator), denominator, self._digits)
        text = str(significand)
        sign = "-" if numerator < 0 else ""
        point = "." if self._digits > 1 else ""
        return f"{sign}{text[0]}{point}{text[1:]}e{exponent:+03d}".encode()

    def is_even(self, value: bytes) -> bool:
        significand, _ = value.split(b"e")
        last_digit = int(significand[-1:])
        return last_digit % 2 == 0


FLOAT64: Rounding = _Float64Rounding()


def decimal(digits: int) -> Rounding:
    """Return the rounding to this many significant decimal digits.

    >>> decimal(4).nearest(-2, 30)
    b'-6.667e-02'
    """
    return _DecimalRounding(digits)


def _round_to_digits(numerator: int, denominator: int, digits: int) -> tuple[int, int]:
    """Round a positive ratio, and return its digits as one integer, and its decimal exponent.

    For example, 2 / 30 to four digits is 6.667e-02, which gives 6667 and -2.
    """
    # The ratio exceeds 2^binary_exponent, so this first guess of the exponent is never too high.
    binary_exponent = numerator.bit_length() - denominator.bit_length() - 1
    exponent = math.floor(binary_exponent * math.log10(2))

    # Raise the exponent until the digits fit. That also handles rounding up to a power of ten.
    while True:
        shift = digits - 1 - exponent
        if shift >= 0:
            dividend = numerator * _power_of_ten(shift)
            divisor = denominator
        else:
            dividend = numerator
            divisor = denominator * _power_of_ten(-shift)
        significand = (2 * dividend + divisor) // (2 * divisor)  # floor(dividend / divisor + 1/2)
        if significand < _power_of_ten(digits):
            return significand, exponent
        exponent += 1


@lru_cache(maxsize=1024)
def _power_of_ten(exponent: int) -> Any:
    """Return 10^exponent as a gmpy2 integer. The entries of a window need the same few powers."""
    return mpz(10) ** exponent
