"""Riemann-Liouville fBm, jointly with the Brownian motion W that drives it.

    X(t) = sqrt(2H) * (the integral of (t - u)^a dW(u) from 0 to t),     a = H - 1/2.

X(t) has the variance t^2H, as fBm does, but its increments, or *steps*, are not stationary. There
are two algorithms, both under "Processes" in docs/mathematics.md.

**At any times,** `_step_covariance` gives a dense matrix. A step from t to t + h is the sum of two
independent parts. The white noise during the step adds a part with the variance h^2H. The noise
before t adds the rest, through the change in the kernel (t - u)^a. The trapezoid rule in log mu
writes that change as a sum of decaying exponentials, so that the second part is

    the sum over mu of loading(mu, h) Z_mu(t),
    Z_mu(t) = sqrt(mu) * (the integral of exp(-mu (t - u)) dW(u) from 0 to t).

The Z_mu are called *modes*. Each is an ordinary Ornstein-Uhlenbeck process, so their covariances
have closed forms. Every step is divided by its scale h^H.

**On a long even grid,** `_even` expands the white noise of each step in Legendre polynomials. The
coefficients are independent normals, and X is a sum of convolutions of them, computed by FFTs.
"""

import math

import numpy as np

from fbmserve.numerics import Array, legendre
from fbmserve.numerics.gaussian import exponentials
from fbmserve.numerics.gaussian.schemes import StepCovariance, StepMap
from fbmserve.numerics.matrices.families import HALF
from fbmserve.numerics.matrices.spec import Spec
from fbmserve.numerics.processes.covariances import riemann_liouville_step_variance
from fbmserve.numerics.processes.definition import DRIFT, SIGMA, X0, Expansion, Options, Process

# The modes reach this many powers of ten beyond the longest and the shortest time scale. Slower
# ones are dropped. Their terms fall at least like sqrt(mu), so they have shrunk by 1e-14 there.
_MARGIN_DECADES = 28
# The convolutions are used from this many even steps on. It is fixed, because seeds depend on it.
_CONVOLVE_FROM_STEPS = 1025
# The Legendre coefficients of the white noise of each step. With this many, correlations are off by
# at most 1e-10. It is fixed, because seeds depend on it.
_LEGENDRE_TERMS = 10
# The Gauss-Legendre nodes with which the kernel is integrated over a step where it is smooth.
_QUADRATURE_NODES = 16
# The kernel is integrated for this many lags at a time, which keeps temporary arrays small.
_LAGS_PER_CHUNK = 2**14


def _step_covariance(H: float, options: Options, times: Array) -> StepCovariance:
    """Return the covariance of the steps between these times, with each other and with W's."""
    from scipy.special import gammainc

    a = H - 0.5
    gain = math.sqrt(2 * H)
    starts = times[:-1]
    ends = times[1:]
    lengths = np.diff(times)
    mu = exponentials.rates(times[-1], lengths.min(), _MARGIN_DECADES)
    # The fastest mode also stands for all faster ones, whose terms fall like mu^-2H.
    tail_factor = exponentials.tail(2 * H)

    # These arrays are all (steps, modes).
    mu_h = np.outer(lengths, mu)
    weight = gain * exponentials.LOG_SPACING * a / math.gamma(1 - a)
    loadings = weight * mu_h**-H * -np.expm1(-mu_h)
    saturation = -np.expm1(-np.outer(starts, mu))  # 1 - exp(-mu t), at the start t of each step
    with_modes_at_start = _covariance_with_modes(loadings, saturation, mu)
    # By the end of a step the modes have decayed, and have gained that step's own white noise.
    with_modes_at_end = np.exp(-mu_h) * with_modes_at_start
    with_modes_at_end += gain * math.gamma(a + 1) * mu_h**-H * gammainc(a + 1, mu_h)
    with_modes_at_end[:, -1] *= tail_factor

    # A later step depends on an earlier one only through the modes, which decay over the gap.
    covariance = exponentials.coupled(with_modes_at_end, loadings, mu, ends)

    # A step's variance is 1 from its own white noise, plus a double sum over the modes. The terms
    # of that sum which involve the fastest mode need the tail's factor too. That mode has the
    # variance 0 at time 0 and 1/2 at every other start, which is half its saturation.
    from_modes = (with_modes_at_start * loadings).sum(axis=1)
    fastest = loadings[:, -1]
    from_fastest = fastest * (2 * with_modes_at_start[:, -1] - fastest * saturation[:, -1] / 2)
    np.fill_diagonal(covariance, 1 + from_modes + (tail_factor - 1) * from_fastest)

    # Entry [i, j] is the covariance of step i with step j of W, the latter divided by sqrt(h).
    driver_with_modes = -np.expm1(-mu_h) / np.sqrt(mu_h)
    with_driver = exponentials.coupled(driver_with_modes, loadings, mu, ends)
    np.fill_diagonal(with_driver, gain / (a + 1))
    return StepCovariance(covariance, lengths**H, driver=with_driver)


