"""What the public functions return. A server's JSON has the same fields, and its client the same classes."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray


def _about(description: str) -> dict[str, str]:
    return {"description": description}


@dataclass(frozen=True)
class Error:
    """The mean square error of a method."""

    H: float
    L: int
    T: float
    method: str
    error: float = field(
        metadata=_about("The expected integral over [0, T] of the squared difference from fBm.")
    )
    relative_error: float = field(metadata=_about("The error over T^(2H+1) / (2H+1)."))
    terms: int | None = field(
        default=None,
        kw_only=True,
        metadata=_about("With method=karhunen-loeve, the number of normals."),
    )


@dataclass(frozen=True)
class Order(Error):
    """The smallest order L that meets a tolerance, and its error."""

    tolerance: float
    relative: bool


@dataclass(frozen=True)
class Eigenvalue:
    """One of the Karhunen-Loève expansion."""

    terms: int
    eigenvalue: float
    error: float = field(
        metadata=_about("The mean square error of the expansion that ends with this term.")
    )


@dataclass(frozen=True)
class Estimate:
    """The estimate for one series. `sigma` and `drift` are per unit of time, as paths take them.

    `reading` says how the data was read. It is the same for all estimates of a call, so JSON has it once,
    at the top. Two estimates that differ only in it are equal.
    """

    column: str | int = field(metadata=_about("Its name, or its number from 0."))
    n: int = field(metadata=_about("The number of steps."))
    H: float
    low: float
    high: float
    standard_error: float
    sigma: float
    drift: float
    fit_p_value: float = field(metadata=_about("Small where the series does not look like fBm."))
    warnings: tuple[str, ...]
    continuation: dict[str, Any] | None = field(
        default=None,
        repr=False,
        metadata=_about("The parameters of paths that continue it, if you asked for them."),
    )
    group: str | int | None = field(default=None, metadata=_about("With group, its label."))
    noise: float | None = field(default=None, metadata=_about("With noise, its deviation."))
    rate: float | None = field(
        default=None, metadata=_about("With model=ou, how fast it returns to `mean`.")
    )
    mean: float | None = None
    d: float | None = field(
        default=None, metadata=_about("With model=arfima, H - 1/2. `beta` is twice that.")
    )
    beta: float | None = None
    ar: tuple[float, ...] | None = field(
        default=None, metadata=_about("With the signs of R's arima, as `ma` too.")
    )
    ma: tuple[float, ...] | None = None
    series: int | None = field(default=None, metadata=_about("With pool=true, how many were used."))
    start: float | None = field(
        default=None, metadata=_about("With window, the time at which it starts.")
    )
    end: float | None = None
    reading: str = field(default="", compare=False)
    remedies: tuple[dict[str, Any], ...] = field(
        default=(),
        hash=False,  # a dict has no hash
        metadata=_about(
            "Changes of parameters that end its warnings, best first. A null removes one."
        ),
    )
    trend: float | None = field(
        default=None,
        metadata=_about("With trend=true, the change of the mean step in one unit of time."),
    )
    trend_error: float | None = field(
        default=None, metadata=_about("The standard error of `trend`, under the fitted model.")
    )
    dfa_alpha: float | None = field(
        default=None,
        metadata=_about("With dfa=true, the exponent of detrended fluctuation analysis."),
    )


@dataclass(frozen=True, eq=False)
class _Sample:
    data: NDArray[Any]

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        return np.asarray(self.data, dtype, copy=copy)


@dataclass(frozen=True, eq=False)
class Paths(_Sample):
    """Sampled paths, and how faithful their law is. NumPy takes it for its `data`."""

    data: NDArray[Any]  # a row for each path; with dimensions, a row for each of its coordinates
    times: NDArray[np.float64]
    seed: int | None  # None with your own normals
    error: float
    relative_error: float
    increment_variance_ratio: float
    warnings: tuple[str, ...]
    variance_ratio: float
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
