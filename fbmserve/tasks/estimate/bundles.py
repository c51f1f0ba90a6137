"""Turn the series of a table into steps, and bundle those whose steps have the same times.

The series of a bundle share their Cholesky factors and their spectra, which makes each of them many
times quicker to estimate than it would be alone.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from fbmserve.numerics import Array
from fbmserve.numerics.estimation.series import Indices, Series
from fbmserve.tables.series import SeriesSet
from fbmserve.tables.series.grids import is_even
from fbmserve.tables.series.tracks import Track

# A bundle holds about this many values, unless a single series has more. Its calls of NumPy are then
# long enough for threads to run side by side, and its memory is still small.
_VALUES_PER_BUNDLE = 2**18
# Variation below this share of a series' largest value is rounding. The second number keeps the
# squares of the remaining variation from underflowing.
_RELATIVE_ROUNDING = 1e-14
_SMALLEST_VARIATION = 1e-140

# A series of a `SeriesSet`: the number of its track, and its row among that track's values.
Member = tuple[int, int]


@dataclass(frozen=True)
class Bundle:
    """Series, or windows of one series, whose steps have the same times.

    Attributes
    ----------
    members
        The series from which each row comes.
    series
        The rows, without their gaps.
    positions
        The position in its track of each value that is not a gap.
    offsets
        For each row, the index among `positions` of its first value. It is 0 except for windows.
    spans
        For windows, the times at which each one starts and ends.
    """

    members: list[Member]
    series: Series
    positions: Indices
    offsets: list[int]
    spans: list[tuple[float, float]] | None = None


def bundle_by_gaps(
    series_set: SeriesSet, kind: str, min_steps: int
) -> tuple[list[Bundle], dict[Member, str]]:
    """Bundle the series of each track that have gaps in the same places.

    Returns the bundles, and for each series that has no H, a phrase with the reason.
    """
    bundles = []
    faults: dict[Member, str] = {}
    for track_number, track in enumerate(series_set.tracks):
        has_even_times = is_even(track.times)
        for rows in _rows_with_same_gaps(track):
            members = [(track_number, row) for row in rows]
            positions = np.flatnonzero(~np.isnan(track.values[rows[0]]))
            # An increment is listed at the time at which it ends. At uneven times, nothing says
            # when the first one started.
            if kind == "increments" and not has_even_times:
                positions = positions[positions > 0]

            step_count = max(len(positions) - 1, 0) if kind == "path" else len(positions)
            if step_count < min_steps:
                reason = f"has {step_count} steps, and H needs at least {min_steps}"
                faults |= dict.fromkeys(members, reason)
                continue

            series = _series(kind, track.values[rows], track.times, positions, has_even_times)
            reasons = _reasons_for_no_hurst(series)
            faults |= {members[row]: reason for row, reason in reasons.items()}
            usable = [row for row in range(len(rows)) if row not in reasons]
            if usable:
                usable_members = [members[row] for row in usable]
                offsets = [0] * len(usable)
                bundles.append(Bundle(usable_members, series.select(usable), positions, offsets))
    return bundles, faults


def windows(bundle: Bundle, size: int, stride: int) -> Iterator[Bundle]:
    """Yield the windows of `size` steps of each series. A window that has no H is left out."""
    series = bundle.series
    all_offsets = range(0, series.step_count - size + 1, stride)
    value_count = size + 1 if series.kind == "path" else size
    # The windows of an even series have the same times but for a shift, so they share a bundle.
    per_bundle = max(_VALUES_PER_BUNDLE // value_count, 1) if series.is_even else 1

    for member, values in zip(bundle.members, series.values, strict=True):
        for first in range(0, len(all_offsets), per_bundle):
            offsets = all_offsets[first : first + per_bundle]
            steps = slice(offsets[0], offsets[0] + size)
            rows = sliding_window_view(values, value_count)[offsets]
            windowed = _with_times(series.kind, rows, series.starts[steps], series.ends[steps])

            reasons = _reasons_for_no_hurst(windowed)
            usable = [row for row in range(len(offsets)) if row not in reasons]
            if not usable:
                continue
            usable_offsets = [offsets[row] for row in usable]
            spans = [
                (float(series.starts[offset]), float(series.ends[offset + size - 1]))
                for offset in usable_offsets
            ]
            members = [member] * len(usable)
            yield Bundle(members, windowed.select(usable), bundle.positions, usable_offsets, spans)


def _rows_with_same_gaps(track: Track) -> Iterator[list[int]]:
    """Yield lists of a track's series that have the same gaps, each of at most a bundle's size."""
    rows_by_gaps: dict[bytes, list[int]] = {}
    for row, values in enumerate(track.values):
        rows_by_gaps.setdefault(np.packbits(np.isnan(values)).tobytes(), []).append(row)

    per_bundle = max(_VALUES_PER_BUNDLE // len(track.times), 1)
    for rows in rows_by_gaps.values():
        for first in range(0, len(rows), per_bundle):
            yield rows[first : first + per_bundle]


def _series(
    kind: str, values: Array, times: Array, positions: Indices, has_even_times: bool
) -> Series:
    """Return the series whose values are those at these positions."""
    if has_even_times:  # this removes their rounding errors
        times = np.linspace(times[0], times[-1], len(times))
    if kind == "path":
        starts = times[positions[:-1]]
        ends = times[positions[1:]]
    else:
        time_before_first = 2 * times[0] - times[1]
        starts = np.concatenate([[time_before_first], times[:-1]])[positions]
        ends = times[positions]
    return _with_times(kind, values.take(positions, axis=1), starts, ends)


def _with_times(kind: str, values: Array, starts: Array, ends: Array) -> Series:
    """Return the series with these steps, and find out whether they are even."""
    are_joined = np.array_equal(starts[1:], ends[:-1])
    are_even = are_joined and is_even(np.concatenate([starts[:1], ends]))
    return Series(kind, values, starts, ends, are_even)


def _reasons_for_no_hurst(series: Series) -> dict[int, str]:
    """Return a phrase for each row that is a constant or a straight line."""
    values = series.values
    steps = series.steps()
    lengths = series.ends - series.starts
    rounding = _RELATIVE_ROUNDING * np.abs(values).max(axis=1) + _SMALLEST_VARIATION

    is_constant = np.ptp(values, axis=1) <= rounding
    steps_of_line = np.outer(steps.sum(axis=1) / lengths.sum(), lengths)
    is_line = np.abs(steps - steps_of_line).max(axis=1) <= rounding
    if series.is_even:  # row numbers are a line even if they are taken as increments
        is_line |= np.ptp(np.diff(values), axis=1) <= rounding

    reasons = {}
    for row in np.flatnonzero(is_constant | is_line).tolist():
        shape = "constant" if is_constant[row] else "a straight line, as times or row numbers are"
        reasons[row] = f"is {shape}, so it has no H"
    return reasons
