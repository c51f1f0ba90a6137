"""The compiled inner loops: the recurrence on limbs, the certified rounding, and sums of squares.

A number is a sum of float64 limbs: limb k is a multiple of 2^(-24 k), at most 2^23 of them in
size. Products of limbs and their sums are then exact, and the loops along an anti-diagonal
vectorise. None of this survives fastmath.
"""

from typing import Any

import numpy as np

from fbmserve.numerics import Array
from fbmserve.numerics.jit import compiled_with, share
from fbmserve.numerics.matrices.pairs import LIMB_BITS, halves, product, scaled, two_sum

share(two_sum, halves, product, scaled)

_compiled = compiled_with()


@_compiled
def _span(start: int, stop: int) -> range:
    """Unsigned indices spare numba the test for negative ones, which would stop vectorising."""
    return range(np.uint64(start), np.uint64(stop))


@_compiled
def _carry(x: Array, start: int, stop: int, shifters: Array, last_first: Any) -> None:
    """Bring the limbs of x[:, start:stop] back into range."""
    for k in last_first[:-1]:
        limb, upper, shifter = x[k], x[k - 1], shifters[k - 1]
        for p in _span(start, stop):
            excess = (limb[p] + shifter) - shifter
            limb[p] -= excess
            upper[p] += excess


@_compiled
def _mix(G: Array, N: Array, old: Array, older: Array, i: Array, s: int, start: int, stop: int) -> None:
    """G = A + B - D and N = j (A - D) + i (B - D), limb by limb."""
    one = np.uint64(1)
    for k in range(len(G)):
        for p in _span(start, stop):
            across, down = old[k, p] - older[k, p - one], old[k, p - one] - older[k, p - one]
            N[k, p] = (s - i[p]) * across + i[p] * down
            G[k, p] = old[k, p] + down


@_compiled
def _subtract_product(G: Array, N: Array, weight: Array, start: int, stop: int) -> None:
    """G -= N weight, without the products that lie below the last limb."""
    for k in range(len(G)):
        single = (k + 1) % 4
        # Four products a pass spare most loads and stores. Their sums are exact, so the order does not matter.
        for m in range(single, k + 1, 4):
            a, b, c, d = weight[k - m], weight[k - m - 1], weight[k - m - 2], weight[k - m - 3]
            for p in _span(start, stop):
                G[k, p] -= (N[m, p] * a + N[m + 1, p] * b) + (N[m + 2, p] * c + N[m + 3, p] * d)
        for m in range(single):
            factor = weight[k - m]
            for p in _span(start, stop):
                G[k, p] -= N[m, p] * factor


@_compiled
def _to_pairs(G: Array, high: Array, low: Array, last_first: Any) -> None:
    high[:], low[:] = 0.0, 0.0
    for k in last_first:
        for p in range(len(high)):
            high[p], error = two_sum(G[k, p], high[p])
            low[p] += error


@_compiled
def _aligned(rows: int, length: int) -> Array:
    """Zeros, in rows of at least this length whose place 1 starts a line of the cache."""
    length = (length + 7) // 8 * 8
    flat = np.zeros(rows * length + 8)
    skipped = 7 - np.int64(flat.ctypes.data) // 8 % 8
    return flat[skipped : skipped + rows * length].reshape(rows, length)


@_compiled
def sweep(top: Array, left: Array, weights: Array, first_row: int, high: Array, low: Array) -> None:
    """Fill high + low with the rows of g from first_row on, and move `top` to the row after them.

    top[j] holds the limbs of g[first_row, j], left[i] those of g[i, 0], and weights[s] those of
    2 / (s + c). A step is G = A + B - D - (j (A - D) + i (B - D)) 2 / (s + c).
    """
    count, (height, width) = top.shape[1], high.shape
    # Adding and subtracting shifter k rounds to a multiple of the unit of limb k.
    shifters = 1.5 * 2.0 ** (52.0 - LIMB_BITS * np.arange(count))
    room = _aligned(4 * count, height + 1).reshape(4, count, -1)
    diagonals, N = room[:3], room[3]
    # In an array. Over a falling range, LLVM's test for overlap fails, and the loops within do not vectorise.
    last_first = np.arange(count - 1, -1, -1)
    rows = first_row + np.arange(height + 1.0)
    pair_high, pair_low = np.empty(height), np.empty(height)

    # Place p of diagonal d is the entry in row first_row + p and column d - p.
    for d in range(height + width):
        G, s = diagonals[d % 3], first_row + d
        start, stop = max(1, d - width + 1), min(height + 1, d)
        _mix(G, N, diagonals[(d - 1) % 3], diagonals[(d - 2) % 3], rows, s, start, stop)
        _carry(N, start, stop, shifters, last_first)
        _subtract_product(G, N, weights[s], start, stop)
        _carry(G, start, stop, shifters, last_first)
        for k in range(count):
            if d < width:
                G[k, 0] = top[d, k]
            if 0 < d <= height:
                G[k, d] = left[s, k]
            if d >= height:
                top[d - height, k] = G[k, height]
        _to_pairs(G, pair_high, pair_low, last_first)
        for p in range(max(0, d - width + 1), min(height, d + 1)):
            high[p, d - p], low[p, d - p] = pair_high[p], pair_low[p]


@_compiled
def certify(high: Array, low: Array, row_scales: Array, roots: Array, radius: float, undecided: Any) -> None:
    """Scale g, known to within `radius`, in place. Mark where `high` may not be the nearest float."""
    root_high, root_low = roots[0], roots[1]
    for i in range(len(high)):
        row_high, row_low, marks = high[i], low[i], undecided[i]
        scale_high, scale_low = row_scales[i, 0], row_scales[i, 1]
        for j in range(len(row_high)):
            factor, factor_low = product(scale_high, scale_low, root_high[j], root_low[j])
            row_high[j], row_low[j], marks[j] = scaled(row_high[j], row_low[j], factor, factor_low, radius)


@_compiled
def add_squares(high: Array, low: Array, first_row: int, shells: Array) -> None:
    """Add the square of each entry to the pair shells[:, max(i, j)]."""
    shell_high, shell_low = shells[0], shells[1]
    for p in range(len(high)):
        i = first_row + p
        total, total_low = shell_high[i], shell_low[i]
        for j in range(i + 1):
            square, square_low = product(high[p, j], low[p, j], high[p, j], low[p, j])
            total, error = two_sum(total, square)
            total_low += error + square_low
        shell_high[i], shell_low[i] = total, total_low

        x, x_low, sums, sums_low = high[p, i + 1 :], low[p, i + 1 :], shell_high[i + 1 :], shell_low[i + 1 :]
        for j in range(len(x)):
            square, square_low = product(x[j], x_low[j], x[j], x_low[j])
            sums[j], error = two_sum(sums[j], square)
            sums_low[j] += error + square_low
