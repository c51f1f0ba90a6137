"""The exact likelihood of many short even series of plain fBm at once, and their expected periodograms."""

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from fbmserve.numerics import Array
from fbmserve.numerics.estimation.likelihood import Fit
from fbmserve.numerics.processes import fbm


def spectrum(H: Array | float, n: int) -> Array:
    """The expected periodogram of n unit steps, for each H. The spectral density would bias small H upwards."""
    # Several times as fast as `fbm.autocorrelation`, whose last digits at long lags do not matter here.
    lags, exponent = np.arange(1.0, n), 2 * np.asarray(H)[..., None]
    growth = lags**exponent * np.expm1(exponent * np.log1p(1 / lags))
    tapered = np.ones((*np.shape(H), n))
    tapered[..., 1:] = np.diff(growth, prepend=1.0) * ((n - lags) / (2 * n))
    return np.asarray(2 * np.fft.rfft(tapered).real[..., 1 : (n + 1) // 2] - 1)


def even(steps: Array) -> Callable[[Array], Fit]:
    """By Gohberg and Semencul's formula, x' C^-1 x is |A x|² - |B x|², where A and B are convolutions."""
    from scipy.fft import next_fast_len

    n = steps.shape[1]
    length = next_fast_len(2 * n, real=True)
    together = max(2**16 // length, 1)  # rows that fit the cache
    images = np.fft.rfft(np.vstack([np.ones(n), steps]), length)

    def fit(x: Array) -> Fit:
        predictor, log_determinant = _predictor(float(x[0]), n)
        products = np.zeros((2, len(images)))  # of each row with the ones, and with itself
        for sign, column in ((1, predictor), (-1, np.r_[0, predictor[:0:-1]])):
            kernel = np.fft.rfft(column, length)
            ones = np.fft.irfft(images[0] * kernel, length)[:n]
            for top in range(0, len(images), together):
                white = np.fft.irfft(images[top : top + together] * kernel, length)[:, :n]
                products[:, top : top + together] += sign * np.array(
                    [white @ ones, np.vecdot(white, white)]
                )
        weight, with_ones, squares = products[0, 0], products[0, 1:], products[1, 1:]
        return Fit.of(
            n - 1,
            squares - with_ones**2 / weight,
            log_determinant + math.log(weight),
            with_ones / weight,
        )

    return fit


@lru_cache(maxsize=128)
def _predictor(H: float, n: int) -> tuple[Array, float]:
    """By Durbin's recursion: the weights of the last of n innovations over its deviation, and log det C."""
    lags, weights, variance, log_determinant = (
        fbm.autocorrelation(H, n)[::-1].copy(),
        np.eye(1, n)[0],
        1.0,
        0.0,
    )
    for k in range(1, n):
        reflection = -float(weights[:k] @ lags[n - k : n]) / variance
        weights[1 : k + 1] += reflection * weights[k - 1 :: -1]
        variance *= 1 - reflection**2
        log_determinant += math.log(variance)
    return weights / math.sqrt(variance), log_determinant
