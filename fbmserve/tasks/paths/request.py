"""The request model of the task `paths`.

`PathsRequest` declares the parameters that do not belong to one process or output. Each process and
output lists its further parameters, such as `sigma`, as `Option`s in its definition.
`PathsRequestWithOptions` extends `PathsRequest` by a generated field for each of those, and is the
model that the task uses.

The models check each parameter separately. batches.py checks that the parameters fit together.
"""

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
from fbmserve.tables import lists
from fbmserve.tasks.common import DEFAULT_HORIZON, TERMS_HELP
from fbmserve.tasks.draws import FILE, SamplingRequest
from fbmserve.tasks.paths.methods import DEFAULT, METHODS
from fbmserve.tasks.paths.outputs import OUTPUTS

# The most coordinates that a path may have. It is a chosen limit, which no setting changes.
MAX_DIMENSIONS = 16
# The smallest correlation matrix is 2 x 2. A shorter list does not tell the number of coordinates.
_MIN_CORRELATION_MATRIX_ENTRIES = 4

# A field's type and its `Field(...)`, as pydantic's `create_model` takes them.
_FieldDefinition = tuple[Any, Any]


def _parse_time_and_values(text: str) -> tuple[float, ...]:
    """Parse `time:value`, or `time:x:y:...` with a value for each coordinate."""
    time_text, *value_texts = text.split(":", MAX_DIMENSIONS)
    if not value_texts:
        raise ValueError("it has no colon")
    values = [numerals.real(value_text) for value_text in value_texts]
    if max(abs(value) for value in values) > MAX_VALUE:
        raise ValueError("its value is out of range")
    time = numerals.real(time_text) + 0.0  # adding zero turns -0.0 into 0.0
    return time, *values


def _parse_time_and_hurst(text: str) -> tuple[float, float]:
    """Parse `time:H`, which is one point of a Hurst index that varies with time."""
    time, hurst, *extra_values = _parse_time_and_values(text)
    if extra_values:
        raise ValueError("it has more than one H")
    if not time > 0:
        raise ValueError("its time is not above 0, where H itself holds")
    if not 0 < hurst < 1:
        raise ValueError("its H is out of range")
    return time, hurst


def _method_help() -> str:
    """Return the help for `method`, in which methods with the same summary share a sentence."""
    names_by_summary: dict[str, list[str]] = {}
    for method in METHODS.values():
        names_by_summary.setdefault(method.summary, []).append(method.name)

    sentences = ["The sampling method."]
    for summary, names in names_by_summary.items():
        sentences.append(f"{', '.join(names)}: {summary}.")
    return " ".join(sentences)


Correlation = Annotated[float, Field(ge=-1, le=1)]
TimeAndHurst = Annotated[
    tuple[float, float],
    PlainValidator(_parse_time_and_hurst),
    text_schema("string", "time:H, with a time above 0 and an H between 0 and 1", "0.5:0.8"),
]
TimeAndValues = Annotated[
    tuple[float, ...],
    PlainValidator(_parse_time_and_values),
    text_schema(
        "string",
        f"time:value, with a time from 0 to T and a value within {MAX_VALUE:g} of 0",
        "0:0",
    ),
]


