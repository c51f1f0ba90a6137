"""/v1/eigenvalues: those of fBm's covariance, and the error of the Karhunen-Loève expansion after each."""

from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from fastapi import Query, Response

from app.requests.models.errors import EigenvaluesRequest
from app.requests.route import CurrentCall
from app.responses import models
from app.responses.answer import Answer
from app.responses.download import download
from app.responses.formats import pictures
from app.responses.records import table_answer
from app.routes import api_router
from app.runtime import supply, threads
from fbmserve.numerics import BAND
from fbmserve.numerics.operator import power
from fbmserve.store import tiles
from fbmserve.store.catalog import Record
from fbmserve.store.database import Database

router = api_router("errors")


@router.get("/v1/eigenvalues", summary="Karhunen-Loève eigenvalues", response_model=models.Eigenvalues)
async def eigenvalues(call: CurrentCall, asked: Annotated[EigenvaluesRequest, Query()]) -> Response:
    """Falling. Each is a lower bound that rises with L. The eigenfunctions are K with method=karhunen-loeve."""
    spec, rendering = asked.spec(call.service.settings), asked.rendering(call)
    record = await supply.obtain(call, spec, asked.wait)
    await call.memory.hold("errors", (2**12 + 16 * BAND) * asked.terms + 64 * BAND**2)
    answer = await threads.run(_answer, call.service.database, asked, record, pool=threads.pool_for(call.memory))
    return await download(call, answer, rendering)


def _answer(database: Database, asked: EigenvaluesRequest, record: Record) -> Answer:
    order, scale = record.spec.order, power(asked.T, 2 * asked.H + 1)
    bands = tiles.bands(database, record, range(order), range(asked.terms))
    values = scale * sum((np.square(band).sum(axis=0) for band in bands), np.zeros(asked.terms))
    rows = [
        {"terms": terms, "eigenvalue": value, "error": scale * record.error_at(order, terms)}
        for terms, value in enumerate(values.tolist(), 1)
    ]

    def draw(answer: Answer, figure: Any) -> None:
        curves = {name: list(enumerate((row[name] for row in rows), 1)) for name in ("eigenvalue", "error")}
        title = f"Karhunen-Loève expansion at H = {float(asked.H):.12g}, T = {float(asked.T):.12g}"
        pictures.error_curves(figure, title, curves, ("terms", "eigenvalue, and error of the expansion"))

    fields = {"H": float(asked.H), "L": order, "T": float(asked.T), "eigenvalues": rows}
    return replace(table_answer("eigenvalues", fields, rows), matrices=(record.id,), draw=draw)
