"""The task `errors`: a table of the exact mean square errors of the polynomial methods.

A method of order L approximates fBm on [0, T] by a sum of L Legendre polynomials. Its error is the
expected integral over [0, T] of the squared difference from fBm. docs/mathematics.md derives it
under "Errors". This module only looks up the errors at T = 1, each from one of two sources:

- `projection` has a closed form, which needs no matrix. So has `karhunen-loeve` with all L terms.
- Every other error was computed along with the method's matrix, and is stored with it.

By self-similarity, the error on [0, T] is T^(2H+1) times that on [0, 1]. The relative error divides
it by the expected integral of the square of fBm, T^(2H+1) / (2H+1), and so does not depend on T.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from itertools import product
from typing import Annotated, Any

from pydantic import Field

from fbmserve.formats import Format, charts
from fbmserve.formats.answer import Answer
from fbmserve.formats.records import table_answer
from fbmserve.inputs.parameters import Horizon, Hurst, Order, Terms, limit
from fbmserve.limits import Limits
from fbmserve.numerics.matrices import eigen
from fbmserve.numerics.matrices.errors import PAPER_HURSTS, PAPER_ORDERS
from fbmserve.numerics.matrices.methods import closed_form_errors, has_terms
from fbmserve.numerics.matrices.operator import power, require_scale
from fbmserve.numerics.matrices.spec import Spec
from fbmserve.refusal import FbmError
from fbmserve.tasks.common import (
    DEFAULT_HORIZON,
    METHOD_HELP,
    TABLE_ROW_BYTES,
    TERMS_HELP,
    PolynomialMethodName,
    require_terms,
)
from fbmserve.tasks.task import Host, Matrix, PlottableRequest, Task

# For each H, the errors are computed or loaded at every order up to the largest one requested.
# This is an allowance for the memory of one H at one order.
_BYTES_PER_ORDER = 128


@dataclass(frozen=True)
class Approximation:
    """The subject of one row of the table: a method at one H and L, which `spec` holds.

    `terms` is the number of terms after which a Karhunen-Loève expansion is truncated. It is None
    if the request gives none, or if the method has no terms.
    """

    spec: Spec
    terms: int | None

    @property
    def needs_matrix(self) -> bool:
        """Whether the error must be read from a stored matrix, for lack of a closed form."""
        return self.terms is not None or closed_form_errors(self.spec.method) is None


class ErrorsRequest(PlottableRequest):
    H: Annotated[list[Hurst], limit("max_error_matrices")] = Field(
        default_factory=lambda: list(PAPER_HURSTS),
        description="The Hurst indices. By default, they are the paper's 0.1, 0.2, ..., 0.9.",
    )
    L: Annotated[list[Order], limit("max_error_values")] = Field(
        default_factory=list,
        description="The orders. By default, they are the paper's 4, 8, ..., 1024.",
    )
    T: Horizon = DEFAULT_HORIZON
    method: Annotated[list[PolynomialMethodName], limit("max_error_values")] = Field(
        ["explicit"], description=METHOD_HELP
    )
    terms: Annotated[list[Terms], limit("max_error_values")] = Field(
        default_factory=list,
        description=(
            f"{TERMS_HELP} By default, all L are kept. If terms is given and L is not, L is 1024, "
            "or more if that many terms need it."
        ),
    )

    def approximations(self, limits: Limits) -> list[Approximation]:
        """Check the request, and return each combination of method, H, L and terms.

        They are in the order of the table's rows: the method varies slowest, and terms fastest.
        """
        require_scale(self.T, 2 * max(self.H) + 1)
        orders = self._orders(limits)
        require_terms(self, self.method, max(self.terms, default=None), min(orders), limits)
        self._require_row_limit(orders, limits)

        approximations = []
        for method, hurst, order in product(self.method, self.H, orders):
            spec = Spec("K", hurst, order, method)
            for terms in self._truncations(method):
                approximations.append(Approximation(spec, terms))
        _require_matrix_limit(approximations, limits)
        return approximations

    def _orders(self, limits: Limits) -> list[int]:
        """Return the requested orders L, or the default ones."""
        if self.L:
            return self.L
        if self.terms:
            return [eigen.default_order(max(self.terms), limits.max_order)]
        allowed_orders = [order for order in PAPER_ORDERS if order <= limits.max_order]
        return allowed_orders or [1]  # a server's limit may be below all of the paper's orders

    def _truncations(self, method: str) -> Sequence[int | None]:
        """Return the values of `terms` that apply to a method, where None means no truncation."""
        if self.terms and has_terms(method):
            return self.terms
        return [None]

    def _require_row_limit(self, orders: list[int], limits: Limits) -> None:
        """Raise FbmError if the table would have too many rows, without building any of them."""
        rows_per_h_and_order = sum(len(self._truncations(method)) for method in self.method)
        row_count = rows_per_h_and_order * len(self.H) * len(orders)
        if row_count > limits.max_error_values:
            raise FbmError(
                "L",
                f"{row_count} errors are over the limit of {limits.max_error_values} in one "
                "answer. Ask for fewer values of H or L.",
            )


def _require_matrix_limit(approximations: list[Approximation], limits: Limits) -> None:
    """Raise FbmError if the errors need too many stored matrices."""
    # With method=explicit, all orders at one H share a key, and so count as one matrix.
    keys = {spec.key for spec in _matrix_specs(approximations)}
    if len(keys) > limits.max_error_matrices:
        raise FbmError(
            "L",
            f"These errors need {len(keys)} matrices, over the limit of "
            f"{limits.max_error_matrices}: a product method needs one for each H and L. "
            "Ask for fewer at a time.",
        )


def _matrix_specs(approximations: list[Approximation]) -> list[Spec]:
    """Return the matrices with which the errors that have no closed form are stored."""
    return [approximation.spec for approximation in approximations if approximation.needs_matrix]


async def run(request: ErrorsRequest, host: Host, format: Format) -> Answer:
    """Return the mean square error for each combination of method, H, L and terms, in that \
