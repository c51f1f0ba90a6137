"""/v1/order: the smallest order that meets a tolerance."""

from typing import Annotated

from fastapi import Query, Response

from app.requests.fields import require_scale
from app.requests.models.common import require_terms
from app.requests.models.errors import OrderRequest
from app.requests.route import CurrentCall
from app.responses import models
from app.responses.download import Rendering, download
from app.responses.formats import FORMATS, TEXT_FORMATS
from app.responses.negotiation import accepted
from app.responses.problems import invalid
from app.responses.records import table_answer
from app.routes import api_router
from app.routes.errors import error_fields
from app.runtime import supply
from fbmserve.numerics import Array
from fbmserve.numerics.operator import power
from fbmserve.numerics.order import OutOfReach, smallest_order
from fbmserve.numerics.spec import Spec

router = api_router("errors")


@router.get("/v1/order", summary="The order for a tolerance", response_model=models.Order)
async def order(call: CurrentCall, asked: Annotated[OrderRequest, Query()]) -> Response:
    """A tolerance that no allowed order meets gets 422, with an estimate of the best error in reach."""
    exponent, max_order = 2 * asked.H + 1, call.service.settings.max_order
    require_scale(asked.T, exponent)
    require_terms(asked, [asked.method], asked.terms, max_order)
    format = FORMATS[asked.format or accepted(call.headers.get(b"accept", b""), TEXT_FORMATS)]

    async def stored_errors(spec: Spec) -> Array:
        errors = (await supply.obtain(call, spec, asked.wait)).errors
        assert errors is not None
        return errors

    scale = float(exponent) if asked.relative else power(asked.T, exponent)
    try:
        spec, terms, error = await smallest_order(
            asked.H, asked.method, asked.terms, asked.tolerance, scale, max_order, stored_errors
        )
    except OutOfReach as refusal:
        raise invalid(
            "tolerance", str(refusal), best_error=refusal.best_error, better_method=refusal.better_method
        ) from None
    fields = error_fields(spec, terms, asked.T, error) | {"tolerance": asked.tolerance, "relative": asked.relative}
    return await download(call, table_answer("order", fields, [fields]), Rendering(format))
