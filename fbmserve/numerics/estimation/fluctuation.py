"""Detrended fluctuation analysis (DFA), as defined by Peng et al. (1994).

The centred steps are summed. That sum is cut from its start into whole windows of s values, and a
straight line is removed from each window. The fluctuation F(s) is the root mean square of all
residuals, and the exponent alpha is the least-squares slope of log F against log s.

For the steps of fBm, alpha tends to H as the windows grow. Small windows bias it upwards.
"""

from dataclasses import dataclass

import numpy as np

from fbmserve.numerics import Array
from fbmserve.numerics.estimation.series import Indices, Scales
from fbmserve.numerics.progress import checkpoint

# The usual range of windows: from 4 values to a tenth of the series.
_USUAL_SMALLEST_WINDOW = 4
_WINDOWS_IN_LARGEST_SIZE = 10
# A line through fewer values than this leaves no residuals.
_SMALLEST_WINDOW = 3
# A range with up to this many whole sizes uses them all. A wider one uses the second number of
# sizes, evenly spaced in their logarithm.
_MAX_CONSECUTIVE_SIZES = 64
_LOGARITHMIC_SIZES = 32


@dataclass(frozen=True)
class Fluctuations:
    """The fluctuation function of one series, and the line log F = intercept + alpha log s."""

    sizes: Indices
    values: Array
    alpha: float
    intercept: float

    def line(self) -> Array:
        """Return the line's F at each size."""
        return np.asarray(np.exp(self.intercept) * self.sizes**self.alpha)


def window_sizes(n: int, scales: Scales | None) -> Indices:
    """Return the sizes of the windows for n steps. A slope needs two, but there may be fewer."""
    smallest = max(scales.shortest, _SMALLEST_WINDOW) if scales else _USUAL_SMALLEST_WINDOW
    largest = scales.longest if scales else None
    if largest is None:
        largest = n // _WINDOWS_IN_LARGEST_SIZE
        if largest <= smallest:  # in a short series, a tenth would leave no range at all
            largest = 2 * smallest
    largest = min(largest, n)

    if largest - smallest + 1 <= _MAX_CONSECUTIVE_SIZES:
        return np.arange(smallest, largest + 1)
    sizes = np.geomspace(smallest, largest, _LOGARITHMIC_SIZES)
    return np.unique(np.rint(sizes).astype(np.intp))


def analyse(steps: Array, sizes: Indices) -> list[Fluctuations]:
    """Return the fluctuations of each row of evenly spaced steps, for these sizes of window."""
    sums = np.cumsum(steps - steps.mean(axis=1, keepdims=True), axis=1)
    values = np.column_stack([_fluctuation(sums, size) for size in sizes.tolist()])
    # Windows of a step function may have no residuals at all, and the slope must stay finite.
    rounding_errors = np.finfo(float).eps * np.abs(sums).max(axis=1, keepdims=True)
    values = np.maximum(values, rounding_errors)
    alphas, intercepts = np.polyfit(np.log(sizes), np.log(values).T, deg=1)
    return [
        Fluctuations(sizes, values[row], float(alphas[row]), float(intercepts[row]))
        for row in range(len(steps))
    ]


def _fluctuation(sums: Array, size: int) -> Array:
    """Return F(size) for each row."""
    checkpoint()
    row_count, n = sums.shape
    window_count = n // size
    windows = sums[:, : window_count * size].reshape(row_count, window_count, size)
    times = np.arange(size) - (size - 1) / 2

    residuals = windows - windows.mean(axis=2, keepdims=True)
    slopes = residuals @ times / (times @ times)
    residuals -= slopes[..., None] * times
    return np.asarray(np.sqrt(np.mean(residuals**2, axis=(1, 2))))
