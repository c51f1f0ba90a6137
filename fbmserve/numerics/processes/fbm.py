"""Fractional Brownian motion (fBm) and its bridge.

fBm is the Gaussian process with B(0) = 0 whose increment over a time h has the variance h^2H. This
module gives the covariance of consecutive increments, or *steps*, in a form for each algorithm:

| Function        | Times | Algorithm                                 | Cost of n steps |
|-----------------|-------|-------------------------------------------|-----------------|
| `correlations`  | any   | Cholesky's factor of a dense matrix       | n^3             |
| `even`          | even  | Davies and Harte's circulant embedding    | n log n         |
| `stationary`    | even  | Cholesky's factor, by Schur's algorithm   | n x modes       |
| `semiseparable` | any   | Cholesky's factor, which is semiseparable | n x modes^2     |

For the last two, steps of lengths h and k with a gap g between them have the covariance

    H (2H - 1) / Gamma(2 - 2H) * (the integral of mu^(2 - 2H) a(h) a(k) exp(-mu g) over log mu),

where a(h) = (1 - exp(-mu h)) / mu. The trapezoid rule makes that a sum over a few dozen *modes*,
each with a rate mu and a weight. See "Cholesky's factor in linear time" in docs/mathematics.md.

The bridge is fBm conditioned on its values at 0 and T.
"""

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
    Pairs,
    Process,
)
from fbmserve.numerics.progress import checkpoint

# The factors in linear time use at most this H. Nearer to 1, the variance of a step given the
# earlier steps would be lost in rounding.
_MAX_HURST = 1 - 1e-11
# Autocorrelations are computed for this many lags at a time, which keeps temporary arrays small.
_LAGS_PER_CHUNK = 2**16


def _step_covariance(H: float, options: Options, times: Array) -> StepCovariance:
    return StepCovariance(correlations(H, times), np.diff(times) ** H)


def correlations(H: float, times: Array) -> Array:
    """Return the (n, n) correlation matrix of the steps between n + 1 increasing times."""
    starts = times[:-1]
    ends = times[1:]
    lengths = np.diff(times)
    matrix = np.empty((len(lengths), len(lengths)))
    for first in range(0, len(lengths), BAND):
        checkpoint()
        rows = slice(first, first + BAND)
        # Whichever step is the later one, the gap is its start less the end of the other.
        gaps = np.maximum(starts[rows, None] - ends, starts - ends[rows, None])
        gaps = np.maximum(gaps, 0)  # only the diagonal is negative, and it is overwritten below
        matrix[rows] = step_correlation(H, gaps, lengths[rows, None], lengths)
    np.fill_diagonal(matrix, 1.0)
    return matrix


def even(H: float, options: Options, n: int, step: float) -> StepMap:
    """Return the map from 2n normals to n steps of length `step`, by circulant embedding."""
    return circulant.embedded(autocorrelation(H, n), step**H)


def autocorrelation(H: float, n: int) -> Array:
    """Return the autocorrelation of equal steps (fractional Gaussian noise) at the lags 0 to n."""
    by_lag = np.ones(n + 1)
    for first in range(0, n, _LAGS_PER_CHUNK):
        stop = min(first + _LAGS_PER_CHUNK, n)
        gaps = np.arange(first, stop, dtype=float)  # steps at the lag j have the gap j - 1
        by_lag[first + 1 : stop + 1] = step_correlation(H, gaps, 1.0, 1.0)
    return by_lag


def modes(H: float, longest: float, shortest: float) -> tuple[Array, Array]:
    """Return the rates and the weights of the modes of fBm's (generalised) derivative.

    At a distance d between `shortest` and `longest`, the derivative's covariance is

        H (2H - 1) d^(2H - 2) = the sum of weights * exp(-rates d).
    """
    power = 2 - 2 * H
    factor = H * (2 * H - 1) / math.gamma(power)
    return exponentials.short_sum(lambda mu: factor * mu**power, power, longest, shortest)


def stationary(H: float, n: int) -> StationaryCovariance:
    """Return the covariance of n steps of length 1, as a sum over modes."""
    H = min(H, _MAX_HURST)
    rates, weights = _step_modes(H, longest=n, shortest=1)
    variance = float(_step_variances(H, np.ones(1))[0])
    integrals = -np.expm1(-rates) / rates  # a(1)
    return StationaryCovariance(variance, weights * integrals**2, rates)


