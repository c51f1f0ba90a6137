"""Tell whether times are evenly spaced, or were so before they were rounded.

Times with a step of 0.15625 that are printed with one decimal have steps of 0.1 and 0.2. Taken as they stand,
they would bias H. They are recognised by this test: some even grid lies within half the *resolution* of every
time, where the resolution is the unit of their last digit, here 0.1.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fbmserve.numerics import Array

# Times count as evenly spaced if none is further than this fraction of a step from its place.
EVEN_TOLERANCE = 0.06

# A value that was rounded exactly half way is at the very edge of the test. This factor gives it room.
_SLACK = 1.02
_MAX_DECIMALS = 18
_MAX_BISECTIONS = 30
# A pattern of long and short steps must repeat this often to be more than a few missing rows.
_MIN_REPEATS = 8
# Whole numbers with a smaller mean step than this are more likely to be counts with some rows missing.
_MIN_STEP_OF_WHOLE_NUMBERS = 1.4
# The values show that rows are missing if they move further over the long steps by this many standard errors.
_SIGNIFICANT = 2.5


def is_even(times: Array) -> bool:
    """Return whether sorted times are evenly spaced, up to a small fraction of a step."""
    grid = np.linspace(times[0], times[-1], len(times))
    tolerance = EVEN_TOLERANCE * mean_step(times)
    grid -= times
    return bool(max(grid.max(), -grid.min()) <= tolerance)


def mean_step(times: Array) -> float:
    """Return the mean step of sorted times, or 0 for a single time."""
    return float(times[-1] - times[0]) / max(len(times) - 1, 1)


def resolution_of(times: NDArray[Any]) -> float:
    """Return the unit of the last decimal of some numbers, which is at most 1.

    Only the largest numbers are looked at, because a format such as %g gives those the fewest decimals.
    For the same reason the result is no finer than their dtype can store.
    """
    dtype = times.dtype if times.dtype.kind == "f" else np.dtype(float)
    sizes = np.abs(times.astype(float))
    if not sizes.max() > 0:
        return 1.0
    top_decade = 10 ** np.floor(np.log10(sizes.max()))
    largest = sizes[sizes >= top_decade]
    if len(largest) < _MIN_REPEATS:
        largest = sizes[sizes >= top_decade / 10]

    stored_resolution = float(np.spacing(dtype.type(sizes.max())))
    for decimals in range(_MAX_DECIMALS + 1):
        resolution = 10.0**-decimals
        if resolution <= 2 * stored_resolution:
            break
        if np.abs(largest - np.round(largest, decimals)).max() <= stored_resolution:
            return resolution
    return stored_resolution


def before_rounding(times: Array, resolution: float) -> Array | None:
    """Return the even grid that gives these sorted times if it is rounded, or None if there is none."""
    steps = np.diff(times)
    step = mean_step(times)
    if not step > 0 or np.ptp(steps) > 2 * _SLACK * resolution:
        return None
    if step < 1.5 * resolution:  # one missing or repeated row would fit a grid too
        long_count = np.count_nonzero(steps > step)
        if min(long_count, len(steps) - long_count) < _MIN_REPEATS:
            return None

    # Search for the step whose residuals have the smallest range. That range is a convex function of the
    # step, and falls with a larger step if the highest residual comes after the lowest.
    counts = np.arange(len(times), dtype=float)
    offsets = times - times[0]
    low = step - resolution / len(steps)
    high = step + resolution / len(steps)
    for _ in range(_MAX_BISECTIONS):
        step = (low + high) / 2
        residuals = offsets - step * counts
        if np.ptp(residuals) <= _SLACK * resolution:
            return _least_squares_grid(times, counts)
        if residuals.argmax() > residuals.argmin():
            low = step
        else:
            high = step
    return None


def _least_squares_grid(times: Array, counts: Array) -> Array:
    centred_counts = counts - counts.mean()
    step = np.sum(centred_counts * (times - times.mean())) / np.sum(centred_counts**2)
    grid: Array = times.mean() + step * centred_counts
    return grid


def rows_seem_missing(times: Array, resolution: float, values: Array) -> bool:
    """Return whether times that fit a rounded grid are more likely exact, with rows missing at even intervals.

    Steps of one and two units, as in 0, 1, 2, 4, 5, 6, 8, can be either. If rows are missing, a path moves
    further over the long steps. `values` has a row for each series.
    """
    step = mean_step(times)
    if not resolution < step < 2 * resolution:
        return False
    if resolution == 1 and step < _MIN_STEP_OF_WHOLE_NUMBERS:
        return True

    moves = np.abs(np.diff(values[0]))
    is_long = np.diff(times) > step
    long_moves = moves[is_long & ~np.isnan(moves)]
    short_moves = moves[~is_long & ~np.isnan(moves)]
    if min(len(long_moves), len(short_moves)) < 2:
        return False
    standard_error = np.nanstd(moves) * np.sqrt(1 / len(long_moves) + 1 / len(short_moves))
    return bool(long_moves.mean() - short_moves.mean() > _SIGNIFICANT * standard_error)
