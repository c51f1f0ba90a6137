"""The task `matrix`: a matrix of the Legendre expansion, whole or in part.

There are five families: the matrices K, A, P and S, and the vector F. Each has one parameter, which
is H, alpha or beta (see numerics/matrices/families.py). A *window* is the part of a matrix that a
request selects with `rows` and `cols`.

The task checks the request, gets the matrix from its host, and returns an answer that reads the
window in bands of rows as it is written. The entries come in one of two forms:

- Floats are stored for the horizon T = 1. The matrix on [0, T] is that one times a power of T, so
  each band is scaled as it is read.
- Decimal strings, which `digits` asks for, cannot be scaled. They are computed and stored for
  exactly the requested window and T.
"""

from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from typing import Annotated, Any, cast

from pydantic import Field, PlainValidator, create_model

from fbmserve import numerals
from fbmserve.formats import TEXT_FORMATS, Format, charts, pictures
from fbmserve.formats.answer import (
    FLOAT_CHARACTERS,
    Answer,
    Blocks,
    Delivery,
    Draw,
    Inches,
    Picture,
    Presentation,
    Values,
)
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
from fbmserve.messages import Changes, Message, Name, Remedy, Setting, either
from fbmserve.numerics.matrices.families import ALPHA, BETA, FAMILIES, HURST, Family
from fbmserve.numerics.matrices.methods import has_terms
from fbmserve.numerics.matrices.operator import power, require_scale
from fbmserve.numerics.matrices.spec import Decimals, Spec, exact
from fbmserve.refusal import FbmError
from fbmserve.tasks.common import (
    DEFAULT_HORIZON,
    METHOD_HELP,
    TERMS_HELP,
    PolynomialMethodName,
    require_terms,
)
from fbmserve.tasks.task import Host, Matrix, PlottableRequest, Task

# The type of the request's field for each parameter that a family can have.
_PARAMETER_TYPES = {HURST: Hurst, ALPHA: Alpha, BETA: Beta}

# In JSON, a decimal string also takes two quotes and a comma.
_PUNCTUATION_CHARACTERS = 3
# Two bands are in memory at once: the one that was read, and a copy of it that is being sent.
_BANDS_IN_MEMORY = 2
# An allowance for the stored tiles (square blocks of a matrix) that are being read into a band.
_TILES_IN_MEMORY = 12


def _parse_span(text: str) -> slice:
    """Parse one index, or `start:stop` where either end may be left out, as in a Python slice."""
    start_text, colon, stop_text = text.partition(":")
    if colon:
        start = numerals.whole(start_text) if start_text.strip() else 0
        stop = numerals.whole(stop_text) if stop_text.strip() else None
    else:
        start = numerals.whole(text)
        stop = start + 1

    is_empty = stop is not None and stop <= start
    if start < 0 or is_empty:
        raise ValueError("it is negative or empty")
    return slice(start, stop)


Span = Annotated[
    slice,
    PlainValidator(_parse_span),
    text_schema("string", "an index from 0, or start:stop with start below stop", "0:16"),
]


