"""The JSON answers, as OpenAPI shows them. Answers are streamed, so a test holds them to these."""

from collections.abc import Collection
from dataclasses import MISSING, fields
from typing import Any, Literal

from pydantic import BaseModel, Field, create_model

from fbmserve import results
from fbmserve.messages import Changes
from fbmserve.tasks.paths.request import OPTIONS

_REMEDIES = "Changes that end the {}, best first. Each is an object of parameters, with null for one to remove."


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
        description="Strings with digits."
    )


def _model(result: type[Any], without: Collection[str] = ()) -> Any:
    """Return a model with the fields of a result's class, except those that `without` names."""
    definitions: dict[str, Any] = {}
    for field in fields(result):
        if field.name not in without:
            default = ... if field.default is MISSING else field.default
            definitions[field.name] = (field.type, Field(default, **field.metadata))
    return create_model(result.__name__, **definitions)


Error: Any = _model(results.Error)
Eigenvalue: Any = _model(results.Eigenvalue)
Estimate: Any = _model(results.Estimate, without=["reading"])  # JSON has it once, in Estimates


class Errors(BaseModel):
    errors: list[Error]


class Eigenvalues(BaseModel):
    H: float
    L: int
    T: float
    eigenvalues: list[Eigenvalue]


class Paths(BaseModel):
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
    seed: int | None
    first: int
    paths: int
    shape: list[int]
    error: float
    relative_error: float
    increment_variance_ratio: float = Field(
        description="The variance of a step of the noise over its true variance."
    )
    variance_ratio: float = Field(
        description="The variance of the process over the true one, where furthest from 1."
    )
    area_variance_ratio: float | None = Field(
        None, description="The same for the area between two coordinates."
    )
    warnings: list[str]
    remedies: list[Changes] = Field(description=_REMEDIES.format("warnings"))
    times: list[float]
    data: list[list[float]] | list[list[list[float]]] = Field(
        description="A row for each path. With dimensions, a row for each of its coordinates."
    )


class Noise(BaseModel):
    beta: float
    d: float
    points: int
    dt: float
    sigma: float
    level: float
    corner: float | None
    ar: list[float]
    ma: list[float]
    output: str
    seed: int | None
    first: int
    paths: int
    shape: list[int]
    times: list[float]
    data: list[list[float]] = Field(description="A row for each series.")


class Fields(BaseModel):
    H: float
    spacing: list[float]
    sigma: float
    radius: float = Field(description="That of the stationary field's covariance, in diagonals.")
    torus: list[int] = Field(description="The periods of the stationary field, in points.")
    output: str
    seed: int | None
    first: int
    fields: int
    shape: list[int]
    warnings: list[str]
    remedies: list[Changes] = Field(description=_REMEDIES.format("warnings"))
    data: list[list[list[float]]] | list[list[list[list[float]]]] | list[list[float]] = Field(
        description="fields x shape."
    )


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


_options: dict[str, Any] = {
    name: (
        (
            list[list[float]]
            if option.default == ()
            else float | list[float]
            if option.per_coordinate
            else type(option.default)
        )
        | None,
        None,
    )
    for name, option in OPTIONS.items()
}
ANSWERS: dict[str, Any] = {
    "matrix": Matrix,
    "errors": Errors,
    "order": _model(results.Order),
    "eigenvalues": Eigenvalues,
    "paths": create_model("Paths", __base__=Paths, **_options),
    "noise": Noise,
    "fields": Fields,
    "estimate": Estimates,
}


class Job(Named):
    id: int
    state: Literal["queued", "running", "done", "failed", "cancelled"]
    progress: float
    url: str = Field(description="Where the matrix is served.")
    background: bool
    attempts: int
    reason: str | None = Field(description="Why it failed, runs again, or waits.")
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
    unused_parameters: dict[str, list[str]] = Field(description="Those that each method refuses.")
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
        description=f"{_REMEDIES.format('refusal')} With 422 it is always there, but may be empty.",
    )
    job: Job | None = Field(None, description="With 503 and 424, the job that was waited for.")
    needed_bytes: int | None = Field(None, description="With 503, the memory that was waited for.")
