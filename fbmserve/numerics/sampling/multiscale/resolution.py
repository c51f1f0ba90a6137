"""The levels of method=multiscale: which times they resolve, and their amplitudes at a given H.

docs/mathematics.md derives the method under "One path at every scale". For every H,

    |d|^2H = H / Gamma(1 - H) * integral of (1 - exp(-rate d^2)) rate^-H dlog(rate).

So fBm is a sum of independent stationary processes, less their values at 0, whose correlations at
the distance d are exp(-rate d^2). The trapezoid rule with a step of ln 2 leaves one process for
each doubling of the rate, with the variance

    H ln 2 / (2 Gamma(1 - H)) * rate^-H.

Each process is a lattice of Gaussian *bumps* with independent normal heights. *Level* j has two of
them, with a narrow and a wide bump at each multiple of 2^-j. In units of that spacing, a bump of
the width w is exp(-x^2 / (2 w^2)), and its lattice has the rate 4^j / (4 w^2).

This module computes the tables with which the C kernels sum the bumps. native/bumps.h declares
their layout, and repeats COARSEST, FINEST, DEPTH and the reach. A seed must keep giving the same
path, so none of the numbers here may change.
"""

import math
from fractions import Fraction
from functools import lru_cache

import numpy as np

from fbmserve.numerics import Array

# The widths of the narrow and the wide bumps, in spacings of their level. The rates of neighbouring
# levels differ by a factor of 4, and a factor of sqrt(2) in the width gives the rate between them.
WIDTHS = (1.25, 1.25 * math.sqrt(2))

# The range of |t| that the method serves, apart from 0.
SMALLEST_TIME = 2.0**-60
LARGEST_TIME = 2.0**60
# Times are rounded to this many significant bits.
_TIME_BITS = 40
# A time takes the levels on which it lies within 2^DEPTH bumps of 0. The finest of them is 2^4
# times as fine as the rounding of that time.
DEPTH = 44
# The first and last levels. The spacing of the first is 2^12 times LARGEST_TIME, and that of the
# last is 2^-DEPTH times SMALLEST_TIME.
COARSEST = -72
FINEST = 104
# A time takes this many bumps on each side of its nearest one. Where they end, half a spacing
# further, a wide bump is down to 1e-5 of its height.
_REACH = 8


def _bump_shape() -> Array:
    """Return the fields of the C structure `bump_shape`, in native/bumps.h, one after the other.

    `bell` and `at_rest` have a column for each width.
    """
    bumps = 2 * _REACH + 1
    sharpness = 1 / np.array(WIDTHS) ** 2

    # The height of a Gaussian at each whole distance from 0 to `bumps`.
    distances = np.arange(bumps + 1)
    bell = np.exp(-np.outer(distances**2, sharpness) / 2)

    # Less its mirror image about the end of its reach, a bump ends without a jump.
    mirror_image = bell[:0:-1]  # row d is bell[bumps - d]
    tapered = bell[:bumps] - mirror_image

    # The weights of the bumps around a time that lies exactly on the middle one.
    offsets = np.arange(-_REACH, _REACH + 1)
    at_rest = tapered[np.abs(offsets)]
    return np.concatenate([sharpness, bell.ravel(), at_rest.ravel()])


BUMP_SHAPE = _bump_shape()


def rounded(times: Array) -> Array:
    """Round times to 40 significant bits. A rough path would otherwise tell 0.3 from 0.1 + 0.2.

    >>> np.unique(rounded(np.array([0.3, 0.1 + 0.2]))).tolist()
    [0.3000000000001819]
    """
    mantissas, exponents = np.frexp(times)
    result = np.ldexp(np.rint(mantissas * 2.0**_TIME_BITS), exponents - _TIME_BITS)
    result += 0.0  # turns -0.0 into 0.0
    return np.asarray(result)


@lru_cache(maxsize=64)
def amplitudes(hurst: Fraction) -> Array:
    """Return the sizes of the levels from COARSEST - 1 to FINEST + 1, with a row for each.

    A row is the C structure `amplitude`, in native/bumps.h. Its three columns are

    - the factor of the narrow bumps,
    - the factor of the wide bumps, and
    - the *remainder*: the standard deviation of this level and all finer ones together.

    The first row stands for all levels below COARSEST, which add up to a straight line. Its
    remainder is the standard deviation of that line's slope. The result is cached, so callers must
    not change it.
    """
    H = float(hurst)
    one_minus_H = float(1 - hurst)  # subtracted exactly, since H may be very near 1
    widths = np.array(WIDTHS)
    levels = np.arange(COARSEST - 1, FINEST + 2)

    # These three are (levels, widths). The squares of a lattice's bumps sum to w sqrt(pi).
    rates = np.ldexp(1 / (4 * widths**2), 2 * levels[:, None])
    variances = H * math.log(2) / (2 * math.gamma(one_minus_H)) * rates**-H
    height_variances = variances / (widths * math.sqrt(math.pi))

    # Each finer level has 4^-H times the variance of the one before it.
    remainder_variances = variances.sum(axis=1) / _one_minus_power_of_quarter(H)
    # The slope of a lattice has the variance 2 * variance * rate. For each coarser level, that is
    # 4^-(1-H) times as large.
    slope_variance = 2 * variances[0] @ rates[0]
    remainder_variances[0] = slope_variance / _one_minus_power_of_quarter(one_minus_H)

    return np.asarray(np.sqrt(np.column_stack([height_variances, remainder_variances])))


def _one_minus_power_of_quarter(exponent: float) -> float:
    """Return 1 - 4^-exponent, the divisor of a geometric series, without cancellation."""
    return -math.expm1(-exponent * math.log(4))
