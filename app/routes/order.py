"""/v1/order: the smallest order that meets a tolerance."""

from fastapi import APIRouter, Response

from app import formats, parameters, schemas, supply
from app.download import download
from app.parameters import METHOD, WAIT, H, T
from app.problems import invalid
from app.routes import route
from app.routes.errors import error_fields, table_answer
from app.service import Call
from fbmserve.numerics import Array
from fbmserve.numerics.operator import power
from fbmserve.numerics.order import OutOfReach, smallest_order
from fbmserve.numerics.spec import Spec

router = APIRouter(tags=["errors"])

TOLERANCE = parameters.real("tolerance", "The largest acceptable mean square error.", 1e-300, 1e300, 1e-4)
RELATIVE = parameters.flag("relative", "Whether the tolerance is for the relative error. Default false.")
FORMAT = formats.parameter(formats.TEXT_FORMATS)


@route(
    router,
    "GET",
    "/v1/order",
    "The order for a tolerance",
    schemas.Order,
    [H, TOLERANCE, RELATIVE, T, METHOD, FORMAT, WAIT],
    [H, TOLERANCE],
)
async def order(call: Call) -> Response:
    """A tolerance that no allowed order meets gets 422, with an estimate of the best error in reach."""
    query = call.query
    hurst, tolerance, relative = query.require(H), query.require(TOLERANCE), query.get(RELATIVE, False)
    horizon, method = parameters.horizon(query, 2 * hurst + 1), query.get(METHOD, "explicit")
    format = formats.choose(call, FORMAT)

    async def stored_errors(spec: Spec) -> Array:
        errors = (await supply.obtain(call, spec)).errors
        assert errors is not None
        return errors

    scale = float(2 * hurst + 1) if relative else power(horizon, 2 * hurst + 1)
    try:
        spec, error = await smallest_order(hurst, method, tolerance, scale, query.limits.max_order, stored_errors)
    except OutOfReach as refusal:
        raise invalid(
            "tolerance", str(refusal), best_error=refusal.best_error, better_method=refusal.better_method
        ) from None
    fields = error_fields(spec, horizon, error) | {"tolerance": tolerance, "relative": relative}
    return await download(call, table_answer("order", fields, [fields]), format)
