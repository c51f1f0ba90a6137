"""Causes that the values themselves show: filled gaps, rounding, and a spread that grows with them."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from fbmserve.numerics import Array
from fbmserve.numerics.estimation import filled, spectra
from fbmserve.numerics.estimation.diagnostics import causes
from fbmserve.numerics.estimation.diagnostics.alternatives import Comparer
from fbmserve.numerics.estimation.diagnostics.causes import Finding
from fbmserve.numerics.estimation.diagnostics.evidence import Evidence, rows_where
from fbmserve.numerics.estimation.series import Series

# A series is searched for filled gaps only if too many of its differences are below one of these
# shares of their root mean square. The first share shows a few exact fills, and the second shows
# many that were rounded. "Too many" is this many standard deviations above chance.
_SMALL_SHARES = (0.003, 0.15)
_SCREENING_STANDARD_DEVIATIONS = 3

# The tick of rounded values is looked for in this many values of this many tracks.
_VALUES_FOR_TICK = 5000
_TRACKS_FOR_TICK = 500
# A tick below this share of the steps' standard deviation adds under 0.2% to their variance.
_SMALLEST_TICK = 0.15
# A change below this share of that standard deviation is no change.
_NO_CHANGE = 1e-6
# Every change must be within this many ticks of a whole number of ticks.
_TICK_TOLERANCE = 1e-3
# Rounding is reported only if allowing for it moves H by this many standard errors.
_LEAST_EFFECT_OF_ROUNDING = 0.4

# Over a narrower range than this factor, logarithms are nearly a linear function of the values.
_LEAST_RANGE_FOR_LOGARITHMS = 2

_FILLED_DESCRIPTIONS = {
    filled.REPEATED: (
        "{count} values repeat the value before them, the first at {place}. Gaps seem to have been "
        "filled by repeating the last value."
    ),
    filled.INTERPOLATED: (
        "{count} values lie on straight lines between their neighbours, the first at {place}. Gaps "
        "seem to have been filled by linear interpolation."
    ),
}


def filled_gaps(evidence: Evidence) -> Iterator[Finding]:
    """Yield a finding for each row in which many values were repeated or interpolated."""
    rows = _rows_with_small_differences(evidence.tracks[0]) if evidence.design.is_even else [0]
    for row in rows:
        tracks = [(_times_of_values(track), track.values[row]) for track in evidence.tracks]
        for method in filled.METHODS:
            masks = filled.find(method, tracks)
            if masks is None:
                continue
            positions = np.flatnonzero(np.concatenate(masks))
            place = evidence.place(row, int(positions[0])).description
            description = _FILLED_DESCRIPTIONS[method].format(count=len(positions), place=place)
            changes = {"omit": [method]}
            yield Finding(row, causes.FILLED_GAPS, 0.0, description, changes, "If they were")
            break


def rounding(evidence: Evidence) -> Iterator[Finding]:
    """Yield a finding for each row whose values are multiples of a tick that is large enough to move H."""
    assumed = evidence.assumed
    design = evidence.design
    if assumed.noise is not None or "noise" in evidence.model.unsupported:
        return
    tracks = evidence.tracks[:_TRACKS_FOR_TICK]
    changes = np.abs(np.hstack([np.diff(track.values[:, :_VALUES_FOR_TICK]) for track in tracks]))
    spreads = design.steps.std(axis=1) * design.value_unit
    ticks = changes.min(axis=1, where=changes > _NO_CHANGE * spreads[:, None], initial=np.inf)

    for row in rows_where(np.isfinite(ticks) & (ticks > _SMALLEST_TICK * spreads)):
        tick = float(ticks[row])
        multiples = changes[row] / tick
        if np.abs(multiples - np.rint(multiples)).max() > _TICK_TOLERANCE:
            continue
        # A rounding error is uniform over one tick, and so has the variance tick^2 / 12.
        noise = float(f"{tick / math.sqrt(12):.3g}")
        comparer = Comparer(evidence, [row])
        [comparison] = comparer.compare({"noise": noise}, [row])
        effect = abs(comparison.point[0] - comparer.present_peaks[row].point[0])
        if effect >= _LEAST_EFFECT_OF_ROUNDING * evidence.solutions[row].standard_error:
            description = f"The values are rounded to multiples of {tick:.6g}, which acts as noise."
            yield Finding(row, causes.ROUNDING, comparison.gain, description, {"noise": noise})


def needs_logarithms(evidence: Evidence) -> Iterator[Finding]:
    """Yield a finding for each row of positive values, with the gain from taking their logarithms."""
    # The gain is that of the whole series, which says nothing about a range of its scales.
    if evidence.design.is_pool or evidence.assumed.scales:
        return
    [series] = evidence.tracks
    smallest = series.values.min(axis=1)
    is_wide = series.values.max(axis=1) >= _LEAST_RANGE_FOR_LOGARITHMS * smallest
    for row in rows_where((smallest > 0) & is_wide):
        one_series = series.select([row])
        logarithms = replace(one_series, values=np.log(one_series.values))
        squares = _weighted_squares(evidence, row, one_series)
        squares_of_logarithms = _weighted_squares(evidence, row, logarithms)

        # The logarithm shrinks each step by the level at which it happens. That is the Jacobian.
        log_levels = logarithms.values[0]
        if series.kind == "path":
            log_levels = (log_levels[1:] + log_levels[:-1]) / 2
        gain = len(log_levels) / 2 * math.log(squares / squares_of_logarithms) - log_levels.sum()
        description = "The series varies more where it is higher, as a price does."
        changes = {"transform": "log"}
        yield Finding(row, causes.NEEDS_LOGARITHMS, gain, description, changes, "For such a series")


def _weighted_squares(evidence: Evidence, row: int, series: Series) -> float:
    """Return the sum of a series' periodogram over the spectrum that was fitted to this row."""
    lengths = evidence.design.lengths
    steps = series.steps()[0]
    steps = (steps - lengths * steps.mean()) / lengths ** min(evidence.hursts[row], 1)
    spectral = evidence.spectral
    ratios = spectra.periodogram(steps[: spectral.n]) / spectral.fitted[row]
    return float(ratios.sum() + np.finfo(float).tiny)


def _times_of_values(track: Series) -> Array:
    if track.kind == "path":
        return np.concatenate([track.starts[:1], track.ends])
    return track.ends


def _rows_with_small_differences(series: Series) -> list[int]:
    """Return the rows of an even series in which filled gaps are worth looking for."""
    first_differences = np.diff(series.values)
    is_suspect = np.zeros(len(series.values), bool)
    for differences in (first_differences, np.diff(first_differences)):
        squares = differences**2
        mean_squares = squares.mean(axis=1, keepdims=True)
        for share in _SMALL_SHARES:
            # The density of the absolute value of a standard normal variable is 0.8 near 0.
            chance = 0.8 * share * squares.shape[1]
            counts = (squares <= share**2 * mean_squares).sum(axis=1)
            is_suspect |= counts > chance + _SCREENING_STANDARD_DEVIATIONS * math.sqrt(chance + 1)
    return rows_where(is_suspect)
