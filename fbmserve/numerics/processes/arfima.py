"""The covariance of power-law (ARFIMA) noise.

The noise is (1 - a B)^-d applied to white noise of variance 1, where B delays a series by one step.

- d is the order of fractional integration. The spectrum falls like frequency^-2d.
- a = exp(-damping) is at most 1. With a < 1 the spectrum is flat below a corner, at an angular
  frequency of about `damping`. With a = 1 the noise is stationary only for d < 1/2.

At a lag j >= 1, the covariance is

    sin(pi d) / pi * (the integral of y^(j-1) ((1 - a y) (a/y - 1))^-d over y from 0 to a).

With y = a exp(-mu), the trapezoid rule in log mu turns that into a sum of decaying exponentials,
which are called modes. A covariance of that form can be factored in linear time. See "Noise" in
docs/mathematics.md.
"""

import math

import numpy as np

from fbmserve.numerics import Array
from fbmserve.numerics.gaussian import exponentials
from fbmserve.numerics.gaussian.stationary import StationaryCovariance

# The step of the trapezoid rule in log mu. It is finer than the step for fBm, where taking
# increments smooths the rule's error.
_LOG_STEP = 0.33
# With damping, the modes serve lags up to at least this many times 1 / damping. The slowest modes
# then lie below the corner, where the density follows the power that is assumed for its tail.
_MIN_LAG_IN_DAMPING_TIMES = 0.01
# The decimal digits with which two hypergeometric functions are subtracted. They nearly cancel when
# the damping is small.
_DIGITS = 40
# The nodes for the sum of all covariances, in multiples of _LOG_STEP. They run from mu = 3e-22,
# where the terms are a pure power of mu, to mu = 141, where they have decayed to nothing.
_FIRST_NODE = -150
_LAST_NODE = 15


def autocovariance(d: float, lags: Array) -> Array:
    """Return the autocovariance of the undamped noise (a = 1) at whole lags j >= 0.

    It is Gamma(1 - 2d) sin(pi d) / pi * Gamma(j + d) / Gamma(j + 1 - d). For d > 1/2 the noise is
    not stationary, but this formula still gives the right covariances for its differences.
    """
    from scipy.special import poch

    factor = math.gamma(1 - 2 * d) * math.sin(math.pi * d) / math.pi
    return np.asarray(factor * poch(lags + 1 - d, 2 * d - 1))


def modes(
    d: float,
    longest: float,
    damping: float = 0.0,
    order: int = 0,
) -> tuple[Array, Array]:
    """Return the covariance at lags j >= 1 as the sum of weights * exp(-rates (j - 1)).

    Parameters
    ----------
    d, damping
        The parameters of the noise.
    longest
        The longest lag at which the sum must be accurate.
    order
        0 for the covariance itself. With 2, only its second differences are accurate, which are the
        covariances of the differenced noise. That allows any d below 3/2.

    Returns
    -------
    rates, weights
        One of each for every mode.
    """
    # Towards mu = 0, the density falls like mu^power.
    if damping:
        longest = max(longest, _MIN_LAG_IN_DAMPING_TIMES / damping)
        power = 1 - d
    else:
        power = 1 - 2 * d
    # Even at lag 1 the density falls like exp(-mu (1 + d)), as if over a distance of 1 + d.
    shortest = min(1 + d, 1)

    def differenced_density(mu: Array) -> Array:
        """Each difference multiplies a slow mode by about mu."""
        return mu**order * _density(d, damping, mu)

    mu, weights = exponentials.short_sum(
        differenced_density, power + order, longest, shortest, _LOG_STEP
    )
    return mu + damping, weights / mu**order


def stationary(d: float, n: int, damping: float) -> StationaryCovariance:
    """Return the covariance of n consecutive values of the noise.

    The variance is not quite the true one. It is given the same quadrature error as the modes, so
    that the error drops out where the variance and the covariances nearly cancel.
    """
    rates, weights = modes(d, n, damping)
    if damping or d > 0:
        lag_one_covariance = float(weights.sum())
        variance = lag_one_covariance + _semivariance(d, damping)
    else:
        # The spectrum is 0 at frequency 0, so the covariances at all lags, of both signs, sum to 0.
        variance = -2 * _sum_over_positive_lags(d)
    return StationaryCovariance(variance, weights, rates)


def _semivariance(d: float, damping: float) -> float:
    """Return the exact variance less the exact covariance at lag 1."""
    if not damping:
        denominator = math.gamma(1 - d) * math.gamma(2 - d)
        return math.gamma(2 - 2 * d) / denominator

    from mpmath import MPContext

    mp = MPContext()
    mp.dps = _DIGITS
    a = mp.exp(-damping)
    variance = mp.hyp2f1(d, d, 1, a**2)
    lag_one_covariance = a * d * mp.hyp2f1(d, mp.mpf(d) + 1, 2, a**2)
    return float(variance - lag_one_covariance)


def _sum_over_positive_lags(d: float) -> float:
    """Return the sum of the covariances at all lags j >= 1, for undamped noise with d < 0."""
    mu = np.exp(_LOG_STEP * np.arange(_FIRST_NODE, _LAST_NODE + 1))
    # Over the lags, each mode is a geometric series.
    mode_sums = _LOG_STEP * _density(d, 0, mu) / -np.expm1(-mu)
    # The slowest mode also stands for all slower ones, whose sums fall like mu^-2d.
    mode_sums[0] *= exponentials.tail(-2 * d, _LOG_STEP)
    return math.fsum(mode_sums)


def _density(d: float, damping: float, mu: Array) -> Array:
    """Return the integrand of the covariance at lag 1, per unit of log mu."""
    # This is (1 - a y) (a/y - 1) exp(-mu).
    product = np.expm1(-mu) * np.expm1(-mu - 2 * damping)
    # sin(pi d) = sin(pi (1 - d)), and the second form stays accurate near d = 1.
    sine = math.sin(math.pi * min(d, 1 - d))
    decay = np.exp(-mu * (1 + d) - damping)
    return np.asarray(sine / math.pi * mu * decay * product**-d)
