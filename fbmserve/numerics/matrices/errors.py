"""Mean square errors at T = 1: the projection's closed form, and estimates beyond the known orders."""

import math
from fractions import Fraction
from functools import lru_cache

import gmpy2
import numpy as np

from fbmserve.numerics import Array
from fbmserve.numerics.matrices.families import real

# The grid of the paper's tables.
PAPER_HURSTS = tuple(Fraction(n, 10) for n in range(1, 10))
PAPER_ORDERS = tuple(2**n for n in range(2, 11))


@lru_cache(maxsize=64)
def projection_errors(H: Fraction, order: int) -> Array:
    """1/(2H+1) - trace(S) at the orders 1 to `order`: the least error of any polynomial.

    The tail of the trace telescopes into a product of positive factors, so nothing cancels.

    >>> projection_errors(Fraction(1, 2), 2).tolist() == [1 / 6, 1 / 15]
    True
    """
    p, q = H.as_integer_ratio()
    errors = np.empty(order)
    with gmpy2.context(precision=160):
        product = real(1 / ((2 * H + 1) * (2 * H + 2) * (2 + H)))
        for L in range(1, order + 1):
            errors[L - 1] = product * (L * ((L + 1) * q + p)) / q
            product = product * (L * q - p) / ((L + 2) * q + p)
    errors.flags.writeable = False
    return errors


def first_within(errors: Array, tolerance: float) -> int | None:
    """The least order whose error is within the tolerance."""
    within = errors <= tolerance
    return int(within.argmax()) + 1 if within.any() else None


def extrapolate(errors: Array, order: int) -> Array:
    """Continue the errors up to `order` by the power law of their last octave."""
    known, half = len(errors), max(len(errors) // 2, 1)
    slope = (
        math.log(errors[-1] / errors[half - 1]) / math.log(known / half) if known > half else 0.0
    )
    return np.concatenate([errors, errors[-1] * (np.arange(known + 1, order + 1) / known) ** slope])
