"""The input of /v1/errors, /v1/order and /v1/eigenvalues."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Annotated

from pydantic import Field

from app.requests.fields import Horizon, Hurst, Order, Terms, limit, one_of, require_scale, where_it_applies
from app.requests.models.common import (
    FORMAT_HELP,
    METHOD_HELP,
    ONE,
    TERMS_HELP,
    Formatted,
    MethodName,
    Waiting,
    require_terms,
)
from app.responses.formats import TEXT_FORMATS
from app.responses.problems import invalid
from fbmserve.numerics import eigen
from fbmserve.numerics.errors import PAPER_HURSTS, PAPER_ORDERS
from fbmserve.numerics.methods import closed_form_errors, has_terms
from fbmserve.numerics.spec import Spec
from fbmserve.settings import Limits


@dataclass(frozen=True)
class Entry:
    spec: Spec
    terms: int | None

    @property
    def is_stored(self) -> bool:
        """Whether its error comes with its matrix, and not from a closed form."""
        return bool(self.terms) or not closed_form_errors(self.spec.method)


class ErrorsRequest(Formatted):
    H: Annotated[list[Hurst], limit("max_error_matrices")] = Field(
        default_factory=lambda: list(PAPER_HURSTS), description="Hurst indices. Left out, the paper's 0.1, ..., 0.9."
    )
    L: Annotated[list[Order], limit("max_error_values")] = Field(
        default_factory=list, description="Orders. Left out, the paper's 4, 8, ..., 1024."
    )
    T: Horizon = ONE
    method: Annotated[list[MethodName], limit("max_error_values")] = Field(["explicit"], description=METHOD_HELP)
    terms: Annotated[list[Terms], limit("max_error_values")] = Field(
        default_factory=list, description=f"{TERMS_HELP} Left out, L. With terms, L is 1024 or what they need."
    )

    def entries(self, limits: Limits) -> list[Entry]:
        """One for each method, H, L and terms, in that order."""
        require_scale(self.T, 2 * max(self.H) + 1)
        orders = self.L or [order for order in PAPER_ORDERS if order <= limits.max_order] or [1]
        if self.terms and not self.L:
            orders = [eigen.usual_order(max(self.terms), limits.max_order)]
        require_terms(self, self.method, max(self.terms, default=None), min(orders))
        cuts: dict[str, Sequence[int | None]] = {
            method: self.terms if self.terms and has_terms(method) else [None] for method in self.method
        }
        count = sum(len(cuts[method]) for method in self.method) * len(self.H) * len(orders)
        if count > (most := limits.max_error_values):
            raise invalid(
                "L", f"{count} errors are over the limit of {most} in one answer. Ask for fewer values of H or L."
            )
        specs = (Spec("K", H, L, method) for method, H, L in product(self.method, self.H, orders))
        entries = [Entry(spec, terms) for spec in specs for terms in cuts[spec.method]]
        stored = {entry.spec.key for entry in entries if entry.is_stored}
        if len(stored) > limits.max_error_matrices:
            raise invalid(
                "L",
                f"These errors need {len(stored)} matrices, over the limit of {limits.max_error_matrices}: a product "
                "needs one for each H and L. Ask for fewer at a time.",
            )
        return entries


class OrderRequest(Waiting):
    H: Hurst
    tolerance: float = Field(
        ge=1e-300, le=1e300, description="The largest acceptable mean square error.", examples=[1e-4]
    )
    relative: bool = Field(False, description="Whether the tolerance is for the relative error.")
    T: Horizon = ONE
    method: MethodName = Field("explicit", description=METHOD_HELP)
    terms: Terms | None = Field(None, description=f"{TERMS_HELP} Left out, the fewest that meet the tolerance.")
    format: Annotated[str, one_of(TEXT_FORMATS)] | None = Field(None, description=FORMAT_HELP)


class EigenvaluesRequest(Formatted):
    H: Hurst
    terms: Terms = Field(10, description="How many eigenvalues.")
    L: Order = where_it_applies(0, "The order of the matrix that they come from.", written="1024, or what terms needs")
    T: Horizon = ONE

    def spec(self, limits: Limits) -> Spec:
        require_scale(self.T, 2 * self.H + 1)
        order, needed = self.L or eigen.usual_order(self.terms, limits.max_order), eigen.least_order(self.terms)
        if order < needed:
            fault = (
                f"L={order} resolves {eigen.resolved_terms(order)} eigenvalues, and terms={self.terms} needs L={needed}"
            )
            if needed > limits.max_order:
                most = eigen.resolved_terms(limits.max_order)
                raise invalid("terms", f"{fault}, over the limit of {limits.max_order}. Ask for at most {most} terms.")
            raise invalid("terms", f"{fault}. Use L={needed} or more, or leave L out.")
        return Spec("K", self.H, order, eigen.KARHUNEN_LOEVE)
