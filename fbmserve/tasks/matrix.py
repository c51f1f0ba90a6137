"""K, A, P, F and S, whole or sliced, as floats or as decimal strings."""

from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from typing import Annotated, Any, cast

from pydantic import Field, PlainValidator, create_model

from fbmserve import numerals
from fbmserve.formats import TEXT_FORMATS, Format, pictures
from fbmserve.formats.answer import Answer, Blocks
from fbmserve.inputs.parameters import (
    Alpha,
    Beta,
    Horizon,
    Hurst,
    Order,
    Terms,
    limit,
    one_of,
    text_schema,
)
from fbmserve.inputs.request import RequestModel
from fbmserve.limits import Limits
from fbmserve.numerics.matrices.families import ALPHA, BETA, FAMILIES, HURST, Family
from fbmserve.numerics.matrices.methods import has_terms
from fbmserve.numerics.matrices.operator import power, require_scale
from fbmserve.numerics.matrices.spec import Decimals, Spec, exact
from fbmserve.refusal import FbmError
from fbmserve.tasks.common import METHOD_HELP, ONE, TERMS_HELP, MethodName, require_terms
from fbmserve.tasks.task import Host, Matrix, Pictured, Task

PARAMETERS = {HURST: Hurst, ALPHA: Alpha, BETA: Beta}


def _span(text: str) -> slice:
    first, colon, last = text.partition(":")
    start = numerals.whole(first) if first.strip() or not colon else 0
    stop = (numerals.whole(last) if last.strip() else None) if colon else start + 1
    if start < 0 or (stop is not None and stop <= start):
        raise ValueError("it is negative or empty")
    return slice(start, stop)


