"""What several request models have in common."""

from collections.abc import Iterable
from fractions import Fraction
from typing import Annotated

from pydantic import Field

from app.requests.adapter import RequestModel
from app.requests.fields import Inches, limit, one_of, where_it_applies
from app.responses.download import Rendering
from app.responses.formats import FORMATS
from app.responses.negotiation import accepted
from app.responses.problems import invalid
from app.runtime.service import Call
from fbmserve.numerics.eigen import KARHUNEN_LOEVE, least_order
from fbmserve.numerics.methods import POLYNOMIAL_METHODS, has_terms

FormatName = Annotated[str, one_of(FORMATS)]
MethodName = Annotated[str, one_of(POLYNOMIAL_METHODS)]

FORMAT_HELP = "The format. Left out, what Accept asks for, else json."
METHOD_HELP = "How normals become Legendre coefficients. explicit is the paper's Theorem 1."
TERMS_HELP = "With method=karhunen-loeve: how many eigenfunctions, and so how many normals."
ONE = Fraction(1)
DEFAULT_WAIT = 30


class Waiting(RequestModel):
    """For a route that may need a matrix that is not stored."""

    wait: Annotated[float, Field(ge=0, examples=[30]), limit("max_wait")] = where_it_applies(
        DEFAULT_WAIT,
        "Seconds to wait for a matrix that is not stored, or for memory.",
        written=f"{DEFAULT_WAIT}, or the server's limit if that is less",
    )


class Formatted(Waiting):
    """For a route that answers in any format."""

    format: FormatName | None = Field(None, description=FORMAT_HELP)
    size: Inches = where_it_applies(
        (8.0, 5.0), "A picture's width and height in inches. A PNG has 200 pixels to the inch.", written="8x5"
    )

    def rendering(self, call: Call) -> Rendering:
        """By `format`, else by the Accept header."""
        format = FORMATS[self.format or accepted(call.headers.get(b"accept", b""), tuple(FORMATS))]
        if format.kind != "picture":
            self.refuse("size", "it is for pictures. Leave it out, or use format=png")
        return Rendering(format, self.size)


def require_terms(asked: RequestModel, methods: Iterable[str], terms: int | None, order: int) -> None:
    """For a request that takes `terms`, with the most of them and its least order."""
    if not any(map(has_terms, methods)):
        asked.refuse("terms", f"it is for method={KARHUNEN_LOEVE}. Leave it out, or use that method")
    if terms and terms > order:
        fault = f"terms={terms} is more than the {order} that L={order} has."
        raise invalid("terms", f"{fault} Use fewer, or a larger L: L={least_order(terms)} resolves them.")


class Page(RequestModel):
    limit: int = Field(100, ge=1, le=1000, description="Entries on a page.", examples=[100])
    offset: int = Field(0, ge=0, le=2**31 - 1, description="Entries to skip.", examples=[0])
