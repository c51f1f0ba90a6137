"""/v1/errors: the exact mean square error of each method."""

from dataclasses import replace
from fractions import Fraction
from typing import Annotated, Any

from fastapi import Query, Response

from app.requests.models.errors import ErrorsRequest
from app.requests.route import CurrentCall
from app.responses import models
from app.responses.answer import Answer
from app.responses.download import download
from app.responses.formats import pictures
from app.responses.records import table_answer
from app.routes import api_router
from app.runtime import supply, threads
from fbmserve.numerics.methods import closed_form_errors
from fbmserve.numerics.operator import power
from fbmserve.numerics.spec import Spec

router = api_router("errors")


@router.get("/v1/errors", summary="Mean square errors", response_model=models.Errors)
async def errors(call: CurrentCall, asked: Annotated[ErrorsRequest, Query()]) -> Response:
    """One error for each method, H and L, in that order. With no parameters, the paper's Table 1."""
    specs, rendering = asked.specs(call.service.settings), asked.rendering(call)
    largest = max(spec.order for spec in specs)
    # A row of the answer, and the errors at every order for each H.
    await call.memory.hold("errors", 2**12 * len(specs) + 2**7 * len(asked.H) * largest)
    records = await supply.obtain_all(call, [spec for spec in specs if not closed_form_errors(spec.method)], asked.wait)

    def at_unit_horizon(spec: Spec) -> float:
        closed_form = closed_form_errors(spec.method)
        return (
            float(closed_form(spec.parameter, largest)[spec.order - 1])
            if closed_form
            else records[spec].error_at(spec.order)
        )

    def tabulate() -> Answer:
        rows = [error_fields(spec, asked.T, at_unit_horizon(spec)) for spec in specs]
        answer = table_answer("errors", {"errors": rows}, rows)
        return replace(
            answer,
            matrices=tuple({record.id for record in records.values()}),
            draw=lambda _, figure: _draw(figure, rows),
        )

    return await download(call, await threads.run(tabulate, pool=threads.pool_for(call.memory)), rendering)


def error_fields(spec: Spec, horizon: Fraction, error: float) -> dict[str, Any]:
    """`error` is at T = 1."""
    exponent = 2 * spec.parameter + 1
    fields = {"H": float(spec.parameter), "L": spec.order, "T": float(horizon), "method": spec.method}
    return fields | {"error": error * power(horizon, exponent), "relative_error": error * float(exponent)}


def _draw(figure: Any, rows: list[dict[str, Any]]) -> None:
    """What all rows share goes in the title, and the rest in the legend."""

    def words(row: dict[str, Any], names: list[str]) -> str:
        return ", ".join(row[name] if name == "method" else f"{name} = {row[name]:.12g}" for name in names)

    shared = [name for name in ("H", "T", "method") if len({row[name] for row in rows}) == 1]
    curves: dict[str, list[tuple[int, float]]] = {}
    for row in rows:
        label = words(row, [name for name in ("H", "method") if name not in shared] or ["method"])
        curves.setdefault(label, []).append((row["L"], row["error"]))
    pictures.error_curves(figure, f"Error at {words(rows[0], shared)}", curves)
