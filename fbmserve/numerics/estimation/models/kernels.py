"""The covariance kernels of fBm and of the Ornstein-Uhlenbeck process that it drives.

Each value may be a mean over an *exposure*, which is a time e that is at most the shortest step.
Averaging both values of a pair multiplies a mode exp(-mu d) by ((1 - exp(-mu e)) / (mu e))^2, and
shortens its distance to d - e.

With w for the weights of `modes.py`, the kernels without an exposure are:

    fBm                  -d^2H / 2
                         = sum(-w / mu^2 * exp(-mu d)), up to a straight line in d

    Ornstein-Uhlenbeck   sum(w / (rate^2 - mu^2) * exp(-mu d)) + u * exp(-rate d),
                         where u makes the variance Gamma(2H + 1) / (2 rate^2H)
"""

import numpy as np

from fbmserve.numerics import Array
from fbmserve.numerics.estimation.models.base import Kernel
from fbmserve.numerics.estimation.models.modes import Modes, geometric_tail, modes_for

# With a full exposure, the modes serve distances down to this share of the shortest step.
_SMALLEST_SHARE_OF_STEP = 0.01
# Beyond this many exposures, the closed form for averaged fBm cancels, and its series is exact.
_FAR_IN_EXPOSURES = 300
# The modes of the Ornstein-Uhlenbeck process serve distances of at least this many times 1 / rate.
# The pole at mu = rate then lies well away from the slow modes, which are interpolated.
_LONGEST_IN_REVERSION_TIMES = 8
# Below this product of rate and exposure, a series replaces a formula that would cancel.
_SMALL_EXPONENT = 1e-4
# The kernel is evaluated at this many distances at a time, which keeps the table of modes small.
_DISTANCES_PER_CHUNK = 2**11


class ContinuousKernel(Kernel):
    """A kernel in continuous time, whose rates are those of `modes`."""

    modes: Modes


class FbmKernel(ContinuousKernel):
    """The kernel of fBm for each of several H.

    `longest` and `shortest` are the longest track and the shortest step, and `exposure` is a share
    of the shortest step.
    """

    def __init__(self, H: Array, exposure: float, longest: float, shortest: float) -> None:
        self._H = H[:, None]
        self.overlap = exposure * shortest
        self.constant = np.zeros(len(H))
        self.modes = modes_for(longest, shortest * max(1 - exposure, _SMALLEST_SHARE_OF_STEP))
        self.rates = self.modes.rates
        self.weights = self.modes.weights(H) * (
            _averaging_factors(self.rates, self.overlap) / -(self.rates**2)
        )

    def at(self, distances: Array) -> Array:
        H = self._H
        exposure = self.overlap
        powers = distances ** (2 * H)
        if not exposure:
            return np.asarray(-powers / 2)

        # The mean of |d + s - t|^2H over two exposures is a second difference of |d|^(2H + 2).
        p = 2 * H + 2
        x = np.minimum(distances / exposure, _FAR_IN_EXPOSURES)
        second_difference = (x + 1) ** p + np.abs(x - 1) ** p - 2 * x**p
        near = exposure ** (2 * H) * second_difference / (p * (p - 1))
        relative_exposures = exposure / np.maximum(distances, exposure)
        far = powers * (1 + H * (2 * H - 1) / 6 * relative_exposures**2)
        return np.asarray(-np.where(x < _FAR_IN_EXPOSURES, near, far) / 2)


class OrnsteinUhlenbeckKernel(ContinuousKernel):
    """The stationary covariance of the process, for each of several pairs of H and rate.

    The other arguments are those of `FbmKernel`. The term u * exp(-rate d) is not among the modes,
    because it cancels in contrasts that decay at that rate.

    Attributes
    ----------
    reversion_rates, reversion_weights : (points, 1)
        The rate and the weight of that term, in the form of a mode.
    """

    def __init__(
        self, H: Array, rate: Array, exposure: float, longest: float, shortest: float
    ) -> None:
        from scipy.special import gamma

        self.overlap = exposure * shortest
        self.reversion_rates = rate[:, None]
        longest = max(longest, _LONGEST_IN_REVERSION_TIMES / float(rate.min()))
        self.modes = modes_for(longest, min(shortest, 1) * _SMALLEST_SHARE_OF_STEP)
        self.rates = self.modes.rates

        # A mode whose rate is close to the reversion rate gets a large weight, which u offsets.
        self._instant_weights = self.modes.weights(H) / (self.reversion_rates**2 - self.rates**2)
        self._instant_weights[:, -1] *= geometric_tail(2 * H)
        self.constant = gamma(2 * H + 1) / 2 * rate ** (-2 * H)
        self._u = (self.constant - self._instant_weights.sum(axis=1))[:, None]

        self.weights = self._instant_weights * _averaging_factors(self.rates, self.overlap)
        self.reversion_weights = self._u * _averaging_factors(self.reversion_rates, self.overlap)

    def at(self, distances: Array) -> Array:
        values = np.empty((len(self.constant), len(distances)))
        for first in range(0, len(distances), _DISTANCES_PER_CHUNK):
            chunk = slice(first, first + _DISTANCES_PER_CHUNK)
            of_modes = _mode_less_one(self.rates[:, None], distances[chunk], self.overlap)
            of_reversion = _mode_less_one(self.reversion_rates, distances[chunk], self.overlap)
            values[:, chunk] = self._instant_weights @ of_modes + self._u * of_reversion
        return values


def _averaging_factors(rates: Array, exposure: float) -> Array | float:
    """Return the factor by which averaging both values over the exposure multiplies each mode."""
    if not exposure:
        return 1.0
    exponents = rates * exposure
    return np.asarray((np.expm1(-exponents) / exponents) ** 2)


def _mode_less_one(rates: Array, distances: Array, exposure: float) -> Array:
    """Return the mean of exp(-rate |d + s - t|) - 1, for s and t within the exposure.

    `rates` is a column. Each distance d is either 0 or at least the exposure.
    """
    if not exposure:
        return np.asarray(np.expm1(-rates * distances))

    decays = np.exp(-rates * np.maximum(distances - exposure, 0))
    apart = _averaging_factors(rates, exposure) * decays - 1

    x = rates * exposure
    large_x = np.maximum(x, _SMALL_EXPONENT)
    closed_form = 2 * (large_x + np.expm1(-large_x)) / large_x**2 - 1
    together = np.where(x > _SMALL_EXPONENT, closed_form, -x / 3 + x**2 / 12)
    return np.where(distances > 0, apart, together)
