"""/v1/errors: the exact mean square error of each method."""

from dataclasses import replace
from fractions import Fraction
from typing import Annotated, Any

from fastapi import Query, Response

from app.requests.models.errors import Entry, ErrorsRequest
from app.requests.route import CurrentCall
from app.responses import models
from app.responses.answer import Answer
from app.responses.download import download
from app.responses.formats import pictures
from app.responses.records import table_answer
from app.routes import api_router
from app.runtime import supply, threads
from fbmserve.numerics.methods import closed_form_errors, has_terms
from fbmserve.numerics.operator import power
from fbmserve.numerics.spec import Spec

router = api_router("errors")


@router.get("/v1/errors", summary="Mean square errors", response_model=models.Errors)
async def errors(call: CurrentCall, asked: Annotated[ErrorsRequest, Query()]) -> Response:
    """One error for each method, H, L and terms, in that order. With no parameters, the paper's Table 1."""
    entries, rendering = asked.entries(call.service.settings), asked.rendering(call)
    largest = max(entry.spec.order for entry in entries)
    # A row of the answer, and the errors at every order for each H.
    await call.memory.hold("errors", 2**12 * len(entries) + 2**7 * len(asked.H) * largest)
    records = await supply.obtain_all(call, [entry.spec for entry in entries if entry.is_stored], asked.wait)

    def row(entry: Entry) -> dict[str, Any]:
        spec, closed_form = entry.spec, closed_form_errors(entry.spec.method)
        if closed_form and not entry.is_stored:
            error = float(closed_form(spec.parameter, largest)[spec.order - 1])
        else:
            error = records[spec].error_at(spec.order, entry.terms)
        # A table has the same columns in every row.
        terms = entry.terms or spec.order if any(map(has_terms, set(asked.method))) else None
        return error_fields(spec, terms, asked.T, error)

    def tabulate() -> Answer:
        rows = [row(entry) for entry in entries]
        answer = table_answer("errors", {"errors": rows}, rows)
        return replace(
            answer,
            matrices=tuple({record.id for record in records.values()}),
            draw=lambda _, figure: _draw(figure, rows, "terms" if asked.terms else "L"),
        )

    return await download(call, await threads.run(tabulate, pool=threads.pool_for(call.memory)), rendering)


def error_fields(spec: Spec, terms: int | None, horizon: Fraction, error: float) -> dict[str, Any]:
    """`error` is at T = 1."""
    exponent = 2 * spec.parameter + 1
    fields = {"H": float(spec.parameter), "L": spec.order, "T": float(horizon), "method": spec.method}
    fields |= {"error": error * power(horizon, exponent), "relative_error": error * float(exponent)}
    return fields | ({"terms": terms} if terms else {})


def _draw(figure: Any, rows: list[dict[str, Any]], along: str) -> None:
    """What all rows share goes in the title, and the rest in the legend."""

    def words(row: dict[str, Any], names: list[str]) -> str:
        return ", ".join(row[name] if name == "method" else f"{name} = {row[name]:.12g}" for name in names)

    others = ["H", "T", "method"] + ["L"] * (along != "L")
    shared = [name for name in others if len({row[name] for row in rows}) == 1]
    curves: dict[str, list[tuple[int, float]]] = {}
    for row in rows:
        label = words(row, [name for name in others if name not in shared] or ["method"])
        curves.setdefault(label, []).append((row[along], row["error"]))
    names = "order L" if along == "L" else along, "mean square error"
    pictures.error_curves(figure, f"Error at {words(rows[0], shared)}", curves, names)