def semiseparable(H: float, lengths: Array) -> SemiseparableCovariance:
    """Return the covariance of consecutive steps with these lengths, as a sum over modes.

    The unit of time should be chosen so that the lengths lie around 1.
    """
    H = min(H, _MAX_HURST)
    rates, weights = _step_modes(H, longest=lengths.sum(), shortest=lengths.min())

    # Each takes a column of lengths h, and returns a row of modes for each length.
    def earlier_factors(h: Array) -> Array:
        return -np.expm1(-h * rates) / rates  # a(h)

    def later_factors(h: Array) -> Array:
        return weights * earlier_factors(h)

    diagonal = _step_variances(H, lengths)[:, None]
    return SemiseparableCovariance(diagonal, rates, lengths, later_factors, earlier_factors)


def _step_modes(H: float, longest: float, shortest: float) -> tuple[Array, Array]:
    """Return `modes`, adjusted to serve steps that have no gap between them too.

    Modes faster than the last matter only between such neighbours. Their terms fall like mu^-2H, so
    they form a geometric series, which is added to the last mode.
    """
    rates, weights = modes(H, longest, shortest)
    weights[-1] *= exponentials.tail(2 * H, exponentials.SHORT_LOG_SPACING)
    return rates, weights


def _step_variances(H: float, lengths: Array) -> Array:
    """Return the variance h^2H of each step, with the error that the sum over modes would give it.

    That error is about 1e-12. For a small H, the variance of a sum of steps is a small difference
    of large terms. So the diagonal is deliberately given the same quadrature error as the other
    entries. By Poisson's summation formula, the trapezoid rule's relative error is

        2 Re(Gamma(i w - 2H) h^(-i w)) / Gamma(-2H),     w = 2 pi / (the rule's step).
    """
    iw = 2j * np.pi / exponentials.SHORT_LOG_SPACING
    # This is 1 / Gamma(-2H) by the reflection formula, which has no pole at H = 1/2.
    reciprocal_gamma = -math.sin(2 * math.pi * H) * math.gamma(1 + 2 * H) / math.pi
    complex_gamma = _gamma_far_from_zero(iw - 2 * H)
    relative_error = 2 * reciprocal_gamma * (complex_gamma * lengths**-iw).real
    return np.asarray(lengths ** (2 * H) * (1 + relative_error))


def _gamma_far_from_zero(z: complex) -> complex:
    """Return Gamma(z) by Stirling's series, to eleven digits for z near 15.7i.

    That is the frequency in `_variances`, 2 pi i over the spacing of the modes.

    SciPy has this function, but importing it would double the time of a first exact path.
    """
    series = 1 / (12 * z) - 1 / (360 * z**3) + 1 / (1260 * z**5)
    exponent = (z - 0.5) * cmath.log(z) - z + series
    return cmath.sqrt(2 * math.pi) * cmath.exp(exponent)


def coherence(first: Array, second: Array) -> Array:
    """Return the correlation at time 1 of two fBms that are driven by the same white noise.

    `first` and `second` are their Hurst exponents a and b, and are broadcast together. The result
    is D(a, b) = sqrt(C(a) C(b)) / C((a + b) / 2), as under "Processes" in docs/mathematics.md.
    """
    geometric_mean = np.sqrt(_spectral_constant(first) * _spectral_constant(second))
    return np.asarray(geometric_mean / _spectral_constant((first + second) / 2))


def _spectral_constant(H: Array) -> Array:
    """Return C(H) = Gamma(2H + 1) sin(pi H). fBm's spectrum is C(H) |frequency|^-(2H + 1)."""
    from scipy.special import gamma

    # sin(pi H) = sin(pi (1 - H)), and the second form stays accurate and positive near H = 1.
    sine = np.sin(np.pi * np.minimum(H, 1 - np.minimum(H, BELOW_ONE)))
    return np.asarray(gamma(2 * H + 1) * sine)


def _bridge_ends(options: Options, horizon: float) -> Pairs:
    return ((0.0, options["x0"]), (horizon, options["end"]))


# The paper's expansion: the Legendre coefficients of fBm are K V.
EXPANSION = Expansion(
    methods=POLYNOMIAL_METHODS,
    matrix=lambda H, L, method: Spec("K", H, L, method),
    gain=lambda H: 1.0,
    step_variance=lambda H, x: np.ones_like(x),
)

FBM = Process(
    name="fbm",
    options=(X0, DRIFT, SIGMA),
    steps=_step_covariance,
    even=even,
    is_fbm=True,
    expansion=EXPANSION,
)

_END = Option("end", 0.0, "The value of the bridge at time T.", per_coordinate=True)
BRIDGE = replace(FBM, name="bridge", options=(_END, X0, SIGMA), fixed_values=_bridge_ends)
