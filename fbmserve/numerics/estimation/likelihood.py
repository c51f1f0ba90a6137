"""The likelihood of any model, with its regressors and its scale profiled out: exactly, or by Whittle's way."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from fbmserve.numerics import Array
from fbmserve.numerics.estimation.models import MODELS, Contrasts, Parameter
from fbmserve.numerics.estimation.series import Assumptions, Design
from fbmserve.numerics.gaussian.semiseparable import (
    SemiseparableCovariance,
    evaluate_distinct,
    whiten,
)

_SINGLE, _NODES = (
    32,
    9,
)  # frequencies that count one by one, and those that stand for each stretch of the others


@dataclass(frozen=True)
class Fit:
    """At one set of parameters, for each series."""

    log_likelihood: Array  # less a constant
    log_variance: Array
    coefficient: Array  # of the drift or the mean
    # Of the first series, from the exact likelihood.
    by_track: Array | None = None
    unevenness: float = (
        1.0  # the factor by which unequal scales of the tracks raise the variance of an estimate
    )
    innovations: Callable[[], Array] | None = None

    @staticmethod
    def of(
        count: float,
        squares: Array,
        log_determinant: float,
        coefficient: Array,
        variance: float = 0.0,
    ) -> "Fit":
        """Without a `variance`, at the likeliest one."""
        variances = (
            np.full_like(squares, variance) if variance else np.maximum(squares, 1e-300) / count
        )
        excess = squares / variance - count if variance else 0.0
        return Fit(
            -(count * np.log(variances) + excess + log_determinant) / 2,
            np.log(variances),
            coefficient,
        )


Likelihood = Callable[[Array], Fit]


def parameters(assumed: Assumptions, design: Design) -> list[Parameter]:
    """The model's own, and with noise one more."""
    own = MODELS[assumed.model].parameters(assumed, design)
    if not assumed.noise:
        return own
    if assumed.noise == "fit":  # its share of the variance
        return [*own, Parameter(0.0, 0.9999, (0.02, 0.3, 0.8))]
    rough = math.log(np.mean(design.steps**2))  # the logarithm of the variance of the rest
    return [*own, Parameter(rough - 12, rough + 5, (rough - 2, rough - 0.3))]


def noise_ratio(x: Array, assumed: Assumptions, design: Design) -> tuple[float, float]:
    """The variance of the noise over that of the rest, and the latter if it is not profiled out."""
    if assumed.noise == "fit":
        return x[-1] / (1 - x[-1]), 0.0
    return (
        ((assumed.noise / design.scale[0]) ** 2 / math.exp(x[-1]), math.exp(x[-1]))
        if assumed.noise
        else (0.0, 0.0)
    )


def exact(assumed: Assumptions, design: Design) -> Likelihood:
    """The restricted likelihood, in linear time. Each track has coefficients of its own."""

    def fit(x: Array) -> Fit:
        contrasts, (ratio, variance) = (
            MODELS[assumed.model].contrasts(x, assumed, design),
            noise_ratio(x, assumed, design),
        )
        white, deviations = whiten(
            _law(contrasts, ratio, design.kind), np.vstack([contrasts.data, contrasts.regressors])
        )
        Y, X = np.split(white, [len(contrasts.data)])
        firsts = np.flatnonzero(np.isinf(contrasts.gaps))
        counts = np.diff(firsts, append=len(deviations))
        grams, products = _by_track(X, X, firsts), _by_track(X, Y, firsts)
        sizes, axes = np.linalg.eigh(grams)
        used = sizes > 1e-11 * sizes.max(
            axis=1, keepdims=True, initial=0
        )  # a phase may have no values
        sizes = np.where(used, sizes, 1.0)
        coefficients = axes @ ((used / sizes)[..., None] * (axes.swapaxes(1, 2) @ products))
        for regressor, own in zip(X, coefficients.swapaxes(0, 1), strict=True):
            Y -= own.repeat(counts, axis=0).T * regressor
        free, squares = counts - used.sum(axis=1), np.add.reduceat(Y**2, firsts, axis=1)
        determinants = 2 * np.add.reduceat(np.log(deviations), firsts) + np.log(sizes).sum(axis=1)
        first = (
            counts @ coefficients[:, 0] / counts.sum() if contrasts.has_mean else np.zeros(len(Y))
        )
        found = Fit.of(free.sum(), squares.sum(axis=1), determinants.sum(), first, variance)
        by_track = (
            -(
                free * (found.log_variance[0] - 1)
                + squares[0] / np.exp(found.log_variance[0])
                + determinants
            )
            / 2
        )
        unevenness = (
            np.sum(squares[0] ** 2 / (free + 2)) * free.sum() / max(squares[0].sum() ** 2, 1e-300)
        )
        is_recursive = len(firsts) > 1 and len(X) == 1
        return replace(
            found,
            by_track=by_track,
            unevenness=float(unevenness),
            innovations=lambda: _recursive(Y[0], X[0], firsts) if is_recursive else Y,
        )

    return fit