@dataclass(frozen=True)
class Selection:
    """A checked request: some rows and columns of the matrix `spec` on [0, horizon].

    `terms` is the number of Karhunen-Loève terms, and is None with any other method.
    """

    spec: Spec
    horizon: Fraction
    rows: range
    columns: range
    terms: int | None

    @property
    def needs(self) -> Spec:
        """The smallest matrix that contains the window.

        With method=explicit an entry does not depend on the order L. A window near the top left
        corner of a large matrix can then be read from a small one.
        """
        if self.spec.method != "explicit":
            return self.spec
        return replace(self.spec, order=max(self.rows.stop, self.columns.stop))

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the answer, which has one axis for a vector."""
        if self.spec.family.vector:
            return (len(self.rows),)
        return len(self.rows), len(self.columns)


# The request models are assembled from parts, because the interfaces name the family differently:
#
#   Window           the parameters that every family takes
#   Named            the parameter `name`, which chooses the family
#   NamedWindow      both of those, and H, alpha and beta; this is what a job takes
#   MatrixRequest    NamedWindow and the format, for the command line and Python
#   request_for(f)   Window, the format and the parameter of f, for a route with f in its URL


class Window(RequestModel):
    """All that names a window, but for the family and its parameter."""

    L: Order
    T: Horizon = DEFAULT_HORIZON
    method: PolynomialMethodName = Field("explicit", description=METHOD_HELP)
    terms: Terms | None = Field(None, description=f"{TERMS_HELP} By default, all L are kept.")
    rows: Span | None = Field(
        None,
        description=(
            "The rows to return, counted from 0: one index, or start:stop, which excludes stop. "
            "By default, all rows are returned."
        ),
    )
    cols: Span | None = Field(
        None,
        description=(
            "The columns to return, counted from 0: one index, or start:stop, which excludes "
            "stop. By default, all columns are returned."
        ),
    )
    digits: Annotated[int, Field(ge=1, examples=[50]), limit("max_digits")] | None = Field(
        None, description="Return the entries as decimal strings with this many significant digits."
    )

    def select(self, family: Family, limits: Limits) -> Selection:
        """Check that the parameters suit the family and each other, and return their window."""
        symbol = family.domain.symbol
        parameter = getattr(self, symbol)  # subclasses declare H, alpha or beta
        if parameter is None:
            raise self.left_out(symbol, limits)
        require_scale(self.T, family.exponent(parameter))
        if self.method != "explicit" and family.name != "K":
            leave_out = Remedy(method=None, **self._no_terms()).worded(
                "Leave ", Name("method"), " out"
            )
            raise FbmError(
                "method",
                Message(
                    Setting(method=self.method),
                    " is for K alone. ",
                    leave_out,
                    f" for {family.name}.",
                ),
            )
        if family.vector:
            self.refuse("cols", f"{family.name} is a vector. Slice it with ", Name("rows"))
        require_terms(self, [self.method], self.terms, self.L, limits)

        rows = self._indices("rows", self.rows, bounded_by="L")
        if family.vector:
            columns = range(1)
        elif self.terms:
            columns = self._indices("cols", self.cols, bounded_by="terms")
        else:
            columns = self._indices("cols", self.cols, bounded_by="L")

        terms = None
        if has_terms(self.method):
            terms = self.terms or self.L

        decimals = self._decimals(rows, columns, limits)
        spec = Spec(family.name, parameter, self.L, self.method, decimals)
        return Selection(spec, self.T, rows, columns, terms)

    def _no_terms(self) -> Changes:
        """Return what a change to method=explicit must remove with it."""
        return {"terms": None} if self.has("terms") else {}

    def _indices(self, name: str, span: slice | None, bounded_by: str) -> range:
        """Return the indices that the parameter `name` selects along one axis.

        `span` is the value of that parameter. `bounded_by` names the one with the axis's length.
        """
        length = getattr(self, bounded_by)
        if span is None:
            return range(length)
        stop = length if span.stop is None else span.stop
        if span.start >= length or stop > length:
            raise FbmError(
                name,
                Message(
                    Name(name),
                    " reaches outside the matrix. With ",
                    Setting(**{bounded_by: length}),
                    f", it must lie within 0:{length}.",
                ),
            )
        return range(span.start, stop)

    def _decimals(self, rows: range, columns: range, limits: Limits) -> Decimals | None:
        """Return the decimal strings that `digits` asks for, or None if floats are wanted."""
        if not self.digits:
            return None
        if self.method != "explicit":
            explicit = Remedy(method="explicit", **self._no_terms()).worded(
                Setting(method="explicit")
            )
            raise FbmError(
                "digits",
                Message(
                    Setting(method=self.method),
                    " is computed in float64. Use ",
                    explicit,
                    " with ",
                    Name("digits"),
                    ".",
                ),
            )
        entry_count = len(rows) * len(columns)
        if entry_count * self.digits > limits.max_total_digits:
            max_entries = limits.max_total_digits // self.digits
            raise FbmError(
                "digits",
                Message(
                    f"{entry_count} entries of {self.digits} digits are over the limit of "
                    f"{limits.max_total_digits} digits in one answer. Ask for at most {max_entries} "
                    "entries at a time, with ",
                    Name("rows"),
                    " and ",
                    Name("cols"),
                    ", or for fewer digits.",
                ),
            )
        return Decimals(self.digits, self.T, rows, columns)


class Named(RequestModel):
    name: Annotated[str, one_of(FAMILIES)] = Field("K", description="The name of the matrix.")

    @property
    def family(self) -> Family:
        """The family that `name` chooses. Raises FbmError if another's parameter was sent."""
        family = FAMILIES[self.name]
        other_domains = _PARAMETER_TYPES.keys() - {family.domain}
        for domain in other_domains:
            self.refuse(
                domain.symbol,
                Setting(name=family.name),
                " takes ",
                Name(family.domain.symbol),
                " instead",
            )
        return family


class NamedWindow(Window, Named):
    H: Hurst | None = None
    alpha: Alpha | None = None
    beta: Beta | None = None


class MatrixRequest(PlottableRequest, NamedWindow):
    pass


def request_for(family: Family) -> type[PlottableRequest]:
    """Return a request model for one family, for a route such as /v1/matrices/K.

    The model requires that family's parameter and has no `name`. It has `family` and `select` as
    `MatrixRequest` does, so `run` accepts it too.
    """
    required_field = (_PARAMETER_TYPES[family.domain], ...)
    fields: dict[str, Any] = {family.domain.symbol: required_field}
    model = create_model(f"{family.name}Request", __base__=(PlottableRequest, Window), **fields)
    model.family = family  # type: ignore[attr-defined]
    return cast("type[PlottableRequest]", model)


# Check the request, fetch its matrix and return the window. The docstring is the users' help.
async def run(request: MatrixRequest, host: Host, format: Format) -> Answer:
    """Return a matrix of the Legendre expansion of fBm. At T = 1 and with method=explicit, \
every entry is the correctly rounded value of the paper's formula."""
    selection = request.select(request.family, host.limits)
    if selection.spec.decimals and format.kind != "text":
        no_size = {"size": None} if request.has("size") else {}
        as_text = either("format", [Remedy(format=name, **no_size) for name in TEXT_FORMATS])
        leave_out = Remedy(digits=None).worded("leave out ", Name("digits"))
        raise FbmError(
            "format",
            Message(
                Setting(format=format.name),
                " cannot hold decimal strings. Use ",
                as_text,
                ", or ",
                leave_out,
                ".",
            ),
        )
    matrices = await host.matrices([selection.needs])
    [matrix] = matrices.values()
    return _answer(selection, matrix)


