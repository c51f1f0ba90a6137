"""/v1/matrices: K, A, P, F and S, whole or sliced, as floats or as decimal strings."""

from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from typing import Any

from fastapi import APIRouter, Response

from app import formats, parameters, schemas, supply, values, views
from app.download import download
from app.formats import pictures
from app.formats.answer import Answer, Blocks
from app.parameters import BY_DOMAIN, METHOD, WAIT, L, T
from app.problems import invalid
from app.query import Parameter, Query
from app.routes import route
from app.service import Call
from fbmserve.numerics.families import FAMILIES, Family
from fbmserve.numerics.operator import power
from fbmserve.numerics.spec import Decimals, Spec, exact
from fbmserve.settings import Limits
from fbmserve.store import tiles
from fbmserve.store.catalog import Record
from fbmserve.store.database import Database

router = APIRouter(tags=["matrices"])


def _slice(text: str, limits: Limits) -> tuple[int, int | None]:
    first, colon, last = text.partition(":")
    start = values.whole(first) if first.strip() or not colon else 0
    stop = (values.whole(last) if last.strip() else None) if colon else start + 1
    if start < 0 or (stop is not None and stop <= start):
        raise ValueError("it is negative or empty")
    return start, stop


ROWS = Parameter(
    "rows",
    "One row, or start:stop without stop, counted from 0. Default: all.",
    {"type": "string"},
    "0:16",
    lambda limits: "an index from 0, or start:stop with start below stop",
    _slice,
)
COLS = replace(ROWS, name="cols", help="Columns, written like rows.")
DIGITS = parameters.whole(
    "digits", "Answer with decimal strings of this many significant digits.", 1, lambda limits: limits.max_digits, 50
)
SELECTION: list[Parameter[Any]] = [L, T, METHOD, ROWS, COLS, DIGITS]


@dataclass(frozen=True)
class Selection:
    """A window of a matrix on [0, horizon]."""

    spec: Spec
    horizon: Fraction
    rows: range
    columns: range

    @property
    def needs(self) -> Spec:
        """The least that must be stored: a corner of a large matrix is a small matrix."""
        if self.spec.method != "explicit":
            return self.spec
        return replace(self.spec, order=max(self.rows.stop, self.columns.stop))


def select(query: Query, family: Family) -> Selection:
    parameter, order = query.require(BY_DOMAIN[family.domain]), query.require(L)
    horizon, method = parameters.horizon(query, family.exponent(parameter)), query.get(METHOD, "explicit")
    if method != "explicit" and family.name != "K":
        raise invalid("method", f"method={method} is for K alone. Leave method out for {family.name}.")
    if family.vector:
        query.refuse(COLS, f"{family.name} is a vector. Slice it with rows")
    rows, columns = _span(query, ROWS, order), range(1) if family.vector else _span(query, COLS, order)

    decimals = None
    if digits := query.get(DIGITS, None):
        if method != "explicit":
            raise invalid("digits", f"method={method} is computed in float64. Use method=explicit with digits.")
        if (entries := len(rows) * len(columns)) * digits > (most := query.limits.max_total_digits):
            raise invalid(
                "digits",
                f"{entries} entries of {digits} digits are over the limit of {most} digits in one answer. "
                f"Ask for at most {most // digits} entries at a time, with rows and cols, or for fewer digits.",
            )
        decimals = Decimals(digits, horizon, rows, columns)
    return Selection(Spec(family.name, parameter, order, method, decimals), horizon, rows, columns)


def _span(query: Query, parameter: Parameter[tuple[int, int | None]], order: int) -> range:
    start, stop = query.get(parameter, (0, None))
    if start >= order or (stop or 0) > order:
        name = parameter.name
        raise invalid(name, f"{name} reaches outside the matrix. With L={order}, it must lie within 0:{order}.")
    return range(start, stop or order)


def _answer(database: Database, selection: Selection, record: Record) -> Answer:
    spec, horizon, rows, columns = selection.spec, selection.horizon, selection.rows, selection.columns
    shape = (len(rows),) if spec.family.vector else (len(rows), len(columns))
    scale = 1.0 if spec.decimals else power(horizon, spec.family.exponent(spec.parameter))
    # Decimal strings are stored as the window itself.
    down, across = (range(len(rows)), range(len(columns))) if spec.decimals else (rows, columns)

    def blocks(start: int = 0, stop: int = len(rows), transposed: bool = False) -> Blocks:
        for band in tiles.bands(database, record, down[start:stop], across, transposed):
            if scale != 1:
                band *= scale
            yield band

    def draw(figure: Any) -> None:
        title = f"{spec}, T={float(horizon):g}".replace("=", " = ")
        if spec.family.vector:
            pictures.magnitudes(figure, title, blocks(), rows)
        else:
            pictures.heat_map(figure, title, blocks(), rows, columns)

    stem = f"{spec.name}-{spec.family.domain.symbol}{exact(spec.parameter)}-L{spec.order}"
    stem += (f"-T{exact(horizon)}" if horizon != 1 else "") + (f"-{spec.method}" if spec.method != "explicit" else "")
    for name, span in (("rows", rows), ("cols", columns))[: len(shape)]:
        stem += f"-{name}{span.start}-{span.stop}" if len(span) < spec.order else ""
    return Answer(
        stem + (f"-digits{spec.decimals.digits}" if spec.decimals else ""),
        {**views.matrix(spec), "T": float(horizon), "shape": shape},
        shape,
        blocks,
        identity=f"{record.fingerprint} {spec.order} {horizon} {rows} {columns}",
        matrices=(record.id,),
        variable=spec.name,
        text_width=spec.dtype.itemsize + 3 if spec.decimals else 24,
        columns=partial(blocks, transposed=True),
        draw=draw,
    )


def _add(family: Family) -> None:
    own = BY_DOMAIN[family.domain]
    known = [own, *SELECTION, formats.FORMAT, formats.SIZE, WAIT]

    @route(router, "GET", f"/v1/matrices/{family.name}", family.title, schemas.Matrix, known, [own, L])
    async def matrix(call: Call) -> Response:
        """At T = 1 and with method=explicit, every entry is the correctly rounded value of the paper's formula."""
        selection = select(call.query, family)
        format = formats.choose(call)
        if selection.spec.decimals and format.kind != "text":
            raise invalid(
                "format",
                f"format={format.name} cannot hold decimal strings. Use format={' or '.join(formats.TEXT_FORMATS)}, "
                "or leave out digits.",
            )
        record = await supply.obtain(call, selection.needs)
        return await download(call, _answer(call.service.database, selection, record), format)


for _family in FAMILIES.values():
    _add(_family)
