"""The public functions. They take the arguments of the client's methods, and return the same fields."""

import os
import warnings
from collections.abc import Iterable
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from fbmserve.formats.answer import Answer
from fbmserve.library.arguments import Number, Pairs, Span
from fbmserve.library.calls import call, sample
from fbmserve.messages import Changes, Interface, Message
from fbmserve.refusal import FbmWarning
from fbmserve.results import Eigenvalue, Error, Estimate, Fields, Noise, Order, Paths


def matrix(
    name: str = "K",
    *,
    L: int,
    H: Number | None = None,
    alpha: Number | None = None,
    beta: Number | None = None,
    T: Number | None = None,
    method: str | None = None,
    terms: int | None = None,
    rows: Span | None = None,
    cols: Span | None = None,
    digits: int | None = None,
) -> NDArray[Any]:
    """K or S (with H), A or F (with alpha), or P (with beta), at the order L.

    At T = 1 every entry is correctly rounded. With `digits`, the array holds Decimals.

    >>> float(matrix(H=0.7, L=4)[0, 0])
    0.44208316641946044
    >>> matrix("F", alpha=2, L=1, digits=25)[0]
    Decimal('0.3333333333333333333333333')
    """
    _, entries = call("matrix", locals())
    return (
        entries if digits is None else np.asarray(np.frompyfunc(Decimal, 1, 1)(entries.astype(str)))
    )


def errors(
    H: Number | Iterable[Number] | None = None,
    L: int | Iterable[int] | None = None,
    *,
    T: Number | None = None,
    method: str | Iterable[str] | None = None,
    terms: int | Iterable[int] | None = None,
) -> list[Error]:
    """The mean square error for each method, H, L and terms. Left out, H and L are those of the paper's tables.

    >>> [round(row.error, 6) for row in errors(0.7, [16, 64])]
    [0.001924, 0.000305]
    """
    answer, _ = call("errors", locals())
    return [Error(**row) for row in answer.presentation.fields["errors"]]


def order(
    H: Number,
    tolerance: float,
    *,
    relative: bool = False,
    T: Number | None = None,
    method: str | None = None,
    terms: int | None = None,
) -> Order:
    """The smallest order whose error, or relative error, is within the tolerance.

    >>> order(0.7, 1e-4).L
    150
    """
    answer, _ = call("order", locals())
    return Order(**answer.presentation.fields)


def eigenvalues(
    H: Number, terms: int | None = None, *, L: int | None = None, T: Number | None = None
) -> list[Eigenvalue]:
    """The largest of fBm's covariance, falling: ten, unless `terms` says otherwise.

    >>> round(eigenvalues(0.5, 1, L=64)[0].eigenvalue, 6)  # 4 / pi^2
    0.405285
    """
    answer, _ = call("eigenvalues", locals())
    return [Eigenvalue(**row) for row in answer.presentation.fields["eigenvalues"]]


def paths(
    H: Number | Iterable[Number],
    *,
    paths: int | None = None,
    points: int | None = None,
    times: ArrayLike | None = None,
    T: Number = 1,
    start: Number | None = None,
    L: int | None = None,
    method: str | None = None,
    process: str | None = None,
    terms: int | None = None,
    output: str | None = None,
    depth: int | None = None,
    with_time: bool | None = None,
    seed: int | None = None,
    rng: np.random.Generator | None = None,
    first: int | None = None,
    given: Pairs | None = None,
    normals: ArrayLike | None = None,
    dimensions: int | None = None,
    correlation: ArrayLike | None = None,
    hurst_at: Pairs | None = None,
    dtype: DTypeLike | None = None,
    **options: Number | bool | Iterable[Number],
) -> Paths:
    """Sample paths, a row for each. Path k of a seed is the same in any batch, and the same as a server's.

    `options` are the process's own: x0, drift, sigma, end, rate, mean or stationary. `rng` draws the seed.

    >>> bridge = paths(0.3, method="exact", process="bridge", end=2, points=5, seed=1)
    >>> bridge.times.tolist(), float(bridge.data[0, -1])
    ([0.0, 0.25, 0.5, 0.75, 1.0], 2.0)
    """
    answer, data, seed = sample("paths", locals())
    fields = answer.presentation.fields
    _warn(answer)
    return Paths(
        data,
        answer.presentation.all_fields()["times"].copy(),
        seed,
        fields["error"],
        fields["relative_error"],
        fields["increment_variance_ratio"],
        fields["warnings"],
        fields["variance_ratio"],
        fields.get("area_variance_ratio"),
        _remedies(answer),
    )


