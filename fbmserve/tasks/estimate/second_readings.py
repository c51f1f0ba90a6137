"""Estimate under each second reading of the data, and word the warning if the result differs.

A second reading is a change of parameters. It is estimated exactly as a request with those parameters would be,
so that a user who follows the advice gets the figure that the warning has promised.
"""

import dataclasses
import math
import statistics
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from fbmserve.limits import Limits
from fbmserve.numerics.estimation.estimate import estimate, footprint
from fbmserve.numerics.estimation.series import Assumptions
from fbmserve.numerics.progress import checkpoint
from fbmserve.refusal import FbmError, shown
from fbmserve.tables import series
from fbmserve.tables.series import SeriesSet
from fbmserve.tables.series.columns import Label
from fbmserve.tables.series.selection import Selection
from fbmserve.tables.table import SecondReading
from fbmserve.tasks.estimate import steps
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
# Reading a text again takes up to this many times the memory of finding its series.
_MEMORY_FACTOR_TO_READ_AGAIN = 3
# With these parameters, the series of the second reading are not those of the first.
_PARAMETERS_THAT_CHANGE_SERIES = {"series_in", "stack", "group"}
# Two results are the same if H and sigma agree to this fraction.
_SAME_RESULT = 1e-4
_MARK_NAMES = {".": ". (a dot)", ",": ", (a comma)"}


@dataclass(frozen=True)
class OtherResult:
    """The outcome of a second reading.

    Attributes
    ----------
    reading
        The second reading.
    fields_by_series
        The fields of its estimates. It is empty if that reading is refused.
    scope
        If it has not estimated what the request did, a phrase for what it has, such as " over all windows".
    """

    reading: SecondReading
    fields_by_series: Mapping[SeriesKey, Mapping[str, Any]]
    scope: str = ""

    def warning(self, key: SeriesKey, fields: Mapping[str, Any]) -> str | None:
        """Return the warning for the estimate with this key and these fields, or None if it needs none."""
        reading = self.reading
        advice = f"{reading.condition}, use {_spelled(reading.changes)}"
        if not self.fields_by_series:
            return f"{reading.guess} {advice}."
        has_same_series = not _PARAMETERS_THAT_CHANGE_SERIES & reading.changes.keys()
        if self.scope or not has_same_series:
            return f"{reading.guess} {advice}, which gives {self._summary()}{self.scope}."

        other = self.fields_by_series.get(key)
        if other is None:  # under that reading, this column is not a series
            return None
        changed = [
            name
            for name in ("H", "sigma")
            if not math.isclose(fields[name], other[name], rel_tol=_SAME_RESULT)
        ]
        if not changed:
            return None
        # Where H is the same in its printed digits, it is sigma that shows the difference.
        with_sigma = f"{fields['H']:.3f}" == f"{other['H']:.3f}"
        return (
            f"{reading.guess} That gives {_figures(fields, with_sigma)}. "
            f"{advice}, which gives {_figures(other, with_sigma)}."
        )

    def _summary(self) -> str:
        hursts = [fields["H"] for fields in self.fields_by_series.values()]
        if len(hursts) == 1:
            return f"H = {hursts[0]:.3f}"
        return f"{len(hursts)} series with a median H of {statistics.median(hursts):.3f}"


def key_of(series_set: SeriesSet, member: steps.Member) -> SeriesKey:
    track, column = member
    return series_set.tracks[track].group, series_set.labels[column]


async def estimate_all(
    request: EstimateRequest, assumed: Assumptions, prepared: Prepared, host: Host
) -> list[OtherResult]:
    """Return the outcome of each second reading. They take turns, so that their memory does not add up."""
    work_allowed = min(max(prepared.work(assumed), _MIN_WORK_ALLOWED), _MAX_WORK_ALLOWED)
    results = []
    for reading in prepared.series_set.second_readings:
        memory = series.footprint(request.data)
        if _changes_to_file(reading):
            memory *= _MEMORY_FACTOR_TO_READ_AGAIN
        await host.reserve("second reading", memory)
        try:
            other, scope = await host.compute(
                partial(_prepare, reading, request, assumed, work_allowed, host.limits)
            )
        except FbmError:
            results.append(OtherResult(reading, {}))
            continue
        await host.reserve("rows", max(footprint(job.tracks, assumed) for job in other.jobs))
        fields = await host.compute(partial(_estimate, other, request, assumed), slow=True)
        results.append(OtherResult(reading, fields, scope))
        del other  # before the next reading takes its place in the reservation
    if results:
        await host.reserve("second reading", 0)
    return results


