"""The parameters of paths. Those of each process and output follow from its definition."""

from collections.abc import Mapping
from fractions import Fraction
from typing import Annotated, Any

from pydantic import Field, PlainValidator, create_model

from fbmserve import numerals
from fbmserve.inputs.parameters import (
    ALLOWED,
    OR_ANY_TIME,
    OR_ONE,
    End,
    FromFile,
    Hurst,
    Order,
    Start,
    Terms,
    limit,
    one_of,
    text_schema,
    where_it_applies,
)
from fbmserve.limits import Limits
from fbmserve.numerics import MAX_VALUE
from fbmserve.numerics.processes import PROCESSES
from fbmserve.numerics.processes.definition import Option
from fbmserve.tables.table import Table
from fbmserve.tasks.common import ONE, TERMS_HELP
from fbmserve.tasks.paths.methods import DEFAULT, METHODS
from fbmserve.tasks.paths.outputs import OUTPUTS
from fbmserve.tasks.sampling import FILE, Sampled

MAX_DIMENSIONS = 16


def _given(text: str) -> tuple[float, ...]:
    time, *texts = text.split(":", MAX_DIMENSIONS)
    if not texts:
        raise ValueError("it has no colon")
    if max(map(abs, values := [numerals.real(value) for value in texts])) > MAX_VALUE:
        raise ValueError("its value is out of range")
    return numerals.real(time) + 0.0, *values


def _hurst_at(text: str) -> tuple[float, float]:
    time, hurst, *more = _given(text)
    if more:
        raise ValueError("it has more than one H")
    if not (time > 0 and 0 < hurst < 1):
        raise ValueError(
            "its H is out of range" if time > 0 else "its time is not above 0, where H itself holds"
        )
    return time, hurst


def _method_help() -> str:
    names: dict[str, list[str]] = {}
    for method in METHODS.values():
        names.setdefault(method.summary, []).append(method.name)
    return " ".join(f"{', '.join(each)}: {summary}." for summary, each in names.items())


Correlation = Annotated[float, Field(ge=-1, le=1)]
HurstAt = Annotated[
    tuple[float, float],
    PlainValidator(_hurst_at),
    text_schema("string", "time:H, with a time above 0 and an H between 0 and 1", "0.5:0.8"),
]
Given = Annotated[
    tuple[float, ...],
    PlainValidator(_given),
    text_schema(
        "string",
        f"time:value, with a time from 0 to T and a value within {MAX_VALUE:g} of 0",
        "0:0",
    ),
]


class PathsRequest(Sampled):
    H: list[Hurst] = Field(
        max_length=MAX_DIMENSIONS,
        description="The Hurst index, or a list with one for each coordinate. It is exact, and may be a fraction.",
        json_schema_extra={OR_ONE: True},
    )
    L: Order = where_it_applies(1024, "The order: the number of Legendre polynomials.")
    T: End = Field(ONE, description="The horizon, and the last of the points.")
    method: Annotated[str, one_of(METHODS)] = Field(DEFAULT.name, description=_method_help())
    terms: Terms | None = Field(None, description=f"{TERMS_HELP} Left out, L.")
    points: Annotated[int, Field(ge=2, examples=[129]), limit("longest_path")] = where_it_applies(
        129, "Evenly spaced times from start to T."
    )
    start: Start = where_it_applies(Fraction(0), "The first of the points.")
    times: Annotated[list[float], FromFile(1, Table.as_list)] = Field(
        default_factory=list,
        description=f"In place of points: any times from 0 to T{OR_ANY_TIME}, in any order. {FILE}",
        examples=[0.5],
        json_schema_extra={ALLOWED: f"numbers from 0 to T{OR_ANY_TIME}"},
    )
    paths: Annotated[int, Field(ge=1, examples=[5]), limit("max_paths")] = where_it_applies(
        1, "How many paths."
    )
    output: Annotated[str, one_of(OUTPUTS)] = Field(
        "path", description="What data holds, a row for each path."
    )
    process: Annotated[str, one_of(PROCESSES)] = Field("fbm", description="What is sampled.")
    given: Annotated[list[Given], FromFile(2, Table.as_tuples), limit("max_given")] = Field(
        default_factory=list,
        description=f"Pairs time:value on which the process is conditioned, or time:x:y for coordinates. {FILE}",
    )
    dimensions: int | None = Field(
        None,
        ge=1,
        le=MAX_DIMENSIONS,
        description="Coordinates: data is then paths x dimensions x times.",
        examples=[2],
    )
    correlation: Annotated[list[Correlation], FromFile(None, Table.as_square)] = Field(
        default_factory=list,
        max_length=MAX_DIMENSIONS**2,
        description="Between the noises of the coordinates: one number, or a matrix row by row.",
        examples=[0.5],
    )

    @classmethod
    def expects_many(cls, name: str, earlier: Mapping[str, Any]) -> bool:
        return (earlier.get("dimensions") or len(earlier.get("H", ()))) > 1 or len(
            earlier.get("correlation", ())
        ) > 3

    @classmethod
    def most(cls, name: str, earlier: Mapping[str, Any], limits: Limits) -> int:
        if name == "times":
            return int(getattr(limits, METHODS[earlier["method"]].most_times))
        return super().most(name, earlier, limits)


def owners(option: str) -> tuple[str, list[str]]:
    """The parameter that decides whether an option applies, and the values with which it does."""
    if processes := [name for name, process in PROCESSES.items() if option in process.defaults]:
        return "process", processes
    return "output", [name for name, output in OUTPUTS.items() if OPTIONS[option] in output.options]


def _field(option: Option) -> tuple[Any, Any]:
    parameter, names = owners(option.name)
    default, help = option.default, f"{option.help} For {parameter}={', '.join(names)}."
    if isinstance(default, tuple):
        pairs = Annotated[list[HurstAt], FromFile(2, Table.as_pairs), limit("max_given")]
        return pairs, Field(default_factory=list, description=f"{help} {FILE}")
    if isinstance(default, bool):
        return bool, where_it_applies(
            default, help, written=str(default).lower(), examples=["true"]
        )
    bounds: dict[str, Any] = {"ge": option.least, "le": option.most}
    if option.each:
        item = Annotated[float, Field(examples=[default], **bounds)]
        help += " It may be a list, with one for each coordinate."
        return list[item], where_it_applies(
            [default],
            help,
            written=f"{default:g}",
            max_length=MAX_DIMENSIONS,
            json_schema_extra={OR_ONE: True},
        )
    return type(default), where_it_applies(
        default, help, written=f"{default:g}", examples=[default], **bounds
    )


OPTIONS = {option.name: option for owner in PROCESSES.values() for option in owner.options}
OPTIONS |= {option.name: option for output in OUTPUTS.values() for option in output.options}
_fields: dict[str, Any] = {name: _field(option) for name, option in OPTIONS.items()}
WithOptions = create_model("PathsRequest", __base__=PathsRequest, **_fields)
