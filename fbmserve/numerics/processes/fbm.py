"""The exact laws of fBm and of its bridge."""

import cmath
import math
from dataclasses import replace

import numpy as np

from fbmserve.numerics import BAND, BELOW_ONE, Array
from fbmserve.numerics.gaussian import circulant, exponentials
from fbmserve.numerics.gaussian.schemes import StepCovariance, StepMap
from fbmserve.numerics.gaussian.semiseparable import SemiseparableCovariance
from fbmserve.numerics.gaussian.stationary import StationaryCovariance
from fbmserve.numerics.matrices.methods import POLYNOMIAL_METHODS
from fbmserve.numerics.matrices.spec import Spec
from fbmserve.numerics.processes.covariances import step_correlation
from fbmserve.numerics.processes.definition import (
    DRIFT,
    SIGMA,
    X0,
    Expansion,
    Option,
    Options,
    Process,
)
from fbmserve.numerics.progress import checkpoint

_SMOOTHEST = 1 - 1e-11  # nearer to 1, all that is new in a step would be rounding


def steps(H: float, options: Options, times: Array) -> StepCovariance:
    return StepCovariance(correlations(H, times), np.diff(times) ** H)


def correlations(H: float, times: Array) -> Array:
    """Those of fBm's steps between these times."""
    starts, ends, lengths = times[:-1], times[1:], np.diff(times)
    matrix = np.empty((len(lengths), len(lengths)))
    for first in range(0, len(lengths), BAND):
        checkpoint()
        rows = slice(first, first + BAND)
        gap = np.maximum(np.maximum(starts[rows, None] - ends, starts - ends[rows, None]), 0)
        matrix[rows] = step_correlation(H, gap, lengths[rows, None], lengths)
    np.fill_diagonal(matrix, 1.0)
    return matrix


def even(H: float, options: Options, n: int, step: float) -> StepMap:
    return circulant.embedded(autocorrelation(H, n), step**H)


def autocorrelation(H: float, n: int) -> Array:
    """That of fractional Gaussian noise, at the lags 0 to n."""
    row = np.ones(n + 1)
    for first in range(0, n, 2**16):
        gaps = np.arange(first, min(first + 2**16, n), dtype=float)
        row[first + 1 : first + 1 + len(gaps)] = step_correlation(H, gaps, 1.0, 1.0)
    return row


def modes(H: float, longest: float, shortest: float) -> tuple[Array, Array]:
    """Rates and weights of the covariance of its derivative, H (2H - 1) d^(2H - 2), between these distances."""
    factor = H * (2 * H - 1) / math.gamma(2 - 2 * H)
    return exponentials.short_sum(
        lambda mu: factor * mu ** (2 - 2 * H), 2 - 2 * H, longest, shortest
    )


def stationary(H: float, n: int) -> StationaryCovariance:
    """The law of n steps of length 1."""
    rates, weights = _all_modes(H := min(H, _SMOOTHEST), n, 1)
    return StationaryCovariance(
        float(_variances(H, np.ones(1))[0]), weights * (np.expm1(-rates) / rates) ** 2, rates
    )


def semiseparable(H: float, lengths: Array) -> SemiseparableCovariance:
    """The law of steps that follow each other. Their lengths should lie around 1."""
    rates, weights = _all_modes(H := min(H, _SMOOTHEST), lengths.sum(), lengths.min())

    def leaves(h: Array) -> Array:
        return -np.expm1(-h * rates) / rates

    return SemiseparableCovariance(
        _variances(H, lengths)[:, None], rates, lengths, lambda h: weights * leaves(h), leaves
    )


def _all_modes(H: float, longest: float, shortest: float) -> tuple[Array, Array]:
    """The last stands for all faster ones too, which act between neighbours alone."""
    rates, weights = modes(H, longest, shortest)
    weights[-1] *= exponentials.tail(2 * H, exponentials.SHORT_STEP)
    return rates, weights


def _variances(H: float, lengths: Array) -> Array:
    """With the error of the sum over modes, some 1e-12. Else the two would not cancel along a rough path."""
    frequency = 2j * np.pi / exponentials.SHORT_STEP
    reciprocal_gamma = (
        -math.sin(2 * math.pi * H) * math.gamma(1 + 2 * H) / math.pi
    )  # at -2H, by reflection
    error = (
        2 * reciprocal_gamma * (_gamma_far_from_zero(frequency - 2 * H) * lengths**-frequency).real
    )
    return np.asarray(lengths ** (2 * H) * (1 + error))


def _gamma_far_from_zero(z: complex) -> complex:
    """Return Gamma(z) by Stirling's series, to eleven digits for z near 15i.

    SciPy has this function, but importing it would double the time of a first exact path.
    """
    series = 1 / (12 * z) - 1 / (360 * z**3) + 1 / (1260 * z**5)
    return cmath.sqrt(2 * math.pi) * cmath.exp((z - 0.5) * cmath.log(z) - z + series)


def coherence(first: Array, second: Array) -> Array:
    """The correlation at time 1 of two fBms with these H, when one white noise drives both."""
    from scipy.special import gamma

    def spectral(H: Array) -> Array:
        return np.asarray(
            gamma(2 * H + 1) * np.sin(np.pi * np.minimum(H, 1 - np.minimum(H, BELOW_ONE)))
        )

    return np.asarray(np.sqrt(spectral(first) * spectral(second)) / spectral((first + second) / 2))


EXPANSION = Expansion(
    POLYNOMIAL_METHODS,
    lambda H, L, method: Spec("K", H, L, method),
    lambda H: 1.0,
    lambda H, x: np.ones_like(x),
)
FBM = Process("fbm", (X0, DRIFT, SIGMA), steps, even, is_fbm=True, expansion=EXPANSION)
BRIDGE = replace(
    FBM,
    name="bridge",
    options=(Option("end", 0.0, "The value at T.", each=True), X0, SIGMA),
    pins=lambda options, T: ((0.0, options["x0"]), (T, options["end"])),
)
