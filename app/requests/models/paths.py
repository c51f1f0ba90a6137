"""The input of /v1/paths, field by field. `sampling` makes one whole of it."""

from collections.abc import Mapping
from fractions import Fraction
from typing import Annotated, Any

from pydantic import Field, PlainValidator

from app.requests import values
from app.requests.fields import (
    ALLOWED,
    MAX_VALUE,
    OR_ANY_TIME,
    OR_ONE,
    End,
    FromFile,
    Hurst,
    Order,
    Start,
    Terms,
    Value,
    WholeTable,
    limit,
    one_of,
    text_schema,
    where_it_applies,
)
from app.requests.models.common import ONE, TERMS_HELP, Formatted
from app.requests.table import Table
from fbmserve.numerics.paths.model import OUTPUTS
from fbmserve.numerics.paths.processes import DEFAULTS, GRID, MULTISCALE, PATH_METHODS, PROCESSES
from fbmserve.numerics.paths.signature import MAX_DEPTH
from fbmserve.settings import Limits

MAX_DIMENSIONS = 16
_FILE = "By POST, it may be a file."


def _given(text: str) -> tuple[float, float]:
    time, colon, value = text.partition(":")
    if not colon:
        raise ValueError("it has no colon")
    if abs(number := values.real(value)) > MAX_VALUE:
        raise ValueError("its value is out of range")
    return values.real(time) + 0.0, number


def _hurst_at(text: str) -> tuple[float, float]:
    time, hurst = _given(text)
    if not (time > 0 and 0 < hurst < 1):
        raise ValueError("its H is out of range" if time > 0 else "its time is not above 0, where H itself holds")
    return time, hurst


def _option(name: str, help: str) -> Any:
    """An option of some processes, with the default that their definitions give it."""
    owners, default = ", ".join(owners_of(name)), DEFAULTS[name]
    written = "false" if default is False else f"{default:g}"
    example = "true" if default is False else default
    return where_it_applies(default, f"{help} For process={owners}.", written=written, examples=[example])


def owners_of(option: str) -> list[str]:
    return [name for name, process in PROCESSES.items() if option in process.options]


Correlation = Annotated[float, Field(ge=-1, le=1)]
HurstAt = Annotated[
    tuple[float, float],
    PlainValidator(_hurst_at),
    text_schema("string", "time:H, with a time above 0 and an H between 0 and 1", "0.5:0.8"),
]
Given = Annotated[
    tuple[float, float],
    PlainValidator(_given),
    text_schema("string", f"time:value, with a time from 0 to T and a value within {MAX_VALUE:g} of 0", "0:0"),
]


class PathsRequest(Formatted):
    H: list[Hurst] = Field(
        max_length=MAX_DIMENSIONS,
        description="The Hurst index, or a list with one for each coordinate. It is exact, and may be a fraction.",
        json_schema_extra={OR_ONE: True},
    )
    L: Order = where_it_applies(1024, "The order: the number of Legendre polynomials.")
    T: End = Field(ONE, description="The horizon, and the last of the points.")
    method: Annotated[str, one_of(PATH_METHODS)] = Field(
        "explicit", description="A polynomial; grid, exact at the times; or multiscale, one path for all times."
    )
    terms: Terms | None = Field(None, description=f"{TERMS_HELP} Left out, L.")
    points: Annotated[int, Field(ge=2, examples=[129]), limit("max_points")] = where_it_applies(
        129, "Evenly spaced times from start to T."
    )
    start: Start = where_it_applies(Fraction(0), "The first of the points.")
    times: Annotated[list[float], FromFile(1, Table.as_list)] = Field(
        default_factory=list,
        description=f"In place of points: any times from 0 to T{OR_ANY_TIME}, in any order. {_FILE}",
        examples=[0.5],
        json_schema_extra={ALLOWED: f"numbers from 0 to T{OR_ANY_TIME}"},
    )
    paths: Annotated[int, Field(ge=1, examples=[5]), limit("max_paths")] = where_it_applies(1, "How many paths.")
    first: int = where_it_applies(
        0, "The number of the first path, to split or resume a run.", ge=0, le=2**63 - 1, examples=[0]
    )
    seed: int | None = Field(
        None, ge=0, le=2**64 - 1, description="Left out, the server picks one and returns it.", examples=[1]
    )
    output: Annotated[str, one_of(OUTPUTS)] = Field("path", description="What data holds, a row for each path.")
    depth: int = where_it_applies(2, "The deepest level of output=signature.", ge=1, le=MAX_DEPTH, examples=[3])
    with_time: bool = where_it_applies(False, "Make time coordinate 0 of output=signature.", written="false")
    process: Annotated[str, one_of(PROCESSES)] = Field("fbm", description="What is sampled.")
    given: Annotated[list[Given], FromFile(2, Table.as_pairs), limit("max_given")] = Field(
        default_factory=list, description=f"Pairs time:value on which the process is conditioned. {_FILE}"
    )

    x0: Value = _option("x0", "The value at time 0.")
    drift: Value = _option("drift", "The slope of the mean.")
    sigma: Annotated[Value, Field(ge=0)] = _option("sigma", "The factor of the noise.")
    end: Value = _option("end", "The value at T.")
    rate: Annotated[Value, Field(ge=0)] = _option("rate", "How fast the process returns to its mean.")
    mean: Value = _option("mean", "The level to which it returns.")
    stationary: bool = _option("stationary", "Start in the stationary law, in place of x0. With method=grid.")
    hurst_at: Annotated[list[HurstAt], FromFile(2, Table.as_pairs), limit("max_given")] = Field(
        default_factory=list,
        description="Pairs time:H for process=multifractional. H is linear between them, and constant after the last.",
    )
    dimensions: int | None = Field(
        None, ge=1, le=MAX_DIMENSIONS, description="Coordinates: data is then paths x dimensions x times.", examples=[2]
    )
    correlation: Annotated[list[Correlation], FromFile(None, Table.as_square)] = Field(
        default_factory=list,
        max_length=MAX_DIMENSIONS**2,
        description="Between the noises of the coordinates: one number, or a matrix row by row.",
        examples=[0.5],
    )

    @classmethod
    def most(cls, name: str, earlier: Mapping[str, Any], limits: Limits) -> int:
        if name == "times":
            others = {GRID: limits.max_points, MULTISCALE: limits.max_multiscale_times}
            return others.get(earlier.get("method", ""), limits.max_polynomial_points)
        return super().most(name, earlier, limits)


class PathsBody(PathsRequest):
    normals: WholeTable | None = Field(
        None, description="In place of a seed: your own standard normals, a row for each path. It may be a file."
    )
