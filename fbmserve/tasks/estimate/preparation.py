"""Turn the series of a table into the jobs of an estimate, and note what cannot be used."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fbmserve.caching import lazy
from fbmserve.limits import Limits
from fbmserve.messages import Message, Name, Remedy, Setting, either
from fbmserve.numerics import FLOAT_BYTES
from fbmserve.numerics.estimation import cost, fluctuation
from fbmserve.numerics.estimation.series import MIN_FREQUENCIES, MIN_STEPS, Series, is_on_lattice
from fbmserve.numerics.progress import CORES
from fbmserve.refusal import FbmError, shown
from fbmserve.tables.phrases import counted, listed
from fbmserve.tables.series import SeriesSet
from fbmserve.tables.series import footprint as tables_footprint
from fbmserve.tables.series.grids import is_even
from fbmserve.tasks.estimate import bundles, omission
from fbmserve.tasks.estimate.bundles import Bundle, Member
from fbmserve.tasks.estimate.request import EstimateRequest

# A track of a pool needs only this many steps.
_MIN_POOLED_STEPS = 3
# Each value of a window takes the memory of about this many values of an answer.
_COST_OF_WINDOW_VALUE = 8

# Jobs run on several threads only if they have this many values on average. Smaller ones spend most
# of their time in Python, where threads only get in each other's way.
_MIN_VALUES_FOR_THREADS = 2**13
# They also run one at a time if each takes more than this share of the memory budget.
_PARALLEL_JOB_SHARE = 0.1
# The Python objects around an array, with its share of those of its series.
_BYTES_PER_ARRAY = 512


@dataclass(frozen=True)
class Job:
    """Series that are estimated in one go: the rows of one bundle, or all bundles as a pool.

    `tracks` is what the estimator takes: a list with the one bundle's `Series`, or for a pool a list
    with one `Series` for each row. These are not the tracks of a table, which are its groups.
    """

    bundles: list[Bundle]
    tracks: list[Series]


@dataclass(frozen=True)
class Prepared:
    """A request with its jobs.

    Attributes
    ----------
    request
    series_set
        The series as they were read, before any omission or transform.
    jobs
    warnings
        The warnings that every estimate gets.
    not_used
        Phrases for the parts of the series that the jobs leave out.
    """

    request: EstimateRequest
    series_set: SeriesSet
    jobs: list[Job]
    warnings: list[Message]
    not_used: list[str]

    @lazy
    def estimate_count(self) -> int:
        return sum(len(job.tracks[0].values) for job in self.jobs)

    @property
    def series_count(self) -> int:
        """The number of series that have an estimate. A pool counts as one."""
        return 1 if self.request.pool else len(self._members)

    @lazy
    def are_all_positive(self) -> bool:
        """Whether every value that is estimated has a logarithm."""
        return all(bundle.series.values.min() > 0 for job in self.jobs for bundle in job.bundles)

    def reading(self) -> str:
        """Return the field `reading`."""
        estimated_columns = {column for _, column in self._members}
        unusable = set(range(len(self.series_set.labels))) - estimated_columns
        return self.series_set.reading.text(unusable, self.not_used)

    def microseconds(self) -> float:
        """Return roughly how long the jobs take on one slow core."""
        return sum(cost.microseconds(job.tracks, self.request.assumptions) for job in self.jobs)

    def resident_bytes(self) -> int:
        """Return the memory that the series take from now on, both as they were read and in the jobs."""
        arrays: list[NDArray[Any]] = []
        for track in self.series_set.tracks:
            arrays += [track.times, track.values, track.rows]
        for job in self.jobs:
            for bundle in job.bundles:
                series = bundle.series
                arrays += [series.values, series.starts, series.ends, bundle.positions]
        # Many of these are views, which share the memory of their base.
        owners = [array.base if isinstance(array.base, np.ndarray) else array for array in arrays]
        array_bytes = sum({id(owner): owner.nbytes for owner in owners}.values())
        return array_bytes + _BYTES_PER_ARRAY * len(arrays)

    @lazy
    def job_bytes(self) -> int:
        """A bound on the memory that the largest job adds while it runs."""
        return max(cost.memory_bytes(job.tracks, self.request.assumptions) for job in self.jobs)

    def thread_count(self, work_bytes: int) -> int:
        """Return how many jobs should run at once, on a host with this memory budget."""
        value_count = sum(track.values.size for job in self.jobs for track in job.tracks)
        are_small = value_count < _MIN_VALUES_FOR_THREADS * len(self.jobs)
        are_huge = self.job_bytes > _PARALLEL_JOB_SHARE * work_bytes
        return 1 if are_small or are_huge else min(CORES, len(self.jobs))

    @lazy
    def _members(self) -> set[Member]:
        return {member for job in self.jobs for bundle in job.bundles for member in bundle.members}


def footprint(request: EstimateRequest, limits: Limits) -> int:
    """Return the memory that it takes to find the series of a request and to prepare them."""
    table = request.data
    size = tables_footprint(table)
    if request.window:  # each window is a copy of its values
        overlap = request.window / (request.stride or request.window)
        window_values = int(overlap * table.height * table.width)
        size += FLOAT_BYTES * min(window_values, limits.max_values // _COST_OF_WINDOW_VALUE)
    return size


def prepare(series_set: SeriesSet, request: EstimateRequest, limits: Limits) -> Prepared:
    """Return the jobs for these series.

    A series that has no H is left out with a warning. If no series remains, the request is refused.
    """
    preparation = _Preparation(request, limits)
    values = preparation.values_to_estimate(series_set)
    usable = preparation.bundle(values)
    preparation.note_uneven_increments(series_set)
    if request.window:
        usable = preparation.cut_into_windows(usable, request.window)
    if request.scales or request.dfa:
        usable = preparation.keep_those_with_scales(usable)

    jobs = [_pool(usable)] if request.pool else [Job([one], [one.series]) for one in usable]
    if request.model == "arfima":
        _require_lattice(jobs, request)
    return Prepared(request, series_set, jobs, preparation.warnings, preparation.not_used)


@dataclass
class _Preparation:
    """The stages of `prepare`. Each adds to the `warnings` and the `not_used` of `Prepared`."""

    request: EstimateRequest
    limits: Limits
    warnings: list[Message] = field(default_factory=list)
    not_used: list[str] = field(default_factory=list)

    @property
    def min_steps(self) -> int:
        for_hurst = _MIN_POOLED_STEPS if self.request.pool else MIN_STEPS
        return for_hurst + self.request.assumptions.extra_steps

    def values_to_estimate(self, series_set: SeriesSet) -> SeriesSet:
        """Apply `omit` and `transform`.

        Cells go first, since an omitted one need not have a logarithm. Filled values go last, so
        that they are looked for in the same values as the diagnostics that advise omitting them.
        """
        request = self.request
        without_cells = omission.omit_cells(series_set, request.omit)
        transformed = without_cells.series_set
        if request.transform == "log":
            transformed = _logarithms(transformed)
        without_filled = omission.omit_filled(transformed, request.omit, request.pool)

        self.warnings += without_cells.warnings() + without_filled.warnings()
        omitted_count = without_cells.count + without_filled.count
        if omitted_count:
            self.not_used.append(f"{counted(omitted_count, 'value')}, as omit says")
        return without_filled.series_set

    def bundle(self, series_set: SeriesSet) -> list[Bundle]:
        """Return the bundles of the series that have an H."""
        request = self.request
        usable, faults = bundles.bundle_by_gaps(series_set, request.kind, self.min_steps)
        if not faults:
            return usable

        first = min(faults)
        column = Setting(column=series_set.labels[first[1]])
        first_fault = Message(column, f"{_group_phrase(series_set, first)} {faults[first]}.")
        # A column that the user has named must not vanish, though some of its groups may.
        if not usable or (request.column and not request.group):
            advice = " Send a longer series that varies, or choose another with "
            raise FbmError("data", Message(first_fault, advice, Name("column"), "."))

        self.warnings.append(
            Message(f"{len(faults)} of the series had to be left out: ", first_fault)
        )
        names = (
            f"column {shown(series_set.labels[member[1]])}{_group_phrase(series_set, member)}"
            for member in sorted(faults)
        )
        self.not_used.append(f"{listed(names)}, for lack of steps that vary")
        return usable

    def note_uneven_increments(self, series_set: SeriesSet) -> None:
        """Say how increments at uneven times were understood."""
        if self.request.kind == "path" or all(is_even(track.times) for track in series_set.tracks):
            return
        self.not_used.append("the first of the uneven increments, whose start is not known")
        if series_set.axis and series_set.axis.skips_weekends:  # those have their own warning
            return
        explanation = (
            "The times are uneven, so each increment is taken to run from the time in the row before "
            "it. If rows are missing instead, add them with NA. To count rows as evenly spaced, pass "
        )
        self.warnings.append(Message(explanation, self.request.remedy(dt=1), "."))

    def cut_into_windows(self, whole: list[Bundle], size: int) -> list[Bundle]:
        """Return the bundles of all windows."""
        stride = self.request.stride or size
        self._require_possible_windows(whole, size, stride)
        windows = [window for bundle in whole for window in bundles.windows(bundle, size, stride)]
        if not windows:
            longest = max(bundle.series.step_count for bundle in whole)
            fault = f"No series has {size} steps that vary: the longest has {longest}. "
            advice = Remedy(window=None, **self.request.without("stride"))
            raise FbmError(
                "window", Message(fault, advice.worded("Use a smaller window, or none."))
            )

        step_count = sum(len(bundle.members) * bundle.series.step_count for bundle in whole)
        steps_outside = step_count - _steps_in_windows(windows, size)
        if steps_outside:
            self.not_used.append(f"{counted(steps_outside, 'step')} outside the windows")
        return windows

    def keep_those_with_scales(self, candidates: list[Bundle]) -> list[Bundle]:
        """Return the bundles that suit `scales` and `dfa`, and refuse the request if none does."""
        usable = []
        refusals = []
        left_out_count = 0
        for bundle in candidates:
            refusal = _refusal_of_scales(bundle.series, self.request)
            if refusal is None:
                usable.append(bundle)
            else:
                refusals.append(refusal)
                left_out_count += len(bundle.members)
        if not usable:
            raise refusals[0]
        if refusals:
            noun = "window" if self.request.window else "series"
            amount = (
                counted(left_out_count, noun) if self.request.window else f"{left_out_count} series"
            )
            reason = refusals[0].message.without_remedies()
            self.warnings.append(Message(f"{amount} had to be left out. ", reason))
            self.not_used.append(f"{amount}, for lack of enough evenly spaced steps")
        return usable

    def _require_possible_windows(self, whole: list[Bundle], size: int, stride: int) -> None:
        if size < self.min_steps:
            fault = f"With these parameters, H needs {self.min_steps} steps. Use "
            raise FbmError("window", Message(fault, Remedy(window=self.min_steps), " or more."))

        count = 0
        for bundle in whole:
            offsets = range(0, bundle.series.step_count - size + 1, stride)
            count += len(bundle.members) * len(offsets)
        most_values = self.limits.max_values // _COST_OF_WINDOW_VALUE
        if count > self.limits.max_series or count * size > most_values:
            fault = f"{count} windows of {size} steps are too many for one request. Use a larger "
            raise FbmError("stride", Message(fault, Name("stride"), "."))


def _group_phrase(series_set: SeriesSet, member: Member) -> str:
    """Return the words that follow a column's name to say which group of it is meant, if any."""
    group = series_set.tracks[member[0]].group
    return "" if group is None else f" in group {shown(group)}"


