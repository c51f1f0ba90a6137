"""What the client returns, raises and warns with."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Self

import numpy as np
from numpy.typing import DTypeLike, NDArray


class FbmError(Exception):
    """The message is the server's own, where it sent one. `status` is None if it could not be reached.

    `remedies` lists changes that end the refusal, best first: each is a dict of arguments, with None for one to
    leave out. An older server sends none.
    """

    def __init__(
        self, message: str, status: int | None = None, problem: Mapping[str, Any] | None = None
    ) -> None:
        super().__init__(message)
        self.status, self.problem = status, problem or {}
        self.parameter: str | None = self.problem.get("parameter")
        self.remedies: tuple[dict[str, Any], ...] = tuple(self.problem.get("remedies", ()))


class FbmWarning(UserWarning):
    """The server has a doubt about an answer, or the cache could not be used.

    `remedies` lists changes that end the warning, as those of `FbmError` do.
    """

    def __init__(self, *args: object, remedies: tuple[dict[str, Any], ...] = ()) -> None:
        super().__init__(*args)
        self.remedies = remedies


@dataclass(frozen=True)
class _Row:
    @classmethod
    def from_json(cls, document: Mapping[str, Any]) -> Self:
        """Fields that a newer server adds are ignored."""
        known = {each.name: document[each.name] for each in fields(cls) if each.name in document}
        return cls(
            **{
                name: tuple(value) if isinstance(value, list) else value
                for name, value in known.items()
            }
        )


@dataclass(frozen=True)
class Error(_Row):
    """The mean square error of a method."""

    H: float
    L: int
    T: float
    method: str
    error: float
    relative_error: float
    terms: int | None = field(default=None, kw_only=True)  # with method="karhunen-loeve"


@dataclass(frozen=True)
class Order(Error):
    """The smallest order L that meets a tolerance, and its error."""

    tolerance: float
    relative: bool


@dataclass(frozen=True)
class Eigenvalue(_Row):
    """One of the Karhunen-Loève expansion, and the error of the expansion that ends with it."""

    terms: int
    eigenvalue: float
    error: float


@dataclass(frozen=True)
class Estimate(_Row):
    """The estimate for one series. `sigma` and `drift` are per unit of time, as `Client.paths` takes them.

    `reading` says how the data was read, and is empty if the server is too old to say. Two estimates that
    differ only in it are equal.
    """

    column: str | int
    n: int  # steps
    H: float
    low: float
    high: float
    standard_error: float
    sigma: float
    drift: float
    fit_p_value: float
    warnings: tuple[str, ...]
    # With continuation=True, the arguments with which `Client.paths` continues the series.
    continuation: dict[str, Any] | None = field(default=None, repr=False)
    group: str | int | None = None
    noise: float | None = None  # With noise, its deviation.
    rate: float | None = None  # With model=ou, how fast it returns to `mean`.
    mean: float | None = None
    d: float | None = None  # With model=arfima, H - 1/2. `beta` is twice that.
    beta: float | None = None
    ar: tuple[float, ...] | None = None  # With the signs of R's arima, as `ma` too.
    ma: tuple[float, ...] | None = None
    series: int | None = None  # With pool=true, how many were used.
    start: float | None = None  # With window, the time at which it starts.
    end: float | None = None
    reading: str = field(default="", compare=False)
    # Changes of arguments that end its warnings, best first. A dict has no hash.
    remedies: tuple[dict[str, Any], ...] = field(default=(), hash=False)
    trend: float | None = None  # With trend=True, the change of the mean step in one unit of time.
    trend_error: float | None = None  # The standard error of `trend`, under the fitted model.
    dfa_alpha: float | None = None  # With dfa=True, the exponent of detrended fluctuation analysis.


@dataclass(frozen=True, eq=False)
class _Sample:
    data: NDArray[Any]

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        array = np.asarray(self.data, dtype)
        return array.copy() if copy else array


@dataclass(frozen=True, eq=False)
class Paths(_Sample):
    data: NDArray[Any]  # a row for each path; with dimensions, a row for each of its coordinates
    times: NDArray[np.float64]
    seed: int | None  # None with your own normals
    error: float
    relative_error: float
    increment_variance_ratio: float
    warnings: tuple[str, ...]
    variance_ratio: float = float("nan")  # which it stays with a server too old to tell it
    area_variance_ratio: float | None = None  # with a signature of several coordinates
    remedies: tuple[
        dict[str, Any], ...
    ] = ()  # changes of arguments that end the warnings, best first


@dataclass(frozen=True, eq=False)
class Noise(_Sample):
    """Sampled noise, a row for each series. Of `sigma` and `level`, one follows from the other."""

    times: NDArray[np.float64]
    seed: int | None
    sigma: float
    level: float


@dataclass(frozen=True, eq=False)
class Fields(_Sample):
    """Sampled surfaces or volumes: `data` is fields x shape."""

    spacing: tuple[float, ...]
    seed: int | None
    warnings: tuple[str, ...]
    remedies: tuple[
        dict[str, Any], ...
    ] = ()  # changes of arguments that end the warnings, best first
