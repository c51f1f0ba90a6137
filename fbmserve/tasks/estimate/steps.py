"""From the series of a sheet to their steps. Those with the same steps go together, which is far quicker."""

from dataclasses import dataclass

import numpy as np

from fbmserve.limits import Limits
from fbmserve.numerics import Array
from fbmserve.numerics.estimation.series import Series, work
from fbmserve.refusal import FbmError, shown
from fbmserve.tables.columns import is_even
from fbmserve.tables.series import MIN_STEPS, Sheet

_TOGETHER = 2**18  # values of even series that are estimated in one go

Member = tuple[int, int]  # the number of a track, and that of a series in it


@dataclass(frozen=True)
class Group:
    members: list[Member]
    series: Series


def name(sheet: Sheet, member: Member) -> str:
    group = sheet.tracks[member[0]].group
    return f"column={shown(sheet.labels[member[1]])}" + ("" if group is None else f" in group {shown(group)}")


def groups(sheet: Sheet, kind: str) -> tuple[list[Group], dict[Member, str]]:
    """And what is wrong with each series that has no H."""
    found, faults = list[Group](), dict[Member, str]()
    for number, track in enumerate(sheet.tracks):
        by_gaps: dict[bytes, list[int]] = {}
        for row, values in enumerate(track.values):
            by_gaps.setdefault(np.packbits(np.isnan(values)).tobytes(), []).append(row)
        even, step = is_even(track.times), max(_TOGETHER // len(track.times), 1)
        for rows in (alike[first : first + step] for alike in by_gaps.values() for first in range(0, len(alike), step)):
            series = _series(kind, track.values[rows], track.times, even)
            wrong = [series] * len(rows) if isinstance(series, str) else _faults(series)
            faults |= {(number, row): fault for row, fault in zip(rows, wrong, strict=True) if fault}
            if isinstance(series, Series) and (good := [place for place, fault in enumerate(wrong) if not fault]):
                found.append(Group([(number, rows[place]) for place in good], series.only(good)))
    return found, faults


def _series(kind: str, values: Array, times: Array, even: bool) -> Series | str:
    """An increment is listed at the time at which it ends. Where times are uneven, the first has no known start."""
    present = np.flatnonzero(~np.isnan(values[0]))
    if even:
        times = np.linspace(times[0], times[-1], len(times))
    if kind == "increments" and not even:
        present = present[present > 0]
    if (count := len(present) - (kind == "path")) < MIN_STEPS:
        return f"has {max(count, 0)} steps, and H needs at least {MIN_STEPS}"
    if kind == "path":
        starts, ends = times[present[:-1]], times[present[1:]]
    else:
        starts, ends = np.r_[2 * times[0] - times[1], times[:-1]][present], times[present]
    knots = np.r_[starts[0], ends]
    return Series(kind, values[:, present], starts, ends, np.array_equal(starts, knots[:-1]) and is_even(knots))


def _faults(series: Series) -> list[str]:
    steps, lengths = series.steps(), series.ends - series.starts
    bends = np.abs(steps - np.outer(steps.sum(axis=1) / lengths.sum(), lengths)).max(axis=1)
    # Row numbers, taken as increments, are a line too.
    straight = np.ptp(np.diff(series.values), axis=1) if series.even else np.ptp(series.values, axis=1)
    rounding = 1e-14 * np.abs(series.values).max(axis=1) + 1e-140
    shapes = np.where(
        np.ptp(series.values, axis=1) <= rounding, "constant", "a straight line, as times or row numbers are"
    )
    return [
        f"is {shape}, so it has no H" * bool(flat)
        for shape, flat in zip(shapes, np.minimum(bends, straight) <= rounding, strict=True)
    ]


def require_few_uneven(sheet: Sheet, groups: list[Group], limits: Limits) -> None:
    uneven, most = [group for group in groups if not group.series.even], limits.max_uneven_times
    for group in (group for group in uneven if group.series.count > most):
        raise FbmError(
            "data",
            f"{name(sheet, group.members[0])} has gaps or uneven times, and its {group.series.count} steps are "
            f"over the limit of {most} for that. Send a part of it, or one without gaps. To count rows as evenly "
            "spaced whatever their times, pass dt=1.",
        )
    if sum(work(group.series.count, len(group.members)) for group in uneven) > 2 * work(max(most, 1024), 1):
        raise FbmError(
            "data",
            "These are too many series with gaps or uneven times. Send fewer at a time, or name some with column.",
        )
