"""The exact joint law of Riemann-Liouville fBm and the Brownian motion that drives it."""

import math

import numpy as np

from fbmserve.numerics import Array, legendre
from fbmserve.numerics.gaussian import exponentials
from fbmserve.numerics.gaussian.schemes import StepCovariance, StepMap
from fbmserve.numerics.matrices.families import HALF
from fbmserve.numerics.matrices.spec import Spec
from fbmserve.numerics.processes.covariances import riemann_liouville_excess
from fbmserve.numerics.processes.definition import DRIFT, SIGMA, X0, Expansion, Options, Process

_DECADES = 28
# On a long even grid, the white noise of each step has this many Legendre coefficients, and one normal for the rest.
TERMS = 10
_NODES = 16


def steps(H: float, options: Options, times: Array) -> StepCovariance:
    """A step is what its own stretch of white noise adds, plus what it takes from the modes of all earlier noise."""
    from scipy.special import gammainc

    a, gain, starts, lengths = H - 0.5, math.sqrt(2 * H), times[:-1], np.diff(times)
    mu = exponentials.rates(times[-1], lengths.min(), _DECADES)
    reach = np.outer(lengths, mu)
    # Each mode is sqrt(mu) times the white noise, decayed at the rate mu. Each step is over its length^H.
    takes = gain * exponentials.STEP * a / math.gamma(1 - a) * reach**-H * -np.expm1(-reach)
    steady = 1 / (
        2 * np.cosh(np.subtract.outer(np.log(mu), np.log(mu)) / 2)
    )  # the modes' covariance in the long run
    grown = -np.expm1(-np.outer(starts, mu))
    past = grown * (takes @ steady) + (1 - grown) * ((takes * grown) @ steady)
    leaves = np.exp(-reach) * past + gain * math.gamma(a + 1) * reach**-H * gammainc(a + 1, reach)
    leaves[:, -1] *= exponentials.tail(2 * H)

    covariance = exponentials.coupled(leaves, takes, mu, times[1:])
    last_mode = takes[:, -1] * (2 * past[:, -1] - takes[:, -1] * grown[:, -1] / 2)
    np.fill_diagonal(
        covariance, 1 + (past * takes).sum(axis=1) + (exponentials.tail(2 * H) - 1) * last_mode
    )
    driver = exponentials.coupled(-np.expm1(-reach) / np.sqrt(reach), takes, mu, times[1:])
    np.fill_diagonal(driver, gain / (a + 1))
    return StepCovariance(covariance, lengths**H, driver=driver)


def even(H: float, options: Options, n: int, step: float) -> StepMap:
    """One convolution for each Legendre coefficient. Coefficient j of step k is the normal j n + k."""
    from scipy.fft import next_fast_len

    length, kernels = next_fast_len(2 * n, real=True), _kernels(H, n)
    rest = step**H * math.sqrt(max(1 - float(kernels[:, 0] @ kernels[:, 0]), 0))
    spectra = [np.fft.rfft(step**H * np.diff(kernel, prepend=0), length) for kernel in kernels]

    def all_steps(V: Array) -> Array:
        total = np.zeros((len(V), length // 2 + 1), complex)
        for j, spectrum in enumerate(spectra):
            total += np.fft.rfft(V[:, j * n : (j + 1) * n], length) * spectrum
        return np.asarray(
            np.fft.irfft(total, length)[:, :n] + rest * np.diff(V[:, TERMS * n :], prepend=0)
        )

    def transposed(rows: Array) -> Array:
        V, image = np.empty((len(rows), TERMS + 1, n)), np.fft.rfft(rows, length)
        for j, spectrum in enumerate(spectra):
            V[:, j] = np.fft.irfft(image * spectrum.conj(), length)[:, :n]
        V[:, TERMS] = -rest * np.diff(rows, append=0)
        return V.reshape(len(rows), -1)

    return StepMap(all_steps, transposed, TERMS * spectra[0].nbytes)


def _kernels(H: float, n: int) -> Array:
    """The Legendre coefficients of the kernel on the unit step that ended k steps ago, in column k."""
    a, j = H - 0.5, np.arange(TERMS)
    nodes, weights = np.polynomial.legendre.leggauss(_NODES)
    rule = legendre.basis((nodes + 1) / 2, TERMS) * weights / 2
    kernels = np.empty((TERMS, n))
    for first in range(0, n, 2**14):
        lags = np.arange(first, min(first + 2**14, n))
        kernels[:, lags] = rule @ (lags + (1 - nodes[:, None]) / 2) ** a
    # On the latest step the kernel is singular, and its moments are known.
    moments = np.cumprod(np.r_[1 / (a + 1), (a - j[:-1]) / (a + j[:-1] + 2)])
    kernels[:, 0] = (-1.0) ** j * np.sqrt(2 * j + 1) * moments
    kernels *= math.sqrt(2 * H)
    return kernels


PROCESS = Process(
    "riemann-liouville",
    (X0, DRIFT, SIGMA),
    steps,
    even,
    even_from=1025,
    even_normals=TERMS + 1,
    has_driver=True,
    expansion=Expansion(
        ("explicit",),
        lambda H, L, method: Spec("P", H + HALF, L),
        lambda H: math.sqrt(2 * H) * math.gamma(H + 0.5),
        riemann_liouville_excess,
    ),
)