def _covariance_with_modes(loadings: Array, saturation: Array, mu: Array) -> Array:
    """Return the covariance of each step with each mode at the step's start, as (steps, modes).

    At the time t, the modes with the rates mu and nu have the covariance

        sqrt(mu nu) / (mu + nu) * (1 - exp(-(mu + nu) t)).

    With the saturation s = 1 - exp(-mu t), the last factor is s_mu + (1 - s_mu) s_nu. That form
    does not cancel, and it turns the sums over nu for all steps into two products of matrices.
    """
    log_mu = np.log(mu)
    long_run = 1 / (2 * np.cosh(np.subtract.outer(log_mu, log_mu) / 2))  # sqrt(mu nu) / (mu + nu)
    covariance = saturation * (loadings @ long_run)
    covariance += (1 - saturation) * ((loadings * saturation) @ long_run)
    return np.asarray(covariance)


def _even(H: float, options: Options, n: int, step: float) -> StepMap:
    """Return the map from normals to n steps of length `step`, by convolutions.

    The normals come in groups of n. Normal j n + k is Legendre coefficient j of the white noise of
    step k, so the first group gives the steps of W. The polynomials miss a part of the kernel on
    the latest step, where it is singular. A last group of normals adds that part to each value.
    """
    from scipy.fft import next_fast_len

    fft_length = next_fast_len(2 * n, real=True)  # padded, so that no convolution wraps around
    coefficients = _kernel_coefficients(H, n)
    scale = step**H
    # On the latest step, the whole kernel has the squared norm 1.
    captured_variance = float(coefficients[:, 0] @ coefficients[:, 0])
    residual_std = scale * math.sqrt(max(1 - captured_variance, 0))
    # The coefficients give values, so their differences give steps.
    spectra = [np.fft.rfft(scale * np.diff(row, prepend=0), fft_length) for row in coefficients]

    def to_steps(normals: Array) -> Array:
        total = np.zeros((len(normals), fft_length // 2 + 1), complex)
        for j, spectrum in enumerate(spectra):
            group = normals[:, j * n : (j + 1) * n]
            total += np.fft.rfft(group, fft_length) * spectrum
        convolved = np.fft.irfft(total, fft_length)[:, :n]
        last_group = normals[:, _LEGENDRE_TERMS * n :]
        return np.asarray(convolved + residual_std * np.diff(last_group, prepend=0))

    def transposed(rows: Array) -> Array:
        groups = np.empty((len(rows), _LEGENDRE_TERMS + 1, n))
        row_spectra = np.fft.rfft(rows, fft_length)
        for j, spectrum in enumerate(spectra):
            groups[:, j] = np.fft.irfft(row_spectra * spectrum.conj(), fft_length)[:, :n]
        groups[:, _LEGENDRE_TERMS] = -residual_std * np.diff(rows, append=0)
        return groups.reshape(len(rows), -1)

    return StepMap(to_steps, transposed, _LEGENDRE_TERMS * spectra[0].nbytes)


def _kernel_coefficients(H: float, n: int) -> Array:
    """Return the Legendre coefficients of the kernel on each of n steps of length 1.

    The result is (_LEGENDRE_TERMS, n). Column k is for the step that ended k steps ago. Its entry j
    is the integral of sqrt(2H) (k + 1 - u)^a phi_j(u) over u from 0 to 1, where phi_j is the
    orthonormal Legendre polynomial of degree j.
    """
    a = H - 0.5
    nodes, weights = np.polynomial.legendre.leggauss(_QUADRATURE_NODES)  # on [-1, 1]
    projection = legendre.basis((nodes + 1) / 2, _LEGENDRE_TERMS) * weights / 2
    until_end = (1 - nodes[:, None]) / 2  # 1 - u
    coefficients = np.empty((_LEGENDRE_TERMS, n))
    for first in range(0, n, _LAGS_PER_CHUNK):
        lags = np.arange(first, min(first + _LAGS_PER_CHUNK, n))
        coefficients[:, lags] = projection @ (lags + until_end) ** a

    # On the latest step the kernel is singular, so quadrature fails. The exact moments f_j(a) of
    # u^a take its place (see "The recurrence" in docs/mathematics.md). The signs turn u into 1 - u.
    j = np.arange(_LEGENDRE_TERMS)
    moment_ratios = (a - j[:-1]) / (a + j[:-1] + 2)
    moments = np.cumprod(np.r_[1 / (a + 1), moment_ratios])
    coefficients[:, 0] = (-1.0) ** j * np.sqrt(2 * j + 1) * moments

    coefficients *= math.sqrt(2 * H)
    return coefficients


# X is a fractional integral of white noise, of the order H + 1/2. The matrix of that integral is P,
# and its kernel has a factor 1 / Gamma(H + 1/2), which the gain removes.
_EXPANSION = Expansion(
    methods=("explicit",),
    matrix=lambda H, L, method: Spec("P", H + HALF, L),
    gain=lambda H: math.sqrt(2 * H) * math.gamma(H + 0.5),
    step_variance=riemann_liouville_step_variance,
)

PROCESS = Process(
    name="riemann-liouville",
    options=(X0, DRIFT, SIGMA),
    steps=_step_covariance,
    even=_even,
    even_min_steps=_CONVOLVE_FROM_STEPS,
    even_normals_per_step=_LEGENDRE_TERMS + 1,
    has_driver=True,
    expansion=_EXPANSION,
)
