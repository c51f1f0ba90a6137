"""Stationary steps in n log n, by Davies and Harte's embedding. docs/normals.md gives the layout."""

import math

import numpy as np

from fbmserve.numerics import Array, CheckFailed
from fbmserve.numerics.gaussian.schemes import StepMap

_BUFFERED = 128


def eigenvalues(autocovariance: Array) -> Array:
    """Those of the circulant matrix with the lags 0, 1, ..., n, ..., 1 in its first row."""
    return np.fft.rfft(np.concatenate([autocovariance, autocovariance[-2:0:-1]])).real.copy()


def weights(n: int, roots: Array) -> Array:
    """What `spectrum` needs, from sqrt(n * eigenvalue)."""
    roots[..., [0, n]] *= math.sqrt(2)
    return roots.repeat(2, axis=-1)  # for the real and the imaginary part


def spectrum(V: Array, weights: Array) -> Array:
    """From rows of 2n normals, rows of n + 1 complex coefficients as pairs of floats."""
    coefficients = np.empty((*V.shape[:-1], V.shape[-1] + 2))
    if len(V) == 1:
        np.multiply(V, weights[:-2], out=coefficients[..., :-2])
    else:
        with np.errstate():  # which restores the size of the buffers. Through larger ones, NumPy would copy every row
            np.setbufsize(_BUFFERED)
            np.multiply(V, weights[:-2], out=coefficients[..., :-2])
    # The first and the last coefficient are real, and share the first two normals.
    coefficients[..., -2] = weights[-1] * V[..., 1]
    coefficients[..., 1] = 0.0
    coefficients[..., -1] = 0.0
    return coefficients


def synthesis(coefficients: Array) -> Array:
    n = coefficients.shape[-1] // 2 - 1
    return np.fft.irfft(coefficients.view(complex), 2 * n)[..., :n]


def embedded(autocovariance: Array, deviation: float, decay: float = 1.0) -> StepMap:
    """n steps from 2n normals, given the lags 0 to n of the steps over `deviation`."""
    n = len(autocovariance) - 1
    # For the noises that we serve, these eigenvalues are never negative, except by rounding.
    factors = weights(n, deviation * np.sqrt(n * np.maximum(eigenvalues(autocovariance), 0)))

    def transposed(steps: Array) -> Array:
        V: Array = np.fft.rfft(steps, 2 * n).view(float) * factors / n
        V[:, :2] = V[:, [0, -2]] / 2
        return V[:, :-2]

    return StepMap(lambda V: synthesis(spectrum(V, factors)), transposed, factors.nbytes, decay)


def solve(autocovariance: Array, right: Array) -> Array:
    """The x with C x = right, where C is the covariance of that many steps. More lags may make the FFTs faster.

    By conjugate gradients, which the inverse of the embedding makes converge in a few dozen rounds.
    """
    from scipy.sparse.linalg import LinearOperator, cg

    n, length = len(right), 2 * (len(autocovariance) - 1)
    values = eigenvalues(autocovariance)

    def operator(factors: Array) -> LinearOperator:
        return LinearOperator(
            (n, n),
            lambda x: np.fft.irfft(np.fft.rfft(x, length) * factors, length)[:n],
            dtype=float,
        )

    inverse = operator(1 / np.maximum(values, 1e-16 * values.max()))
    x, failure = cg(operator(values), right, rtol=1e-13, maxiter=300, M=inverse)
    if failure:
        raise CheckFailed("conjugate gradients did not converge")
    return np.asarray(x)


def fft_scratch(length: int, padded: bool) -> int:
    """In floats. NumPy goes by way of a convolution of four times the size where a length has a large prime factor."""
    rest, factor = length, 2
    while factor * factor <= rest:
        rest, factor = (rest // factor, factor) if rest % factor == 0 else (rest, factor + 1)
    return length * (16 if rest * rest > length and not padded else 2)
