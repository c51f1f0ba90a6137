"""The JSON answers, as OpenAPI shows them. Answers are streamed, so a test holds them to these."""

import inspect
import re
from collections.abc import Collection
from dataclasses import fields
from typing import Any, Literal

from pydantic import BaseModel, Field, create_model

from fbmserve.messages import Changes
from fbmserve.numerics.processes.definition import Option
from fbmserve.shared import results
from fbmserve.tasks.paths.request import OPTIONS


class Named(BaseModel):
    name: str
    H: float | None = None
    alpha: float | None = None
    beta: float | None = None
    exact: str = Field(description="H, alpha or beta exactly, as a decimal or a fraction.")
    L: int
    method: str
    digits: int | None = None


class Matrix(Named):
    terms: int | None = None
    T: float
    shape: list[int]
    data: list[list[float]] | list[list[str]] | list[float] | list[str] = Field(
        description="The entries. They are decimal strings if the request has the parameter digits."
    )


def _result_model(
    result: type[Any], base: type[BaseModel] = BaseModel, without: Collection[str] = ()
) -> Any:
    """Return a model with the fields of a result's class, described as its docstring describes them.

    `base` has the fields that only JSON has. It may also give a field another type, such as lists for
    an array. `without` names the fields that JSON does not have.
    """
    descriptions = _attribute_descriptions(result)
    definitions: dict[str, Any] = {}
    for field in fields(result):
        if field.name in without:
            continue
        annotation: Any = field.type
        if field.name in base.model_fields:
            annotation = base.model_fields[field.name].annotation
        default = None if field.default is None else ...  # JSON leaves out what does not apply
        description = descriptions.get(field.name)
        definitions[field.name] = (annotation, Field(default, description=description))
    return create_model(result.__name__, __base__=base, **definitions)


def _attribute_descriptions(result: type[Any]) -> dict[str, str]:
    """Return the text of each entry under "Attributes" in a numpydoc docstring."""
    # An entry is a line `name : type`, followed by its indented text.
    entries = re.findall(
        r"^(\w+) : .*\n((?: {4}.*\n)+)", inspect.getdoc(result) or "", re.MULTILINE
    )
    return {name: " ".join(text.split()) for name, text in entries}


Error: Any = _result_model(results.Error)
Eigenvalue: Any = _result_model(results.Eigenvalue)
Estimate: Any = _result_model(
    results.Estimate, without=["reading"]
)  # JSON has it once, in Estimates


class Errors(BaseModel):
    errors: list[Error]


class Eigenvalues(BaseModel):
    H: float
    L: int
    T: float
    eigenvalues: list[Eigenvalue]


# The JSON of a sample has the fields of its result, and repeats the parameters as they were understood.


class _PathsInJson(BaseModel):
    H: float | list[float]
    L: int | None
    T: float
    start: float | None = None
    terms: int | None = None
    method: str
    process: str
    dimensions: int | None = None
    correlation: list[list[float]] | None = None
    output: str
    first: int
    paths: int
    shape: list[int]
    times: list[float]
    data: list[list[float]] | list[list[list[float]]]


class _NoiseInJson(BaseModel):
    beta: float
    d: float
    points: int
    dt: float
    corner: float | None
    ar: list[float]
    ma: list[float]
    output: str
    first: int
    paths: int
    shape: list[int]
    times: list[float]
    data: list[list[float]]


class _FieldsInJson(BaseModel):
    H: float
    sigma: float
    radius: float = Field(
        description="The range of the covariance of the stationary field from which this one is made, "
        "in diagonals of the field."
    )
    torus: list[int] = Field(description="The periods of that stationary field, in points.")
    output: str
    first: int
    fields: int
    shape: list[int]
    data: list[list[list[float]]] | list[list[list[list[float]]]] | list[list[float]]


class Estimates(BaseModel):
    reading: str = Field(
        description="How the data was read: its rows, series, times and gaps, and what was not used. "
        "The words may change. Every format also has them in the header Fbm-Reading, cut short if long."
    )
    kind: str
    confidence: float
    time_column: str | int | None
    time_unit: str | None = Field(
        description="The unit of time in sigma and drift, where the times are dates or durations."
    )
    estimates: list[Estimate]


def _option_type(option: Option) -> Any:
    """Return the type with which the JSON of paths repeats an option of a process or of an output."""
    if option.default == ():  # a list of pairs
        return list[list[float]]
    if option.per_coordinate:
        return float | list[float]
    return type(option.default)


_OPTION_FIELDS: dict[str, Any] = {
    name: (_option_type(option) | None, None) for name, option in OPTIONS.items()
}
_PathsWithOptions = create_model("_PathsWithOptions", __base__=_PathsInJson, **_OPTION_FIELDS)

# The model of each task's JSON.
ANSWERS: dict[str, Any] = {
    "matrix": Matrix,
    "errors": Errors,
    "order": _result_model(results.Order),
    "eigenvalues": Eigenvalues,
    "paths": _result_model(results.Paths, _PathsWithOptions),
    "noise": _result_model(results.Noise, _NoiseInJson),
    "fields": _result_model(results.Fields, _FieldsInJson),
    "estimate": Estimates,
}


class Job(Named):
    id: int
    state: Literal["queued", "running", "done", "failed", "cancelled"]
    progress: float
    url: str = Field(description="The address from which the matrix can be fetched.")
    background: bool
    attempts: int
    reason: str | None = Field(
        description="The reason why the job has failed, is repeated or is waiting."
    )
    created_at: str
    started_at: str | None
    finished_at: str | None


class Entry(Named):
    id: int
    url: str
    bytes: int
    precision: int = Field(description="The working precision, in bits.")
    check: str
    seconds: float
    numerics_version: int
    pinned: bool
    created_at: str
    used_at: str


class Page(BaseModel):
    total: int
    next: str | None


class Jobs(Page):
    jobs: list[Job]


class Catalog(Page):
    matrices: list[Entry]


class About(BaseModel):
    name: str
    version: str
    versions: dict[str, str]
    cpu: str = Field(description="The code path of the compiled kernels: baseline, avx2 or avx512.")
    citation: str
    limits: dict[str, int | float]
    matrices: dict[str, dict[str, str]]
    methods: list[str]
    processes: dict[str, dict[str, list[str] | dict[str, float | bool | list[float]]]]
    options: dict[str, dict[str, str]] = Field(
        description="The help and an example for each option of a process."
    )
    unused_parameters: dict[str, list[str]] = Field(
        description="For each method, the parameters that it refuses."
    )
    formats: list[str]


class Status(BaseModel):
    status: str
    workers: int | None = None


class Problem(BaseModel):
    type: str
    title: str
    status: int
    detail: str = Field(description="The cause and the remedy.")
    request_id: str
    parameter: str | None = Field(None, description="The parameter at fault, where there is one.")
    remedies: list[Changes] | None = Field(
        None,
        description="The changes that end the refusal, best first. Each is an object of parameters, with "
        "null for one to remove. With the status 422, the list is always there, but it may be empty.",
    )
    job: Job | None = Field(None, description="With 503 and 424, the job that was waited for.")
    needed_bytes: int | None = Field(None, description="With 503, the memory that was waited for.")