def _by_track(left: Array, right: Array, firsts: NDArray[np.intp]) -> Array:
    """The products of their rows."""
    if len(left) == 1:
        return np.add.reduceat(left * right, firsts, axis=1).T[:, None]
    return np.array([left[:, a:b] @ right[:, a:b].T for a, b in pairwise([*firsts, None])])


def _recursive(y: Array, x: Array, firsts: NDArray[np.intp]) -> Array:
    """Each less what the earlier ones of its track predict. Unlike plain residuals, these are independent."""
    parts = []
    for own, slope in zip(
        np.split(y, firsts[1:].tolist()), np.split(x, firsts[1:].tolist()), strict=True
    ):
        weights = np.cumsum(slope**2)[:-1]
        parts.append(
            (own[1:] - slope[1:] * np.cumsum(slope * own)[:-1] / weights)
            / np.sqrt(1 + slope[1:] ** 2 / weights)
        )
    return np.concatenate(parts)[None]


def _law(contrasts: Contrasts, noise: float, kind: str) -> SemiseparableCovariance:
    kernel, lengths, gaps, decays = (
        contrasts.kernel,
        contrasts.lengths,
        contrasts.gaps,
        contrasts.decay(contrasts.lengths),
    )

    def K(distances: Array) -> Array:
        return evaluate_distinct(
            lambda d: kernel.at(d[:, 0]) + noise * (kind == "path") * (d[:, 0] == 0), distances
        )

    band, between = np.zeros((len(lengths), kernel.band + 1)), gaps
    band[:, 0] = (
        K(np.zeros(1)) * (1 + decays**2) - 2 * decays * K(lengths) + noise * (kind != "path")
    )
    for lag in range(1, kernel.band + 1):
        earlier, its_decay = np.roll(lengths, lag), np.roll(decays, lag)
        g = np.where(np.isfinite(between), between, 0)
        terms = (
            K(g + lengths)
            - its_decay * K(g + lengths + earlier)
            - decays * (K(g) - its_decay * K(g + earlier))
        )
        band[:, lag] = np.where(np.isfinite(between), terms, 0)
        between = between + earlier + np.roll(gaps, lag)

    def later_factors(h: Array) -> Array:
        return np.asarray(kernel.weights * (np.expm1(-kernel.rates * h) + (1 - contrasts.decay(h))))

    def earlier_factors(h: Array) -> Array:
        return np.asarray(1 - contrasts.decay(h) - contrasts.decay(h) * np.expm1(-kernel.rates * h))

    return SemiseparableCovariance(
        band, kernel.rates, lengths, later_factors, earlier_factors, gaps, kernel.overlap
    )


def periodogram(steps: Array) -> Array:
    """At the Fourier frequencies above 0 and below pi, where the mean leaves no trace."""
    n = steps.shape[-1]
    return np.asarray(np.abs(np.fft.rfft(steps)[..., 1 : (n + 1) // 2]) ** 2 / n)


@dataclass(frozen=True)
class Powers:
    """Periodograms, as weights at a few frequencies. Those give the sum of the powers times any smooth function."""

    n: int
    omega: Array
    counts: Array
    sums: Array

    @staticmethod
    def of(periodograms: Array, n: int, stretches: int = 8) -> "Powers":
        size, nodes = periodograms.shape[1], chebyshev.chebpts1(_NODES)
        stop, inverse = min(size, _SINGLE), np.linalg.inv(chebyshev.chebvander(nodes, _NODES - 1))
        places, counts, sums = [np.arange(float(stop))], [np.ones(stop)], [periodograms[:, :stop]]
        while (first := stop) < size:
            stop = min(first + min(first, max(size // stretches, _SINGLE)), size)
            weights = chebyshev.chebvander(np.linspace(-1, 1, stop - first), _NODES - 1)
            places.append(first + (stop - 1 - first) * (nodes + 1) / 2)
            counts.append(weights.sum(axis=0) @ inverse)
            sums.append(periodograms[:, first:stop] @ weights @ inverse)
        return Powers(
            n, 2 * np.pi * (np.concatenate(places) + 1) / n, np.concatenate(counts), np.hstack(sums)
        )

    def rows(self, rows: Sequence[int]) -> "Powers":
        return replace(self, sums=self.sums[list(rows)])


def spectrum(x: Array, assumed: Assumptions, design: Design, omega: Array, n: int) -> Array:
    noise = noise_ratio(x, assumed, design)[0] * (
        (2 - 2 * (1 - 1 / n) * np.cos(omega)) if design.kind == "path" else 1
    )
    return np.maximum(MODELS[assumed.model].spectrum(x, assumed, omega, n) + noise, 1e-30)


def whittle(assumed: Assumptions, design: Design, powers: Powers) -> Likelihood:
    def fit(x: Array) -> Fit:
        expected = spectrum(x, assumed, design, powers.omega, powers.n)
        squares, log_determinant = (
            2 * np.abs(powers.sums @ (1 / expected)),
            2 * powers.counts @ np.log(expected),
        )
        variance = noise_ratio(x, assumed, design)[1]
        return Fit.of(
            2 * powers.counts.sum(),
            squares,
            float(log_determinant),
            np.zeros(len(squares)),
            variance,
        )

    return fit