def _answer(selection: Selection, matrix: Matrix) -> Answer:
    """Return the answer for a window of this matrix. No entry is read until it is written."""
    reader = _WindowReader(selection, matrix)
    values = Values(
        selection.shape,
        rows=reader.row_bands,
        columns=reader.column_bands,
        text_width=_characters_per_entry(selection.spec),
    )
    presentation = Presentation(
        stem=_file_stem(selection),
        fields=_fields(selection),
        variable=selection.spec.name,
        picture=Picture(partial(_prepare_picture, selection, reader), pictures.image_bytes),
    )
    delivery = Delivery(memory_bytes=_bytes_to_read(selection))
    return Answer(values, presentation, _identity(selection, matrix), delivery=delivery)


class _WindowReader:
    """Reads the selected window from a stored matrix, and scales it to the horizon T."""

    def __init__(self, selection: Selection, matrix: Matrix) -> None:
        spec = selection.spec
        self._matrix = matrix
        if spec.decimals:
            # The stored matrix is the window itself, and was computed at T.
            self._rows = range(len(selection.rows))
            self._columns = range(len(selection.columns))
            self._scale = 1.0
        else:
            self._rows = selection.rows
            self._columns = selection.columns
            self._scale = power(selection.horizon, spec.family.exponent(spec.parameter))

    def row_bands(self, start: int = 0, stop: int | None = None) -> Blocks:
        """Yield the rows from `start` to `stop`, counted from the top of the window, in bands."""
        return self._scaled_bands(self._rows[start:stop], transposed=False)

    def column_bands(self) -> Blocks:
        """Yield the transpose of the whole window in bands."""
        return self._scaled_bands(self._rows, transposed=True)

    def _scaled_bands(self, rows: range, transposed: bool) -> Blocks:
        for band in self._matrix.bands(rows, self._columns, transposed):
            if self._scale != 1:
                band *= self._scale
            yield band


def _file_stem(selection: Selection) -> str:
    """Return the download's name without its suffix, such as K-H0.7-L64-T2-rows0-16."""
    spec = selection.spec
    rows = selection.rows
    columns = selection.columns

    parts = [spec.name, f"{spec.family.domain.symbol}{exact(spec.parameter)}", f"L{spec.order}"]
    if selection.horizon != 1:
        parts.append(f"T{exact(selection.horizon)}")
    if spec.method != "explicit":
        parts.append(spec.method)
    if len(rows) < spec.order:
        parts.append(f"rows{rows.start}-{rows.stop}")
    if not spec.family.vector and len(columns) < spec.order:
        parts.append(f"cols{columns.start}-{columns.stop}")
    if spec.decimals:
        parts.append(f"digits{spec.decimals.digits}")
    return "-".join(parts)


def _fields(selection: Selection) -> dict[str, Any]:
    """Return the fields that accompany the entries in a format such as JSON."""
    fields = dict(selection.spec.fields)
    if selection.terms:
        fields["terms"] = selection.terms
    fields["T"] = float(selection.horizon)
    fields["shape"] = selection.shape
    return fields


def _identity(selection: Selection, matrix: Matrix) -> str:
    """Return a text that two answers share only if they are equal."""
    return (
        f"{matrix.fingerprint} {selection.spec.order} {selection.horizon} "
        f"{selection.rows} {selection.columns} {selection.terms}"
    )


def _characters_per_entry(spec: Spec) -> int:
    if spec.decimals:
        return spec.dtype.itemsize + _PUNCTUATION_CHARACTERS
    return FLOAT_CHARACTERS


def _bytes_to_read(selection: Selection) -> int:
    """Return the memory that it takes to read the window, whether by rows or by columns."""
    spec = selection.spec
    # A band spans the window in one direction, and at most one tile in the other.
    band_length = max(selection.shape)
    band_thickness = min(spec.tile, len(selection.rows), len(selection.columns))
    band_entries = band_length * band_thickness
    tile_entries = spec.tile**2
    entries = _BANDS_IN_MEMORY * band_entries + _TILES_IN_MEMORY * tile_entries
    return entries * spec.dtype.itemsize


def _prepare_picture(
    selection: Selection, reader: _WindowReader, answer: Answer, inches: Inches
) -> Draw:
    """Reduce a matrix to a heat map, or a vector to the magnitudes of its entries."""
    title = f"{selection.spec}, T={float(selection.horizon):g}".replace("=", " = ")
    if selection.spec.family.vector:
        return charts.magnitudes(title, reader.row_bands(), selection.rows)
    return charts.heat_map(title, reader.row_bands(), selection.rows, selection.columns, inches)


TASK = Task(MatrixRequest, run, argument="name")
