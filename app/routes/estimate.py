"""/v1/estimate: H, sigma and the drift of the caller's own series. Nothing of them is kept."""

from dataclasses import replace
from functools import partial
from typing import Annotated

from fastapi import Body, Response

from app.requests import series
from app.requests.models.estimate import EstimateRequest
from app.requests.route import CurrentCall
from app.responses import models
from app.responses.answer import Answer
from app.responses.download import download
from app.responses.estimates import MAX_PICTURED, Result, continuation, estimates_answer
from app.responses.problems import invalid
from app.routes import api_router
from app.runtime import threads
from fbmserve.numerics.estimation.estimate import estimate, footprint
from fbmserve.settings import Limits

router = api_router("estimate")

_MAX_CONTINUED = 100


@router.post("/v1/estimate", summary="Estimate H from your data", response_model=models.Estimates)
async def estimate_from_data(call: CurrentCall, asked: Annotated[EstimateRequest, Body()]) -> Response:
    """The body may also be multipart, or just the file, with the parameters in the query. Read `warnings`."""
    limits, rendering = call.service.settings, asked.rendering(call)
    pictured = rendering.format.kind == "picture"
    if asked.continuation and rendering.format.name != "json":
        asked.refuse("continuation", "only JSON holds it. Leave it out, or use format=json")
    await call.memory.hold("series", series.footprint(asked))
    sheet = await threads.run(series.sheet, asked, limits, pool=threads.pool_for(call.memory))
    count, most = len(sheet.choice.series), MAX_PICTURED if pictured else _MAX_CONTINUED
    if count > most and (pictured or asked.continuation):
        what = "A picture" if pictured else "continuation=true"
        raise invalid("column", f"{what} takes at most {most} series, and data has {count}. Name some with column.")

    # Uneven series take too much memory to go side by side, and too long for the threads that small requests share.
    lanes = min(threads.CORES, len(sheet.groups)) if all(group.series.even for group in sheet.groups) else 1
    need = lanes * max(footprint(group.series) for group in sheet.groups)
    await call.memory.hold("rows", need + count * (2**18 if asked.continuation else 2**12))
    answer = await threads.run(_answer, asked, sheet, pictured, lanes, limits, pool=threads.pool_for(call.memory))
    return await download(call, answer, rendering)


def _answer(asked: EstimateRequest, sheet: series.Sheet, pictured: bool, lanes: int, limits: Limits) -> Answer:
    mapper = threads.map_ahead if lanes > 1 else map
    groups = mapper(partial(_results, asked, sheet, pictured, limits), sheet.groups)
    results, time = {number: result for group in groups for number, result in group.items()}, sheet.choice.time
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
