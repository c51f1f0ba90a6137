"""Mean square errors that need no matrix: a closed form, and an extrapolation of known errors.

The error of an approximation to fBm is the expected integral of its squared difference from fBm.
Here time runs from 0 to T = 1. The approximation is a sum of L Legendre polynomials, and L is
called its order. An array of errors starts at the order 1, so `errors[L - 1]` belongs to L.

The projection of fBm on those polynomials has the least error of all. With S the covariance of its
L coefficients, that error is 1/(2H+1) - trace(S). docs/mathematics.md shows under "Errors" that
this equals

    L (L+1+H) / ((2H+1) (2H+2) (2+H)) * the product of (i-H) / (i+2+H) over i = 1, ..., L-1.

Every factor is positive, so nothing cancels.
"""

import math
from fractions import Fraction
from functools import lru_cache

import gmpy2
import numpy as np

from fbmserve.numerics import Array
from fbmserve.numerics.matrices.families import real

# The paper's tables of errors have H = 0.1, 0.2, ..., 0.9 and L = 4, 8, ..., 1024.
PAPER_HURSTS = tuple(Fraction(n, 10) for n in range(1, 10))
PAPER_ORDERS = tuple(2**n for n in range(2, 11))

# The precision of the running product. Rounding its 2^15 factors at the largest order costs about
# 16 bits, which leaves far more than the 53 of a float64.
_PRODUCT_BITS = 160


@lru_cache(maxsize=64)
def projection_errors(H: Fraction, order: int) -> Array:
    """Return the error of the projection at each order from 1 to `order`.

    The array is read-only, because it is cached.

    >>> projection_errors(Fraction(1, 2), 2).tolist() == [1 / 6, 1 / 15]
    True
    """
    # With H = p / q, each factor of the formula is a ratio of exact integers.
    p, q = H.as_integer_ratio()
    denominator = (2 * H + 1) * (2 * H + 2) * (2 + H)
    errors = np.empty(order)
    with gmpy2.context(precision=_PRODUCT_BITS):
        product = real(1 / denominator)
        for L in range(1, order + 1):
            leading_factor = L * ((L + 1) * q + p)  # L (L+1+H), times q
            errors[L - 1] = product * leading_factor / q
            product = product * (L * q - p) / ((L + 2) * q + p)  # times (L-H) / (L+2+H)
    errors.flags.writeable = False
    return errors


def first_within(errors: Array, tolerance: float) -> int | None:
    """Return the smallest order whose error is at most the tolerance, or None if there is none."""
    is_within = errors <= tolerance
    if not is_within.any():
        return None
    return int(is_within.argmax()) + 1


def extrapolate(errors: Array, order: int) -> Array:
    """Return the known errors, followed by estimates for the higher orders up to `order`.

    The estimates follow the power law, error = constant * L^exponent, that passes through the
    errors at the last known order and at half that order.
    """
    last_order = len(errors)
    if last_order > 1:
        half_order = last_order // 2
        error_ratio = errors[-1] / errors[half_order - 1]
        exponent = math.log(error_ratio) / math.log(last_order / half_order)
    else:
        exponent = 0.0  # a single error shows no trend

    higher_orders = np.arange(last_order + 1, order + 1)
    estimates = errors[-1] * (higher_orders / last_order) ** exponent
    return np.concatenate([errors, estimates])
