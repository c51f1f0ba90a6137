"""Single entries by the paper's explicit sums, in mpmath.

Nothing here is shared with the recurrence, which is what makes these a check of it. Each function
returns the entry at T = 1, to within 2^-bits times the entry's constant factor.
"""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import lru_cache
from typing import Any

from mpmath import MPContext

Real = Any  # an mpmath number, whose class belongs to its context

# So many terms are put on one denominator, exactly, before mpmath rounds. Each of its operations has a fixed cost.
_GROUP = 24


def kernel(H: Fraction, i: int, j: int, bits: int) -> Real:
    """K^H[i, j] by the column form of Theorem 1, which has no pole at H = 1/2.

    >>> float(kernel(Fraction(7, 10), 0, 1, 100))
    -0.3062842021637731
    """
    a = H + Fraction(1, 2)
    p, q = a.as_integer_ratio()
    context = _context(bits)
    constant = _gamma(H + Fraction(1, 2), bits) * _gamma(Fraction(3, 2) - H, bits) ** 3
    constant = context.sqrt(_real(context, 2 * H) * constant / _gamma(2 - 2 * H, bits))
    total = _column_sum(
        a, lambda k: ((k * q + q - p) * (k * q - q + p), k * q * (k * q + p)), i, j, bits
    )
    return constant / _real(context, a) * total


def multiplication(alpha: Fraction, i: int, j: int, bits: int) -> Real:
    """A^alpha[i, j]. Column 0 is F^alpha."""
    return _column_sum(alpha, lambda k: (1, 1), i, j, bits)


def integration(beta: Fraction, i: int, j: int, bits: int) -> Real:
    """P^-beta[i, j]."""
    p, q = beta.as_integer_ratio()
    return _column_sum(beta, lambda k: (k * q, k * q + p), i, j, bits) / _gamma(beta + 1, bits)


def covariance(H: Fraction, i: int, j: int, bits: int) -> Real:
    """S[i, j], from |t - s|^2H = Gamma(2H+1) (J + J'), where J integrates to the order 2H + 1."""
    powers = sum(multiplication(2 * H, m, 0, bits) for m, n in ((i, j), (j, i)) if n == 0)
    distance = integration(2 * H + 1, i, j, bits) + integration(2 * H + 1, j, i, bits)
    return (powers - _gamma(2 * H + 1, bits) * distance) / 2


def power(base: Fraction, exponent: Fraction, bits: int) -> Real:
    context = _context(bits)
    return _real(context, base) ** _real(context, exponent)


def _column_sum(
    a: Fraction, ratio: Callable[[int], tuple[int, int]], i: int, j: int, bits: int
) -> Real:
    """sqrt(2j+1) sum_k l_jk m_k F_i^(a+k), where m_0 = 1, and ratio(k) is m_k / m_(k-1) as a fraction."""
    # For whole a, F_i^(a+k) is zero below k = i - a. The zero factor is left out of the first term,
    # and so is the zero divisor that cancels it at that k.
    first = max(0, i - int(a)) if a.denominator == 1 else 0
    p, q = a.as_integer_ratio()
    leading = _real(_context(bits), (-1) ** j / (a + 1))
    for group in _groups(range(i)):
        leading *= math.prod((p - n * q) or q for n in group)
        leading /= math.prod(p + (n + 2) * q for n in group)

    # The terms alternate and reach 2^(2.55 j).
    wide = _context(bits + 13 * -(-j // 512) * 512 // 5)
    term = wide.one
    total = term if first == 0 else wide.zero
    for group in _groups(range(1, j + 1)):
        last, partial, denominator = 1, 0, 1  # over the term before the group
        for k in group:
            above, below = ratio(k)
            shifted = p + k * q
            last *= above * (k - j - 1) * (j + k) * shifted**2
            below *= k * k * ((shifted - i * q) or q) * (shifted + (i + 1) * q)
            partial, denominator = (
                partial * below + (last if k >= first else 0),
                denominator * below,
            )
        term /= denominator
        total += term * partial
        term *= last
    return leading * total * _context(bits).sqrt((2 * i + 1) * (2 * j + 1))


def _groups(indices: range) -> list[range]:
    return [indices[start : start + _GROUP] for start in range(0, len(indices), _GROUP)]


def _context(bits: int) -> Any:
    """96 more cover the rounding of 2^15 terms, and their weights m_k. A context is slow to make, so sums share it."""
    return _shared_context(-(-(bits + 96) // 512) * 512)


@lru_cache(maxsize=64)
def _shared_context(precision: int) -> Any:
    context = MPContext()
    context.prec = precision
    return context


@lru_cache(maxsize=64)
def _gamma(x: Fraction, bits: int) -> Real:
    return _context(bits).gamma(_real(_context(bits), x))


def _real(context: Any, x: Any) -> Real:
    return context.mpf(int(x.numerator)) / int(x.denominator)
