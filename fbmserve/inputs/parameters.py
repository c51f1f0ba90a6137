"""The types of field that the request models share."""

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

# Words that the schemas add to JSON Schema.
LIMIT = "x-limit"  # the setting that bounds a number, or the length of a list
ALLOWED = "x-allowed"  # completes "<name> must be ...", for a type whose schema cannot say that
OR_ONE = "x-or-one"  # marks a list that is mostly one value
UNSPLIT = "x-unsplit"  # marks a text that may hold the separators of a list
USUAL = "x-usual"  # marks a parameter that is required unless another takes its place
TABLE = "x-table"  # marks a table: "whole", or "ragged" if its rows may differ in length

OUT_OF_RANGE = "it is out of range"
_NUMBER_OR_GAP: list[Any] = [{"type": "number"}, {"type": "null"}]
_POSITIVE = f"a positive number from 1e-{MAX_SCALE_DECADES} to 1e{MAX_SCALE_DECADES}"
ANY_TIME_CLAUSE = Message(
    " (or with ", Setting(method="multiscale"), ", of either sign and up to 2^60 in size)"
)
OR_ANY_TIME = str(ANY_TIME_CLAUSE)  # for schemas, which hold only text
# The digits of H, alpha or beta set the precision that a matrix needs.
_MAX_DENOMINATOR_DIGITS = 60


@dataclass(frozen=True)
class FromFile:
    """Marks a list that may also come as a file of this many columns, or of any number."""

    columns: int | None
    take: Callable[[Table], list[Any]]


def place(name: str) -> int:
    """Sorts parameters for people: what names the matrix comes first, and how the answer is sent comes last."""
    first, last = (
        ["name", "H", "alpha", "beta", "d"],
        ["first", "seed", "normals", "dtype", "format", "size", "wait", "limit", "offset"],
    )
    return (
        first.index(name) - len(first)
        if name in first
        else last.index(name) + 1
        if name in last
        else 0
    )


def one_of(names: Iterable[str]) -> Any:
    """Like a Literal, for names that come from a table of definitions."""
    return Field(json_schema_extra={"enum": list(names)})


def limit(setting: str) -> Any:
    return Field(json_schema_extra={LIMIT: setting})


def where_it_applies(default: Any, help: str, *, written: str = "", **options: Any) -> Any:
    """A field whose default holds for some requests only.

    OpenAPI tells that default in words. Generated clients send each formal one, and would be refused for it.
    """
    return Field(
        default_factory=lambda: default,
        description=f"{help} Default {written or default}.",
        **options,
    )


def text_schema(kind: str, allowed: str, example: object, **keywords: Any) -> WithJsonSchema:
    """The schema of a type that reads its own text."""
    return WithJsonSchema({"type": kind, ALLOWED: allowed, "examples": [example], **keywords})


def _exact(domain: Domain) -> PlainValidator:
    def parse(text: str) -> Fraction:
        if (value := numerals.rational(text)) not in domain:
            raise ValueError(OUT_OF_RANGE)
        if value.denominator > 10**_MAX_DENOMINATOR_DIGITS:
            raise ValueError(f"it has more than {_MAX_DENOMINATOR_DIGITS} decimal places")
        return value

    return PlainValidator(parse)


def _exact_schema(domain: Domain, help: str, example: float) -> WithJsonSchema:
    upper = "maximum" if domain.closed else "exclusiveMaximum"
    bounds = {"exclusiveMinimum": float(domain.lower), upper: float(domain.upper)}
    help = f"{help} It is read exactly, and may be a fraction such as 1/3."
    return text_schema("number", f"a number {domain}", example, description=help, **bounds)


def _time(text: str) -> Fraction:
    value = numerals.rational(text)
    if value and not Fraction(1, 10**MAX_SCALE_DECADES) <= abs(value) <= 10**MAX_SCALE_DECADES:
        raise ValueError(OUT_OF_RANGE)
    return value


def _horizon(text: str) -> Fraction:
    if (value := _time(text)) <= 0:
        raise ValueError(OUT_OF_RANGE)
    return value


def _inches(text: str) -> tuple[float, float]:
    sides = [numerals.real(side) for side in text.lower().split("x", 2)]
    if len(sides) != 2 or not all(3 <= side <= 16 for side in sides):
        raise ValueError("it is not two lengths in range")
    return sides[0], sides[1]


Hurst = Annotated[Fraction, _exact(HURST), _exact_schema(HURST, "The Hurst index.", 0.7)]
Alpha = Annotated[
    Fraction,
    _exact(ALPHA),
    _exact_schema(ALPHA, "The exponent of the power function t^alpha.", 0.2),
]
Beta = Annotated[
    Fraction,
    _exact(BETA),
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
    PlainValidator(_horizon),
    text_schema(
        "number",
        _POSITIVE,
        1,
        description="The horizon. Time runs from 0 to T.",
        exclusiveMinimum=0,
    ),
]
# The ends of a path's points. Their method decides whether they may be negative.
End = Annotated[
    Fraction, PlainValidator(_time), text_schema("number", f"{_POSITIVE}{OR_ANY_TIME}", 1)
]
Start = Annotated[
    Fraction, PlainValidator(_time), text_schema("number", f"a time from 0 to T{OR_ANY_TIME}", 0)
]
Inches = Annotated[
    tuple[float, float],
    PlainValidator(_inches),
    text_schema("string", "a width and a height from 3 to 16 inches", "8x5"),
]
# Rows of numbers, which `request` hands over as the file reader found them.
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
