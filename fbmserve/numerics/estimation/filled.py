"""Recognise values that were not measured, but were filled into gaps.

- A *repeated* value equals the value before it.
- An *interpolated* value lies on the straight line through its two neighbours.

Either also happens by chance, above all to rounded values. So each value gets a *residual*: its
distance from the value before, or from that line. Measured values are about as likely to have a
tiny residual as a slightly larger one. If far more have a tiny one, those values were filled in.

What "tiny" means depends on the *resolution*, which is the unit to which a value was rounded.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from fbmserve.numerics import Array

REPEATED = "repeated"
INTERPOLATED = "interpolated"
METHODS = (REPEATED, INTERPOLATED)

# Differences below this share of the largest value are rounding errors of float64.
_FLOAT_ROUNDING = 1e-13
# A value's resolution is the smallest gap among this many distinct values on each side of it. It
# may vary, as it does for values that have three significant digits.
_NEIGHBOURS_FOR_RESOLUTION = 12
# The typical residual is this quantile of those that are not 0. It is high, so that it belongs to
# measured values even if most were filled in.
_TYPICAL_QUANTILE = 0.9
# If the resolution is coarser than these shares of the typical residual, then chance cannot be
# told from filling.
_COARSEST_FOR_REPEATS = 0.2
_COARSEST_FOR_LINES = 0.1
# An interpolated value lies within this many units of its line, at the median resolution.
_MAX_UNITS = 5
# A residual below this many units is at most one unit, whatever the errors of float64.
_ONE_UNIT = 1.5
# Each tolerance of the ladder is this many times the one before.
_WIDENING = 3
# Filled values must be this many times as frequent as chance allows, and exceed it by this many of
# its standard deviations. The factor is a margin for residuals whose density has a peak at 0.
_TIMES_CHANCE = 2.5
_STANDARD_DEVIATIONS = 5
# Repeats belong to the turning points if their share there is higher by this much than elsewhere.
_SURPLUS_AT_TURNS = 0.25
# Fewer filled values than this share change H by far less than its standard error.
_MIN_SHARE = 0.01

Mask = NDArray[np.bool_]


def find(method: str, tracks: Sequence[tuple[Array, Array]]) -> list[Mask] | None:
    """Return which values of each track were filled in by this method, or None if none were.

    A track is its times and its values, without gaps. All tracks are judged together.
    """
    measure = _distances_from_last if method == REPEATED else _distances_from_line
    residuals = np.concatenate([measure(times, values) for times, values in tracks])
    values = np.concatenate([values for _, values in tracks])
    float_rounding = _FLOAT_ROUNDING * np.abs(values).max(initial=0)
    not_zero = residuals[np.isfinite(residuals) & (residuals > float_rounding)]
    if len(not_zero) == 0:
        return None
    rank = int(_TYPICAL_QUANTILE * (len(not_zero) - 1))
    typical = float(np.partition(not_zero, rank)[rank])

    resolutions = _resolutions(values, float_rounding)
    if method == REPEATED:
        returns = sum(_count_returns(values) for _, values in tracks)
        is_filled = _repeats(residuals, resolutions, typical, returns)
        if is_filled is not None and _rests_at_turning_points(values):
            return None
    else:
        is_filled = _on_lines(residuals, resolutions, typical)
    if is_filled is None:
        return None
    track_ends = np.cumsum([len(values) for _, values in tracks])
    return np.split(is_filled, track_ends[:-1].tolist())


def _distances_from_last(times: Array, values: Array) -> Array:
    """Return each value's distance from the one before, or infinity if that says nothing."""
    distances = np.full(len(values), np.inf)
    distances[1:] = np.abs(np.diff(values))
    # A series may truly rest at its bound, as rainfall does at 0.
    if len(values) > 0:
        distances[(values == values.min()) | (values == values.max())] = np.inf
    return distances


def _distances_from_line(times: Array, values: Array) -> Array:
    """Return twice each value's distance from the line through its neighbours, or infinity.

    At even times, that is the size of the second difference.
    """
    distances = np.full(len(values), np.inf)
    before = values[:-2]
    middle = values[1:-1]
    after = values[2:]
    shares = (times[1:-1] - times[:-2]) / (times[2:] - times[:-2])
    from_line = 2 * np.abs(before + shares * (after - before) - middle)
    # Three equal values lie on a line too, but they are repeats.
    distances[1:-1] = np.where((before == middle) & (after == middle), np.inf, from_line)
    return distances


