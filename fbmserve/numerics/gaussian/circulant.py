"""Stationary steps in n log n operations, by the circulant embedding of Davies and Harte.

The covariance of n stationary steps is a Toeplitz matrix. It is the top left corner of the
circulant matrix of size 2n whose first row is the autocovariance at the lags 0, 1, ..., n, ..., 1.
The Fourier transform diagonalises a circulant matrix, so its eigenvalues λ are the FFT of that row.
If none is negative, 2n standard normals V give n steps with exactly the wanted covariance:

    Z[0] = V[0],    Z[n] = V[1],    Z[m] = (V[2m] + i V[2m+1]) / sqrt(2)  for 0 < m < n,
    steps = the first n values of irfft(sqrt(2n λ) Z).

Seeds depend on this order of the normals, which docs/normals.md states under "On a grid".

`embedded` is the whole method. Its stages `eigenvalues`, `weights`, `spectrum` and `synthesis` are
public because correlated coordinates are mixed between them. Those stages store the n + 1 complex
Fourier coefficients as 2n + 2 floats, with each real part followed by its imaginary part.
"""

import math

import numpy as np

from fbmserve.numerics import FLOAT_BYTES, Array, CheckFailed
from fbmserve.numerics.gaussian.schemes import StepMap

# The size of NumPy's ufunc buffers in `spectrum`, in elements. It affects only the speed.
_UFUNC_BUFFER_SIZE = 128

# Conjugate gradients stop once the residual is this share of the right-hand side. That takes a few
# dozen iterations, so reaching the limit on their number means that the method has failed.
_SOLVE_TOLERANCE = 1e-13
_MAX_SOLVE_ITERATIONS = 300
# An eigenvalue below this share of the largest is rounding error, and may be zero or negative.
_SMALLEST_RELATIVE_EIGENVALUE = 1e-16

# The working memory of a real FFT, for each point of its length. A length with only small prime
# factors needs a work array and the twiddle factors, each of about one float for each point.
_FFT_BYTES_PER_POINT = 2 * FLOAT_BYTES
# For other lengths NumPy may use Bluestein's algorithm, a complex convolution of twice the length.
# Each of its arrays has four floats for each point, and this is the allowance for four of them.
_BLUESTEIN_BYTES_PER_POINT = 16 * FLOAT_BYTES


def embedded(autocovariance: Array, scale: float, decay: float = 1.0) -> StepMap:
    """Return the map from 2n normals to n stationary steps.

    Parameters
    ----------
    autocovariance : (n + 1,)
        The autocovariance of step / scale, at the lags 0 to n.
    scale : float
        The factor by which the steps are multiplied.
    decay : float
        The factor in X[k] = decay X[k-1] + step[k]. It is only passed on to whoever sums the steps.
    """
    n = len(autocovariance) - 1
    # For the processes that use this method, only rounding can make an eigenvalue negative.
    roots = scale * np.sqrt(n * np.maximum(eigenvalues(autocovariance), 0))
    fourier_weights = weights(n, roots)
    return StepMap(
        steps=lambda normals: synthesis(spectrum(normals, fourier_weights)),
        transposed=lambda steps: _transposed(steps, n, fourier_weights),
        size=fourier_weights.nbytes,
        decays=decay,
    )


def eigenvalues(autocovariance: Array) -> Array:
    """Return the eigenvalues λ[0], ..., λ[n] of the embedding, given the lags 0 to n.

    The other n - 1 eigenvalues repeat these, and all are real, since the matrix is symmetric.
    """
    # The first row has the lags 0 to n, and then the lags n - 1 down to 1.
    transform = np.fft.rfft(np.concatenate([autocovariance, autocovariance[-2:0:-1]]))
    return transform.real.copy()  # a view would keep the imaginary parts in memory


def weights(n: int, roots: Array) -> Array:
    """Return the standard deviations of the 2n + 2 parts of the Fourier coefficients.

    `roots` holds the n + 1 values of sqrt(n λ), and is overwritten.
    """
    # The coefficients 0 and n are real, so their real parts carry all of their variance.
    roots[..., [0, n]] *= math.sqrt(2)
    return roots.repeat(2, axis=-1)


