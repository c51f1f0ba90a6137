"""The levels of method=multiscale: which times they resolve, and how large each is at a given H."""

import math
from fractions import Fraction
from functools import lru_cache

import numpy as np

from fbmserve.numerics import Array

# Level j has bumps of these two widths at each multiple of 2^-j.
WIDTHS = (1.25, 1.25 * math.sqrt(2))
COARSEST, FINEST = -72, 104
# A time takes the levels on which it lies within 2^DEPTH bumps of 0.
DEPTH = 44
SMALLEST, LARGEST = 2.0**-60, 2.0**60
_BITS = 40
# A time takes this many bumps on each side of its nearest one.
_REACH = 8


def _bump_shape() -> Array:
    """Return the fields of the C structure `bump_shape`, in native/bumps.h, one after the other."""
    bumps = 2 * _REACH + 1
    sharpness = 1 / np.array(WIDTHS) ** 2
    bell = np.exp(-np.outer(np.arange(bumps + 1) ** 2, sharpness) / 2)
    # Less its mirror image about the end of its reach, a bump ends without a jump.
    tapered = bell[:bumps] - bell[:0:-1]
    at_rest = tapered[np.abs(np.arange(-_REACH, _REACH + 1))]
    return np.concatenate([sharpness, bell.ravel(), at_rest.ravel()])


BUMP_SHAPE = _bump_shape()


def rounded(times: Array) -> Array:
    """To 40 significant bits. A rough path would otherwise tell 0.3 from 0.1 + 0.2.

    >>> np.unique(rounded(np.array([0.3, 0.1 + 0.2]))).tolist()
    [0.3000000000001819]
    """
    mantissa, exponent = np.frexp(times)
    return np.asarray(np.ldexp(np.rint(mantissa * 2.0**_BITS), exponent - _BITS) + 0.0)


@lru_cache(maxsize=64)
def amplitudes(hurst: Fraction) -> Array:
    """A row for each level, and one more at each end.

    It has the factor of each width's bumps, and then the deviation of this level and all finer ones together.
    The first row has instead the deviation of the slope that it and all coarser ones give.
    """
    H, rest, widths = float(hurst), float(1 - hurst), np.array(WIDTHS)
    rates = np.ldexp(1 / (4 * widths**2), 2 * np.arange(COARSEST - 1, FINEST + 2)[:, None])
    variances = H * math.log(2) / (2 * math.gamma(rest)) * rates**-H
    together = variances.sum(axis=1) / -math.expm1(-H * math.log(4))
    together[0] = 2 * variances[0] @ rates[0] / -math.expm1(-rest * math.log(4))
    return np.asarray(
        np.sqrt(np.column_stack([variances / (widths * math.sqrt(math.pi)), together]))
    )
