"""H, sigma and the drift of the caller's own series. Nothing of them is kept."""

from dataclasses import replace
from functools import partial

from fbmserve.formats import Format
from fbmserve.formats.answer import Answer
from fbmserve.limits import Limits
from fbmserve.numerics.estimation.estimate import estimate, footprint
from fbmserve.numerics.progress import CORES, checkpoint, map_ahead
from fbmserve.refusal import FbmError
from fbmserve.tables import series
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
    sheet = await host.compute(partial(series.sheet, asked.data, asked.layout(), limits))
    count, most = len(sheet.choice.series), MAX_PICTURED if pictured else limits.fixed(_MAX_CONTINUED)
    if count > most and (pictured or asked.continuation):
        what = "A picture" if pictured else "continuation=true"
        raise FbmError("column", f"{what} takes at most {most} series, and data has {count}. Name some with column.")

    # Uneven series take too much memory to go side by side, and too long for the threads that small requests share.
    lanes = min(CORES, len(sheet.groups)) if all(group.series.even for group in sheet.groups) else 1
    need = lanes * max(footprint(group.series) for group in sheet.groups)
    await host.reserve("rows", need + count * (2**18 if asked.continuation else 2**12))
    return await host.compute(partial(_answer, asked, sheet, pictured, lanes, limits))


def _answer(asked: EstimateRequest, sheet: series.Sheet, pictured: bool, lanes: int, limits: Limits) -> Answer:
    mapper = map_ahead if lanes > 1 else map
    groups = mapper(partial(_results, asked, sheet, pictured, limits), sheet.groups)
    results, time = dict[int, Result](), sheet.choice.time
    for group in groups:
        results |= group
        checkpoint("Estimating", len(results) / len(sheet.choice.series))
    fields = {
        "kind": asked.kind,
        "confidence": asked.confidence,
        "time_column": time.label if time else None,
        "time_unit": sheet.time_unit,
    }
    return estimates_answer(fields, [results[column.number] for column in sheet.choice.series])


def _results(
    asked: EstimateRequest, sheet: series.Sheet, pictured: bool, limits: Limits, group: series.Group
) -> dict[int, Result]:
    results = {}
    for row, (found, spectrum) in enumerate(estimate(group.series, asked.confidence)):
        column = group.columns[row]
        found = replace(found, warnings=(*sheet.choice.notes[column.number], *sheet.notes, *found.warnings))
        following = continuation(group.series, row, found, limits) if asked.continuation else None
        results[column.number] = Result(column.label, found, spectrum if pictured else None, following)
    return results


TASK = Task(EstimateRequest, run, argument="data")