def _resolutions(values: Array, float_rounding: float) -> Array:
    """Return the resolution of each value, or infinity if all values are nearly equal."""
    distinct, places = np.unique(values, return_inverse=True)
    gaps = np.diff(distinct)
    gaps[gaps <= float_rounding] = np.inf
    padding = np.full(_NEIGHBOURS_FOR_RESOLUTION, np.inf)
    padded_gaps = np.concatenate([padding, gaps, padding])
    around_each = sliding_window_view(padded_gaps, 2 * _NEIGHBOURS_FOR_RESOLUTION)
    return np.asarray(around_each.min(axis=1)[places])


def _count_returns(values: Array) -> int:
    """Return how often a series leaves a value, and comes back to exactly it within three steps."""
    latest = values[3:]
    has_changed = latest != values[2:-1]
    was_seen = (latest == values[1:-2]) | (latest == values[:-3])
    return int(np.count_nonzero(has_changed & was_seen))


def _repeats(residuals: Array, resolutions: Array, typical: float, returns: int) -> Mask | None:
    """Return which values are repeats, or None if chance explains them."""
    if resolutions.min() > _COARSEST_FOR_REPEATS * typical:
        return None
    is_repeat = residuals == 0
    # By chance, no change is about as common as a change of one unit up, or as one of a unit down.
    changes_of_one_unit = np.count_nonzero(~is_repeat & (residuals < _ONE_UNIT * resolutions))
    # People who read a gauge favour round figures. That makes returns common too, and filling does not.
    chance = max(int(changes_of_one_unit) / 2, returns)
    return is_repeat if _exceeds_chance(is_repeat, chance) else None


def _rests_at_turning_points(values: Array) -> bool:
    """Return whether repeats are far more common where a series turns than where it goes on.

    Gaps fall anywhere. A running median or a sticking gauge rests at the turning points.
    """
    run_starts = np.flatnonzero(np.diff(values, prepend=np.nan) != 0)
    is_repeated = np.diff(run_starts)[1:] > 1  # for each run but the first and the last
    moves = np.diff(values[run_starts])
    is_turn = moves[1:] * moves[:-1] < 0
    if is_turn.all() or not is_turn.any():
        return False
    share_at_turns = is_repeated[is_turn].mean()
    share_elsewhere = is_repeated[~is_turn].mean()
    return bool(share_at_turns > share_elsewhere + _SURPLUS_AT_TURNS)


def _on_lines(residuals: Array, resolutions: Array, typical: float) -> Mask | None:
    """Return which values were interpolated, or None if chance explains those that lie on lines.

    Interpolated values may have been rounded afterwards, which leaves second differences of up to
    one unit. So a ladder of tolerances is tried, from the finest resolution up.
    """
    best_tolerance = None
    best_surplus = 0.0
    tolerance = _ONE_UNIT * float(resolutions.min())
    # Rounding cannot explain more than a few units, and a smooth stretch is no interpolation.
    coarsest = min(_COARSEST_FOR_LINES * typical, _MAX_UNITS * float(np.median(resolutions)))
    while tolerance <= coarsest:
        is_within, chance = _within_and_chance(residuals, tolerance)
        # A wider tolerance is better only if most of the values that it adds are filled ones.
        surplus = int(np.count_nonzero(is_within)) - 2 * chance
        if surplus > best_surplus:
            best_tolerance = tolerance
            best_surplus = surplus
        tolerance *= _WIDENING
    if best_tolerance is None:
        return None

    # Coarsely rounded values often lie exactly on a line, so each is judged at its own resolution.
    if not _exceeds_chance(
        *_within_and_chance(residuals, np.maximum(best_tolerance, _ONE_UNIT * resolutions))
    ):
        return None
    return residuals <= best_tolerance


def _within_and_chance(residuals: Array, tolerance: Array | float) -> tuple[Mask, float]:
    """Return which residuals are within the tolerance, and how many would be by chance."""
    is_within = residuals <= tolerance
    # The range just outside holds only measured values, and chance fills both ranges alike.
    just_outside = np.count_nonzero(~is_within & (residuals <= _WIDENING * tolerance))
    return is_within, int(just_outside) / (_WIDENING - 1)


def _exceeds_chance(is_marked: Mask, chance: float) -> bool:
    """Return whether far more are marked than a number that was itself counted, and so is uncertain."""
    least_count = _TIMES_CHANCE * chance + _STANDARD_DEVIATIONS * math.sqrt(chance + 1)
    return int(np.count_nonzero(is_marked)) >= max(least_count, _MIN_SHARE * len(is_marked))
