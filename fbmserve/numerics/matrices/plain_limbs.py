"""The loops of `limbs` in NumPy, with the same bits. They serve small matrices until those are compiled."""

from typing import Any

import numpy as np

from fbmserve.numerics import Array
from fbmserve.numerics.matrices.pairs import LIMB_BITS, product, scaled, two_sum
from fbmserve.numerics.progress import checkpoint


def sweep(top: Array, left: Array, weights: Array, first_row: int, high: Array, low: Array) -> None:
    """For a whole matrix at once, since each diagonal costs the same calls whatever its length."""
    count, (height, width) = top.shape[1], high.shape
    places, i = np.arange(count), np.arange(float(height))
    shifters = 1.5 * 2.0 ** (52.0 - LIMB_BITS * places)
    # Products of limbs and their sums are exact, so BLAS may take them in any order.
    multipliers = np.tril(weights[:, np.abs(places[:, None] - places)])
    diagonals = np.zeros((3, count, height))

    def carried(x: Array) -> Array:
        for k in range(count - 1, 0, -1):
            excess = (x[k] + shifters[k - 1]) - shifters[k - 1]
            x[k] -= excess
            x[k - 1] += excess
        return x

    for d in range(height + width - 1):
        checkpoint()
        G, old, older = diagonals[d % 3], diagonals[(d - 1) % 3], diagonals[(d - 2) % 3]
        start, stop = max(1, d - width + 1), max(min(height, d), 1)
        own, above = slice(start, stop), slice(start - 1, stop - 1)
        across, down = old[:, own] - older[:, above], old[:, above] - older[:, above]
        G[:, own] = carried(old[:, own] + down - multipliers[d] @ carried((d - i[own]) * across + i[own] * down))
        if d < width:
            G[:, 0] = top[d]
        if 0 < d < height:
            G[:, d] = left[d]
        rows = np.arange(max(0, d - width + 1), min(height, d + 1))
        total, rest = 0.0, 0.0
        for limb in G[::-1, rows[0] : rows[-1] + 1]:
            total, error = two_sum(limb, total)
            rest += error
        high[rows, d - rows], low[rows, d - rows] = total, rest


def certify(high: Array, low: Array, row_scales: Array, roots: Array, radius: float, undecided: Any) -> None:
    for i in range(len(high)):
        factor, factor_low = product(row_scales[i, 0], row_scales[i, 1], roots[0], roots[1])
        high[i], low[i], undecided[i] = scaled(high[i], low[i], factor, factor_low, radius)


def add_squares(high: Array, low: Array, first_row: int, shells: Array) -> None:
    """A shell takes its column from the top, and then its row."""

    def add(part: slice, x: Array, x_low: Array) -> None:
        square, square_low = product(x, x_low, x, x_low)
        shells[0, part], error = two_sum(shells[0, part], square)
        shells[1, part] += error + square_low

    stop = first_row + len(high)
    for p, i in enumerate(range(first_row, stop)):
        add(slice(i + 1, None), high[p, i + 1 :], low[p, i + 1 :])
    for j in range(stop):
        below = max(j - first_row, 0)
        add(slice(first_row + below, stop), high[below:, j], low[below:, j])
