"""The JSON answers, as OpenAPI shows them. Answers are streamed, so a test holds them to these."""

from typing import Any, Literal

from pydantic import BaseModel, Field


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
    data: list[list[float]] | list[list[str]] | list[float] | list[str] = Field(description="Strings with digits.")


class Error(BaseModel):
    H: float
    L: int
    T: float
    method: str
    error: float = Field(description="The expected integral over [0, T] of the squared difference from fBm.")
    relative_error: float = Field(description="The error over T^(2H+1) / (2H+1).")
    terms: int | None = Field(None, description="With method=karhunen-loeve, the number of normals.")


class Errors(BaseModel):
    errors: list[Error]


class Order(Error):
    tolerance: float
    relative: bool


class Eigenvalue(BaseModel):
    terms: int
    eigenvalue: float
    error: float = Field(description="The mean square error of the expansion that ends with this term.")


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
    x0: float | None = None
    drift: float | None = None
    sigma: float | None = None
    end: float | None = None
    rate: float | None = None
    mean: float | None = None
    stationary: bool | None = None
    hurst_at: list[list[float]] | None = None
    dimensions: int | None = None
    correlation: list[list[float]] | None = None
    output: str
    depth: int | None = None
    with_time: bool | None = None
    seed: int | None
    first: int
    paths: int
    shape: list[int]
    error: float
    relative_error: float
    increment_variance_ratio: float = Field(description="The variance of a step of the noise over its true variance.")
    variance_ratio: float = Field(description="The variance of the process over the true one, where furthest from 1.")
    area_variance_ratio: float | None = Field(None, description="The same for the area between two coordinates.")
    warnings: list[str]
    times: list[float]
    data: list[list[float]] | list[list[list[float]]] = Field(
        description="A row for each path. With dimensions, a row for each of its coordinates."
    )


class Estimate(BaseModel):
    column: str | int = Field(description="Its name, or its number from 0.")
    n: int = Field(description="The number of steps.")
    H: float
    low: float
    high: float
    standard_error: float
    sigma: float
    drift: float
    fit_p_value: float = Field(description="Small where the series does not look like fBm.")
    warnings: list[str]
    continuation: dict[str, Any] | None = Field(None, description="A body for POST /v1/paths, if you asked for it.")


class Estimates(BaseModel):
    kind: str
    confidence: float
    time_column: str | int | None
    time_unit: str | None = Field(description="That of sigma and drift, where the times are dates.")
    estimates: list[Estimate]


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
    citation: str
    limits: dict[str, int | float]
    matrices: dict[str, dict[str, str]]
    methods: list[str]
    processes: dict[str, dict[str, list[str] | dict[str, float | bool | list[float]]]]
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
    job: Job | None = Field(None, description="With 503 and 424, the job that was waited for.")
    needed_bytes: int | None = Field(None, description="With 503, the memory that was waited for.")
