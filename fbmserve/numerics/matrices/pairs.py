"""Arithmetic on pairs, which are unevaluated sums high + low of two floats. It serves numbers and arrays alike."""

from typing import Any

LIMB_BITS = 24

# Forming a pair from limbs and two products of pairs lose less than this, relative to the result.
_PAIR_ERROR = 2.0**-98


def two_sum(a: Any, b: Any) -> tuple[Any, Any]:
    """a + b, and its rounding error (Knuth)."""
    total = a + b
    share = total - a
    return total, (a - (total - share)) + (b - share)


def halves(a: Any) -> tuple[Any, Any]:
    spread = a * (2.0**27 + 1)
    high = spread - (spread - a)
    return high, a - high


def product(a: Any, a_low: Any, b: Any, b_low: Any) -> tuple[Any, Any]:
    """The product of two pairs (Dekker)."""
    high = a * b
    a1, a2 = halves(a)
    b1, b2 = halves(b)
    low = ((a1 * b1 - high) + a1 * b2 + a2 * b1) + a2 * b2
    return two_sum(high, low + (a * b_low + a_low * b))


def scaled(high: Any, low: Any, factor: Any, factor_low: Any, radius: float) -> tuple[Any, Any, Any]:
    """A pair that is known to within `radius`, times a factor, and whether `high` may not be the nearest float."""
    value, rest = product(high, low, factor, factor_low)
    error = 2 * radius * factor + _PAIR_ERROR * abs(value)
    return value, rest, (value + (rest + error) != value) | (value + (rest - error) != value)
