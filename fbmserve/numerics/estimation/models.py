"""The models that can be fitted, each as one definition. Their parameters begin with H."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from fbmserve.numerics import Array
from fbmserve.numerics.estimation.series import Assumptions, Design
from fbmserve.numerics.gaussian import exponentials
from fbmserve.numerics.processes import arfima, fbm


@dataclass(frozen=True)
class Parameter:
    low: float
    high: float
    starts: tuple[float, ...]


@dataclass(frozen=True)
class Kernel:
    """The covariance of two values, or what stands for it where only steps have one."""

    at: Callable[[Array], Array]  # distances
    # Beyond the overlap, it is the sum of weights * exp(-rates (distance - overlap)), up to a line.
    rates: Array
    weights: Array
    overlap: float
    band: int = 1  # how many earlier contrasts may lie closer than that


@dataclass(frozen=True)
class Contrasts:
    """What the likelihood is of. Each is a value, less `decay` times the one that is `length` earlier."""

    kernel: Kernel
    lengths: Array
    gaps: Array
    decay: Callable[[Array], Array]  # given lengths
    data: Array
    regressors: Array  # rows, with the drift's or the mean's first
    has_mean: bool = True  # whether that row is there


@dataclass(frozen=True)
class SeriesModel:
    name: str
    parameters: Callable[[Assumptions, Design], list[Parameter]]
    contrasts: Callable[[Array, Assumptions, Design], Contrasts]
    # Of n even steps, at angular frequencies.
    spectrum: Callable[[Array, Assumptions, Array, int], Array]
    # Given the design, the deviation and the first regressor's coefficient, both in the design's units.
    fields: Callable[[Array, Assumptions, Design, float, float], dict[str, Any]]
    lacks: tuple[str, ...] = ()  # the assumptions that it cannot take
    kinds: tuple[str, ...] = ("path", "increments")


HURST = Parameter(0.001, 0.999, (0.15, 0.5, 0.85))


def _averaged(rates: Array, exposure: float) -> Array:
    """What the mean over the exposure keeps of each mode, on both sides."""
    from scipy.special import exprel

    return np.asarray(exprel(-rates * exposure) ** 2)


def _fbm_kernel(H: float, exposure: float, longest: float, shortest: float) -> Kernel:
    e, p = exposure * shortest, 2 * H + 2

    def at(d: Array) -> Array:
        if not e:
            return -(d ** (2 * H)) / 2
        x = np.minimum(d / e, 300)  # beyond that, the differences would cancel
        near = e ** (2 * H) * ((x + 1) ** p + np.abs(x - 1) ** p - 2 * x**p) / (p * (p - 1))
        return (
            -np.where(
                x < 300,
                near,
                d ** (2 * H) * (1 + H * (2 * H - 1) / 6 * (e / np.maximum(d, e)) ** 2),
            )
            / 2
        )

    rates, weights = fbm.modes(H, longest, shortest * max(1 - exposure, 0.01))
    return Kernel(at, rates, -weights / rates**2 * _averaged(rates, e), e)


def _fbm_contrasts(x: Array, assumed: Assumptions, design: Design) -> Contrasts:
    kernel = _fbm_kernel(x[0], assumed.exposure, design.ends.max(), design.lengths.min())
    seasons = design.phases(design.ends, assumed.season)
    if design.kind == "path":
        seasons -= design.phases(design.ends - design.lengths, assumed.season)
    regressors = np.vstack([design.lengths] * (has_mean := assumed.drift is None) + [seasons])
    return Contrasts(
        kernel, design.lengths, design.gaps, np.ones_like, design.steps, regressors, has_mean
    )


def _fbm_fields(
    x: Array, assumed: Assumptions, design: Design, deviation: float, slope: float
) -> dict[str, Any]:
    drift = (
        (design.slope[0] + design.scale[0] * slope) / design.unit
        if assumed.drift is None
        else assumed.drift
    )
    return {"sigma": design.scale[0] * deviation / design.unit ** round(x[0], 6), "drift": drift}


def _expected_periodogram(kernel: Kernel, omega: Array, n: int) -> Array:
    """Of n steps, at Fourier frequencies and smoothly between them. The spectral density would bias small H."""
    K, z = kernel.at(np.arange(3.0)), np.exp(-1j * omega)
    variance, neighbours = 2 * (K[0] - K[1]), 2 * K[1] - K[0] - K[2]
    # At the lag j >= 2, each mode has heights * phi^(j - 2).
    losses = -np.expm1(-kernel.rates)
    heights = -kernel.weights * losses**2 * np.exp(-kernel.rates * (1 - kernel.overlap))
    inverse = 1 / (-np.expm1(-1j * omega)[:, None] + z[:, None] * losses)
    far = (1 - 1 / n) * z**2 * (inverse @ heights) - z**2 * (inverse**2 @ heights) / n
    far += z * (inverse**2 @ (heights * np.exp(-kernel.rates * (n - 1)))) / n
    return np.asarray(variance + 2 * (1 - 1 / n) * neighbours * z.real + 2 * far.real)


def _ou_parameters(assumed: Assumptions, design: Design) -> list[Parameter]:
    """The second is the logarithm of the rate."""
    slowest = math.log(max(0.1 / design.ends.max(), 1e-5))
    return [HURST, Parameter(slowest, math.log(10), tuple(np.linspace(slowest + 3, 0, 3)))]


def _ou_kernel(H: float, rate: float, exposure: float, longest: float, shortest: float) -> Kernel:
    """Its modes are fBm's over rate^2 - mu^2, and one at the rate. Halfway between two, the pole cancels."""
    e, unit = exposure * shortest, math.exp(exponentials.SHORT_LOG_SPACING / 2) / rate
    rates, weights = fbm.modes(H, max(longest / unit, 100), min(shortest / unit, 1) / 100)
    rates, weights = rates / unit, weights * unit ** (2 * H - 2) / (rate**2 - (rates / unit) ** 2)
    weights[-1] *= exponentials.tail(2 * H, exponentials.SHORT_LOG_SPACING)
    rates, weights = (
        np.r_[rate, rates],
        np.r_[math.gamma(2 * H + 1) / 2 * rate ** (-2 * H) - weights.sum(), weights],
    )
    reach, averaged = np.maximum(rates * e, 1e-4), weights * _averaged(rates, e)
    variance = weights @ np.where(
        reach > 1e-4,
        2 * (reach + np.expm1(-reach)) / reach**2,
        1 - rates * e / 3 + (rates * e) ** 2 / 12,
    )

    def at(d: Array) -> Array:
        parts = [
            np.exp(-np.outer(np.maximum(part - e, 0), rates)) @ averaged
            for part in np.array_split(d, len(d) // 2**11 + 1)
        ]
        return np.where(d > 0, np.concatenate(parts), variance)

    return Kernel(at, rates, averaged, e)


def _ou_contrasts(x: Array, assumed: Assumptions, design: Design) -> Contrasts:
    """Given the first value, which may lie far from the mean."""
    rate, lengths = math.exp(x[1]), design.lengths
    kernel, losses = (
        _ou_kernel(x[0], rate, assumed.exposure, design.ends.max(), lengths.min()),
        -np.expm1(-rate * lengths),
    )
    data = design.steps + np.outer(design.slope / design.scale, lengths) + losses * design.levels
    seasons = design.phases(design.ends, assumed.season) - (1 - losses) * design.phases(
        design.ends - lengths, assumed.season
    )
    regressors = np.vstack([losses / -math.expm1(-rate), seasons / math.hypot(1, math.exp(-rate))])
    return Contrasts(kernel, lengths, design.gaps, lambda h: np.exp(-rate * h), data, regressors)


def _ou_fields(
    x: Array, assumed: Assumptions, design: Design, deviation: float, pull: float
) -> dict[str, Any]:
    rate = math.exp(x[1])
    mean = design.mean[0] + (0 if assumed.season else design.scale[0] * pull / -math.expm1(-rate))
    return _fbm_fields(x, assumed, design, deviation, 0) | {
        "drift": 0.0,
        "rate": rate / design.unit,
        "mean": mean,
    }


def _arfima_parameters(assumed: Assumptions, design: Design) -> list[Parameter]:
    """After H come partial autocorrelations, which keep the filters stationary and invertible."""
    hurst = (
        HURST if assumed.drift is not None else Parameter(0.001, 1.999, (0.2, 0.55, 0.9, 1.3, 1.7))
    )
    first, later = Parameter(-0.99, 0.99, (-0.3, 0.3, 0.8)), Parameter(-0.99, 0.99, (0.0,))
    return [hurst] + [
        later if k else first
        for order in (assumed.ar_order, assumed.ma_order)
        for k in range(order)
    ]


def _filters(x: Array, assumed: Assumptions) -> tuple[Array, Array]:
    """The polynomials 1 - ar_1 B - ... and 1 + ma_1 B + ..., by Durbin's recursion."""
    polynomials = []
    for reflections in np.split(x[1 : 1 + assumed.ar_order + assumed.ma_order], [assumed.ar_order]):
        polynomial = np.ones(1)
        for reflection in reflections:
            polynomial = np.r_[polynomial, 0] - reflection * np.r_[0, polynomial[::-1]]
        polynomials.append(polynomial)
    return polynomials[0], polynomials[1]


def _arfima_contrasts(x: Array, assumed: Assumptions, design: Design) -> Contrasts:
    """Of the steps of usual length, after the `ar` filter. Near d = 1/2 and beyond, of their differences."""
    ar, ma = _filters(x, assumed)
    d, q, count = x[0] - 0.5, len(ma) - 1, len(design.ends)
    d += 1e-6 * (abs(2 * d - round(2 * d)) < 1e-6)  # off the poles that cancel
    track, places = np.isinf(design.gaps).cumsum(), design.places(design.ends)
    unbroken = (
        np.r_[False, design.gaps[1:] == 0]
        & (usual := np.rint(design.lengths / design.tick) == 1)
        & np.roll(usual, 1)
    )
    known = np.arange(count) - np.maximum.accumulate(np.where(unbroken, 0, np.arange(count)))
    kept = np.flatnonzero(usual & (known >= len(ar) - 1))
    data = sum(weight * design.steps[:, kept - lag] for lag, weight in enumerate(ar))
    regressors = np.vstack([np.ones(len(kept)), design.phases(design.ends[kept], assumed.season)])
    spans = np.where(np.diff(track[kept], prepend=0), np.inf, np.diff(places[kept], prepend=0))
    shifts, products = np.arange(-q, q + 1), np.correlate(ma, ma, "full")

    differenced = d > 0.3 and assumed.drift is None
    rates, weights = arfima.modes(d, places.max(), order=2 * differenced)
    weights = weights * (np.exp(-np.outer(rates, shifts + q)) @ products)
    kernel = Kernel(
        lambda lags: arfima.autocovariance(d, np.abs(lags[:, None] + shifts)) @ products,
        rates,
        weights,
        q + 1,
        q + 1,
    )
    if not differenced:
        has_mean = assumed.drift is None
        return Contrasts(
            kernel,
            np.zeros(len(kept)),
            spans,
            np.zeros_like,
            np.asarray(data),
            regressors[not has_mean :],
            has_mean,
        )
    later, gaps = np.isfinite(spans[1:]), np.where(np.isinf(spans[:-1]), np.inf, 0)
    data, regressors = np.diff(data)[:, later], np.diff(regressors[1:])[:, later]
    return Contrasts(
        kernel, spans[1:][later], gaps[later], np.ones_like, data, regressors, has_mean=False
    )


def _arfima_spectrum(x: Array, assumed: Assumptions, omega: Array, n: int) -> Array:
    ar, ma = _filters(x, assumed)
    return arfima.spectrum(x[0] - 0.5, 1.0, ar, ma, omega)


def _arfima_fields(
    x: Array, assumed: Assumptions, design: Design, deviation: float, mean: float
) -> dict[str, Any]:
    (ar, ma), d = _filters(x, assumed), round(x[0] - 0.5, 6)
    own = {"sigma": design.scale[0] * deviation, "d": d, "beta": 2 * d}
    return (
        _fbm_fields(x, assumed, design, deviation, 0)
        | own
        | {"ar": tuple((-ar[1:]).tolist()), "ma": tuple(ma[1:].tolist())}
    )


MODELS = {
    model.name: model
    for model in (
        SeriesModel(
            "fbm",
            lambda assumed, design: [HURST],
            _fbm_contrasts,
            lambda x, assumed, omega, n: _expected_periodogram(
                _fbm_kernel(x[0], assumed.exposure, n, 1), omega, n
            ),
            _fbm_fields,
            lacks=("ar_order", "ma_order"),
        ),
        SeriesModel(
            "ou",
            _ou_parameters,
            _ou_contrasts,
            lambda x, assumed, omega, n: _expected_periodogram(
                _ou_kernel(x[0], math.exp(x[1]), assumed.exposure, n, 1), omega, n
            ),
            _ou_fields,
            lacks=("ar_order", "ma_order", "drift"),
            kinds=("path",),
        ),
        SeriesModel(
            "arfima",
            _arfima_parameters,
            _arfima_contrasts,
            _arfima_spectrum,
            _arfima_fields,
            lacks=("noise", "exposure"),
        ),
    )
}
