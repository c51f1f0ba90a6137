"""The fast certified fill: prepares the limbs, runs their loops band by band, settles the rest."""

import math
from collections.abc import Iterator

import gmpy2
import numpy as np

from fbmserve.native import kernels
from fbmserve.numerics import BAND, Array, CheckFailed
from fbmserve.numerics.matrices import integer
from fbmserve.numerics.matrices.operator import Operator

LIMB_BITS = 24  # as in native/recurrence.c
# A larger |g| would make the products of limbs inexact.
_MAX_G = 64.0


def bands(operator: Operator, height: int, width: int, bits: int) -> Iterator[tuple[Array, Array]]:
    """Yield bands of correctly rounded entries, and what the rounding took off them.

    The arrays are reused from band to band.
    Too few `bits` cost time, never correctness.
    """
    order = max(height, width)
    count = min(kernels.MAX_LIMBS, 2 + math.ceil((bits + 4) / LIMB_BITS))
    fraction_bits = LIMB_BITS * (count - 1)
    # A step drops the limb products below the last limb, and the tail of 2 / (s + c).
    step_error = (count + 2) * 2.0 ** (LIMB_BITS - 2 - fraction_bits)
    radius = operator.amplification(order) * step_error

    column, row = operator.edges(order + 1, fraction_bits)
    left, top = _split(column, count), _split(row[:width], count)
    p, q = operator.c.as_integer_ratio()
    weights = _split(
        [(2 * q << fraction_bits) // (s * q + p) for s in range(height + width)], count
    )
    row_scales = _scaled_roots(operator.scale(128), height)
    roots = np.ascontiguousarray(_scaled_roots(1, width).T)

    buffers = _band_buffers(min(BAND, height), width)
    for first in range(0, height, BAND):
        high, low = buffers[:, : height - first]
        kernels.sweep_recurrence(top, left, weights, first, high, low)
        if not max(high.max(), -high.min()) <= _MAX_G:
            raise CheckFailed("the recurrence left the range in which its limbs are exact")
        undecided = kernels.certify(high, low, row_scales[first : first + BAND], roots, radius)
        if undecided.any():
            zeros = operator.zeros(first + np.arange(len(high))[:, None], np.arange(width))
            high[zeros] = low[zeros] = 0.0
            for i, j in np.argwhere(undecided & ~zeros).tolist():
                value = integer.settle(operator, first + i, j)
                high[i, j], low[i, j] = value, low[i, j] + (high[i, j] - value)
        yield high, low


def _band_buffers(height: int, width: int) -> Array:
    """Return room for the high and the low parts of a band, as a (2, height, width) array.

    The kernel writes to both at once. Half a page between them keeps the two from competing for the
    same sets of the processor's cache where the width is a power of two.
    """
    gap = 256 + 8  # values
    room = np.empty((2, height * width + gap))
    return room[:, :-gap].reshape(2, height, width)


def _split(values: list[int], count: int) -> Array:
    """Fixed-point integers as balanced limbs, one row each."""
    half = 1 << (LIMB_BITS - 1)
    bias = sum(half << (LIMB_BITS * k) for k in range(count))
    size = LIMB_BITS // 8
    octets = np.frombuffer(
        b"".join((value + bias).to_bytes(size * count) for value in values), np.uint8
    )
    digits = octets.reshape(len(values), count, size) @ (256 ** np.arange(size)[::-1]) - half
    return np.asarray(np.ldexp(digits.astype(float), -LIMB_BITS * np.arange(count)))


def _scaled_roots(scale: object, length: int) -> Array:
    """scale * sqrt(2n+1), one pair a row."""
    with gmpy2.context(precision=160):
        values = [scale * gmpy2.sqrt(2 * n + 1) for n in range(length)]
        return np.array([(float(value), float(value - float(value))) for value in values])
