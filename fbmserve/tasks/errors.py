"""The exact mean square error of each method."""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from itertools import product
from typing import Annotated, Any

from pydantic import Field

from fbmserve.formats import Format, pictures
from fbmserve.formats.answer import Answer
from fbmserve.formats.records import table_answer
from fbmserve.inputs.parameters import (
    Horizon,
    Hurst,
    Order,
    Terms,
    limit,
)
from fbmserve.limits import Limits
from fbmserve.numerics.matrices import eigen
from fbmserve.numerics.matrices.errors import PAPER_HURSTS, PAPER_ORDERS
from fbmserve.numerics.matrices.methods import closed_form_errors, has_terms
from fbmserve.numerics.matrices.operator import power, require_scale
from fbmserve.numerics.matrices.spec import Spec
from fbmserve.refusal import FbmError
from fbmserve.tasks.common import METHOD_HELP, ONE, TERMS_HELP, MethodName, require_terms
from fbmserve.tasks.task import Host, Pictured, Task


@dataclass(frozen=True)
class Entry:
    spec: Spec
    terms: int | None

    @property
    def is_stored(self) -> bool:
        """Whether its error comes with its matrix, and not from a closed form."""
        return bool(self.terms) or not closed_form_errors(self.spec.method)


class ErrorsRequest(Pictured):
    H: Annotated[list[Hurst], limit("max_error_matrices")] = Field(
        default_factory=lambda: list(PAPER_HURSTS),
        description="Hurst indices. Left out, the paper's 0.1, ..., 0.9.",
    )
    L: Annotated[list[Order], limit("max_error_values")] = Field(
        default_factory=list, description="Orders. Left out, the paper's 4, 8, ..., 1024."
    )
    T: Horizon = ONE
    method: Annotated[list[MethodName], limit("max_error_values")] = Field(
        ["explicit"], description=METHOD_HELP
    )
    terms: Annotated[list[Terms], limit("max_error_values")] = Field(
        default_factory=list,
        description=f"{TERMS_HELP} Left out, L. With terms, L is 1024 or what they need.",
    )

    def entries(self, limits: Limits) -> list[Entry]:
        """One for each method, H, L and terms, in that order."""
        require_scale(self.T, 2 * max(self.H) + 1)
        orders = self.L or [order for order in PAPER_ORDERS if order <= limits.max_order] or [1]
        if self.terms and not self.L:
            orders = [eigen.usual_order(max(self.terms), limits.max_order)]
        require_terms(self, self.method, max(self.terms, default=None), min(orders))
        cuts: dict[str, Sequence[int | None]] = {
            method: self.terms if self.terms and has_terms(method) else [None]
            for method in self.method
        }
        count = sum(len(cuts[method]) for method in self.method) * len(self.H) * len(orders)
        if count > (most := limits.max_error_values):
            raise FbmError(
                "L",
                f"{count} errors are over the limit of {most} in one answer. Ask for fewer values of H or L.",
            )
        specs = (Spec("K", H, L, method) for method, H, L in product(self.method, self.H, orders))
        entries = [Entry(spec, terms) for spec in specs for terms in cuts[spec.method]]
        stored = {entry.spec.key for entry in entries if entry.is_stored}
        if len(stored) > limits.max_error_matrices:
            raise FbmError(
                "L",
                f"These errors need {len(stored)} matrices, over the limit of {limits.max_error_matrices}: a product "
                "needs one for each H and L. Ask for fewer at a time.",
            )
        return entries


async def run(asked: ErrorsRequest, host: Host, format: Format) -> Answer:
    """One error for each method, H, L and terms, in that order. With no parameters, the paper's Table 1."""
    entries = asked.entries(host.limits)
    largest = max(entry.spec.order for entry in entries)
    # A row of the answer, and the errors at every order for each H.
    await host.reserve("errors", 2**12 * len(entries) + 2**7 * len(asked.H) * largest)
    matrices = await host.matrices(entry.spec for entry in entries if entry.is_stored)

    def row(entry: Entry) -> dict[str, Any]:
        spec, closed_form = entry.spec, closed_form_errors(entry.spec.method)
        if closed_form and not entry.is_stored:
            error = float(closed_form(spec.parameter, largest)[spec.order - 1])
        else:
            error = spec.error_among(matrices[spec].errors, entry.terms)
        # A table has the same columns in every row.
        terms = entry.terms or spec.order if any(map(has_terms, set(asked.method))) else None
        return error_fields(spec, terms, asked.T, error)

    def tabulate() -> Answer:
        rows = [row(entry) for entry in entries]
        return table_answer(
            "errors", {"errors": rows}, rows, partial(_draw, rows, "terms" if asked.terms else "L")
        )

    return await host.compute(tabulate)


def error_fields(spec: Spec, terms: int | None, horizon: Fraction, error: float) -> dict[str, Any]:
    """`error` is at T = 1."""
    exponent = 2 * spec.parameter + 1
    fields = {
        "H": float(spec.parameter),
        "L": spec.order,
        "T": float(horizon),
        "method": spec.method,
    }
    fields |= {"error": error * power(horizon, exponent), "relative_error": error * float(exponent)}
    return fields | ({"terms": terms} if terms else {})


def _draw(rows: list[dict[str, Any]], along: str, answer: Answer, figure: Any) -> None:
    """What all rows share goes in the title, and the rest in the legend."""

    def words(row: dict[str, Any], names: list[str]) -> str:
        return ", ".join(
            row[name] if name == "method" else f"{name} = {row[name]:.12g}" for name in names
        )

    others = ["H", "T", "method"] + ["L"] * (along != "L")
    shared = [name for name in others if len({row[name] for row in rows}) == 1]
    curves: dict[str, list[tuple[int, float]]] = {}
    for row in rows:
        label = words(row, [name for name in others if name not in shared] or ["method"])
        curves.setdefault(label, []).append((row[along], row["error"]))
    names = "order L" if along == "L" else along, "mean square error"
    pictures.error_curves(figure, f"Error at {words(rows[0], shared)}", curves, names)


TASK = Task(ErrorsRequest, run)