def _changes_to_file(reading: SecondReading) -> dict[str, Any]:
    """Return the changes that concern the reader, and not the choice of series."""
    selection_names = {field.name for field in dataclasses.fields(Selection)}
    return {name: value for name, value in reading.changes.items() if name not in selection_names}


def _prepare(
    reading: SecondReading,
    request: EstimateRequest,
    assumed: Assumptions,
    work_allowed: float,
    limits: Limits,
) -> tuple[Prepared, str]:
    """Return the jobs of a second reading, and its scope as `OtherResult` has it."""
    table = request.data
    file_changes = _changes_to_file(reading)
    if file_changes:
        assert table.read_again
        table = table.read_again(file_changes)
    other_changes = {
        name: value for name, value in reading.changes.items() if name not in file_changes
    }
    series_set = series.find_series(table, replace(request.selection(), **other_changes), limits)

    scope = " without windows" if request.window else ""
    request = request.model_copy(update={"window": None})
    prepared = prepare(series_set, request, assumed, limits)
    if prepared.work(assumed) <= work_allowed:
        return prepared, scope

    _, column = prepared.jobs[0].groups[0].members[0]
    sample = _first_values(series_set, column)
    value_count = sum(len(track.times) for track in sample.tracks)
    scope = f" for the first {value_count} values of column {shown(sample.labels[0])}"
    return prepare(sample, request, assumed, limits), scope


def _first_values(series_set: SeriesSet, column: int) -> SeriesSet:
    """Return the start of one series: its first tracks, up to `_SAMPLED_VALUES` values in all."""
    tracks = []
    room = _SAMPLED_VALUES
    for track in series_set.tracks:
        if room <= 0:
            break
        values = track.values[column : column + 1, :room]
        tracks.append(replace(track, times=track.times[:room], values=values))
        room -= len(track.times)
    return replace(series_set, tracks=tracks, labels=[series_set.labels[column]])


def _estimate(
    prepared: Prepared, request: EstimateRequest, assumed: Assumptions
) -> dict[SeriesKey, dict[str, Any]]:
    def no_place(row: int, position: int) -> tuple[str, float]:
        return (
            "",
            0.0,
        )  # only warnings name a value's place, and those of a second reading are not shown

    fields_by_series = {}
    for job in prepared.jobs:
        checkpoint()
        estimates = estimate(job.tracks, assumed, request.confidence, no_place)
        for member, result in zip(job.groups[0].members, estimates, strict=False):
            key = None if request.pool else key_of(prepared.series_set, member)
            fields_by_series[key] = result.fields
    return fields_by_series


def _figures(fields: Mapping[str, Any], with_sigma: bool) -> str:
    text = f"H = {fields['H']:.3f}"
    return f"{text} and sigma = {fields['sigma']:.3g}" if with_sigma else text


def _spelled(changes: Mapping[str, Any]) -> str:
    """Return changes of parameters as a message writes them, such as "dt=1 in place of time_column"."""
    settings = []
    removals = []
    for name, value in changes.items():
        if value is None:
            removals.append(f" in place of {name}")
        elif name == "thousands":
            settings.append(f"{name}={_MARK_NAMES[value]}")
        elif isinstance(value, bool):
            settings.append(f"{name}={str(value).lower()}")
        elif isinstance(value, float):
            settings.append(f"{name}={value:g}")
        else:
            settings.append(f"{name}={shown(value)}")
    return "&".join(settings) + "".join(removals)
