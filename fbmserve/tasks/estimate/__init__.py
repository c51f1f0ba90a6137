"""H and the other parameters of the caller's own series. Nothing of them is kept."""

import re
from functools import partial

from fbmserve.formats import Format
from fbmserve.formats.answer import Answer
from fbmserve.limits import Limits
from fbmserve.messages import Message, Part, Remedy
from fbmserve.numerics.estimation.estimate import estimate, footprint
from fbmserve.numerics.estimation.series import Assumptions
from fbmserve.numerics.progress import CORES, checkpoint, map_ahead
from fbmserve.refusal import FbmError
from fbmserve.tables import series
from fbmserve.tables.errors import with_sentences
from fbmserve.tasks.estimate import continuation, other_results, preparation
from fbmserve.tasks.estimate.answer import MAX_PICTURED, Result, estimates_answer
from fbmserve.tasks.estimate.other_results import OtherResult
from fbmserve.tasks.estimate.preparation import EstimateWork, Prepared
from fbmserve.tasks.estimate.request import EstimateRequest
from fbmserve.tasks.task import Host, Task

_MAX_CONTINUED = 100
_MAX_WORK = 6e8  # ten minutes of one core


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
    if (share := prepared.work(assumed) / limits.fixed(int(_MAX_WORK))) > 1:
        fault = f"This is {share:.2g} times the work that one request may take."
        raise FbmError(
            "data", f"{fault} Send fewer or shorter series at a time, or estimate in process."
        )

    others = await other_results.estimate_all(asked, assumed, prepared, host)
    lanes = min(CORES, len(jobs))
    need = lanes * max(footprint(job.tracks, assumed) for job in jobs)
    await host.reserve("rows", need + count * (2**18 if asked.continuation else 2**12))
    return await host.compute(
        partial(_answer, asked, assumed, prepared, others, pictured, limits),
        slow=not jobs[0].tracks[0].even,
    )


def _prepare(asked: EstimateRequest, assumed: Assumptions, limits: Limits) -> Prepared:
    """Find the series and prepare their jobs. A refusal also tells what the reader found wrong in the file."""
    try:
        series_set = series.find_series(asked.data, asked.selection(), limits)
        return preparation.prepare(series_set, asked, assumed, limits)
    except FbmError as refusal:
        raise with_sentences(refusal, *asked.data.warnings) from None


def _answer(
    asked: EstimateRequest,
    assumed: Assumptions,
    prepared: Prepared,
    others: list[OtherResult],
    pictured: bool,
    limits: Limits,
) -> Answer:
    series_set, jobs, results = prepared.series_set, prepared.jobs, []
    one = partial(_results, asked, assumed, prepared, others, pictured, limits)
    for done, own in enumerate((map_ahead if len(jobs) > 1 else map)(one, jobs)):
        checkpoint("Estimating", done / len(jobs))
        results += own
    fields = {"kind": asked.kind, "confidence": asked.confidence}
    fields |= {
        "time_column": series_set.time_column,
        "time_unit": series_set.axis.unit if series_set.axis else None,
        "reading": prepared.reading(),
    }
    return estimates_answer(
        fields, sorted(results, key=lambda each: (each.member, each.fields.get("start", 0)))
    )


def _results(
    asked: EstimateRequest,
    assumed: Assumptions,
    prepared: Prepared,
    others: list[OtherResult],
    pictured: bool,
    limits: Limits,
    job: EstimateWork,
) -> list[Result]:
    """Estimate one job, and return a result for each of its series, or one for a pool.

    The warnings about how the data was read come first, and then those of the fit.
    """
    series_set, group, results = prepared.series_set, job.groups[0], []
    for row, found in enumerate(
        estimate(job.tracks, assumed, asked.confidence, partial(_describe, series_set, job))
    ):
        member, fields = group.members[row], dict(found.fields)
        members = (
            [member for each in job.groups for member in each.members] if asked.pool else [member]
        )
        columns = list(dict.fromkeys(column for _, column in members))
        key = None if asked.pool else other_results.key_of(series_set, member)
        warnings = [
            *filter(None, (other.warning(key, fields) for other in others)),
            *dict.fromkeys(text for column in columns for text in series_set.warnings[column]),
            *map(Message, prepared.warnings),
        ]
        if asked.pool:
            fields["series"] = len(members)
        elif (label := series_set.tracks[member[0]].group) is not None:
            fields = fields | {"group": label}
        if group.spans:
            origin = series_set.axis.origin if series_set.axis else 0.0
            fields["start"], fields["end"] = (float(origin + time) for time in group.spans[row])
        following = None
        if asked.continuation:
            following = continuation.request(group.series, row, fields, limits)
        warnings += [
            *map(_as_message, found.warnings),
            *[Message(continuation.OF_LOGARITHMS)]
            * (asked.continuation and asked.transform == "log"),
        ]
        column = (
            series_set.labels[columns[0]]
            if len(columns) == 1
            else f"{series_set.labels[columns[0]]} to {series_set.labels[columns[-1]]}"
        )
        evidence = found.evidence if pictured and not asked.window else None
        results.append(Result(member, column, fields, tuple(warnings), evidence, following))
    return results


def _as_message(warning: str) -> Message:
    """Return a warning of the estimator, which is still plain text, with its simplest remedies."""
    parts: list[Part] = []
    for piece in re.split(r"\b(noise=fit|kind=path|kind=increments|transform=log)\b", warning):
        name, _, value = piece.partition("=")
        parts.append(Remedy(**{name: value}) if name in EstimateRequest.model_fields else piece)
    return Message(*parts)


def _describe(
    series_set: series.SeriesSet, job: EstimateWork, row: int, place: int
) -> tuple[str, float]:
    """Where a value stood in the file, and what it was. The places of a pool run through all its tracks."""
    rows = [(group, row) for group in job.groups for row in range(len(group.members))]
    for group, own in rows if len(job.tracks) > 1 else rows[row : row + 1]:
        if place < group.series.values.shape[1]:
            (number, column), at = group.members[own], int(group.places[group.offsets[own] + place])
            return series_set.tracks[number].where(column, at), float(
                series_set.tracks[number].values[column, at]
            )
        place -= group.series.values.shape[1]
    raise IndexError(place)


TASK = Task(EstimateRequest, run, argument="data")
