"""Estimate under each second reading of the data, and word the warning that gives its result.

A second reading is a change of parameters. It is estimated as a request with those parameters would be, so that
a user who follows the advice gets the figure that the warning has promised. To bound the cost, windows are left
out and large data is cut short. The warning then says what its figure is of.
"""

import statistics
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from fbmserve.caching import lazy
from fbmserve.limits import Limits
from fbmserve.messages import Message, Remedy
from fbmserve.numerics.estimation.estimate import fields_only
from fbmserve.numerics.progress import checkpoint
from fbmserve.refusal import FbmError, shown
from fbmserve.tables import series
from fbmserve.tables.readers import number_marks
from fbmserve.tables.series import SeriesSet
from fbmserve.tables.series.columns import Label
from fbmserve.tables.table import SecondReading, Table
from fbmserve.tasks.estimate.bundles import Member
from fbmserve.tasks.estimate.preparation import Prepared, prepare
from fbmserve.tasks.estimate.request import EstimateRequest
from fbmserve.tasks.task import Host

# A series is known by its group and its column under any reading. The one estimate of a pool has the key None.
SeriesKey = tuple[Label | None, Label] | None

# A second reading may take as long as the request itself, within these bounds in microseconds of work.
_MIN_WORK_ALLOWED = 5e6
_MAX_WORK_ALLOWED = 6e7
# If it would take longer, only this many values of its first series are estimated.
_SAMPLED_VALUES = 20_000
# Of a table with more cells than this, a second reading takes only the first rows.
_MAX_CELLS = 500_000
# With these parameters, the series of the second reading are not those of the first.
_PARAMETERS_THAT_CHANGE_SERIES = {"series_in", "stack", "group"}


@dataclass(frozen=True)
class OtherResult:
    """The outcome of a second reading.

    Attributes
    ----------
    reading
        The second reading.
    fields_by_series
        The fields of each of its estimates, such as H and sigma.
    scope
        If it has not estimated all that the request did, a phrase that says so, such as " without windows".
    refusal
        If a request with that reading is refused, the reason.
    """

    reading: SecondReading
    fields_by_series: Mapping[SeriesKey, Mapping[str, Any]]
    scope: str = ""
    refusal: str = ""

    def warning(self, key: SeriesKey, fields: Mapping[str, Any]) -> Message | None:
        """Return the warning for the estimate with this key and these fields, or None if it needs none."""
        reading = self.reading
        advice = Message(f"{reading.condition}, use ", Remedy(**reading.changes))
        if self.refusal:
            obstacle = f", but first mend this: {self.refusal}"
            return Message(f"{reading.guess} ", advice.without_remedies(), obstacle)
        has_same_series = not _PARAMETERS_THAT_CHANGE_SERIES & reading.changes.keys()
        if self.scope or not has_same_series:  # then the two results cannot be compared
            return Message(
                f"{reading.guess} ", advice, f", which gives {self._summary}{self.scope}."
            )

        other = self.fields_by_series.get(key)
        if other is None:  # under that reading, this column is not a series
            return None
        # The warning quotes H, and sigma too if H does not show the difference.
        for with_sigma in (False, True):
            own_figures = _figures(fields, with_sigma)
            other_figures = _figures(other, with_sigma)
            if own_figures != other_figures:
                return Message(
                    f"{reading.guess} As it was read, {own_figures}. ",
                    advice,
                    f", which gives {other_figures}.",
                )
        return None

    @lazy
    def _summary(self) -> str:
        """The result of all its series in one phrase, which the warning of every series repeats."""
        hursts = [fields["H"] for fields in self.fields_by_series.values()]
        if len(hursts) == 1:
            return f"H = {hursts[0]:.3f}"
        return f"{len(hursts)} series with a median H of {statistics.median(hursts):.3f}"


def key_of(series_set: SeriesSet, member: Member) -> SeriesKey:
    track, column = member
    return series_set.tracks[track].group, series_set.labels[column]


