"""The types of field that the request models share, and the helpers that declare fields.

A field's JSON schema is the one source of what is known about its parameter. `request.py` reads the
schema to parse a value and to word a refusal. The command line's help, OpenAPI and the page's
controls are made from it too. This module adds some keywords to JSON Schema for those readers.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from fractions import Fraction
from typing import Annotated, Any

from pydantic import Field, PlainValidator, WithJsonSchema

from fbmserve import numerals
from fbmserve.messages import Message, Setting
from fbmserve.numerics.matrices.families import ALPHA, BETA, HURST, Domain
from fbmserve.numerics.matrices.operator import MAX_SCALE_DECADES
from fbmserve.tables.table import Table

# The keywords that our schemas add to JSON Schema. `app/openapi.py` translates or removes them.
# The name of the server's limit that bounds a number, or the length of a list.
LIMIT = "x-limit"
# The words that complete "<name> must be ...". A field that has them parses its own text.
ALLOWED = "x-allowed"
# Marks a list that usually has one value, so that "0,7" is read as one number.
OR_ONE = "x-or-one"
# Marks a text that may contain the separators of a list, such as the name of a column.
UNSPLIT = "x-unsplit"
# Marks a parameter that is required unless another takes its place.
USUAL = "x-usual"
# Marks a table. Its value is "whole", or "ragged" if the rows may differ in length.
TABLE = "x-table"

# The reason in a refusal. The sentence after it gives the range.
OUT_OF_RANGE = "it is out of range"

# The exception to the range of a time, for messages and as plain text for schemas.
ANY_TIME_CLAUSE = Message(
    " (or with ", Setting(method="multiscale"), ", of either sign and up to 2^60 in size)"
)
OR_ANY_TIME = str(ANY_TIME_CLAUSE)

# The range of a time other than 0. It leaves room in float64 for the values that a time scales.
_MIN_TIME = Fraction(1, 10**MAX_SCALE_DECADES)
_MAX_TIME = 10**MAX_SCALE_DECADES
_POSITIVE = f"a positive number from 1e-{MAX_SCALE_DECADES} to 1e{MAX_SCALE_DECADES}"

# The digits of H, alpha or beta set the precision that a matrix needs, and so its cost.
_MAX_DENOMINATOR_DIGITS = 60

# The range of a picture's width and height.
_MIN_INCHES = 3
_MAX_INCHES = 16

_NUMBER_OR_GAP: list[Any] = [{"type": "number"}, {"type": "null"}]

# Lists of parameters begin with those that say what is computed, and end with those that say
# which samples are drawn and how the answer is sent.
_LISTED_FIRST = ["name", "H", "alpha", "beta", "d"]
_LISTED_LAST = ["first", "seed", "normals", "dtype", "format", "size", "wait", "limit", "offset"]


@dataclass(frozen=True)
class FromFile:
    """Marks a list that may also come as a file.

    Attributes
    ----------
    columns
        The number of columns that the file should have, or None for any number.
    take
        Returns the items of the list from the file's table.
    """

    columns: int | None
    take: Callable[[Table], list[Any]]


def place(name: str) -> int:
    """Return the key by which parameters are sorted in help and in messages.

    Most parameters have the key 0, so a stable sort leaves them in the order of their model.
    """
    if name in _LISTED_FIRST:
        return _LISTED_FIRST.index(name) - len(_LISTED_FIRST)
    if name in _LISTED_LAST:
        return _LISTED_LAST.index(name) + 1
    return 0


def one_of(names: Iterable[str]) -> Any:
    """Return an annotation that allows only these names.

    It does the work of a `Literal`, for names that come from a table of definitions.
    """
    return Field(json_schema_extra={"enum": list(names)})


def limit(setting: str) -> Any:
    """Return an annotation by which the limit of this name bounds a number, or a list's length."""
    return Field(json_schema_extra={LIMIT: setting})


def where_it_applies(default: Any, help: str, *, written: str = "", **options: Any) -> Any:
    """Return a field that has a default, but that some requests refuse.

    The schema states the default only in the description. Generated clients send every default
    that a schema declares, and a request to which the field does not apply would then be refused.

    Parameters
    ----------
    default
        The value of the field if it is not sent.
    help
        The description, to which a sentence about the default is added.
    written
        The default as that sentence should give it, if `str(default)` will not do.
    **options
        Further arguments of pydantic's `Field`.
    """
    return Field(
        default_factory=lambda: default,  # pydantic keeps a factory's value out of the schema
        description=f"{help} Default {written or default}.",
        **options,
    )


