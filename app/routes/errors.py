"""/v1/errors: the exact mean square error of each method."""

from dataclasses import replace
from fractions import Fraction
from itertools import product
from typing import Any

import numpy as np
from fastapi import APIRouter, Response

from app import formats, parameters, schemas, supply, threads
from app.download import download
from app.formats import pictures, text
from app.formats.answer import Answer
from app.parameters import WAIT, T
from app.problems import invalid
from app.routes import route
from app.service import Call
from fbmserve.numerics.errors import PAPER_HURSTS, PAPER_ORDERS
from fbmserve.numerics.methods import closed_form_errors
from fbmserve.numerics.operator import power
from fbmserve.numerics.spec import Spec

router = APIRouter(tags=["errors"])

HS = replace(parameters.H, many=True, help="Hurst indices. Default: the paper's 0.1, 0.2, ..., 0.9.")
LS = replace(parameters.L, many=True, help="Orders. Default: the paper's 4, 8, ..., 1024.")
METHODS = replace(parameters.METHOD, many=True)


@route(
    router,
    "GET",
    "/v1/errors",
    "Mean square errors",
    schemas.Errors,
    [HS, LS, T, METHODS, formats.FORMAT, formats.SIZE, WAIT],
)
async def errors(call: Call) -> Response:
    """One error for each method, H and L, in that order. With no parameters, the paper's Table 1."""
    query, limits = call.query, call.service.settings
    most = limits.max_error_values
    hursts = query.many(HS, limits.max_error_matrices) or PAPER_HURSTS
    orders = query.many(LS, most) or [order for order in PAPER_ORDERS if order <= limits.max_order] or [1]
    methods = query.many(METHODS, most) or ["explicit"]
    horizon = parameters.horizon(query, 2 * max(hursts) + 1)
    format = formats.choose(call)
    if (count := len(methods) * len(hursts) * len(orders)) > most:
        raise invalid(
            "L", f"{count} errors are over the limit of {most} in one answer. Ask for fewer values of H or L."
        )

    specs = [Spec("K", H, L, method) for method, H, L in product(methods, hursts, orders)]
    stored = [spec for spec in specs if not closed_form_errors(spec.method)]
    if (count := len({spec.key for spec in stored})) > limits.max_error_matrices:
        raise invalid(
            "L",
            f"These errors need {count} matrices, over the limit of {limits.max_error_matrices}: a product needs "
            "one for each H and L. Ask for fewer at a time.",
        )
    records = await supply.obtain_all(call, stored)

    def at_unit_horizon(spec: Spec) -> float:
        closed_form = closed_form_errors(spec.method)
        return (
            float(closed_form(spec.parameter, max(orders))[spec.order - 1])
            if closed_form
            else records[spec].error_at(spec.order)
        )

    def tabulate() -> Answer:
        rows = [error_fields(spec, horizon, at_unit_horizon(spec)) for spec in specs]
        answer = table_answer("errors", {"errors": rows}, rows)
        return replace(
            answer, matrices=tuple({record.id for record in records.values()}), draw=lambda figure: _draw(figure, rows)
        )

    return await download(call, await threads.run(tabulate, pool=threads.pool_for(len(hursts) * max(orders))), format)


def error_fields(spec: Spec, horizon: Fraction, error: float) -> dict[str, Any]:
    """`error` is at T = 1."""
    exponent = 2 * spec.parameter + 1
    fields = {"H": float(spec.parameter), "L": spec.order, "T": float(horizon), "method": spec.method}
    return fields | {"error": error * power(horizon, exponent), "relative_error": error * float(exponent)}


def table_answer(name: str, fields: dict[str, Any], rows: list[dict[str, Any]]) -> Answer:
    """Rows of named values. Binary formats hold the columns that are numbers."""
    numbers = np.array([[value for value in row.values() if not isinstance(value, str)] for row in rows], float)
    return Answer(
        name,
        fields,
        numbers.shape,
        lambda start, stop: iter([numbers[start:stop]]),
        identity=repr(rows),
        variable=name,
        in_fields=True,
        table=lambda: iter([text.cells([list(rows[0]), *(list(row.values()) for row in rows)])]),
    )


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
