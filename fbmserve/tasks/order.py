"""The smallest order that meets a tolerance."""

from typing import Annotated, ClassVar

from pydantic import Field

from fbmserve.formats import TEXT_FORMATS, Format
from fbmserve.formats.answer import Answer
from fbmserve.formats.records import table_answer
from fbmserve.inputs.parameters import (
    Horizon,
    Hurst,
    Terms,
    one_of,
)
from fbmserve.numerics import Array
from fbmserve.numerics.matrices.operator import power, require_scale
from fbmserve.numerics.matrices.order import smallest_order
from fbmserve.numerics.matrices.spec import Spec
from fbmserve.tasks.common import METHOD_HELP, ONE, TERMS_HELP, MethodName, require_terms
from fbmserve.tasks.errors import error_fields
from fbmserve.tasks.task import FORMAT_HELP, Host, Task, TaskRequest


class OrderRequest(TaskRequest):
    H: Hurst
    tolerance: float = Field(
        ge=1e-300,
        le=1e300,
        description="The largest acceptable mean square error.",
        examples=[1e-4],
    )
    relative: bool = Field(False, description="Whether the tolerance is for the relative error.")
    T: Horizon = ONE
    method: MethodName = Field("explicit", description=METHOD_HELP)
    terms: Terms | None = Field(
        None, description=f"{TERMS_HELP} Left out, the fewest that meet the tolerance."
    )
    format: Annotated[str, one_of(TEXT_FORMATS)] | None = Field(None, description=FORMAT_HELP)

    formats: ClassVar[tuple[str, ...]] = TEXT_FORMATS


async def run(asked: OrderRequest, host: Host, format: Format) -> Answer:
    """A tolerance that no allowed order meets is refused, with an estimate of the best error in reach."""
    exponent, max_order = 2 * asked.H + 1, host.limits.max_order
    require_scale(asked.T, exponent)
    require_terms(asked, [asked.method], asked.terms, max_order)

    async def errors_of(spec: Spec) -> Array:
        return (await host.matrices([spec]))[spec].errors

    scale = float(exponent) if asked.relative else power(asked.T, exponent)
    spec, terms, error = await smallest_order(
        asked.H, asked.method, asked.terms, asked.tolerance, scale, max_order, errors_of
    )
    fields = error_fields(spec, terms, asked.T, error) | {
        "tolerance": asked.tolerance,
        "relative": asked.relative,
    }
    return table_answer("order", fields, [fields])


TASK = Task(OrderRequest, run)
