"""Single entries by the paper's explicit sums, term by term in mpmath.

Nothing here is shared with the recurrence, which is what makes these a check of it. Each function
returns the entry at T = 1, to within 2^-bits times the entry's constant factor.
"""

from collections.abc import Callable
from fractions import Fraction
from functools import lru_cache
from typing import Any

from gmpy2 import mpq
from mpmath import MPContext

Real = Any  # an mpmath number, whose class belongs to its context


def kernel(H: Fraction, i: int, j: int, bits: int) -> Real:
    """K^H[i, j] by the column form of Theorem 1, which has no pole at H = 1/2.

    >>> float(kernel(Fraction(7, 10), 0, 1, 100))
    -0.3062842021637731
    """
    a, b = mpq(H) + mpq(1, 2), mpq(1, 2) - mpq(H)
    context = _context(bits)
    constant = _gamma(H + Fraction(1, 2), bits) * _gamma(Fraction(3, 2) - H, bits) ** 3
    constant = context.sqrt(_real(context, 2 * H) * constant / _gamma(2 - 2 * H, bits))
    total = _column_sum(a, lambda k: (b + k) * (a + k - 1) / (k * (a + k)), i, j, bits)
    return constant / _real(context, a) * total


def multiplication(alpha: Fraction, i: int, j: int, bits: int) -> Real:
    """A^alpha[i, j]. Column 0 is F^alpha."""
    return _column_sum(mpq(alpha), lambda k: 1, i, j, bits)


def integration(beta: Fraction, i: int, j: int, bits: int) -> Real:
    """P^-beta[i, j]."""
    b = mpq(beta)
    return _column_sum(b, lambda k: k / (b + k), i, j, bits) / _gamma(beta + 1, bits)


def covariance(H: Fraction, i: int, j: int, bits: int) -> Real:
    """S[i, j], from |t - s|^2H = Gamma(2H+1) (J + J'), where J integrates to the order 2H + 1."""
    powers = sum(multiplication(2 * H, m, 0, bits) for m, n in ((i, j), (j, i)) if n == 0)
    distance = integration(2 * H + 1, i, j, bits) + integration(2 * H + 1, j, i, bits)
    return (powers - _gamma(2 * H + 1, bits) * distance) / 2


def power(base: Fraction, exponent: Fraction, bits: int) -> Real:
    context = _context(bits)
    return _real(context, base) ** _real(context, exponent)


def _column_sum(a: Any, ratio: Callable[[int], Any], i: int, j: int, bits: int) -> Real:
    """sqrt(2j+1) sum_k l_jk m_k F_i^(a+k), where m_0 = 1 and m_k = m_(k-1) ratio(k)."""
    # For whole a, F_i^(a+k) is zero below k = i - a. The zero factor is left out of the first term,
    # and so is the zero divisor that cancels it at that k.
    first = max(0, i - int(a)) if a.denominator == 1 else 0
    p, q = int(a.numerator), int(a.denominator)
    leading = _real(_context(bits), (-1) ** j / (a + 1))
    for n in range(i):
        leading = leading * ((p - n * q) or q) / (p + (n + 2) * q)

    # The terms alternate and reach 2^(2.55 j). Whole thousands of bits let sums share a context.
    wide = _context(-(-(bits + 13 * j // 5) // 1000) * 1000)
    term = wide.one
    total = term if first == 0 else wide.zero
    for k in range(1, j + 1):
        step = mpq((k - j - 1) * (j + k), k * k) * ratio(k)
        step *= (a + k) ** 2 / (((a + k - i) or 1) * (a + k + i + 1))
        term = term * int(step.numerator) / int(step.denominator)
        if k >= first:
            total += term
    return leading * total * _context(bits).sqrt((2 * i + 1) * (2 * j + 1))


@lru_cache(maxsize=64)
def _context(bits: int) -> Any:
    context = MPContext()
    context.prec = bits + 96  # covers the rounding of 2^15 terms, and their weights m_k
    return context


@lru_cache(maxsize=64)
def _gamma(x: Fraction, bits: int) -> Real:
    return _context(bits).gamma(_real(_context(bits), x))


def _real(context: Any, x: Any) -> Real:
    return context.mpf(int(x.numerator)) / int(x.denominator)