def _logarithms(series_set: SeriesSet) -> SeriesSet:
    """Return the logarithms of all values, or refuse the first value that has none."""
    tracks = []
    for track in series_set.tracks:
        not_positive = np.argwhere(track.values <= 0)
        if len(not_positive) > 0:
            row, position = not_positive[0].tolist()
            value = track.values[row, position]
            message = Message(
                Setting(transform="log"),
                f" needs values above 0, but {track.where(row, position)} has {value:g}. ",
                Remedy(transform=None).worded("Leave it out"),
                ". If that number marks a missing value, list it in ",
                Name("missing"),
                ".",
            )
            raise FbmError("transform", message)
        tracks.append(replace(track, values=np.log(track.values)))
    return replace(series_set, tracks=tracks)


def _refusal_of_scales(series: Series, request: EstimateRequest) -> FbmError | None:
    """Return the reason why a series does not suit `scales` or `dfa`, or None if it does."""
    n = series.step_count
    scales = request.scales
    if not series.is_even:
        name = "scales" if scales else "dfa"
        message = Message(
            Name(name),
            " needs evenly spaced values without gaps. ",
            Remedy(**request.without("scales", "dfa")).worded("Leave it out"),
            ", or send a part of the series that has no gap. If only the times are uneven, ",
            Setting(dt=1),
            " counts the rows as evenly spaced.",
        )
        return FbmError(name, message)

    leave_out = Remedy(scales=None).worded("Use a wider range, or leave it out.")
    if scales and scales.count(n) < MIN_FREQUENCIES:
        fault = (
            f" holds {scales.count(n)} of the Fourier frequencies of {n} steps, and H needs at least "
            f"{MIN_FREQUENCIES}. Those frequencies have the periods {n}/1, {n}/2, {n}/3 and so on. "
        )
        return FbmError("scales", Message(Setting(scales=str(scales)), fault, leave_out))
    if request.dfa and len(fluctuation.window_sizes(n, scales)) < 2:
        fault = " needs at least two sizes of window, each of 3 steps or more. "
        return FbmError("scales", Message(Setting(dfa=True), fault, leave_out))
    return None


