"""Likelihoods of fBm's steps, with drift and scale profiled out: Whittle's, and the exact restricted one."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from fbmserve.numerics import BAND, Array
from fbmserve.numerics.gaussian.cholesky import cholesky
from fbmserve.numerics.processes import fbm
from fbmserve.numerics.processes.covariances import step_correlation

# Where no step is shorter than this share of the whole, differences of powers keep enough digits.
_SHORTEST_PLAIN = 2e-5


@dataclass(frozen=True)
class Fit:
    """At one H, for each series."""

    log_likelihood: Array  # less a constant
    log_variance: Array
    drift: Array


def periodogram(steps: Array) -> Array:
    """At the Fourier frequencies above 0 and below pi, where the mean leaves no trace."""
    n = steps.shape[-1]
    return np.asarray(np.abs(np.fft.rfft(steps)[..., 1 : (n + 1) // 2]) ** 2 / n)


def spectrum(H: Array | float, n: int) -> Array:
    """The expected periodogram of n unit steps, for each H. The spectral density would bias small H upwards."""
    # Several times as fast as `fbm.autocorrelation`, whose last digits at long lags do not matter here.
    lags, exponent = np.arange(1.0, n), 2 * np.asarray(H)[..., None]
    growth = lags**exponent * np.expm1(exponent * np.log1p(1 / lags))
    tapered = np.ones((*np.shape(H), n))
    tapered[..., 1:] = np.diff(growth, prepend=1.0) * ((n - lags) / (2 * n))
    return np.asarray(2 * np.fft.rfft(tapered).real[..., 1 : (n + 1) // 2] - 1)


def whittle(H: float, n: int, periodograms: Array) -> Fit:
    expected = spectrum(H, n)
    log_variance = np.log(periodograms @ (1 / expected) / len(expected))
    return Fit(-len(expected) * log_variance - np.log(expected).sum(), log_variance, np.zeros(len(periodograms)))


def even(steps: Array) -> Callable[[float], Fit]:
    """By Gohberg and Semencul's formula, x' C^-1 x is |A x|² - |B x|², where A and B are convolutions."""
    from scipy.fft import next_fast_len

    n = steps.shape[1]
    length = next_fast_len(2 * n, real=True)
    together = max(2**16 // length, 1)  # rows that fit the cache
    images = np.fft.rfft(np.vstack([np.ones(n), steps]), length)

    def fit(H: float) -> Fit:
        predictor, log_determinant = _predictor(H, n)
        products = np.zeros((2, len(images)))  # of each row with the ones, and with itself
        for sign, column in ((1, predictor), (-1, np.r_[0, predictor[:0:-1]])):
            kernel = np.fft.rfft(column, length)
            ones = np.fft.irfft(images[0] * kernel, length)[:n]
            for top in range(0, len(images), together):
                white = np.fft.irfft(images[top : top + together] * kernel, length)[:, :n]
                products[:, top : top + together] += sign * np.array([white @ ones, np.vecdot(white, white)])
        weight, with_ones, squares = products[0, 0], products[0, 1:], products[1, 1:]
        return _restricted(n, squares - with_ones**2 / weight, with_ones / weight, log_determinant + math.log(weight))

    return fit


@lru_cache(maxsize=128)
def _predictor(H: float, n: int) -> tuple[Array, float]:
    """By Durbin's recursion: the weights of the last of n innovations over its deviation, and log det C."""
    lags, weights, variance, log_determinant = fbm.autocorrelation(H, n)[::-1].copy(), np.eye(1, n)[0], 1.0, 0.0
    for k in range(1, n):
        reflection = -float(weights[:k] @ lags[n - k : n]) / variance
        weights[1 : k + 1] += reflection * weights[k - 1 :: -1]
        variance *= 1 - reflection**2
        log_determinant += math.log(variance)
    return weights / math.sqrt(variance), log_determinant


def uneven(H: float, starts: Array, ends: Array, steps: Array) -> Fit:
    residuals, drift, log_determinant = innovations(H, starts, ends, steps)
    return _restricted(len(starts), np.square(residuals).sum(axis=1), drift, log_determinant)


def _restricted(n: int, squares: Array, drift: Array, log_determinant: float) -> Fit:
    log_variance = np.log(squares / (n - 1))
    return Fit(-((n - 1) * log_variance + log_determinant) / 2, log_variance, drift)


def innovations(H: float, starts: Array, ends: Array, steps: Array) -> tuple[Array, Array, float]:
    """What each step adds to those before it, less the drift; that drift; and the determinant's logarithm."""
    from scipy.linalg import solve_triangular

    lengths = ends - starts
    factor, scales = cholesky(_correlations(H, starts, ends)), lengths**H
    white = solve_triangular(factor, (np.vstack([lengths, steps]) / scales).T, lower=True, check_finite=False).T
    slope, weight = white[0], float(white[0] @ white[0])
    drift = white[1:] @ slope / weight
    log_determinant = 2 * float(np.log(np.diagonal(factor) * scales).sum()) + math.log(weight)
    return white[1:] - np.outer(drift, slope), drift, log_determinant


def _correlations(H: float, starts: Array, ends: Array) -> Array:
    """The lower triangle. The plain form is several times as fast as the one that cannot cancel."""
    lengths, knots = ends - starts, np.union1d(starts, ends)
    first, matrix = knots.searchsorted(starts), np.zeros((len(starts), len(starts)))
    for top in range(0, len(starts), BAND):
        rows, columns = slice(top, top + BAND), slice(top + BAND)
        if lengths.min() < _SHORTEST_PLAIN * np.ptp(knots):
            gaps = np.maximum(starts[rows, None] - ends[columns], 0)
            matrix[rows, columns] = step_correlation(H, gaps, lengths[rows, None], lengths[columns])
        else:
            down, across = first[rows] - first[top], first[columns]
            powers = np.abs(knots[first[top] : across[-1] + 2, None] - knots[: across[-1] + 2]) ** (2 * H)
            doubled = -np.diff(np.diff(powers), axis=0)[down][:, across]
            matrix[rows, columns] = doubled / np.outer(2 * lengths[rows] ** H, lengths[columns] ** H)
    np.fill_diagonal(matrix, 1.0)
    return matrix
