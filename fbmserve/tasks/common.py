"""What the requests of several tasks have in common."""

from collections.abc import Iterable
from fractions import Fraction
from typing import Annotated

from fbmserve.inputs.parameters import one_of
from fbmserve.inputs.request import RequestModel
from fbmserve.numerics.matrices.eigen import KARHUNEN_LOEVE, least_order
from fbmserve.numerics.matrices.methods import POLYNOMIAL_METHODS, has_terms
from fbmserve.refusal import FbmError

MethodName = Annotated[str, one_of(POLYNOMIAL_METHODS)]

METHOD_HELP = "How normals become Legendre coefficients. explicit is the paper's Theorem 1."
TERMS_HELP = "With method=karhunen-loeve: how many eigenfunctions, and so how many normals."
ONE = Fraction(1)


def require_terms(
    asked: RequestModel, methods: Iterable[str], terms: int | None, order: int
) -> None:
    """For a request that takes `terms`, with the most of them and its least order."""
    if not any(map(has_terms, methods)):
        asked.refuse(
            "terms", f"it is for method={KARHUNEN_LOEVE}. Leave it out, or use that method"
        )
    if terms and terms > order:
        fault = f"terms={terms} is more than the {order} that L={order} has."
        raise FbmError(
            "terms", f"{fault} Use fewer, or a larger L: L={least_order(terms)} resolves them."
        )
