"""Single entries of the matrices by the paper's explicit sums, in mpmath.

These sums share no code with the recurrence that fills the matrices, which is what makes them a
check of it. They also give integer.py a place to start, for a small window far from the corner.

The paper (Rybakov 2025) gives the columns of A and P in "Preliminary Results", and those of K in
Theorem 1. At T = 1, and apart from a constant factor, all three have the form

    entry[i, j] = sqrt((2i+1) (2j+1)) * sum over k = 0, ..., j of l_jk m_k f_i(a + k),

where

- l_jk is the coefficient of t^k in p_j, the Legendre polynomial on [0, 1] with p_j(1) = 1;
- f_i(a) = a (a-1) ... (a-i+1) / ((a+1) (a+2) ... (a+i+1)) is the integral of t^a p_i(t) over
  [0, 1], which is the paper's F_i^a without its factor sqrt(2i+1);
- the exponent a and the weights m_k depend on the matrix, and m_0 = 1.

Each term is the one before it times a ratio of integers. The terms alternate in sign and are far
larger than their sum, so the working precision grows with j.

The functions `kernel`, `multiplication`, `integration` and `covariance` each return the entry
[i, j] at T = 1, to within 2^-bits times the entry's constant factor. Throughout, a = p / q.
"""

import math
from collections.abc import Callable
from fractions import Fraction
from functools import lru_cache
from typing import Any

from mpmath import MPContext

# An mpmath number. It belongs to a context, and a result has the precision of its left operand.
Real = Any
# A function from k to the numerator and the denominator of m_k / m_(k-1).
WeightRatio = Callable[[int], tuple[int, int]]

_HALF = Fraction(1, 2)

# This many terms or factors are combined exactly, as integers, before mpmath rounds. That saves
# time, because each operation of mpmath has a fixed cost. The number is only a matter of tuning.
_GROUP_SIZE = 24
# The terms reach 2^(2.55 j), so the sum needs this many more bits for each unit of j.
_CANCELLED_BITS_PER_COLUMN = Fraction(13, 5)
# These further bits cover the rounding of up to 2^15 terms, and the size of their weights m_k.
_GUARD_BITS = 96
# A context is slow to make. So precisions, and the j from which they are derived, are rounded up to
# multiples of these steps, and many sums share one context.
_PRECISION_STEP = 512  # bits
_COLUMN_STEP = 512  # columns


def kernel(H: Fraction, i: int, j: int, bits: int) -> Real:
    """Return K^H[i, j] by the column form of Theorem 1, which has no pole at H = 1/2.

    >>> float(kernel(Fraction(7, 10), 0, 1, 100))
    -0.3062842021637731
    """
    a = H + _HALF
    p, q = a.as_integer_ratio()

    def weight_ratio(k: int) -> tuple[int, int]:
        # m_k / m_(k-1) = (k + 1 - a) (k - 1 + a) / (k (k + a))
        numerator = (k * q + q - p) * (k * q - q + p)
        denominator = k * q * (k * q + p)
        return numerator, denominator

    # The theorem's constant is a_H Gamma(3/2 - H), and its first weight is 1 / a.
    context = _context(bits)
    gammas = _gamma(H + _HALF, bits) * _gamma(3 * _HALF - H, bits) ** 3
    squared_constant = _real(context, 2 * H) * gammas / _gamma(2 - 2 * H, bits)
    constant = context.sqrt(squared_constant) / _real(context, a)
    return constant * _explicit_sum(a, weight_ratio, i, j, bits)


def multiplication(alpha: Fraction, i: int, j: int, bits: int) -> Real:
    """Return A^alpha[i, j], for which every weight is 1. Column 0 is F^alpha."""
    return _explicit_sum(alpha, lambda k: (1, 1), i, j, bits)


def integration(beta: Fraction, i: int, j: int, bits: int) -> Real:
    """Return P^-beta[i, j]."""
    p, q = beta.as_integer_ratio()

    def weight_ratio(k: int) -> tuple[int, int]:
        # m_k / m_(k-1) = k / (k + beta)
        return k * q, k * q + p

    return _explicit_sum(beta, weight_ratio, i, j, bits) / _gamma(beta + 1, bits)


def covariance(H: Fraction, i: int, j: int, bits: int) -> Real:
    """Return S[i, j], the coefficient of fBm's covariance (t^2H + s^2H - |t - s|^2H) / 2."""
    # t^2H does not depend on s, so it appears only in column 0. Likewise s^2H is only in row 0.
    powers = 0
    if j == 0:
        powers += multiplication(2 * H, i, 0, bits)
    if i == 0:
        powers += multiplication(2 * H, j, 0, bits)

    # |t - s|^2H is the kernel of Gamma(2H+1) (P + P'), where P integrates to the order 2H + 1.
    beta = 2 * H + 1
    symmetrised = integration(beta, i, j, bits) + integration(beta, j, i, bits)
    distance = _gamma(beta, bits) * symmetrised
    return (powers - distance) / 2