def text_schema(kind: str, allowed: str, example: object, **keywords: Any) -> WithJsonSchema:
    """Return the schema of a type whose validator parses the text that was sent.

    `kind` is the type in JSON, and `allowed` completes the sentence "<name> must be ...".
    """
    return WithJsonSchema({"type": kind, ALLOWED: allowed, "examples": [example], **keywords})


def _exact_validator(domain: Domain) -> PlainValidator:
    """Return a validator that parses a decimal or a fraction in this domain, without rounding."""

    def parse(text: str) -> Fraction:
        value = numerals.rational(text)
        if value not in domain:
            raise ValueError(OUT_OF_RANGE)
        if value.denominator > 10**_MAX_DENOMINATOR_DIGITS:
            raise ValueError(f"it has more than {_MAX_DENOMINATOR_DIGITS} decimal places")
        return value

    return PlainValidator(parse)


def _exact_schema(domain: Domain, help: str, example: float) -> WithJsonSchema:
    """Return the schema of the numbers that `_exact_validator` accepts."""
    upper_keyword = "maximum" if domain.closed else "exclusiveMaximum"
    bounds = {"exclusiveMinimum": float(domain.lower), upper_keyword: float(domain.upper)}
    description = f"{help} It is read exactly, and may be a fraction such as 1/3."
    return text_schema("number", f"a number {domain}", example, description=description, **bounds)


def _parse_time(text: str) -> Fraction:
    """Parse a time of either sign, without rounding."""
    time = numerals.rational(text)
    if time != 0 and not _MIN_TIME <= abs(time) <= _MAX_TIME:
        raise ValueError(OUT_OF_RANGE)
    return time


def _parse_horizon(text: str) -> Fraction:
    """Parse a positive time, without rounding."""
    horizon = _parse_time(text)
    if horizon <= 0:
        raise ValueError(OUT_OF_RANGE)
    return horizon


def _parse_inches(text: str) -> tuple[float, float]:
    """Parse the width and height of a picture, such as 8x5."""
    sides = [numerals.real(side) for side in text.lower().split("x", 2)]
    if len(sides) != 2 or not all(_MIN_INCHES <= side <= _MAX_INCHES for side in sides):
        raise ValueError("it is not two lengths in range")
    width, height = sides
    return width, height


# The parameters of the families of matrices.
Hurst = Annotated[Fraction, _exact_validator(HURST), _exact_schema(HURST, "The Hurst index.", 0.7)]
Alpha = Annotated[
    Fraction,
    _exact_validator(ALPHA),
    _exact_schema(ALPHA, "The exponent of the power function t^alpha.", 0.2),
]
Beta = Annotated[
    Fraction,
    _exact_validator(BETA),
    _exact_schema(BETA, "The order of integration. A negative order gives a derivative.", 0.5),
]

Order = Annotated[
    int,
    Field(
        ge=1, description="The order, which is the number of Legendre polynomials.", examples=[64]
    ),
    limit("max_order"),
]
Terms = Annotated[int, Field(ge=1, examples=[16]), limit("max_order")]
Horizon = Annotated[
    Fraction,
    PlainValidator(_parse_horizon),
    text_schema(
        "number",
        _POSITIVE,
        1,
        description="The horizon. Time runs from 0 to T.",
        exclusiveMinimum=0,
    ),
]

# The times of a path's last and first points. The method decides whether they may be negative.
End = Annotated[
    Fraction, PlainValidator(_parse_time), text_schema("number", f"{_POSITIVE}{OR_ANY_TIME}", 1)
]
Start = Annotated[
    Fraction,
    PlainValidator(_parse_time),
    text_schema("number", f"a time from 0 to T{OR_ANY_TIME}", 0),
]

Inches = Annotated[
    tuple[float, float],
    PlainValidator(_parse_inches),
    text_schema(
        "string", f"a width and a height from {_MIN_INCHES} to {_MAX_INCHES} inches", "8x5"
    ),
]

# `request.py` has already read a table when pydantic sees it, so these two types check nothing.
# The rows of a whole table have one length, and the series of the other may have gaps.
WholeTable = Annotated[
    Table,
    PlainValidator(lambda table: table),
    text_schema(
        "array",
        "rows of numbers",
        [[0.5, -1.2]],
        items={"type": "array", "items": {"type": "number"}},
        **{TABLE: "whole"},
    ),
]
SeriesTable = Annotated[
    Table,
    PlainValidator(lambda table: table),
    text_schema(
        "array",
        "a file or a list of numbers",
        "@series.csv, with curl -F",
        items={"anyOf": [*_NUMBER_OR_GAP, {"type": "array", "items": {"anyOf": _NUMBER_OR_GAP}}]},
        **{TABLE: "ragged"},
    ),
]
