"""The exact laws of fBm and of multifractional Brownian motion."""

import numpy as np

from fbmserve.numerics import BAND, Array
from fbmserve.numerics.paths import circulant
from fbmserve.numerics.paths.equation import Equation
from fbmserve.numerics.paths.increments import covariance, step_correlation
from fbmserve.numerics.paths.steps import Scheme, Steps


def steps(H: float, equation: Equation, times: Array) -> Steps:
    return Steps(correlations(H, times), np.diff(times) ** H)


def correlations(H: float, times: Array) -> Array:
    """Those of fBm's steps between these times."""
    starts, ends, lengths = times[:-1], times[1:], np.diff(times)
    matrix = np.empty((len(lengths), len(lengths)))
    for first in range(0, len(lengths), BAND):
        rows = slice(first, first + BAND)
        gap = np.maximum(np.maximum(starts[rows, None] - ends, starts - ends[rows, None]), 0)
        matrix[rows] = step_correlation(H, gap, lengths[rows, None], lengths)
    np.fill_diagonal(matrix, 1.0)
    return matrix


def even(H: float, equation: Equation, n: int, step: float) -> Scheme:
    return circulant.embedded(autocorrelation(H, n), step**H)


def autocorrelation(H: float, n: int) -> Array:
    """That of fractional Gaussian noise, at the lags 0 to n."""
    row = np.ones(n + 1)
    for first in range(0, n, 2**16):
        gaps = np.arange(first, min(first + 2**16, n), dtype=float)
        row[first + 1 : first + 1 + len(gaps)] = step_correlation(H, gaps, 1.0, 1.0)
    return row


def coherence(first: Array, second: Array) -> Array:
    """The correlation at time 1 of two fBms with these H, when one white noise drives both."""
    from scipy.special import gamma

    def spectral(H: Array) -> Array:
        return np.asarray(gamma(2 * H + 1) * np.sin(np.pi * np.minimum(H, 1 - H)))

    return np.asarray(np.sqrt(spectral(first) * spectral(second)) / spectral((first + second) / 2))


def local_hurst(H: float, equation: Equation, times: Array) -> Array:
    knots = np.array([(0.0, H), *equation.hurst_at])
    return np.asarray(np.interp(times, knots[:, 0], knots[:, 1]))


def multifractional(H: float, equation: Equation, times: Array) -> Steps:
    """Its steps have no form of their own, so each value is one step, and the last is forgotten at once."""
    local, unit = local_hurst(H, equation, times[1:]), times[1:] / times[-1]
    matrix = np.zeros((len(unit), len(unit)))
    for first in range(0, len(unit), BAND):
        rows, columns = (slice(first, first + BAND), None), slice(first + BAND)
        R = covariance((local[rows] + local[columns]) / 2, unit[rows], unit[columns])
        matrix[rows[0], columns] = coherence(local[rows], local[columns]) * R
    return Steps(matrix, times[-1] ** local, np.zeros(len(unit)))
