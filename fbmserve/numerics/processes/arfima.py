"""The law of power-law noise, (1 - a B)^-d of white noise with deviation 1, where B is the shift."""

import math

import numpy as np

from fbmserve.numerics import Array
from fbmserve.numerics.gaussian import exponentials
from fbmserve.numerics.gaussian.stationary import StationaryCovariance

_STEP = 0.33  # finer than that of fBm, whose differences smooth the rule's error


def autocovariance(d: float, lags: Array) -> Array:
    """For a = 1, at whole lags. Beyond d = 1/2, it is what stands for that in the covariance of differences."""
    from scipy.special import poch

    return np.asarray(
        math.gamma(1 - 2 * d) * math.sin(math.pi * d) / math.pi * poch(lags + 1 - d, 2 * d - 1)
    )


def modes(d: float, longest: float, damping: float = 0.0, order: int = 0) -> tuple[Array, Array]:
    """At the lag j >= 1, the covariance is the sum of weights * exp(-rates (j - 1)). `damping` is -log a.

    With an `order` of 2, the slow modes serve only second differences of that, which lets d reach 3/2.
    """
    # The slow modes must reach below the corner, where the density has another power.
    longest, power = (max(longest, 0.01 / damping), 1 - d) if damping else (longest, 1 - 2 * d)
    mu, weights = exponentials.short_sum(
        lambda mu: mu**order * _density(d, damping, mu),
        power + order,
        longest,
        min(1 + d, 1),
        _STEP,
    )
    return mu + damping, weights / mu**order


def stationary(d: float, n: int, damping: float) -> StationaryCovariance:
    """The law of n values. Its variance shares the error of the modes, where the two nearly cancel."""
    rates, weights = modes(d, n, damping)
    if damping:
        from mpmath import MPContext

        mp = MPContext()
        mp.dps = 40
        a = mp.exp(-damping)
        excess = float(mp.hyp2f1(d, d, 1, a**2) - a * d * mp.hyp2f1(d, mp.mpf(d) + 1, 2, a**2))
    elif d > 0:
        excess = math.gamma(2 - 2 * d) / (math.gamma(1 - d) * math.gamma(2 - d))
    else:  # then the covariances at all lags sum to 0
        mu = np.exp(_STEP * np.arange(-150, 16))
        sums = _STEP * _density(d, 0, mu) / -np.expm1(-mu)
        return StationaryCovariance(
            -2 * math.fsum([sums[0] * exponentials.tail(-2 * d, _STEP), *sums[1:]]), weights, rates
        )
    return StationaryCovariance(float(weights.sum()) + excess, weights, rates)


def _density(d: float, damping: float, mu: Array) -> Array:
    product = np.expm1(-mu) * np.expm1(-mu - 2 * damping)
    sine = math.sin(math.pi * (d if d < 0.5 else 1 - d))
    return np.asarray(sine / math.pi * mu * np.exp(-mu * (1 + d) - damping) * product**-d)


def spectrum(d: float, a: float, ar: Array, ma: Array, omega: Array) -> Array:
    """Two-sided, at angular frequencies. `ar` and `ma` are the filters' polynomials, which begin with 1."""
    z = np.exp(-1j * omega)
    filtered = np.abs(np.polyval(ma[::-1], z) / np.polyval(ar[::-1], z)) ** 2
    return np.asarray(((1 - a) ** 2 + 4 * a * np.sin(omega / 2) ** 2) ** -d * filtered)