def power(base: Fraction, exponent: Fraction, bits: int) -> Real:
    """Return base^exponent, to a relative 2^-bits."""
    context = _context(bits)
    return _real(context, base) ** _real(context, exponent)


def _explicit_sum(a: Fraction, weight_ratio: WeightRatio, i: int, j: int, bits: int) -> Real:
    """Return the sum in the module's docstring, with its factor sqrt((2i+1) (2j+1)).

    A whole a below i needs care. Then f_i(a + k) is zero for every k below i - a, and the ratio
    that leads to the first nonzero term divides by zero. That divisor cancels the zero factor of
    term 0. So both are replaced by 1, and the terms that should be zero are left out of the sum.
    """
    leading_term = _leading_term(a, i, j, bits)
    relative_sum = _relative_sum(a, weight_ratio, i, j, bits)
    root = _context(bits).sqrt((2 * i + 1) * (2 * j + 1))
    return leading_term * relative_sum * root


def _leading_term(a: Fraction, i: int, j: int, bits: int) -> Real:
    """Return the term for k = 0, which is (-1)^j f_i(a), with any zero factor replaced by 1."""
    p, q = a.as_integer_ratio()
    term = _real(_context(bits), (-1) ** j / (a + 1))
    for group in _groups(range(i)):
        # f_(n+1)(a) / f_n(a) = (a - n) / (a + n + 2). Only a whole a gives a zero, and then q = 1.
        term *= math.prod((p - n * q) or 1 for n in group)
        term /= math.prod(p + (n + 2) * q for n in group)
    return term


def _relative_sum(a: Fraction, weight_ratio: WeightRatio, i: int, j: int, bits: int) -> Real:
    """Return the sum of the terms for k = 0, ..., j, divided by `_leading_term`."""
    p, q = a.as_integer_ratio()
    first_nonzero = max(0, i - p) if q == 1 else 0
    cancelled_bits = math.floor(_CANCELLED_BITS_PER_COLUMN * _round_up(j, _COLUMN_STEP))
    context = _context(bits + cancelled_bits)

    term = context.one
    total = term if first_nonzero == 0 else context.zero
    for group in _groups(range(1, j + 1)):
        # Relative to the term before the group, the latest term is term_numerator / denominator,
        # and the sum of the group so far is sum_numerator / denominator.
        term_numerator = 1
        sum_numerator = 0
        denominator = 1
        for k in group:
            # Term k over term k - 1 is above / below. It is the product of three ratios:
            #     m_k / m_(k-1),
            #     l_jk / l_j(k-1) = (k - j - 1) (j + k) / k^2,
            #     f_i(a+k) / f_i(a+k-1) = (a + k)^2 / ((a + k - i) (a + k + i + 1)).
            above, below = weight_ratio(k)
            shifted = p + k * q  # the numerator of a + k
            above *= (k - j - 1) * (j + k) * shifted**2
            vanishing_divisor = (shifted - i * q) or 1  # see _explicit_sum
            below *= k * k * vanishing_divisor * (shifted + (i + 1) * q)

            term_numerator *= above
            sum_numerator *= below
            denominator *= below
            if k >= first_nonzero:
                sum_numerator += term_numerator
        term /= denominator
        total += term * sum_numerator
        term *= term_numerator
    return total


def _groups(indices: range) -> list[range]:
    """Cut the indices into consecutive ranges of at most _GROUP_SIZE."""
    starts = range(0, len(indices), _GROUP_SIZE)
    return [indices[start : start + _GROUP_SIZE] for start in starts]


def _round_up(value: int, step: int) -> int:
    """Return the smallest multiple of `step` that is at least `value`."""
    return (value + step - 1) // step * step


def _context(bits: int) -> Any:
    """Return a shared mpmath context that has at least _GUARD_BITS more than `bits`."""
    return _cached_context(_round_up(bits + _GUARD_BITS, _PRECISION_STEP))


@lru_cache(maxsize=64)
def _cached_context(precision: int) -> Any:
    # mpmath's global context would not do, since all threads share its precision.
    context = MPContext()
    context.prec = precision
    return context


@lru_cache(maxsize=64)
def _gamma(x: Fraction, bits: int) -> Real:
    context = _context(bits)
    return context.gamma(_real(context, x))


def _real(context: Any, x: Fraction) -> Real:
    """Convert a fraction to a number of this context."""
    return context.mpf(int(x.numerator)) / int(x.denominator)
