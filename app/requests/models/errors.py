"""The input of /v1/errors and /v1/order."""

from itertools import product
from typing import Annotated

from pydantic import Field

from app.requests.fields import Horizon, Hurst, Order, limit, one_of, require_scale
from app.requests.models.common import FORMAT_HELP, METHOD_HELP, ONE, Formatted, MethodName, Waiting
from app.responses.formats import TEXT_FORMATS
from app.responses.problems import invalid
from fbmserve.numerics.errors import PAPER_HURSTS, PAPER_ORDERS
from fbmserve.numerics.methods import closed_form_errors
from fbmserve.numerics.spec import Spec
from fbmserve.settings import Limits


class ErrorsRequest(Formatted):
    H: Annotated[list[Hurst], limit("max_error_matrices")] = Field(
        default_factory=lambda: list(PAPER_HURSTS), description="Hurst indices. Left out, the paper's 0.1, ..., 0.9."
    )
    L: Annotated[list[Order], limit("max_error_values")] = Field(
        default_factory=list, description="Orders. Left out, the paper's 4, 8, ..., 1024."
    )
    T: Horizon = ONE
    method: Annotated[list[MethodName], limit("max_error_values")] = Field(["explicit"], description=METHOD_HELP)

    def specs(self, limits: Limits) -> list[Spec]:
        """One for each method, H and L, in that order."""
        require_scale(self.T, 2 * max(self.H) + 1)
        orders = self.L or [order for order in PAPER_ORDERS if order <= limits.max_order] or [1]
        if (count := len(self.method) * len(self.H) * len(orders)) > (most := limits.max_error_values):
            raise invalid(
                "L", f"{count} errors are over the limit of {most} in one answer. Ask for fewer values of H or L."
            )
        specs = [Spec("K", H, L, method) for method, H, L in product(self.method, self.H, orders)]
        stored = {spec.key for spec in specs if not closed_form_errors(spec.method)}
        if len(stored) > limits.max_error_matrices:
            raise invalid(
                "L",
                f"These errors need {len(stored)} matrices, over the limit of {limits.max_error_matrices}: a product "
                "needs one for each H and L. Ask for fewer at a time.",
            )
        return specs


class OrderRequest(Waiting):
    H: Hurst
    tolerance: float = Field(
        ge=1e-300, le=1e300, description="The largest acceptable mean square error.", examples=[1e-4]
    )
    relative: bool = Field(False, description="Whether the tolerance is for the relative error.")
    T: Horizon = ONE
    method: MethodName = Field("explicit", description=METHOD_HELP)
    format: Annotated[str, one_of(TEXT_FORMATS)] | None = Field(None, description=FORMAT_HELP)