# The order of the fields matters. They are validated in this order, and the two methods at the end
# see only the fields that stand before the one that is being read.
class PathsRequest(SamplingRequest):
    H: list[Hurst] = Field(
        max_length=MAX_DIMENSIONS,
        description=(
            "The Hurst index, or a list with one for each coordinate. It is read exactly, and may "
            "be a fraction such as 1/3."
        ),
        json_schema_extra={OR_ONE: True},
    )
    L: Order = where_it_applies(1024, "The order, which is the number of Legendre polynomials.")
    T: End = Field(DEFAULT_HORIZON, description="The horizon, which is the time of the last point.")
    method: Annotated[str, one_of(METHODS)] = Field(DEFAULT.name, description=_method_help())
    terms: Terms | None = Field(None, description=f"{TERMS_HELP} By default, all L are kept.")
    points: Annotated[int, Field(ge=2, examples=[129]), limit("longest_path")] = where_it_applies(
        129, "The number of evenly spaced times from start to T."
    )
    start: Start = where_it_applies(Fraction(0), "The time of the first point.")
    times: Annotated[list[float], FromFile(1, lists.as_list)] = Field(
        default_factory=list,
        description=(
            "The times at which to sample, in place of points. They may be in any order, from 0 "
            f"to T{OR_ANY_TIME}. {FILE}"
        ),
        examples=[0.5],
        json_schema_extra={ALLOWED: f"numbers from 0 to T{OR_ANY_TIME}"},
    )
    paths: Annotated[int, Field(ge=1, examples=[5]), limit("max_paths")] = where_it_applies(
        1, "The number of paths."
    )
    output: Annotated[str, one_of(OUTPUTS)] = Field(
        "path", description="The quantity that the answer holds, with a row for each path."
    )
    process: Annotated[str, one_of(PROCESSES)] = Field("fbm", description="The process to sample.")
    given: Annotated[list[TimeAndValues], FromFile(2, lists.as_tuples), limit("max_given")] = Field(
        default_factory=list,
        description=(
            "Values that every path must pass through, as pairs time:value, or as time:x1:x2 for "
            f"several coordinates. {FILE}"
        ),
    )
    dimensions: int | None = Field(
        None,
        ge=1,
        le=MAX_DIMENSIONS,
        description=(
            "The number of coordinates of each path. The data then has the shape paths x "
            "dimensions x times."
        ),
        examples=[2],
    )
    correlation: Annotated[list[Correlation], FromFile(None, lists.as_square)] = Field(
        default_factory=list,
        max_length=MAX_DIMENSIONS**2,
        description=(
            "The correlation between the noises that drive the coordinates: one number for all "
            "pairs, or a matrix row by row."
        ),
        examples=[0.5],
    )

    @classmethod
    def expects_many(cls, name: str, earlier: Mapping[str, Any]) -> bool:
        """Return whether the fields read so far show that a path has several coordinates.

        If so, `sigma=1,2` is a value for each of two coordinates. Otherwise it is the number 1.2.
        """
        dimensions = earlier.get("dimensions") or len(earlier.get("H", ()))
        correlation_entries = len(earlier.get("correlation", ()))
        return dimensions > 1 or correlation_entries >= _MIN_CORRELATION_MATRIX_ENTRIES

    @classmethod
    def most(cls, name: str, earlier: Mapping[str, Any], limits: Limits) -> int:
        """Return how many values the list `name` may have. For `times`, the method decides."""
        if name == "times":
            method = METHODS[earlier["method"]]
            return int(getattr(limits, method.most_times))
        return super().most(name, earlier, limits)


def _collect_options() -> dict[str, Option]:
    """Return the options of all processes and then of all outputs, by name."""
    options = {}
    for process in PROCESSES.values():
        for option in process.options:
            options[option.name] = option
    for output in OUTPUTS.values():
        for option in output.options:
            options[option.name] = option
    return options


OPTIONS = _collect_options()


def option_owners(option_name: str) -> tuple[str, list[str]]:
    """Return the parameter that decides whether an option applies, and the values that allow it.

    The parameter is "process" or "output", and the values are names of processes or of outputs.
    """
    process_names = [name for name, process in PROCESSES.items() if option_name in process.defaults]
    if process_names:
        return "process", process_names
    option = OPTIONS[option_name]
    output_names = [name for name, output in OUTPUTS.items() if option in output.options]
    return "output", output_names


def _option_field(option: Option) -> _FieldDefinition:
    """Return the request's field for an option. The type of its default decides the kind."""
    parameter, owner_names = option_owners(option.name)
    description = f"{option.help} It applies to {parameter}={', '.join(owner_names)}."
    if isinstance(option.default, tuple):
        return _hurst_pairs_field(description)
    if isinstance(option.default, bool):
        return _flag_field(option, description)
    if option.per_coordinate:
        return _per_coordinate_field(option, description)
    return _number_field(option, description)


def _hurst_pairs_field(description: str) -> _FieldDefinition:
    """Return a field for a list of pairs time:H, which may also come as a file."""
    pairs = Annotated[list[TimeAndHurst], FromFile(2, lists.as_pairs), limit("max_given")]
    return pairs, Field(default_factory=list, description=f"{description} {FILE}")


def _flag_field(option: Option, description: str) -> _FieldDefinition:
    default_text = "true" if option.default else "false"
    field = where_it_applies(option.default, description, written=default_text, examples=["true"])
    return bool, field


def _per_coordinate_field(option: Option, description: str) -> _FieldDefinition:
    """Return a field for one number, or for a list with a number for each coordinate."""
    number = Annotated[float, Field(examples=[option.default], ge=option.least, le=option.most)]
    field = where_it_applies(
        [option.default],
        f"{description} It may be a list, with a value for each coordinate.",
        written=f"{option.default:g}",
        max_length=MAX_DIMENSIONS,
        json_schema_extra={OR_ONE: True},
    )
    return list[number], field


def _number_field(option: Option, description: str) -> _FieldDefinition:
    """Return a field for one int or float, whichever the option's default is."""
    field = where_it_applies(
        option.default,
        description,
        written=f"{option.default:g}",
        examples=[option.default],
        ge=option.least,
        le=option.most,
    )
    return type(option.default), field


_OPTION_FIELDS: dict[str, Any] = {name: _option_field(option) for name, option in OPTIONS.items()}
PathsRequestWithOptions = create_model("PathsRequest", __base__=PathsRequest, **_OPTION_FIELDS)
