"""H and the other parameters of the caller's own series. Nothing of them is kept."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fbmserve.formats import Format
from fbmserve.formats.answer import Answer
from fbmserve.limits import Limits
from fbmserve.numerics.estimation.estimate import estimate, footprint, work
from fbmserve.numerics.estimation.series import Assumptions, Series
from fbmserve.numerics.progress import CORES, checkpoint, map_ahead
from fbmserve.refusal import FbmError
from fbmserve.tables import series
from fbmserve.tables.series.columns import is_even
from fbmserve.tasks.estimate import continuation, steps
from fbmserve.tasks.estimate.answer import MAX_PICTURED, Result, estimates_answer
from fbmserve.tasks.estimate.request import EstimateRequest
from fbmserve.tasks.task import Host, Task

_MAX_CONTINUED = 100
_MAX_WORK = 6e8  # ten minutes of one core
_FEWEST_POOLED = 3  # steps of a track


@dataclass(frozen=True)
class EstimateWork:
    """Series that are estimated in one go: the rows of one group, or a pool."""

    groups: list[steps.Group]
    tracks: list[Series]


@dataclass(frozen=True)
class Prepared:
    sheet: series.Sheet
    jobs: list[EstimateWork]
    notes: list[str]  # warnings for all series


async def run(asked: EstimateRequest, host: Host, format: Format) -> Answer:
    """An estimate for each series, with its interval. Read its warnings."""
    limits, pictured, assumed = host.limits, format.kind == "picture", asked.assumptions()
    if asked.continuation:
        continuation.require_possible(asked, format)
    await host.reserve("series", series.footprint(asked.data))
    prepared = await host.compute(partial(_prepare, asked, assumed, limits))
    jobs = prepared.jobs
    count = sum(len(job.tracks[0].values) for job in jobs)
    shown = (
        len({member for job in jobs for member in job.groups[0].members})
        if asked.window and pictured
        else count
    )
    if shown > (most := MAX_PICTURED if pictured else limits.fixed(_MAX_CONTINUED)) and (
        pictured or asked.continuation
    ):
        what = "A picture" if pictured else "continuation=true"
        raise FbmError(
            "column",
            f"{what} takes at most {most} series, and data has {shown}. Name some with column.",
        )
    if (share := sum(work(job.tracks, assumed) for job in jobs) / limits.fixed(int(_MAX_WORK))) > 1:
        fault = f"This is {share:.2g} times the work that one request may take."
        raise FbmError(
            "data", f"{fault} Send fewer or shorter series at a time, or estimate in process."
        )

    lanes = min(CORES, len(jobs))
    need = lanes * max(footprint(job.tracks, assumed) for job in jobs)
    await host.reserve("rows", need + count * (2**18 if asked.continuation else 2**12))
    return await host.compute(
        partial(_answer, asked, assumed, prepared, pictured, limits),
        slow=not jobs[0].tracks[0].even,
    )


def _prepare(asked: EstimateRequest, assumed: Assumptions, limits: Limits) -> Prepared:
    sheet, notes = series.sheet(asked.data, asked.layout(), limits), []
    used = steps.logarithms(sheet) if asked.transform == "log" else sheet
    fewest = (
        (_FEWEST_POOLED if asked.pool else series.MIN_STEPS)
        + 2 * (assumed.season or 0)
        + 2 * assumed.ar_order
    )
    groups, faults = steps.groups(used, asked.kind, fewest)
    if faults:
        first = f"{steps.name(sheet, min(faults))} {faults[min(faults)]}"
        if not groups or (asked.column and not asked.group):
            raise FbmError(
                "data", f"{first}. Send a longer series that varies, or name another with column."
            )
        notes.append(f"{len(faults)} of the series had to be left out: {first}.")
    if (
        asked.kind == "increments"
        and not sheet.skips_weekends
        and not all(is_even(each.times) for each in sheet.tracks)
    ):
        notes.append(
            "The times are uneven, so each increment is taken to run from the time in the row before it. If rows are "
            "missing instead, add them with NA. To count rows as evenly spaced, pass dt=1."
        )
    if asked.window:
        groups = _windows(groups, asked.window, asked.stride or asked.window, fewest, limits)
    if asked.pool:
        jobs = [
            EstimateWork(
                groups,
                [group.series.only([row]) for group in groups for row in range(len(group.members))],
            )
        ]
        if (total := sum(each.count - 1 for each in jobs[0].tracks)) < series.MIN_STEPS:
            raise FbmError(
                "data",
                f"These tracks have {total} steps to spare, and H needs {series.MIN_STEPS}. Send more.",
            )
    else:
        jobs = [EstimateWork([group], [group.series]) for group in groups]
    for job in jobs if assumed.model == "arfima" else ():
        steps.require_lattice(job.tracks, assumed.ar_order)
    return Prepared(sheet, jobs, notes)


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


def _answer(
    asked: EstimateRequest, assumed: Assumptions, prepared: Prepared, pictured: bool, limits: Limits
) -> Answer:
    sheet, jobs, results = prepared.sheet, prepared.jobs, []
    by_rows = _by_rows(asked, assumed, sheet)
    one = partial(_results, asked, assumed, prepared, by_rows, pictured, limits)
    for done, own in enumerate((map_ahead if len(jobs) > 1 else map)(one, jobs)):
        checkpoint("Estimating", done / len(jobs))
        results += own
    fields = {"kind": asked.kind, "confidence": asked.confidence}
    fields |= {
        "time_column": sheet.time_column,
        "time_unit": sheet.time_unit,
        "reading": sheet.reading,
    }
    return estimates_answer(
        fields, sorted(results, key=lambda each: (each.member, each.fields.get("start", 0)))
    )


def _results(
    asked: EstimateRequest,
    assumed: Assumptions,
    prepared: Prepared,
    by_rows: dict[steps.Member, float],
    pictured: bool,
    limits: Limits,
    job: EstimateWork,
) -> list[Result]:
    sheet, group, results = prepared.sheet, job.groups[0], []
    for row, found in enumerate(
        estimate(job.tracks, assumed, asked.confidence, partial(_describe, sheet, job))
    ):
        member, fields = group.members[row], dict(found.fields)
        members = (
            [member for each in job.groups for member in each.members] if asked.pool else [member]
        )
        columns = list(dict.fromkeys(column for _, column in members))
        warnings = [
            *dict.fromkeys(note for column in columns for note in sheet.notes[column]),
            *prepared.notes,
        ]
        if sheet.skips_weekends:
            other = f", which gives H = {by_rows[member]:.3f}" if member in by_rows else ""
            weekends = (
                f"The dates skip weekends, which count as time: that gives H = {fields['H']:.3f}."
            )
            warnings.insert(
                0, f"{weekends} If nothing happens then, as in a market, use dt=1{other}."
            )
        if asked.pool:
            fields["series"] = len(members)
        elif (label := sheet.tracks[member[0]].group) is not None:
            fields = fields | {"group": label}
        if group.spans:
            fields["start"], fields["end"] = group.spans[row]
        following = None
        if asked.continuation:
            following = continuation.request(group.series, row, fields, limits)
        warnings += [
            *found.warnings,
            *[continuation.OF_LOGARITHMS] * (asked.continuation and asked.transform == "log"),
        ]
        column = (
            sheet.labels[columns[0]]
            if len(columns) == 1
            else f"{sheet.labels[columns[0]]} to {sheet.labels[columns[-1]]}"
        )
        evidence = found.evidence if pictured and not asked.window else None
        results.append(Result(member, column, fields, tuple(warnings), evidence, following))
    return results


def _describe(sheet: series.Sheet, job: EstimateWork, row: int, place: int) -> tuple[str, float]:
    """Where a value stood in the file, and what it was. The places of a pool run through all its tracks."""
    rows = [(group, row) for group in job.groups for row in range(len(group.members))]
    for group, own in rows if len(job.tracks) > 1 else rows[row : row + 1]:
        if place < group.series.values.shape[1]:
            (number, column), at = group.members[own], int(group.places[group.offsets[own] + place])
            return sheet.tracks[number].where(column, at), float(
                sheet.tracks[number].values[column, at]
            )
        place -= group.series.values.shape[1]
    raise IndexError(place)


def _by_rows(
    asked: EstimateRequest, assumed: Assumptions, sheet: series.Sheet
) -> dict[steps.Member, float]:
    """Where dates skip weekends, H as dt=1 would give it."""
    if (
        not sheet.skips_weekends
        or asked.pool
        or asked.window
        or assumed.season
        or assumed.model == "arfima"
    ):
        return {}
    sheet = replace(
        sheet,
        tracks=[replace(each, times=np.arange(float(len(each.times)))) for each in sheet.tracks],
    )
    groups, _ = steps.groups(
        steps.logarithms(sheet) if asked.transform == "log" else sheet, asked.kind
    )
    found = (
        (group, estimate([group.series], assumed, 0.95, lambda row, place: ("", 0)))
        for group in groups
    )
    return {
        member: each.fields["H"]
        for group, own in found
        for member, each in zip(group.members, own, strict=True)
    }


TASK = Task(EstimateRequest, run, argument="data")
