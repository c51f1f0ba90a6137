"""The times of a path: evenly spaced ones, and the distinct ones that an exact method samples.

A request may list its times in any order, with repeats, and may give values at further times. An
exact method samples the path once at each distinct time, in order from 0. Those are its *nodes*.
A *window* is a row of evenly spaced times from a `start` that need not be 0.

docs/normals.md says how the nodes enter the path of a seed, under "On a grid".
"""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from fbmserve.numerics import Array

# Two times this close, relative to their size, differ only by the rounding of their computation.
ROUNDING = 4 * np.finfo(float).eps

# A window of more than this many points is sampled as the end of an even grid from 0, if that grid
# has at most this many steps. The path of a seed depends on both numbers, so they cannot change.
_LONG_WINDOW_POINTS = 4096
_MAX_EXTENDED_STEPS = 2**22


@dataclass(frozen=True)
class Nodes:
    """The distinct times at which a path is sampled, in increasing order from 0."""

    times: Array
    even: bool  # whether they are 0, h, 2h and so on, up to rounding

    @property
    def steps(self) -> int:
        return len(self.times) - 1

    @staticmethod
    def of(times: Array, given: Array) -> "Nodes":
        """Return the nodes for the requested times and the times of the given values."""
        # Most requests are nodes already, and then need neither a sort nor a copy.
        if not (_increases_from_zero(times) and _contains_all(times, given)):
            times = np.unique(np.concatenate([[0.0], times, given]))
        return Nodes(times, even=_is_evenly_spaced(times))


def _increases_from_zero(times: Array) -> bool:
    return times[0] == 0 and not np.any(times[1:] <= times[:-1])


def _contains_all(sorted_times: Array, wanted: Array) -> bool:
    # Leaving the last time out of the search keeps every index within the array.
    indices = sorted_times[:-1].searchsorted(wanted)
    return bool(np.all(sorted_times[indices] == wanted))


def _is_evenly_spaced(times: Array) -> bool:
    """Return whether the times are 0, h, 2h and so on, up to rounding, with at least one step."""
    if len(times) < 2:
        return False
    grid = np.linspace(0, times[-1], len(times))
    return bool(np.all(np.abs(times - grid) <= ROUNDING * grid))


def steps_before(start: Fraction, end: Fraction, points: int) -> int:
    """Return how many steps to put before a window, so that it ends an even grid from 0.

    Even grids have fast samplers, so for a long window the extra steps save time. The result is 0
    if the window is short, if `start` is no whole number of steps, or if the grid is too long.
    """
    if points <= _LONG_WINDOW_POINTS or not 0 < start < end:
        return 0
    window_steps = points - 1
    extra_steps = start * window_steps / (end - start)
    if extra_steps.denominator != 1 or extra_steps + window_steps > _MAX_EXTENDED_STEPS:
        return 0
    return int(extra_steps)


def snap_to_requested(times: list[float], requested: Array) -> list[float]:
    """Replace each time by the nearest requested one, if the two differ only by rounding.

    >>> snap_to_requested([0.1 + 0.2, 0.4], np.array([0.0, 0.3, 0.6]))
    [0.3, 0.4]
    """
    original = np.array(times)
    nearest = _nearest(original, requested)
    is_same_time = np.abs(nearest - original) <= ROUNDING * np.abs(original)
    result: list[float] = np.where(is_same_time, nearest, original).tolist()
    return result


def _nearest(times: Array, candidates: Array) -> Array:
    """Return the nearest candidate to each time. Of two that are as near, take the earlier."""
    is_sorted = np.all(candidates[1:] >= candidates[:-1])
    if not is_sorted:
        candidates = np.sort(candidates)
    later_indices = np.minimum(candidates.searchsorted(times), len(candidates) - 1)
    earlier_indices = np.maximum(later_indices - 1, 0)
    earlier = candidates[earlier_indices]
    later = candidates[later_indices]
    return np.where(np.abs(earlier - times) <= np.abs(later - times), earlier, later)


def even_times(points: int, horizon: float) -> Array:
    """Return evenly spaced times from 0 to `horizon`, with both ends.

    Time k is k * horizon / (points - 1). Dividing last makes 3/10 come out as 0.3, where
    `np.linspace` gives 0.30000000000000004.
    """
    times = np.arange(float(points))
    times *= horizon
    times /= points - 1
    times[-1] = horizon
    return times


def window(start: Fraction, end: Fraction, points: int) -> Array:
    """Return evenly spaced times from `start` to `end`, with both ends.

    Each is the float nearest to its exact value, so a time is the same in every window that has it.

    >>> window(Fraction(-3, 10), Fraction(1, 10), 5).tolist()
    [-0.3, -0.2, -0.1, 0.0, 0.1]
    """
    # Over a common denominator the times are whole numbers, whose quotient Python rounds correctly.
    steps = points - 1
    denominator = start.denominator * end.denominator * steps
    first_numerator = int(start * denominator)
    step_numerator = int((end - start) * denominator / steps)
    times = ((first_numerator + k * step_numerator) / denominator for k in range(points))
    return np.fromiter(times, float, points)
