"""From the series of a table to their steps. Those with the same steps go together, which is far quicker."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from fbmserve.numerics import Array
from fbmserve.numerics.estimation.series import Series
from fbmserve.refusal import FbmError, shown
from fbmserve.tables.series import MIN_STEPS, SeriesSet
from fbmserve.tables.series.grids import is_even

_TOGETHER = 2**18  # values of even series that are estimated in one go

Member = tuple[int, int]  # the number of a track, and that of a series in it


@dataclass(frozen=True)
class Group:
    members: list[Member]
    series: Series
    places: NDArray[np.intp]  # of its values in their track
    offsets: list[int]  # of each row among those places, if the rows are windows
    spans: list[tuple[float, float]] | None = None  # the times of those windows


def name(series_set: SeriesSet, member: Member) -> str:
    group = series_set.tracks[member[0]].group
    return f"column={shown(series_set.labels[member[1]])}" + (
        "" if group is None else f" in group {shown(group)}"
    )


def groups(
    series_set: SeriesSet, kind: str, fewest: int = MIN_STEPS
) -> tuple[list[Group], dict[Member, str]]:
    """And what is wrong with each series that has no H."""
    found, faults = list[Group](), dict[Member, str]()
    for number, track in enumerate(series_set.tracks):
        by_gaps: dict[bytes, list[int]] = {}
        for row, values in enumerate(track.values):
            by_gaps.setdefault(np.packbits(np.isnan(values)).tobytes(), []).append(row)
        even, step = is_even(track.times), max(_TOGETHER // len(track.times), 1)
        for rows in (
            alike[first : first + step]
            for alike in by_gaps.values()
            for first in range(0, len(alike), step)
        ):
            present = np.flatnonzero(~np.isnan(track.values[rows[0]]))
            present = present[present > 0] if kind == "increments" and not even else present
            series = _series(kind, track.values[rows], track.times, present, even, fewest)
            wrong = [series] * len(rows) if isinstance(series, str) else _faults(series)
            faults |= {
                (number, row): fault for row, fault in zip(rows, wrong, strict=True) if fault
            }
            if isinstance(series, Series) and (
                good := [place for place, fault in enumerate(wrong) if not fault]
            ):
                found.append(
                    Group(
                        [(number, rows[place]) for place in good],
                        series.only(good),
                        present,
                        [0] * len(good),
                    )
                )
    return found, faults


def windows(group: Group, steps: int, stride: int) -> list[Group]:
    """Those of an even series are the rows of one. A window without an H is left out."""
    series, found = group.series, []
    firsts, size = range(0, series.count - steps + 1, stride), steps + (series.kind == "path")
    together = max(_TOGETHER // size, 1) if series.even else 1
    for member, values in zip(group.members, series.values, strict=True):
        for some in (firsts[top : top + together] for top in range(0, len(firsts), together)):
            starts, ends = (
                times[some[0] : some[0] + steps] for times in (series.starts, series.ends)
            )
            even = np.array_equal(starts[1:], ends[:-1]) and is_even(np.r_[starts[0], ends])
            own = Series(series.kind, sliding_window_view(values, size)[some], starts, ends, even)
            if good := [row for row, fault in enumerate(_faults(own)) if not fault]:
                offsets = [some[row] for row in good]
                spans = [
                    (float(series.starts[k]), float(series.ends[k + steps - 1])) for k in offsets
                ]
                found.append(
                    Group([member] * len(good), own.only(good), group.places, offsets, spans)
                )
    return found


def logarithms(series_set: SeriesSet) -> SeriesSet:
    for track in series_set.tracks:
        for row, place in np.argwhere(track.values <= 0)[:1].tolist():
            fault = (
                f"transform=log needs values above 0, but {track.where(row, place)} "
                f"has {track.values[row, place]:g}."
            )
            raise FbmError(
                "transform", f"{fault} Leave it out, or if that is a gap, say so with missing."
            )
    return replace(
        series_set,
        tracks=[replace(track, values=np.log(track.values)) for track in series_set.tracks],
    )


def _series(
    kind: str, values: Array, times: Array, present: NDArray[np.intp], even: bool, fewest: int
) -> Series | str:
    """An increment is listed at the time at which it ends. Where times are uneven, the first has no known start."""
    if even:
        times = np.linspace(times[0], times[-1], len(times))
    if (count := len(present) - (kind == "path")) < fewest:
        return f"has {max(count, 0)} steps, and H needs at least {fewest}"
    if kind == "path":
        starts, ends = times[present[:-1]], times[present[1:]]
    else:
        starts, ends = np.r_[2 * times[0] - times[1], times[:-1]][present], times[present]
    knots = np.r_[starts[0], ends]
    return Series(
        kind,
        values[:, present],
        starts,
        ends,
        np.array_equal(starts, knots[:-1]) and is_even(knots),
    )


def _faults(series: Series) -> list[str]:
    steps, lengths = series.steps(), series.ends - series.starts
    bends = np.abs(steps - np.outer(steps.sum(axis=1) / lengths.sum(), lengths)).max(axis=1)
    # Row numbers, taken as increments, are a line too.
    straight = (
        np.ptp(np.diff(series.values), axis=1) if series.even else np.ptp(series.values, axis=1)
    )
    rounding = 1e-14 * np.abs(series.values).max(axis=1) + 1e-140
    shapes = np.where(
        np.ptp(series.values, axis=1) <= rounding,
        "constant",
        "a straight line, as times or row numbers are",
    )
    return [
        f"is {shape}, so it has no H" * bool(flat)
        for shape, flat in zip(shapes, np.minimum(bends, straight) <= rounding, strict=True)
    ]


def require_lattice(tracks: list[Series], ar_order: int) -> None:
    """ARFIMA is of even steps, of which some may be missing."""
    lengths = np.concatenate([np.r_[each.ends - each.starts, np.inf] for each in tracks])
    ticks = lengths[np.isfinite(lengths)] / (
        tick := np.quantile(lengths[np.isfinite(lengths)], 0.25, method="lower")
    )
    joined = np.concatenate(
        [np.r_[each.starts[1:] == each.ends[:-1], False, False] for each in tracks]
    )
    usable = sliding_window_view((np.abs(lengths / tick - 1) < 0.15) & joined, ar_order + 1).all(
        axis=1
    )
    if (
        np.abs(ticks - np.rint(ticks)).max() > 0.15
        or ticks.min() < 0.5
        or usable.sum() < MIN_STEPS - 1
    ):
        fault = "model=arfima needs evenly spaced times, with few gaps."
        raise FbmError(
            "model",
            f"{fault} To count the rows as evenly spaced, pass dt=1. Else use model=fbm or ou.",
        )
