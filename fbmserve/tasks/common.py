"""Parameters, help texts and checks that the tasks on the Legendre expansion share."""

from collections.abc import Iterable
from fractions import Fraction
from typing import Annotated

from fbmserve.inputs.parameters import one_of
from fbmserve.inputs.request import RequestModel
from fbmserve.numerics.matrices.eigen import KARHUNEN_LOEVE, min_order
from fbmserve.numerics.matrices.methods import POLYNOMIAL_METHODS, has_terms
from fbmserve.refusal import FbmError

PolynomialMethodName = Annotated[str, one_of(POLYNOMIAL_METHODS)]

METHOD_HELP = "How normals become Legendre coefficients. explicit is the paper's Theorem 1."
TERMS_HELP = "With method=karhunen-loeve: how many eigenfunctions, and so how many normals."

DEFAULT_HORIZON = Fraction(1)

# An allowance for the memory of one row in a table of errors or eigenvalues.
TABLE_ROW_BYTES = 4096


def require_terms(
    request: RequestModel, methods: Iterable[str], terms: int | None, order: int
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
    """
    if not any(has_terms(method) for method in methods):
        request.refuse(
            "terms", f"it is for method={KARHUNEN_LOEVE}. Leave it out, or use that method"
        )
    if terms and terms > order:
        raise FbmError(
            "terms",
            f"terms={terms} is more than the {order} that L={order} has. "
            f"Use fewer, or a larger L: L={min_order(terms)} resolves them.",
        )
