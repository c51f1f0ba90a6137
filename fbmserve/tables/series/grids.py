"""Tell whether times are evenly spaced, or were so before they were rounded.

Times with a step of 0.15625 that are printed with one decimal have steps of 0.1 and 0.2. Taken as they stand,
they would bias H. They are recognised by this test: some even grid lies within half the *resolution* of every
time, where the resolution is the unit of their last digit, here 0.1.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fbmserve.numerics import Array

# Times count as evenly spaced if none is further than this fraction of a step from its place. It is enough for
# daily values across a change to summer time, and for the unequal lengths of months.
EVEN_TOLERANCE = 0.06

# A time that was rounded exactly half way is at the very edge of the test. This factor gives it room.
_SLACK = 1.02
# This many floats fit the processor's cache.
_CHUNK_SIZE = 2**14
# No clock is finer than an attosecond, which is the 18th decimal of a second.
_MAX_DECIMALS = 18
# Each bisection halves the error of the grid, so this many leave it far below `_SLACK`.
_MAX_BISECTIONS = 30
# About this many times show their resolution, and rule out a grid for most long series.
_SAMPLED_TIMES = 10_000
# Beyond this length, testing the start of a series first saves more time than it costs.
_LONG_SERIES = 10 * _SAMPLED_TIMES
# Fewer numbers than this may end in 0 by chance, and so cannot show how many decimals they were given.
_MIN_NUMBERS_FOR_RESOLUTION = 8
# A mean step under this many units of resolution could also be whole units with a few rows missing or repeated.
_MIN_CLEAR_STEP = 1.5
# Long and short steps must then each occur this often, to show the regular pattern that rounding makes.
_MIN_REPEATS = 8
# Whole numbers with a smaller mean step lack under 30% of their range, and are more likely counts with gaps.
_MIN_STEP_OF_WHOLE_NUMBERS = 1.4
# The values show that rows are missing if they move further over the long steps by this many standard errors.
_SIGNIFICANT = 2.5
# Floats blur times if their own spacing is more than this fraction of a step.
_MAX_STORAGE_ERROR = 0.01


def is_blurred_by_floats(times: Array) -> bool:
    """Return whether times are so large, for their steps, that floats cannot hold them well."""
    lowest = times.min()
    highest = times.max()
    step = (highest - lowest) / len(times)
    return bool(np.spacing(max(highest, -lowest)) > _MAX_STORAGE_ERROR * step)


def is_even(times: Array) -> bool:
    """Return whether sorted times are evenly spaced, up to a small fraction of a step."""
    step = mean_step(times)
    offsets = step * np.arange(min(len(times), _CHUNK_SIZE), dtype=float)
    # In chunks that fit the processor's cache, a long series is quicker, and an uneven one ends early.
    for start in range(0, len(times), _CHUNK_SIZE):
        chunk = times[start : start + _CHUNK_SIZE]
        grid = (times[0] + step * start) + offsets[: len(chunk)]
        if not np.abs(chunk - grid).max() <= EVEN_TOLERANCE * step:
            return False
    return True


def mean_step(times: Array) -> float:
    """Return the mean step of sorted times, or 0 for a single time."""
    return float(times[-1] - times[0]) / max(len(times) - 1, 1)


def resolution_of(times: NDArray[Any]) -> float:
    """Return the unit of the last decimal of some numbers, which is at most 1.

    Only the largest numbers are looked at, because a format such as %g gives those the fewest decimals.
    For the same reason the result is no finer than their dtype can store.
    """
    dtype = times.dtype if times.dtype.kind == "f" else np.dtype(float)
    stride = max(len(times) // _SAMPLED_TIMES, 1)
    sizes = np.abs(times[::stride].astype(float))
    if stride > 1:  # neighbours too, in case that the stride picks only round numbers
        sizes = np.r_[sizes, np.abs(times[:_SAMPLED_TIMES]), np.abs(times[-_SAMPLED_TIMES:])]
    if not sizes.max() > 0:
        return 1.0
    top_decade = 10 ** np.floor(np.log10(sizes.max()))
    largest = sizes[sizes >= top_decade]
    if len(largest) < _MIN_NUMBERS_FOR_RESOLUTION:
        largest = sizes[sizes >= top_decade / 10]

    stored_resolution = float(np.spacing(dtype.type(sizes.max())))
    for decimals in range(_MAX_DECIMALS + 1):
        resolution = 10.0**-decimals
        if resolution <= 2 * stored_resolution:  # any number would pass the test below
            break
        if np.abs(largest - np.round(largest, decimals)).max() <= stored_resolution:
            return resolution
    return stored_resolution


def before_rounding(times: Array, resolution: float) -> Array | None:
    """Return the points of an even grid that give these sorted times if they are rounded, or None.

    The grid may have points that the times lack, where rows are missing.
    """
    if not times[-1] > times[0]:
        return None
    if len(times) > _LONG_SERIES and not _could_start_grid(times[:_SAMPLED_TIMES], resolution):
        return None
    for find_positions in (_positions_without_gaps, _positions_with_gaps):
        positions = find_positions(times, resolution)
        if positions is not None and _fits_grid(times, positions, resolution):
            return _least_squares_grid(times, positions)
    return None


def _could_start_grid(times: Array, resolution: float) -> bool:
    """Return whether most steps are as alike as those of a rounded grid. This is a quick and lenient test."""
    steps = np.diff(times)
    is_usual = np.abs(steps - np.median(steps)) <= 2 * _SLACK * resolution
    return bool(is_usual.mean() > 0.5)


def _positions_without_gaps(times: Array, resolution: float) -> Array | None:
    """Return 0, 1, 2 and so on, unless the steps rule out a grid that has no rows missing."""
    steps = np.diff(times)
    step = mean_step(times)
    # Rounding moves each end of a step by up to half the resolution, so each step by up to a whole one.
    if np.ptp(steps) > 2 * _SLACK * resolution:
        return None
    long_count = np.count_nonzero(steps > step)
    has_pattern = min(long_count, len(steps) - long_count) >= _MIN_REPEATS
    if step < _MIN_CLEAR_STEP * resolution and not has_pattern:
        return None
    return np.arange(len(times), dtype=float)


def _positions_with_gaps(times: Array, resolution: float) -> Array | None:
    """Return the position of each time on a grid with rows missing, if the shortest steps show such a grid."""
    # Rounding turns a single step into one of two neighbouring lengths. Any longer step spans a gap.
    steps = np.diff(times)
    excess = np.rint((steps - steps.min()) / resolution)
    if min(np.count_nonzero(excess == 0), np.count_nonzero(excess == 1)) < _MIN_REPEATS:
        return None
    single_step = steps[excess <= 1].mean()
    if single_step < _MIN_CLEAR_STEP * resolution:
        return None
    positions: Array = np.r_[0, np.rint(steps / single_step).cumsum()]
    return positions


def _fits_grid(times: Array, positions: Array, resolution: float) -> bool:
    """Return whether some straight line in `positions` is within half the resolution of every time.

    This is a search for the step whose residuals have the smallest range. That range is a convex function of
    the step, and falls with a larger step if the highest residual comes after the lowest.
    """
    # Rounding changes the distance from the first time to the last by at most the resolution.
    offsets = times - times[0]
    low = (offsets[-1] - resolution) / positions[-1]
    high = (offsets[-1] + resolution) / positions[-1]
    for _ in range(_MAX_BISECTIONS):
        step = (low + high) / 2
        residuals = offsets - step * positions
        spread = np.ptp(residuals)
        if spread <= _SLACK * resolution:
            return True
        # No step that is left in the interval can reduce the spread by more than this.
        largest_gain = (high - low) * positions[-1]
        if spread - largest_gain > _SLACK * resolution:
            return False
        if residuals.argmax() > residuals.argmin():
            low = step
        else:
            high = step
    return False


def _least_squares_grid(times: Array, positions: Array) -> Array:
    centred = positions - positions.mean()
    step = np.sum(centred * (times - times.mean())) / np.sum(centred**2)
    grid: Array = times.mean() + step * centred
    return grid


def rows_seem_missing(times: Array, resolution: float, values: Array) -> bool:
    """Return whether times that fit a rounded grid are more likely exact, with rows missing at even intervals.

    Steps of one and two units, as in 0, 1, 2, 4, 5, 6, 8, can be either. `values` is a series at these times.
    """
    step = mean_step(times)
    if not resolution < step < 2 * resolution:
        return False
    if resolution == 1 and step < _MIN_STEP_OF_WHOLE_NUMBERS:
        return True
    return moves_further_in_long_steps(times, values)


def moves_further_in_long_steps(times: Array, values: Array) -> bool:
    """Return whether a series clearly changes more over the longer steps, as a path does if they are real."""
    moves = np.abs(np.diff(values))
    is_long = np.diff(times) > mean_step(times)
    long_moves = moves[is_long & ~np.isnan(moves)]
    short_moves = moves[~is_long & ~np.isnan(moves)]
    if min(len(long_moves), len(short_moves)) < 2:
        return False
    standard_error = np.nanstd(moves) * np.sqrt(1 / len(long_moves) + 1 / len(short_moves))
    return bool(long_moves.mean() - short_moves.mean() > _SIGNIFICANT * standard_error)
