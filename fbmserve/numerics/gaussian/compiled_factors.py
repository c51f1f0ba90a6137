"""The compiled loops of `stationary` and `semiseparable`. Their sums may be reordered, alike for every row."""

import math

import numpy as np

from fbmserve.numerics import Array
from fbmserve.numerics.jit import compiled_with

_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}}
_VECTOR, _MATRIX = "float64[::1]", "float64[:, ::1]"
_LEAST = 1e-15  # of its variance is new in each step, since less would be rounding


@compiled_with(fastmath={"reassoc", "contract", "nsz"})
def _plus(total: float, term: float) -> float:
    """For a sum that may be taken in vectors. Nothing else may be reordered."""
    return total + term


@compiled_with(f"void({_MATRIX}, {_VECTOR}, {_MATRIX}, float64, {_MATRIX})", **_OPTIONS)
def even(modes: Array, held: Array, states: Array, scale: float, V: Array) -> None:
    """`modes` has what each loses in a step, and the two generators.

    `held` has the variance of the next innovation, and the sum of the second generator.
    """
    count, variance, size = modes.shape[1], held[0], held[1]
    for k in range(V.shape[1]):
        deviation = math.sqrt(variance)
        # Once the factor has settled, its second generator would turn subnormal.
        reflection = size / variance if 1e-100 * variance < abs(size) < variance else 0.0
        for row in range(len(V)):
            total, push = 0.0, V[row, k] / deviation
            for m in range(count):
                state = states[row, m]
                total = _plus(total, state)
                states[row, m] = state + (modes[1, m] * push - modes[0, m] * state)
            V[row, k] = scale * (total + deviation * V[row, k])
        if reflection:
            variance, size = variance - reflection * size, 0.0
            for m in range(count):
                gain, rest = modes[1, m], modes[2, m] - modes[0, m] * modes[2, m]
                modes[1, m], modes[2, m] = gain - reflection * rest, rest - reflection * gain
                size = _plus(size, modes[2, m])
    held[0], held[1] = variance, size


@compiled_with(inline="always", **_OPTIONS)
def _advance(x: Array, row: int, decays: Array, feeds: Array, k: int) -> None:
    """A state holds the modes, and then the latest steps, of which the oldest now passes into the modes."""
    count, last = decays.shape[1], x.shape[1] - 1
    oldest = x[row, last] if last >= count else 0.0
    for slot in range(last, count - 1, -1):
        x[row, slot] = x[row, slot - 1] if slot > count else 0.0
    for m in range(count):
        x[row, m] = decays[k, m] * x[row, m] + feeds[k, m] * oldest


@compiled_with(f"void(UniTuple({_MATRIX}, 3), {_VECTOR}, {_MATRIX}, {_MATRIX}, {_MATRIX}, intp, b1, b1)", **_OPTIONS)
def uneven(
    tables: tuple[Array, Array, Array],
    diagonal: Array,
    P: Array,
    states: Array,
    X: Array,
    first: int,
    factored: bool,
    inverse: bool,
) -> None:
    """Work on the columns of X from `first` on. If `factored`, the diagonal of the covariance becomes the factor's."""
    takes, decays, feeds = tables
    size, count = len(P), decays.shape[1]
    gains, oldest = np.empty((1, size)), np.zeros(size)
    for k in range(len(takes)):
        known, gains[0] = 0.0, 0.0
        for i in range(size if factored else 0):
            total = 0.0
            for m in range(size):
                total = _plus(total, P[i, m] * takes[k, m])
            gains[0, i] = -total
            known += total * takes[k, i]
            _advance(P, i, decays, feeds, k)
        _advance(gains, 0, decays, feeds, k)
        # The step enters the first slot, or if there is none, the modes.
        if size > count:
            gains[0, count] = 1.0
        for m in range(count if size == count else 0):
            gains[0, m] += feeds[k, m]
        if not factored:
            deviation = diagonal[k] / 2
        else:
            deviation = diagonal[k] = math.sqrt(max(diagonal[k] - known, _LEAST * diagonal[k]))
            for m in range(size):
                gains[0, m], oldest[m] = gains[0, m] / deviation, P[size - 1, m] * (size > count)
            for i in range(size - 1, count - 1, -1):
                for m in range(size):
                    P[i, m] = (P[i - 1, m] if i > count else 0.0) + gains[0, i] * gains[0, m]
            for i in range(count):
                decay, feed, gain = decays[k, i], feeds[k, i], gains[0, i]
                for m in range(size):
                    P[i, m] = decay * P[i, m] + feed * oldest[m] + gain * gains[0, m]
        for row in range(len(X)):
            total, push = 0.0, X[row, first + k]
            for m in range(size):
                total = _plus(total, takes[k, m] * states[row, m])
            if inverse:
                push = X[row, first + k] = (push - total) / deviation
            else:
                X[row, first + k] = total + deviation * push
            _advance(states, row, decays, feeds, k)
            for m in range(size):
                states[row, m] += gains[0, m] * push
