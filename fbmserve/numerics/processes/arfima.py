"""The law of power-law noise, (1 - a B)^-d of white noise with deviation 1, where B is the shift."""

import math

import numpy as np

from fbmserve.numerics import Array
from fbmserve.numerics.gaussian import exponentials


def autocovariance(d: float, lags: Array) -> Array:
    """For a = 1, at whole lags. Beyond d = 1/2, it is what stands for that in the covariance of differences."""
    from scipy.special import poch

    return np.asarray(math.gamma(1 - 2 * d) * math.sin(math.pi * d) / math.pi * poch(lags + 1 - d, 2 * d - 1))


def modes(d: float, longest: float, damping: float = 0.0, order: int = 0) -> tuple[Array, Array]:
    """At the lag j >= 1, the covariance is the sum of weights * exp(-rates (j - 1)). `damping` is -log a.

    With an `order` of 2, the slow modes serve only second differences of that, which lets d reach 3/2.
    """

    def density(mu: Array) -> Array:
        near, far = -np.expm1(-mu), -np.expm1(-mu - 2 * damping)
        return np.asarray(
            math.sin(math.pi * d) / math.pi * mu ** (1 + order) * np.exp(-mu * (1 + d) - damping) * (near * far) ** -d
        )

    # The slow modes must reach below the corner, where the density has another power.
    longest = max(longest, 1e-6 / damping) if damping else longest
    mu, weights = exponentials.short_sum(density, 1 + order - d * (1 if damping else 2), longest, min(1 + d, 1))
    return mu + damping, weights / mu**order


def spectrum(d: float, a: float, ar: Array, ma: Array, omega: Array) -> Array:
    """Two-sided, at angular frequencies. `ar` and `ma` are the filters' polynomials, which begin with 1."""
    z = np.exp(-1j * omega)
    filtered = np.abs(np.polyval(ma[::-1], z) / np.polyval(ar[::-1], z)) ** 2
    return np.asarray(((1 - a) ** 2 + 4 * a * np.sin(omega / 2) ** 2) ** -d * filtered)