def _pool(usable: list[Bundle]) -> Job:
    """Return the one job in which every series is a track."""
    tracks = [
        bundle.series.select([row]) for bundle in usable for row in range(len(bundle.members))
    ]
    spare_steps = sum(track.step_count - 1 for track in tracks)  # each spends one on its drift
    if spare_steps < MIN_STEPS:
        fault = (
            f"These tracks have {spare_steps} steps to spare after one for the drift of each, and "
            f"H needs {MIN_STEPS}. Send more or longer tracks."
        )
        raise FbmError("data", fault)
    return Job(usable, tracks)


def _require_lattice(jobs: list[Job], request: EstimateRequest) -> None:
    """Refuse ARFIMA unless the steps are even, but for some that are missing."""
    if all(is_on_lattice(job.tracks, request.ar_order) for job in jobs):
        return
    no_terms = request.without("ar_order", "ma_order")
    other_models = [Remedy(model="fbm", **no_terms)]
    if request.kind == "path" and request.drift is None and not request.trend:
        other_models.append(Remedy(model="ou", **no_terms))
    message = Message(
        Setting(model="arfima"),
        " needs evenly spaced times, with few gaps. Use ",
        either("model", other_models),
        ". If only the times are uneven, ",
        Setting(dt=1),
        " counts the rows as evenly spaced.",
    )
    raise FbmError("model", message)


def _steps_in_windows(windows: list[Bundle], size: int) -> int:
    """Return how many steps lie in at least one window."""
    offsets_by_series: dict[Member, list[int]] = {}
    for bundle in windows:
        for member, offset in zip(bundle.members, bundle.offsets, strict=True):
            offsets_by_series.setdefault(member, []).append(offset)

    count = 0
    for offsets in offsets_by_series.values():
        # Each window but the last adds the steps up to the start of the next, or all of its own.
        count += size + int(np.minimum(np.diff(offsets), size).sum())
    return count