async def estimate_all(prepared: Prepared, host: Host) -> list[OtherResult]:
    """Return the outcome of each second reading. They take turns, so that their memory does not add up."""
    work_allowed = min(max(prepared.microseconds(), _MIN_WORK_ALLOWED), _MAX_WORK_ALLOWED)
    results = []
    for reading in prepared.series_set.second_readings:
        try:
            results.append(await _estimate_reading(reading, prepared.request, work_allowed, host))
        except FbmError as refusal:
            results.append(OtherResult(reading, {}, refusal=str(refusal)))
    return results


async def _estimate_reading(
    reading: SecondReading,
    request: EstimateRequest,
    work_allowed: float,
    host: Host,
) -> OtherResult:
    share_of_rows = _rows_to_read(request.data) / request.data.height
    await host.reserve("second reading", int(share_of_rows * series.footprint(request.data)))
    prepared, scope = await host.compute(
        partial(_prepare, reading, request, work_allowed, host.limits)
    )
    await host.reserve("rows", prepared.job_bytes)
    fields_by_series = await host.compute(partial(_estimate, prepared), slow=True)
    if request.window:
        scope += " without windows"
    return OtherResult(reading, fields_by_series, scope)


def _rows_to_read(table: Table) -> int:
    """Return how many rows of a table a second reading takes. Enough for a series are always taken."""
    return min(table.height, max(_MAX_CELLS // table.width, 2 * series.MIN_STEPS))


def _prepare(
    reading: SecondReading,
    request: EstimateRequest,
    work_allowed: float,
    limits: Limits,
) -> tuple[Prepared, str]:
    """Return the jobs of a second reading, and a phrase for the part of the data that they cover."""
    table = request.data
    scope = ""
    row_count = _rows_to_read(table)
    if row_count < table.height:
        table = table.take_rows(np.arange(row_count))
        scope = f" for the first {row_count} rows"

    changes = dict(reading.changes)
    # This is the one change that concerns the cells themselves, and not the choice among them.
    if "thousands" in changes:
        table = number_marks.with_thousands(table, changes.pop("thousands"))
    series_set = series.find_series(table, replace(request.selection(), **changes), limits)
    request = request.with_changes({"window": None})
    prepared = prepare(series_set, request, limits)
    if prepared.microseconds() <= work_allowed:
        return prepared, scope

    _, column = prepared.jobs[0].bundles[0].members[0]
    sample = _first_values(series_set, column)
    value_count = sum(len(track.times) for track in sample.tracks)
    scope = f" for the first {value_count} values of column {shown(sample.labels[0])}"
    return prepare(sample, request, limits), scope


def _first_values(series_set: SeriesSet, column: int) -> SeriesSet:
    """Return the start of one series: its first tracks, up to `_SAMPLED_VALUES` values in all."""
    tracks = []
    room = _SAMPLED_VALUES
    for track in series_set.tracks:
        if room <= 0:
            break
        values = track.values[column : column + 1, :room]
        if not track.is_stacked:
            track = replace(track, rows=track.rows[:room], columns=[track.columns[column]])
        tracks.append(replace(track, times=track.times[:room], values=values))
        room -= len(track.times)
    return replace(series_set, tracks=tracks, labels=[series_set.labels[column]])


def _estimate(prepared: Prepared) -> dict[SeriesKey, dict[str, Any]]:
    """Return the fields of each estimate. Its warnings are not needed."""
    request = prepared.request
    fields_by_series: dict[SeriesKey, dict[str, Any]] = {}
    for job in prepared.jobs:
        checkpoint()
        estimates = fields_only(job.tracks, request.assumptions, request.confidence)
        if request.pool:
            return {None: estimates[0]}
        [bundle] = job.bundles  # only a pool has several
        for member, fields in zip(bundle.members, estimates, strict=True):
            fields_by_series[key_of(prepared.series_set, member)] = fields
    return fields_by_series


def _figures(fields: Mapping[str, Any], with_sigma: bool) -> str:
    text = f"H = {fields['H']:.3f}"
    return f"{text} and sigma = {fields['sigma']:.3g}" if with_sigma else text