def spectrum(V: Array, weights: Array) -> Array:
    """Return the random Fourier coefficients sqrt(2n λ) Z, as (..., 2n + 2) floats.

    Parameters
    ----------
    V : (..., 2n)
        Standard normals.
    weights : (2n + 2,)
        The result of the function `weights`.
    """
    coefficients = np.empty((*V.shape[:-1], V.shape[-1] + 2))
    if len(V) == 1:
        np.multiply(V, weights[:-2], out=coefficients[..., :-2])
    else:
        # The output's rows are not adjacent, and NumPy would copy each through its buffers if they
        # had their default size. Leaving the `errstate` block restores that size.
        with np.errstate():
            np.setbufsize(_UFUNC_BUFFER_SIZE)
            np.multiply(V, weights[:-2], out=coefficients[..., :-2])

    # The coefficients 0 and n are real. So V[1] moves from the imaginary part of the first to the
    # real part of the last.
    coefficients[..., -2] = weights[-1] * V[..., 1]
    coefficients[..., 1] = 0.0
    coefficients[..., -1] = 0.0
    return coefficients


def synthesis(coefficients: Array) -> Array:
    """Return the (..., n) steps whose Fourier coefficients are these (..., 2n + 2) floats."""
    n = coefficients.shape[-1] // 2 - 1
    whole_period = np.fft.irfft(coefficients.view(complex), 2 * n)
    return whole_period[..., :n]


def _transposed(steps: Array, n: int, fourier_weights: Array) -> Array:
    """Apply the transpose of `spectrum` followed by `synthesis`, from (rows, n) to (rows, 2n)."""
    # The inverse FFT divides by 2n, and counts each complex coefficient twice, once as its
    # conjugate. So its transpose is the forward FFT divided by n.
    V: Array = np.fft.rfft(steps, 2 * n).view(float) * fourier_weights / n
    # The real coefficients 0 and n are counted only once, and belong to the first two normals.
    V[:, :2] = V[:, [0, -2]] / 2
    return V[:, :-2]


def solve(autocovariance: Array, right: Array) -> Array:
    """Return the x with C x = right, where C is the covariance of n stationary steps.

    The method is preconditioned conjugate gradients. The embedding multiplies by C with two FFTs,
    and the inverse of the embedding is the preconditioner.

    Parameters
    ----------
    autocovariance : (lags + 1,)
        The autocovariance from the lag 0, with lags >= n. The FFTs have the length 2 * lags, so a
        few more lags than n may make them faster.
    right : (n,)
    """
    from scipy.sparse.linalg import LinearOperator, cg

    n = len(right)
    period = 2 * (len(autocovariance) - 1)

    def circulant_corner(multipliers: Array) -> LinearOperator:
        """Return the top left n x n corner of the circulant matrix with these eigenvalues."""

        def multiply(x: Array) -> Array:
            return np.fft.irfft(np.fft.rfft(x, period) * multipliers, period)[:n]

        return LinearOperator((n, n), multiply, dtype=float)

    embedding_eigenvalues = eigenvalues(autocovariance)
    floor = _SMALLEST_RELATIVE_EIGENVALUE * embedding_eigenvalues.max()
    covariance = circulant_corner(embedding_eigenvalues)
    preconditioner = circulant_corner(1 / np.maximum(embedding_eigenvalues, floor))
    solution, status = cg(
        covariance, right, rtol=_SOLVE_TOLERANCE, maxiter=_MAX_SOLVE_ITERATIONS, M=preconditioner
    )
    if status != 0:
        raise CheckFailed("conjugate gradients did not converge")
    return np.asarray(solution)


def fft_scratch_bytes(length: int, padded: bool) -> int:
    """Return the working memory of one real FFT of this length, beyond its input and output.

    `padded` says that the caller will pad the length to one that has only small prime factors.
    """
    if not padded and _largest_prime_factor(length) ** 2 > length:
        return length * _BLUESTEIN_BYTES_PER_POINT
    return length * _FFT_BYTES_PER_POINT


def _largest_prime_factor(number: int) -> int:
    """Return what remains of the number once trial division has removed all its smaller factors."""
    remaining = number
    divisor = 2
    while divisor * divisor <= remaining:
        if remaining % divisor == 0:
            remaining //= divisor
        else:
            divisor += 1
    return remaining
