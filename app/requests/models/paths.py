"""The input of /v1/paths, field by field. `sampling` makes one whole of it."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import Field, PlainValidator, create_model

from app.requests import values
from app.requests.fields import (
    ALLOWED,
    MAX_VALUE,
    FromFile,
    Horizon,
    Hurst,
    Order,
    WholeTable,
    limit,
    one_of,
    text_schema,
    where_it_applies,
)
from app.requests.models.common import ONE, Formatted
from app.requests.table import Table
from fbmserve.numerics.methods import POLYNOMIAL_METHODS
from fbmserve.numerics.paths.model import OUTPUTS
from fbmserve.numerics.paths.processes import GRID, PROCESSES
from fbmserve.settings import Limits

_FILE = "By POST, it may be a file."


def _given(text: str) -> tuple[float, float]:
    time, colon, value = text.partition(":")
    if not colon:
        raise ValueError("it has no colon")
    if abs(number := values.real(value)) > MAX_VALUE:
        raise ValueError("its value is out of range")
    return values.real(time) + 0.0, number


Time = Annotated[float, Field(json_schema_extra={"minimum": 0})]
Given = Annotated[
    tuple[float, float],
    PlainValidator(_given),
    text_schema("string", f"time:value, with a time from 0 to T and a value within {MAX_VALUE:g} of 0", "0:0"),
]


class PathFields(Formatted):
    H: Hurst
    L: Order = where_it_applies(1024, "The order: the number of Legendre polynomials.")
    T: Horizon = ONE
    method: Annotated[str, one_of([*POLYNOMIAL_METHODS, GRID])] = Field(
        "explicit", description="A polynomial method, or grid: exact at the times."
    )
    points: Annotated[int, Field(ge=2, examples=[129]), limit("max_points")] = where_it_applies(
        129, "Evenly spaced times from 0 to T."
    )
    times: Annotated[list[Time], FromFile(1, Table.as_list)] = Field(
        default_factory=list,
        description=f"In place of points: any times from 0 to T, in any order. {_FILE}",
        examples=[0.5],
        json_schema_extra={ALLOWED: "numbers from 0 to T"},
    )
    paths: Annotated[int, Field(ge=1, examples=[5]), limit("max_paths")] = where_it_applies(1, "How many paths.")
    first: int = where_it_applies(
        0, "The number of the first path, to split or resume a run.", ge=0, le=2**63 - 1, examples=[0]
    )
    seed: int | None = Field(
        None, ge=0, le=2**64 - 1, description="Left out, the server picks one and returns it.", examples=[1]
    )
    output: Annotated[str, one_of(OUTPUTS)] = Field("path", description="What data holds, a row for each path.")
    process: Annotated[str, one_of(PROCESSES)] = Field("fbm", description="What is sampled.")
    given: Annotated[list[Given], FromFile(2, Table.as_pairs), limit("max_given")] = Field(
        default_factory=list, description=f"Pairs time:value on which the process is conditioned. {_FILE}"
    )

    @classmethod
    def most(cls, name: str, earlier: Mapping[str, Any], limits: Limits) -> int:
        if name == "times":
            return limits.max_points if earlier.get("method") == GRID else limits.max_polynomial_points
        return super().most(name, earlier, limits)


def _option(owner: str, name: str, default: float) -> Any:
    lowest = 0 if name in PROCESSES[owner].nonnegative else -MAX_VALUE
    return float, where_it_applies(
        default, f"For process={owner}.", written=f"{default:g}", ge=lowest, le=MAX_VALUE, examples=[default]
    )


_OPTIONS = {name: _option(owner, name, x) for owner, p in PROCESSES.items() for name, x in p.defaults.items()}
if TYPE_CHECKING:
    PathsRequest = PathFields
else:
    PathsRequest = create_model("PathsRequest", __base__=PathFields, **_OPTIONS)


class PathsBody(PathsRequest):
    normals: WholeTable | None = Field(
        None, description="In place of a seed: your own standard normals, a row for each path. It may be a file."
    )