def noise(
    beta: float | None = None,
    *,
    d: float | None = None,
    points: int | None = None,
    paths: int | None = None,
    dt: float | None = None,
    sample_rate: float | None = None,
    sigma: float | None = None,
    level: float | None = None,
    corner: float | None = None,
    ar: ArrayLike | None = None,
    ma: ArrayLike | None = None,
    output: str | None = None,
    seed: int | None = None,
    rng: np.random.Generator | None = None,
    first: int | None = None,
    normals: ArrayLike | None = None,
    dtype: DTypeLike | None = None,
) -> Noise:
    """Noise whose spectrum falls like 1/f^beta, a row for each series. With `d`, `ar` and `ma`, it is ARFIMA.

    `level` is the one-sided spectral density at 1 Hz. A longer run of a seed begins with the shorter one.

    >>> flicker = noise(1, points=4, sample_rate=10, level=1e-22, seed=1)
    >>> flicker.data.shape, round(flicker.sigma * 1e11, 4)
    ((1, 4), 1.7725)
    """
    ar, ma = (terms if np.size(terms) else None for terms in (ar, ma))  # type: ignore[arg-type]
    answer, data, seed = sample("noise", locals())
    return Noise(
        data,
        answer.presentation.all_fields()["times"],
        seed,
        answer.presentation.fields["sigma"],
        answer.presentation.fields["level"],
    )


def fields(
    H: Number,
    shape: Iterable[int] | None = None,
    *,
    fields: int | None = None,
    spacing: ArrayLike | None = None,
    sigma: float | None = None,
    output: str | None = None,
    seed: int | None = None,
    rng: np.random.Generator | None = None,
    first: int | None = None,
    normals: ArrayLike | None = None,
    dtype: DTypeLike | None = None,
) -> Fields:
    """Fractional Brownian surfaces or volumes, 0 at their first corner. Left out, the shape is (256, 256).

    >>> surface = fields(0.8, (3, 5), seed=1)
    >>> surface.data.shape, surface.spacing
    ((1, 3, 5), (0.25, 0.25))
    """
    answer, data, seed = sample("fields", locals())
    _warn(answer)
    document = answer.presentation.fields
    return Fields(data, document["spacing"], seed, document["warnings"], _remedies(answer))


def estimate(
    data: ArrayLike | os.PathLike[str],
    *,
    kind: str,
    column: str | int | Iterable[str | int] | None = None,
    time_column: str | int | None = None,
    dt: float | None = None,
    confidence: float | None = None,
    continuation: bool | None = None,
    group: str | int | None = None,
    stack: bool | None = None,
    sheet: str | int | None = None,
    missing: str | float | Iterable[str | float] | None = None,
    transform: str | None = None,
    season: int | None = None,
    drift: float | None = None,
    noise: float | str | None = None,
    exposure: float | None = None,
    model: str | None = None,
    ar_order: int | None = None,
    ma_order: int | None = None,
    pool: bool | None = None,
    window: int | None = None,
    stride: int | None = None,
    header: int | None = None,
    thousands: str | None = None,
    series_in: str | None = None,
    trend: bool | None = None,
    scales: str | tuple[int | None, int | None] | None = None,
    dfa: bool | None = None,
    omit: str | int | Iterable[str | int] | None = None,
) -> list[Estimate]:
    """H with its interval, for each series. `kind` is "path" for levels that wander, and "increments" for their steps.

    `data` is one series or a row for each, with NaN for a gap; a table or series of pandas, polars, Arrow or
    xarray; or a file's path. Each estimate's `reading` says how it was read. If that is not what you meant,
    state the layout:

    - `header` is the line of a text file or sheet that holds the names, counted from 1, or 0 if there is none.
    - `thousands` is the mark between thousands in a text file, "," or ".".
    - `series_in` is "rows" or "columns".

    Each estimate's `remedies` lists changes of these arguments that end its warnings. Among them are:

    - `trend=True` fits a mean of the steps that changes linearly, and adds `trend` and `trend_error`.
    - `scales="16:256"` or `(16, 256)` fits only the periods from 16 to 256 steps. "16:" has no upper end.
    - `omit` lists values to treat as gaps: "LINE:COLUMN" as a warning names them, "repeated" or "interpolated".

    `dfa=True` adds `dfa_alpha`, the exponent of detrended fluctuation analysis.

    >>> [fit] = estimate(paths(0.3, method="exact", points=1000, seed=1), kind="path")
    >>> fit.low < 0.3 < fit.high
    True
    """
    answer, _ = call("estimate", locals())
    document = answer.presentation.fields
    _warn(answer)
    return [Estimate(**row, reading=document["reading"]) for row in document["estimates"]]


def _warn(answer: Answer) -> None:
    """Issue the answer's warning, if it has one, at the line that called the public function."""
    message = answer.presentation.reported_warning()
    if message is not None:
        warning = FbmWarning(message.text(Interface.PYTHON), remedies=message.remedies)
        warnings.warn(warning, stacklevel=3)


def _remedies(answer: Answer) -> tuple[Changes, ...]:
    """Return remedies that the caller may modify. Those in the fields are cached for repeated calls."""
    messages = answer.presentation.warnings
    return Message(*messages).remedies if messages else ()