Span = Annotated[
    slice,
    PlainValidator(_span),
    text_schema("string", "an index from 0, or start:stop with start below stop", "0:16"),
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
    rows: Span | None = Field(
        None, description="One row, or start:stop without stop, counted from 0. Left out, all."
    )
    cols: Span | None = Field(None, description="Columns, written like rows.")
    digits: Annotated[int, Field(ge=1, examples=[50]), limit("max_digits")] | None = Field(
        None, description="Answer with decimal strings of this many significant digits."
    )

    def select(self, family: Family, limits: Limits) -> Selection:
        if (parameter := getattr(self, family.domain.symbol)) is None:
            raise self.left_out(family.domain.symbol, limits)
        require_scale(self.T, family.exponent(parameter))
        if self.method != "explicit" and family.name != "K":
            raise FbmError(
                "method",
                f"method={self.method} is for K alone. Leave method out for {family.name}.",
            )
        if family.vector:
            self.refuse("cols", f"{family.name} is a vector. Slice it with rows")
        require_terms(self, [self.method], self.terms, self.L)
        rows = self._range("rows", self.rows, "L")
        columns = (
            range(1)
            if family.vector
            else self._range("cols", self.cols, "terms" if self.terms else "L")
        )
        spec = Spec(
            family.name, parameter, self.L, self.method, self._decimals(rows, columns, limits)
        )
        return Selection(
            spec, self.T, rows, columns, self.terms or self.L if has_terms(self.method) else None
        )

    def _range(self, name: str, span: slice | None, bound: str) -> range:
        size = getattr(self, bound)
        if span and (span.start >= size or (span.stop or 0) > size):
            raise FbmError(
                name,
                f"{name} reaches outside the matrix. With {bound}={size}, it must lie within 0:{size}.",
            )
        return range(size)[span or slice(None)]

    def _decimals(self, rows: range, columns: range, limits: Limits) -> Decimals | None:
        if not self.digits:
            return None
        if self.method != "explicit":
            raise FbmError(
                "digits",
                f"method={self.method} is computed in float64. Use method=explicit with digits.",
            )
        if (entries := len(rows) * len(columns)) * self.digits > (most := limits.max_total_digits):
            raise FbmError(
                "digits",
                f"{entries} entries of {self.digits} digits are over the limit of {most} digits in one answer. "
                f"Ask for at most {most // self.digits} entries at a time, with rows and cols, or for fewer digits.",
            )
        return Decimals(self.digits, self.T, rows, columns)


class Named(RequestModel):
    name: Annotated[str, one_of(FAMILIES)] = Field("K", description="The matrix.")

    @property
    def family(self) -> Family:
        family = FAMILIES[self.name]
        for domain in PARAMETERS.keys() - {family.domain}:
            self.refuse(domain.symbol, f"name={family.name} takes {family.domain.symbol} instead")
        return family


class NamedWindow(Window, Named):
    H: Hurst | None = None
    alpha: Alpha | None = None
    beta: Beta | None = None


class MatrixRequest(Pictured, NamedWindow):
    pass


def request_for(family: Family) -> type[Pictured]:
    """For a door where the matrix is named already."""
    own: dict[str, Any] = {family.domain.symbol: (PARAMETERS[family.domain], ...)}
    model = create_model(f"{family.name}Request", __base__=(Pictured, Window), **own)
    model.family = family  # type: ignore[attr-defined]
    return cast("type[Pictured]", model)


async def run(asked: MatrixRequest, host: Host, format: Format) -> Answer:
    """At T = 1 and with method=explicit, every entry is the correctly rounded value of the paper's formula."""
    selection = asked.select(asked.family, host.limits)
    if selection.spec.decimals and format.kind != "text":
        fault = f"format={format.name} cannot hold decimal strings."
        raise FbmError(
            "format", f"{fault} Use format={' or '.join(TEXT_FORMATS)}, or leave out digits."
        )
    [matrix] = (await host.matrices([selection.needs])).values()
    return _answer(selection, matrix)


def _answer(selection: Selection, matrix: Matrix) -> Answer:
    spec, horizon, rows, columns = (
        selection.spec,
        selection.horizon,
        selection.rows,
        selection.columns,
    )
    shape = (len(rows),) if spec.family.vector else (len(rows), len(columns))
    scale = 1.0 if spec.decimals else power(horizon, spec.family.exponent(spec.parameter))
    # Decimal strings are stored as the window itself.
    down, across = (range(len(rows)), range(len(columns))) if spec.decimals else (rows, columns)

    def blocks(start: int = 0, stop: int = len(rows), transposed: bool = False) -> Blocks:
        for band in matrix.bands(down[start:stop], across, transposed):
            if scale != 1:
                band *= scale
            yield band

    def draw(answer: Answer, figure: Any) -> None:
        title = f"{spec}, T={float(horizon):g}".replace("=", " = ")
        if spec.family.vector:
            pictures.magnitudes(figure, title, blocks(), rows)
        else:
            pictures.heat_map(figure, title, blocks(), rows, columns)

    stem = f"{spec.name}-{spec.family.domain.symbol}{exact(spec.parameter)}-L{spec.order}"
    stem += (f"-T{exact(horizon)}" if horizon != 1 else "") + (
        f"-{spec.method}" if spec.method != "explicit" else ""
    )
    for name, span in (("rows", rows), ("cols", columns))[: len(shape)]:
        stem += f"-{name}{span.start}-{span.stop}" if len(span) < spec.order else ""
    return Answer(
        stem + (f"-digits{spec.decimals.digits}" if spec.decimals else ""),
        spec.fields
        | ({"terms": selection.terms} if selection.terms else {})
        | {"T": float(horizon), "shape": shape},
        shape,
        blocks,
        identity=f"{matrix.fingerprint} {spec.order} {horizon} {rows} {columns} {selection.terms}",
        variable=spec.name,
        text_width=spec.dtype.itemsize + 3 if spec.decimals else 24,
        columns=partial(blocks, transposed=True),
        draw=draw,
        # A band, a copy of it on the way out, and the tiles being read.
        memory=(2 * min(spec.tile, len(rows), len(columns)) * max(shape) + 12 * spec.tile**2)
        * spec.dtype.itemsize,
    )


TASK = Task(MatrixRequest, run, argument="name")
