"""Parameters, help texts and checks that the tasks on the Legendre expansion share."""

from collections.abc import Iterable
from fractions import Fraction
from typing import Annotated

from fbmserve.inputs.parameters import one_of
from fbmserve.inputs.request import RequestModel
from fbmserve.limits import Limits
from fbmserve.messages import Message, Remedy, Setting
from fbmserve.numerics.matrices.eigen import KARHUNEN_LOEVE, min_order
from fbmserve.numerics.matrices.methods import POLYNOMIAL_METHODS, has_terms
from fbmserve.refusal import FbmError

PolynomialMethodName = Annotated[str, one_of(POLYNOMIAL_METHODS)]

METHOD_HELP = (
    "The method that turns standard normals into Legendre coefficients. The method explicit is "
    "the paper's Theorem 1."
)
TERMS_HELP = "The number of eigenfunctions that method=karhunen-loeve keeps. Each takes one normal."

DEFAULT_HORIZON = Fraction(1)

# An allowance for the memory of one row in a table of errors or eigenvalues.
TABLE_ROW_BYTES = 4096


def require_terms(
    request: RequestModel, methods: Iterable[str], terms: int | None, order: int, limits: Limits
) -> None:
    """Raise FbmError if the request has a `terms` that would be ignored, or that exceeds L.

    Parameters
    ----------
    request
        A request that has the parameter `terms`.
    methods
        The methods that it names. If `terms` was sent, at least one of them must use it.
    terms
        The largest number of terms that it asks for, or None if it leaves them out.
    order
        The smallest order L that it asks for. A matrix of order L has L eigenvectors.
    limits
        They bound the L that a remedy may propose.
    """
    if not any(has_terms(method) for method in methods):
        method = Setting(method=KARHUNEN_LOEVE)
        request.refuse("terms", "it is for ", method, ". Leave it out, or use that method")
    if not terms or terms <= order:
        return

    needed_order = min_order(terms)
    # One order cannot stand in for a list of them.
    sent_orders = getattr(request, "L", None)
    has_several_orders = isinstance(sent_orders, list) and len(sent_orders) > 1
    advice = Setting if has_several_orders or needed_order > limits.max_order else Remedy
    raise FbmError(
        "terms",
        Message(
            Setting(terms=terms),
            f" is more than the {order} eigenfunctions that ",
            Setting(L=order),
            " has. Use fewer terms, or a larger L: ",
            advice(L=needed_order),
            " resolves them.",
        ),
    )
