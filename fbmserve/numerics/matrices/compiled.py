"""Whole matrices of correctly rounded float64 entries, by the compiled kernels.

The entry [i, j] at T = 1 is scale * sqrt((2i+1) (2j+1)) * g[i, j]. The rational matrix g follows
from its first column and row by a recurrence, each step of which has the weight 2 / (i + j + c).
operator.py supplies those edges, the scale and c. The matrix is made in bands of BAND rows:

1. native/recurrence.c runs the recurrence through the band.
2. native/certify.c scales and rounds each entry. It marks the entry as undecided if the bound on
   its error leaves room for a different rounding.
3. Undecided entries are rare, apart from exact zeros. The zeros are known beforehand, and
   integer.py computes the others again with more bits.

The kernels hold a precise number in one of two ways:

- As limbs, which are its digits in base 2^24, each in a float64. Limb 0 is a whole number, and limb
  k is a multiple of 2^(-24 k). The number is their sum. Limbs are short enough that their products
  are exact.
- As a pair high + low of float64, in which `low` is what rounding to `high` left over. This is also
  known as a double-double.

See "The error bound" and "The two kernels" in docs/mathematics.md.
"""

import math
from collections.abc import Iterator

import gmpy2
import numpy as np
from numpy.typing import NDArray

from fbmserve.native import kernels
from fbmserve.numerics import BAND, Array, CheckFailed
from fbmserve.numerics.matrices import integer
from fbmserve.numerics.matrices.families import Mpfr
from fbmserve.numerics.matrices.operator import Operator

_LIMB_BITS = 24  # as in native/recurrence.c
_LIMB_BYTES = _LIMB_BITS // 8
# A larger |g| would make the products of limbs inexact.
_MAX_G = 64.0
# The scale and the square roots are computed with more bits than the 106 that a pair can hold.
_SCALE_BITS = 128
_ROOT_BITS = 160
# The space between a band's high and low parts, in float64 values: half a page of 4096 bytes, and a
# cache line of 64. The kernel writes to both parts at once. Without the gap, they would compete for
# the same sets of the processor's cache whenever the width is a power of two.
_BUFFER_GAP = 256 + 8


def bands(operator: Operator, height: int, width: int, bits: int) -> Iterator[tuple[Array, Array]]:
    """Yield the matrix at T = 1 in bands of rows, from the top.

    Parameters
    ----------
    height, width
        The shape of the whole matrix.
    bits
        The working precision, usually `operator.precision(order)`. Too few bits cost time, but
        never correctness.

    Yields
    ------
    high : (at most BAND, width)
        The correctly rounded entries.
    low : (at most BAND, width)
        What the rounding took off them. The next band overwrites both arrays.
    """
    order = max(height, width)
    limbs = _limbs_needed(bits)
    radius = operator.amplification(order) * _step_error(limbs)  # bounds the error of g

    # The kernel also computes the row after each band, so the column needs one more entry.
    column, row = operator.edges(order + 1, _fraction_bits(limbs))
    first_column = _split_into_limbs(column, limbs)
    top_row = _split_into_limbs(row[:width], limbs)
    weights = _weights(operator, height + width, limbs)
    row_scales = _scaled_roots(operator.scale(_SCALE_BITS), height)
    column_scales = np.ascontiguousarray(_scaled_roots(1, width).T)

    buffers = _band_buffers(min(BAND, height), width)
    for first_row in range(0, height, BAND):
        high, low = buffers[:, : height - first_row]  # the last band may be shorter

        # This fills high + low with g, and moves top_row on to the first row of the next band.
        kernels.sweep_recurrence(top_row, first_column, weights, first_row, high, low)
        largest_g = max(high.max(), -high.min())
        if not largest_g <= _MAX_G:  # a NaN fails too
            raise CheckFailed("the recurrence left the range in which its limbs are exact")

        # This turns g into the entries, in place.
        band_scales = row_scales[first_row : first_row + BAND]
        undecided = kernels.certify(high, low, band_scales, column_scales, radius)
        if undecided.any():
            _settle_band(operator, first_row, high, low, undecided)
        yield high, low


