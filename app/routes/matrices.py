"""/v1/matrices: K, A, P, F and S, whole or sliced, as floats or as decimal strings."""

from functools import partial
from typing import Annotated, Any

from fastapi import Query, Response
from pydantic import create_model

from app.requests.models.matrices import PARAMETERS, MatrixRequest, Selection
from app.requests.route import CurrentCall
from app.responses import models, views
from app.responses.answer import Answer, Blocks
from app.responses.download import download
from app.responses.formats import TEXT_FORMATS, pictures
from app.responses.problems import invalid
from app.routes import api_router
from app.runtime import supply
from fbmserve.numerics.families import FAMILIES, Family
from fbmserve.numerics.operator import power
from fbmserve.numerics.spec import exact
from fbmserve.store import tiles
from fbmserve.store.catalog import Record
from fbmserve.store.database import Database

router = api_router("matrices")


def _add(family: Family) -> None:
    own: dict[str, Any] = {family.domain.symbol: (PARAMETERS[family.domain], ...)}
    model: Any = create_model(f"{family.name}Request", __base__=MatrixRequest, **own)

    @router.get(f"/v1/matrices/{family.name}", summary=family.title, response_model=models.Matrix)
    async def matrix(call: CurrentCall, asked: Annotated[model, Query()]) -> Response:
        """At T = 1 and with method=explicit, every entry is the correctly rounded value of the paper's formula."""
        selection, rendering = asked.select(family, call.service.settings), asked.rendering(call)
        if selection.spec.decimals and rendering.format.kind != "text":
            raise invalid(
                "format",
                f"format={rendering.format.name} cannot hold decimal strings. Use format={' or '.join(TEXT_FORMATS)}, "
                "or leave out digits.",
            )
        record = await supply.obtain(call, selection.needs, asked.wait)
        return await download(call, _answer(call.service.database, selection, record), rendering)


def _answer(database: Database, selection: Selection, record: Record) -> Answer:
    spec, horizon, rows, columns = selection.spec, selection.horizon, selection.rows, selection.columns
    shape = (len(rows),) if spec.family.vector else (len(rows), len(columns))
    scale = 1.0 if spec.decimals else power(horizon, spec.family.exponent(spec.parameter))
    # Decimal strings are stored as the window itself.
    down, across = (range(len(rows)), range(len(columns))) if spec.decimals else (rows, columns)

    def blocks(start: int = 0, stop: int = len(rows), transposed: bool = False) -> Blocks:
        for band in tiles.bands(database, record, down[start:stop], across, transposed):
            if scale != 1:
                band *= scale
            yield band

    def draw(answer: Answer, figure: Any) -> None:
        title = f"{spec}, T={float(horizon):g}".replace("=", " = ")
        if spec.family.vector:
            pictures.magnitudes(figure, title, blocks(), rows)
        else:
            pictures.heat_map(figure, title, blocks(), rows, columns)

    stem = f"{spec.name}-{spec.family.domain.symbol}{exact(spec.parameter)}-L{spec.order}"
    stem += (f"-T{exact(horizon)}" if horizon != 1 else "") + (f"-{spec.method}" if spec.method != "explicit" else "")
    for name, span in (("rows", rows), ("cols", columns))[: len(shape)]:
        stem += f"-{name}{span.start}-{span.stop}" if len(span) < spec.order else ""
    return Answer(
        stem + (f"-digits{spec.decimals.digits}" if spec.decimals else ""),
        {
            **views.matrix(spec),
            **({"terms": selection.terms} if selection.terms else {}),
            "T": float(horizon),
            "shape": shape,
        },
        shape,
        blocks,
        identity=f"{record.fingerprint} {spec.order} {horizon} {rows} {columns} {selection.terms}",
        matrices=(record.id,),
        variable=spec.name,
        text_width=spec.dtype.itemsize + 3 if spec.decimals else 24,
        columns=partial(blocks, transposed=True),
        draw=draw,
        # A band, a copy of it on the way out, and the tiles being read.
        memory=(2 * min(spec.tile, len(rows), len(columns)) * max(shape) + 12 * spec.tile**2) * spec.dtype.itemsize,
    )


for _family in FAMILIES.values():
    _add(_family)
