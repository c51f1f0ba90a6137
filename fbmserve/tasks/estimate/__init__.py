"""H, sigma and the drift of the caller's own series. Nothing of them is kept."""

from dataclasses import replace
from functools import partial

import numpy as np

from fbmserve.formats import Format
from fbmserve.formats.answer import Answer
from fbmserve.limits import Limits
from fbmserve.numerics.estimation.estimate import estimate, footprint
from fbmserve.numerics.progress import CORES, checkpoint, map_ahead
from fbmserve.refusal import FbmError
from fbmserve.tables import series
from fbmserve.tables.columns import is_even
from fbmserve.tasks.estimate import steps
from fbmserve.tasks.estimate.answer import MAX_PICTURED, Result, continuation, estimates_answer
from fbmserve.tasks.estimate.request import EstimateRequest
from fbmserve.tasks.task import Host, Task

_MAX_CONTINUED = 100


async def run(asked: EstimateRequest, host: Host, format: Format) -> Answer:
    """An estimate for each series, with its interval. Read its warnings."""
    limits, pictured = host.limits, format.kind == "picture"
    if asked.continuation and format.name != "json":
        asked.refuse("continuation", "only JSON holds it. Leave it out, or use format=json")
    await host.reserve("series", series.footprint(asked.data))
    sheet, groups, notes = await host.compute(partial(_prepare, asked, limits))
    count, most = (
        sum(len(group.members) for group in groups),
        MAX_PICTURED if pictured else limits.fixed(_MAX_CONTINUED),
    )
    if count > most and (pictured or asked.continuation):
        what = "A picture" if pictured else "continuation=true"
        raise FbmError("column", f"{what} takes at most {most} series, and data has {count}. Name some with column.")

    # Uneven series take too much memory to go side by side, and too long for the threads that small requests share.
    lanes = min(CORES, len(groups)) if all(group.series.even for group in groups) else 1
    need = lanes * max(footprint(group.series) for group in groups)
    await host.reserve("rows", need + count * (2**18 if asked.continuation else 2**12))
    return await host.compute(partial(_answer, asked, sheet, groups, notes, pictured, lanes, limits))


def _prepare(asked: EstimateRequest, limits: Limits) -> tuple[series.Sheet, list[steps.Group], list[str]]:
    sheet = series.sheet(asked.data, asked.layout(), limits)
    groups, faults = steps.groups(sheet, asked.kind)
    notes = []
    if faults:
        first = f"{steps.name(sheet, min(faults))} {faults[min(faults)]}"
        if not groups or (asked.column and not asked.group):
            raise FbmError("data", f"{first}. Send a longer series that varies, or name another with column.")
        notes.append(f"{len(faults)} of the series had to be left out: {first}.")
    steps.require_few_uneven(sheet, groups, limits)
    if (
        asked.kind == "increments"
        and not sheet.skips_weekends
        and not all(is_even(each.times) for each in sheet.tracks)
    ):
        notes.append(
            "The times are uneven, so each increment is taken to run from the time in the row before it. If rows are "
            "missing instead, add them with NA. To count rows as evenly spaced, pass dt=1."
        )
    return sheet, groups, notes


def _answer(
    asked: EstimateRequest,
    sheet: series.Sheet,
    groups: list[steps.Group],
    notes: list[str],
    pictured: bool,
    lanes: int,
    limits: Limits,
) -> Answer:
    results, by_rows = dict[steps.Member, Result](), _by_rows(asked, sheet)
    for done, group in enumerate(
        (map_ahead if lanes > 1 else map)(lambda each: (each, estimate(each.series, asked.confidence)), groups)
    ):
        checkpoint("Estimating", done / len(groups))
        for row, (member, (found, spectrum)) in enumerate(zip(group[0].members, group[1], strict=True)):
            weekends = (
                [
                    f"The dates skip weekends, which count as time: that gives H = {found.H:.3f}. If nothing "
                    f"happens then, as in a market, use dt=1, which gives H = {by_rows[member]:.3f}."
                ]
                if member in by_rows
                else []
            )
            found = replace(found, warnings=(*weekends, *sheet.notes[member[1]], *notes, *found.warnings))
            following = continuation(group[0].series, row, found, limits) if asked.continuation else None
            label, track = sheet.labels[member[1]], sheet.tracks[member[0]].group
            results[member] = Result(label, track, found, spectrum if pictured else None, following)
    fields = {
        "kind": asked.kind,
        "confidence": asked.confidence,
        "time_column": sheet.time_column,
        "time_unit": sheet.time_unit,
    }
    return estimates_answer(fields, [results[member] for member in sorted(results)])


def _by_rows(asked: EstimateRequest, sheet: series.Sheet) -> dict[steps.Member, float]:
    """Where dates skip weekends, H as dt=1 would give it."""
    tracks = [
        replace(each, times=np.arange(len(each.times), dtype=float)) for each in sheet.tracks * sheet.skips_weekends
    ]
    groups, _ = steps.groups(replace(sheet, tracks=tracks), asked.kind)
    return {
        m: found.H for each in groups for m, (found, _) in zip(each.members, estimate(each.series, 0.95), strict=True)
    }


TASK = Task(EstimateRequest, run, argument="data")