def _settle_band(
    operator: Operator, first_row: int, high: Array, low: Array, undecided: NDArray[np.bool_]
) -> None:
    """Replace the undecided entries of a band by their correct roundings, in place."""
    height, width = high.shape
    row_indices = first_row + np.arange(height)[:, None]
    zeros = operator.zeros(row_indices, np.arange(width))
    high[zeros] = 0.0
    low[zeros] = 0.0

    for row, column in np.argwhere(undecided & ~zeros).tolist():
        entry = integer.settle(operator, first_row + row, column)
        low[row, column] += high[row, column] - entry  # so that high + low keeps its value
        high[row, column] = entry


def _limbs_needed(bits: int) -> int:
    """Return enough limbs for `_step_error` to be below 2^-bits, or the most that the kernel takes.

    One limb holds the whole part. The error of a step is below 2^28 units of the last limb, so it
    spoils one more limb and 4 bits.
    """
    limbs = 2 + math.ceil((bits + 4) / _LIMB_BITS)
    return min(limbs, kernels.MAX_LIMBS)


def _fraction_bits(limbs: int) -> int:
    """Return the number of bits after the binary point in a number with this many limbs."""
    return _LIMB_BITS * (limbs - 1)


def _step_error(limbs: int) -> float:
    """Return a bound on the error that one step of the recurrence adds to g.

    A step multiplies two numbers, and drops the products of limbs that fall below the last limb.
    The largest of those are limbs - 1 products, each of at most 2^22 units of the last limb. Three
    more of that size cover the smaller products and the rounding of the weight.
    """
    largest_dropped_product = 2.0 ** (_LIMB_BITS - 2 - _fraction_bits(limbs))
    return (limbs + 2) * largest_dropped_product


def _weights(operator: Operator, count: int, limbs: int) -> Array:
    """Return 2 / (s + c) for each sum of indices s below `count`, as a (count, limbs) array."""
    p, q = operator.c.as_integer_ratio()
    numerator = (2 * q) << _fraction_bits(limbs)
    weights = [numerator // (s * q + p) for s in range(count)]
    return _split_into_limbs(weights, limbs)


def _split_into_limbs(values: list[int], limbs: int) -> Array:
    """Split fixed-point numbers into limbs, and return those as a (len(values), limbs) array.

    The values are in units of the last limb. The digits are balanced: they run from -2^23 to
    2^23 - 1, and so carry the number's sign.
    """
    # Adding 2^23 at every place makes all digits nonnegative, so they can be read from the bytes.
    half_base = 1 << (_LIMB_BITS - 1)
    bias = sum(half_base << (_LIMB_BITS * k) for k in range(limbs))
    bytes_per_value = _LIMB_BYTES * limbs
    packed = b"".join((value + bias).to_bytes(bytes_per_value, "big") for value in values)
    limb_bytes = np.frombuffer(packed, np.uint8).reshape(len(values), limbs, _LIMB_BYTES)

    byte_weights = 256 ** np.arange(_LIMB_BYTES)[::-1]
    digits = limb_bytes @ byte_weights - half_base
    exponents = -_LIMB_BITS * np.arange(limbs)
    return np.asarray(np.ldexp(digits.astype(float), exponents))


def _scaled_roots(scale: Mpfr, length: int) -> Array:
    """Return scale * sqrt(2n+1) for each n below `length`, as a (length, 2) array of pairs."""
    pairs = []
    with gmpy2.context(precision=_ROOT_BITS):
        for n in range(length):
            value = scale * gmpy2.sqrt(2 * n + 1)
            high = float(value)
            low = float(value - high)
            pairs.append((high, low))
    return np.array(pairs)


def _band_buffers(height: int, width: int) -> Array:
    """Return room for the high and the low parts of a band, as a (2, height, width) array."""
    padded = np.empty((2, height * width + _BUFFER_GAP))
    return padded[:, :-_BUFFER_GAP].reshape(2, height, width)