order. With no parameters, the result is the paper's Table 1."""
    approximations = request.approximations(host.limits)
    largest_order = max(approximation.spec.order for approximation in approximations)

    table_bytes = TABLE_ROW_BYTES * len(approximations)
    error_bytes = _BYTES_PER_ORDER * len(request.H) * largest_order
    await host.reserve("errors", table_bytes + error_bytes)

    matrices = await host.matrices(_matrix_specs(approximations))
    return await host.compute(partial(_answer, request, approximations, matrices, largest_order))


def _answer(
    request: ErrorsRequest,
    approximations: list[Approximation],
    matrices: dict[Spec, Matrix],
    largest_order: int,
) -> Answer:
    """Return the table, with a row for each approximation."""
    # All rows have the same columns. If one method has terms, the others report L as theirs.
    has_terms_column = any(has_terms(method) for method in request.method)

    rows = []
    for approximation in approximations:
        spec = approximation.spec
        terms = None
        if has_terms_column:
            terms = approximation.terms or spec.order
        unit_error = _unit_error(approximation, matrices, largest_order)
        rows.append(error_fields(spec, terms, request.T, unit_error))

    x_column = "terms" if request.terms else "L"
    return table_answer("errors", {"errors": rows}, rows, partial(_draw, rows, x_column))


def _unit_error(
    approximation: Approximation, matrices: dict[Spec, Matrix], largest_order: int
) -> float:
    """Return the mean square error at T = 1."""
    spec = approximation.spec
    if approximation.needs_matrix:
        return spec.select_error(matrices[spec].errors, approximation.terms)

    closed_form = closed_form_errors(spec.method)
    assert closed_form is not None
    # The closed form caches its results, so with one length for all rows it runs once for each H.
    errors_by_order = closed_form(spec.parameter, largest_order)
    return float(errors_by_order[spec.order - 1])


def error_fields(
    spec: Spec, terms: int | None, horizon: Fraction, unit_error: float
) -> dict[str, Any]:
    """Return the fields that report one error on [0, horizon], given the error at T = 1."""
    exponent = 2 * spec.parameter + 1
    fields = {
        "H": float(spec.parameter),
        "L": spec.order,
        "T": float(horizon),
        "method": spec.method,
        "error": unit_error * power(horizon, exponent),
        "relative_error": unit_error * float(exponent),
    }
    if terms:
        fields["terms"] = terms
    return fields


def _draw(rows: list[dict[str, Any]], x_column: str, answer: Answer, figure: Any) -> None:
    """Plot the errors against `x_column`, which is "L" or "terms".

    The other parameters go in the title if all rows agree on them, and otherwise in the legend,
    which has a curve for each of their combinations.
    """
    parameters = ["H", "T", "method"]
    if x_column != "L":
        parameters.append("L")

    title_parameters = []
    legend_parameters = []
    for name in parameters:
        distinct_values = {row[name] for row in rows}
        if len(distinct_values) == 1:
            title_parameters.append(name)
        else:
            legend_parameters.append(name)
    if not legend_parameters:  # a single curve still needs a label
        legend_parameters = ["method"]

    curves: dict[str, list[tuple[int, float]]] = {}
    for row in rows:
        points = curves.setdefault(_label(row, legend_parameters), [])
        points.append((row[x_column], row["error"]))

    title = f"Error at {_label(rows[0], title_parameters)}"
    x_label = "order L" if x_column == "L" else x_column
    charts.error_curves(figure, title, curves, (x_label, "mean square error"))


def _label(row: dict[str, Any], parameters: list[str]) -> str:
    """Return a row's values of these parameters as a text such as "H = 0.7, explicit"."""
    parts = []
    for name in parameters:
        if name == "method":
            parts.append(row[name])
        else:
            parts.append(f"{name} = {row[name]:.12g}")
    return ", ".join(parts)


TASK = Task(ErrorsRequest, run)
