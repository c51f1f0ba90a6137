"""The task `order`: the smallest order L whose mean square error meets a tolerance.

The search is in numerics/matrices/order.py, and works with the errors at T = 1. This module gives
it the factor that turns such an error into the quantity that the tolerance bounds: T^(2H+1) for the
error on [0, T], or 2H+1 for the relative error. The task `errors` defines both.
"""

from functools import partial
from typing import Annotated, ClassVar

from pydantic import Field

from fbmserve.formats import TEXT_FORMATS, Format
from fbmserve.formats.answer import Answer
from fbmserve.formats.records import table_answer
from fbmserve.inputs.parameters import Horizon, Hurst, Terms, one_of
from fbmserve.numerics import Array
from fbmserve.numerics.matrices.operator import power, require_scale
from fbmserve.numerics.matrices.order import smallest_order
from fbmserve.numerics.matrices.spec import Spec
from fbmserve.tasks.common import (
    DEFAULT_HORIZON,
    METHOD_HELP,
    TERMS_HELP,
    PolynomialMethodName,
    require_terms,
)
from fbmserve.tasks.errors import error_fields
from fbmserve.tasks.task import FORMAT_HELP, Host, Task, TaskRequest

# Round numbers near the ends of float64's range, which exclude zero and infinity.
_MIN_TOLERANCE = 1e-300
_MAX_TOLERANCE = 1e300


class OrderRequest(TaskRequest):
    H: Hurst
    tolerance: float = Field(
        ge=_MIN_TOLERANCE,
        le=_MAX_TOLERANCE,
        description="The largest acceptable mean square error.",
        examples=[1e-4],
    )
    relative: bool = Field(
        False,
        description="Apply the tolerance to the relative error, and not to the absolute error.",
    )
    T: Horizon = DEFAULT_HORIZON
    method: PolynomialMethodName = Field("explicit", description=METHOD_HELP)
    terms: Terms | None = Field(
        None, description=f"{TERMS_HELP} By default, the fewest that meet the tolerance are kept."
    )

    # The answer is a single record, which is offered only as text.
    format: Annotated[str, one_of(TEXT_FORMATS)] | None = Field(None, description=FORMAT_HELP)
    formats: ClassVar[tuple[str, ...]] = TEXT_FORMATS


async def run(request: OrderRequest, host: Host, format: Format) -> Answer:
    """Return the smallest order L whose mean square error meets a tolerance. If no allowed order \
meets it, the refusal estimates the smallest error that can be reached."""
    exponent = 2 * request.H + 1
    max_order = host.limits.max_order
    require_scale(request.T, exponent)
    require_terms(request, [request.method], request.terms, max_order, host.limits)

    scale = float(exponent) if request.relative else power(request.T, exponent)
    spec, terms, unit_error = await smallest_order(
        request.H,
        request.method,
        request.terms,
        request.tolerance,
        scale,
        max_order,
        partial(_stored_errors, host),
    )

    fields = error_fields(spec, terms, request.T, unit_error)
    fields["tolerance"] = request.tolerance
    fields["relative"] = request.relative
    return table_answer("order", fields, [fields])


async def _stored_errors(host: Host, spec: Spec) -> Array:
    """Return the errors at T = 1 that are stored with a matrix, which is computed if necessary."""
    matrices = await host.matrices([spec])
    return matrices[spec].errors


TASK = Task(OrderRequest, run)
