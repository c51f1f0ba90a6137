"""Which matrix, and which part of it: the input of /v1/matrices and /v1/jobs."""

from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Annotated

from pydantic import ConfigDict, Field, PlainValidator

from app.requests import values
from app.requests.adapter import RequestModel
from app.requests.fields import Alpha, Beta, Horizon, Hurst, Order, Terms, limit, one_of, require_scale, text_schema
from app.requests.models.common import METHOD_HELP, ONE, TERMS_HELP, Formatted, MethodName, Page, require_terms
from app.responses.problems import invalid
from fbmserve.numerics.families import ALPHA, BETA, FAMILIES, HURST, Family
from fbmserve.numerics.methods import has_terms
from fbmserve.numerics.spec import Decimals, Spec
from fbmserve.settings import Limits
from fbmserve.store.jobs import STATES

PARAMETERS = {HURST: Hurst, ALPHA: Alpha, BETA: Beta}


def _span(text: str) -> slice:
    first, colon, last = text.partition(":")
    start = values.whole(first) if first.strip() or not colon else 0
    stop = (values.whole(last) if last.strip() else None) if colon else start + 1
    if start < 0 or (stop is not None and stop <= start):
        raise ValueError("it is negative or empty")
    return slice(start, stop)


Span = Annotated[
    slice, PlainValidator(_span), text_schema("string", "an index from 0, or start:stop with start below stop", "0:16")
]


@dataclass(frozen=True)
class Selection:
    """A window of a matrix on [0, horizon]."""

    spec: Spec
    horizon: Fraction
    rows: range
    columns: range
    terms: int | None  # with a method that has them

    @property
    def needs(self) -> Spec:
        """The least that must be stored: a corner of a large matrix is a small matrix."""
        if self.spec.method != "explicit":
            return self.spec
        return replace(self.spec, order=max(self.rows.stop, self.columns.stop))


class Window(RequestModel):
    """All that names a window, but for the family and its parameter."""

    L: Order
    T: Horizon = ONE
    method: MethodName = Field("explicit", description=METHOD_HELP)
    terms: Terms | None = Field(None, description=f"{TERMS_HELP} Left out, L.")
    rows: Span | None = Field(None, description="One row, or start:stop without stop, counted from 0. Left out, all.")
    cols: Span | None = Field(None, description="Columns, written like rows.")
    digits: Annotated[int, Field(ge=1, examples=[50]), limit("max_digits")] | None = Field(
        None, description="Answer with decimal strings of this many significant digits."
    )

    def select(self, family: Family, limits: Limits) -> Selection:
        if (parameter := getattr(self, family.domain.symbol)) is None:
            raise self.missing(family.domain.symbol, limits)
        require_scale(self.T, family.exponent(parameter))
        if self.method != "explicit" and family.name != "K":
            raise invalid("method", f"method={self.method} is for K alone. Leave method out for {family.name}.")
        if family.vector:
            self.refuse("cols", f"{family.name} is a vector. Slice it with rows")
        require_terms(self, [self.method], self.terms, self.L)
        rows = self._range("rows", self.rows, "L")
        columns = range(1) if family.vector else self._range("cols", self.cols, "terms" if self.terms else "L")
        spec = Spec(family.name, parameter, self.L, self.method, self._decimals(rows, columns, limits))
        return Selection(spec, self.T, rows, columns, self.terms or self.L if has_terms(self.method) else None)

    def _range(self, name: str, span: slice | None, bound: str) -> range:
        size = getattr(self, bound)
        if span and (span.start >= size or (span.stop or 0) > size):
            raise invalid(name, f"{name} reaches outside the matrix. With {bound}={size}, it must lie within 0:{size}.")
        return range(size)[span or slice(None)]

    def _decimals(self, rows: range, columns: range, limits: Limits) -> Decimals | None:
        if not self.digits:
            return None
        if self.method != "explicit":
            raise invalid("digits", f"method={self.method} is computed in float64. Use method=explicit with digits.")
        if (entries := len(rows) * len(columns)) * self.digits > (most := limits.max_total_digits):
            raise invalid(
                "digits",
                f"{entries} entries of {self.digits} digits are over the limit of {most} digits in one answer. "
                f"Ask for at most {most // self.digits} entries at a time, with rows and cols, or for fewer digits.",
            )
        return Decimals(self.digits, self.T, rows, columns)


class MatrixRequest(Formatted, Window):
    """Each matrix's route adds its own parameter to this: H, alpha or beta."""


class Named(RequestModel):
    name: Annotated[str, one_of(FAMILIES)] = Field("K", description="The matrix.")

    @property
    def family(self) -> Family:
        family = FAMILIES[self.name]
        for domain in PARAMETERS.keys() - {family.domain}:
            self.refuse(domain.symbol, f"name={family.name} takes {family.domain.symbol} instead")
        return family


class JobRequest(Window, Named):
    model_config = ConfigDict(json_schema_extra={"examples": [{"name": "K", "H": 0.7, "L": 64}]})

    H: Hurst | None = None
    alpha: Alpha | None = None
    beta: Beta | None = None


class JobsRequest(Page):
    state: list[Annotated[str, one_of(STATES)]] = Field(
        default_factory=list, max_length=100, description="Only jobs in these states."
    )
