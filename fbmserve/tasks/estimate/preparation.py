"""Turn the series of a table into the jobs of an estimate, and note what cannot be used."""

from dataclasses import dataclass

import numpy as np

from fbmserve.limits import Limits
from fbmserve.numerics.estimation.estimate import work
from fbmserve.numerics.estimation.series import Assumptions, Series
from fbmserve.refusal import FbmError
from fbmserve.tables.phrases import counted, listed
from fbmserve.tables.series import MIN_STEPS, SeriesSet
from fbmserve.tables.series.grids import is_even
from fbmserve.tasks.estimate import steps
from fbmserve.tasks.estimate.request import EstimateRequest

# A track of a pool needs only this many steps.
_MIN_POOLED_STEPS = 3


@dataclass(frozen=True)
class EstimateWork:
    """Series that are estimated in one go: the rows of one group, or a pool."""

    groups: list[steps.Group]
    tracks: list[Series]


@dataclass(frozen=True)
class Prepared:
    """The jobs of an estimate, the warnings for all its series, and phrases for what the jobs leave out."""

    series_set: SeriesSet
    jobs: list[EstimateWork]
    warnings: list[str]
    not_used: list[str]

    def reading(self) -> str:
        """Return the field `reading`."""
        estimated = {
            column for job in self.jobs for group in job.groups for _, column in group.members
        }
        unusable = set(range(len(self.series_set.labels))) - estimated
        return self.series_set.reading.text(unusable, self.not_used)

    def work(self, assumed: Assumptions) -> float:
        """Return roughly how many microseconds the jobs will take."""
        return sum(work(job.tracks, assumed) for job in self.jobs)


def prepare(
    series_set: SeriesSet, request: EstimateRequest, assumed: Assumptions, limits: Limits
) -> Prepared:
    """Return the jobs that estimate these series. A series that has no H is left out, or refused if it is all."""
    transformed = steps.logarithms(series_set) if request.transform == "log" else series_set
    min_steps = _MIN_POOLED_STEPS if request.pool else MIN_STEPS
    min_steps += 2 * (assumed.season or 0) + 2 * assumed.ar_order
    groups, faults = steps.groups(transformed, request.kind, min_steps)

    warnings = []
    not_used = []
    if faults:
        first_fault = f"{steps.name(series_set, min(faults))} {faults[min(faults)]}"
        if not groups or (request.column and not request.group):
            raise FbmError(
                "data",
                f"{first_fault}. Send a longer series that varies, or name another with column.",
            )
        warnings.append(f"{len(faults)} of the series had to be left out: {first_fault}.")
        names = (steps.name(series_set, member).replace("=", " ", 1) for member in sorted(faults))
        not_used.append(f"{listed(names)}, for lack of steps that vary")

    if request.kind == "increments" and not all(
        is_even(track.times) for track in series_set.tracks
    ):
        not_used.append("the first of the uneven increments, whose start is not known")
        if not (series_set.axis and series_set.axis.skips_weekends):  # those have their own warning
            warnings.append(
                "The times are uneven, so each increment is taken to run from the time in the row before it. If "
                "rows are missing instead, add them with NA. To count rows as evenly spaced, pass dt=1."
            )

    if request.window:
        step_count = sum(len(group.members) * group.series.count for group in groups)
        groups = _windows(
            groups, request.window, request.stride or request.window, min_steps, limits
        )
        steps_outside = step_count - _steps_in_windows(groups, request.window)
        if steps_outside:
            not_used.append(f"{counted(steps_outside, 'step')} outside the windows")

    jobs = (
        [_pool(groups)]
        if request.pool
        else [EstimateWork([group], [group.series]) for group in groups]
    )
    if assumed.model == "arfima":
        for job in jobs:
            steps.require_lattice(job.tracks, assumed.ar_order)
    return Prepared(series_set, jobs, warnings, not_used)


def _pool(groups: list[steps.Group]) -> EstimateWork:
    """Return the one job in which every series is a track."""
    tracks = [group.series.only([row]) for group in groups for row in range(len(group.members))]
    spare_steps = sum(track.count - 1 for track in tracks)  # each track spends one on its drift
    if spare_steps < MIN_STEPS:
        raise FbmError(
            "data",
            f"These tracks have {spare_steps} steps to spare, and H needs {MIN_STEPS}. Send more.",
        )
    return EstimateWork(groups, tracks)


def _steps_in_windows(windows: list[steps.Group], size: int) -> int:
    """Return how many steps lie in at least one window."""
    starts_by_series: dict[steps.Member, list[int]] = {}
    for window in windows:
        for member, offset in zip(window.members, window.offsets, strict=True):
            starts_by_series.setdefault(member, []).append(offset)
    return sum(
        size + int(np.minimum(np.diff(starts), size).sum()) for starts in starts_by_series.values()
    )


def _windows(
    groups: list[steps.Group], size: int, stride: int, fewest: int, limits: Limits
) -> list[steps.Group]:
    if size < fewest:
        raise FbmError(
            "window", f"With these parameters, H needs {fewest} steps. Use window={fewest} or more."
        )
    count = sum(
        len(each.members) * len(range(0, each.series.count - size + 1, stride)) for each in groups
    )
    if count > limits.max_series or count * size > limits.max_values // 8:
        raise FbmError(
            "stride",
            f"{count} windows of {size} steps are too many for one request. Use a larger stride.",
        )
    if not (found := [window for group in groups for window in steps.windows(group, size, stride)]):
        longest = max(group.series.count for group in groups)
        raise FbmError(
            "window",
            f"No series has {size} steps that vary: the longest has {longest}. Use a smaller window.",
        )
    return found
